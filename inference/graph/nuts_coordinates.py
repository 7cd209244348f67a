"""The coordinates in which NUTS moves. They change no variable and no density."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import NormalRV
from scipy.linalg import helmert

from protmiss.models.parts.scale_mixture import ArcsinhTransform

_FEW_PROTEINS = 20


class LevelAndDifferences(Transform):
    """Separates the level that a row of effects shares from their differences, and takes each one's arcsinh.

    The data fix the differences and say almost nothing of the level. Under an arcsinh of each effect that is
    a bent ridge, which narrows as the level grows, and on which NUTS sticks or diverges. The level is
    measured against the size of the differences, with which it shares a scale.
    """

    name = "arcsinh"
    ndim_supp = 1

    def __init__(self, width: float, columns: int) -> None:
        self.width, self.rotation = np.float64(width), helmert(columns, full=True)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        rotated = pt.dot(value, self.rotation.T)
        level, differences = rotated[..., :1], rotated[..., 1:]
        return pt.arcsinh(
            pt.concatenate([level / self._size(differences), differences / self.width], axis=-1)
        )

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        differences = self.width * pt.sinh(value[..., 1:])
        level = self._size(differences) * pt.sinh(value[..., :1])
        return pt.dot(pt.concatenate([level, differences], axis=-1), self.rotation)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        size = self._size(self.width * pt.sinh(value[..., 1:]))[..., 0]
        return pt.log(self.width * pt.cosh(value)).sum(axis=-1) + pt.log(size / self.width)

    def _size(self, differences: TensorVariable) -> TensorVariable:
        return pt.sqrt(self.width**2 + pt.square(differences).mean(axis=-1, keepdims=True))


class NonCentred(Transform):
    """The standard score of a variable whose last parameters are its location and its scale."""

    name = "score"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.log(inputs[-1]) + pt.zeros_like(value)


def has_few_proteins(model: pm.Model) -> bool:
    """Tell whether the scales that proteins share may be free to near zero, which makes funnels."""
    return 0 < len(model.coords.get("protein") or ()) < _FEW_PROTEINS


def in_nuts_coordinates(model: pm.Model) -> pm.Model:
    """Return a view of the model, with the same variables, of which some are transformed for NUTS."""
    transforms: dict[TensorVariable, Transform] = {}
    for variable in model.free_RVs:
        transform = model.rvs_to_transforms[variable]
        if isinstance(transform, ArcsinhTransform) and (columns := variable.type.shape[-1] or 0) > 1:
            transforms[variable] = LevelAndDifferences(transform.width, columns)
        # Without the features' levels below it, the data would fix a protein's level whatever its spread.
        is_loose = variable.name == "protein_level" and "level" in model.named_vars
        if is_loose and has_few_proteins(model) and transform is None and type(variable.owner.op) is NormalRV:
            transforms[variable] = NonCentred()
    return with_transforms(model, transforms)


def with_transforms(model: pm.Model, transforms: Mapping[TensorVariable, Transform]) -> pm.Model:
    """Return a view of the model with other transforms. PyMC's own copy would make new variables."""
    values = model.rvs_to_values | {
        variable: variable.type(name=f"{variable.name}_{transform.name}__")
        for variable, transform in transforms.items()
    }
    view = object.__new__(type(model))
    vars(view).update(
        vars(model),
        rvs_to_transforms={**model.rvs_to_transforms, **transforms},
        rvs_to_values=values,
        values_to_rvs={value: variable for variable, value in values.items()},
    )
    return view
