"""The coordinates in which NUTS moves the effects. They change no variable and no density."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from scipy.linalg import helmert

from protmiss.models.parts.scale_mixture import ArcsinhTransform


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


def in_nuts_coordinates(model: pm.Model) -> pm.Model:
    """Return a view of the model, with the same variables, whose scale mixtures are transformed for NUTS."""
    transforms = dict(model.rvs_to_transforms)
    for variable, transform in model.rvs_to_transforms.items():
        if isinstance(transform, ArcsinhTransform) and (columns := variable.type.shape[-1] or 0) > 1:
            transforms[variable] = LevelAndDifferences(transform.width, columns)
    view = object.__new__(type(model))  # PyMC's own copy would make new variables
    vars(view).update(vars(model), rvs_to_transforms=transforms)
    return view
