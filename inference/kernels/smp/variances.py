"""The prior of a family of normal effects, updated twice: given the effects, and carrying them along.

The first update mixes when the data pin the effects down, the second when they do not (Yu and Meng 2011).
"""

import math

import numpy as np


def draw_variance(rng: np.random.Generator, deviations: np.ndarray, shape: float, scale: float) -> float:
    """Draw from InverseGamma(shape + n / 2, scale + sum of squares / 2)."""
    squares = float(np.vdot(deviations, deviations))
    return (scale + squares / 2) / rng.standard_gamma(shape + deviations.size / 2)


def draw_stretch(
    rng: np.random.Generator, variance: float, gradient: float, curvature: float, shape: float, scale: float
) -> float:
    """Return a factor for the effects and for their SD together.

    The likelihood is normal in that factor, with `gradient` and `curvature` at 1. It is the proposal,
    so the prior of the SD alone decides on acceptance.
    """
    if not curvature > 0:
        return 1.0
    factor = 1 + gradient / curvature + rng.standard_normal() / math.sqrt(curvature)
    log_ratio = -(shape + 0.5) * math.log(factor**2) - scale / variance * (factor**-2 - 1)
    return factor if log_ratio > -rng.standard_exponential() else 1.0


def draw_normal(rng: np.random.Generator, pull: float, precision: float) -> float:
    """Draw from N(pull / precision, 1 / precision)."""
    return pull / precision + rng.standard_normal() / math.sqrt(precision)
