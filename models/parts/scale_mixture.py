"""A normal vector whose one standard deviation is drawn from a grid, with that choice summed out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable


class ArcsinhTransform(Transform):
    """Linear within `width` of zero and logarithmic beyond, so that one step size suits every scale."""

    name = "arcsinh"
    ndim_supp = 1

    def __init__(self, width: float) -> None:
        self.width = width

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.arcsinh(value / self.width)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self.width * pt.sinh(value)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.log(self.width * pt.cosh(value)).sum(axis=-1)


def ScaleMixtureNormal(  # noqa: N802 - named and called like a PyMC distribution
    name: str,
    weights: Any,
    scales: Sequence[float] | np.ndarray,
    *,
    dims: tuple[str, str],
    means: Any = 0.0,
    stretch: Any = 1.0,
) -> TensorVariable:
    """Declare a matrix whose rows are each N(mean, scale² I), with a scale drawn for each row.

    Parameters
    ----------
    weights, scales
        The probability of each standard deviation, and the standard deviations.
    dims
        The model's dimensions for the rows and for the columns.
    means
        The mean that goes with each scale, by scale and column.
    stretch
        A multiple of every scale and mean: one number, or one a row.
    """
    rows, width = (len(pm.modelcontext(None).coords[dim]) for dim in dims)
    return pm.CustomDist(
        name,
        weights,
        np.asarray(scales, dtype=float),
        pt.zeros((len(scales), width)) + means,
        pt.zeros(rows) + stretch,
        logp=_logp,
        random=_random,
        support_point=_support_point,
        signature="(k),(k),(k,n),()->(n)",
        shape=(rows, width),
        dims=dims,
        default_transform=ArcsinhTransform(2 * min(scales)),
    )


def is_scale_mixture(op: Any) -> bool:
    """Tell whether an operation draws a `ScaleMixtureNormal`."""
    return getattr(type(op), "_random_fn", None) is _random


def mixture_parameters(variable: TensorVariable) -> list[TensorVariable] | None:
    """Return the weights, scales, means and stretch of a `ScaleMixtureNormal` with common weights."""
    node = variable.owner
    if not is_scale_mixture(node.op):
        return None
    weights, scales, means, stretch = node.op.dist_params(node)
    if not all(common.type.broadcastable[0] for common in (weights, scales, means)):
        return None
    return [weights[0], scales[0], means[0], stretch]


def _logp(value: Any, weights: Any, scales: Any, means: Any, stretch: Any) -> TensorVariable:
    value = value / stretch[..., None]
    squares = pt.sum(((value[..., None, :] - means) / scales[..., None]) ** 2, axis=-1)
    terms = pt.log(weights) - value.shape[-1] * pt.log(scales * np.sqrt(2 * np.pi)) - squares / 2
    largest = pt.max(terms, axis=-1)
    mixed = largest + pt.log(pt.sum(pt.exp(terms - largest[..., None]), axis=-1))
    return mixed - value.shape[-1] * pt.log(stretch)


def _random(
    weights: np.ndarray,
    scales: np.ndarray,
    means: np.ndarray,
    stretch: np.ndarray,
    rng: np.random.Generator,
    size: tuple[int, ...],
) -> np.ndarray:
    width = means.shape[-1]
    means = means.reshape(-1, width)
    chosen = rng.choice(len(means), size=size, p=weights.ravel())
    values = means[chosen] + scales.ravel()[chosen, None] * rng.standard_normal((*size, width))
    return stretch[..., None] * values


def _support_point(rv: TensorVariable, size: Any, *parameters: TensorVariable) -> TensorVariable:
    return pt.zeros_like(rv)
