"""Ways for intensities to go missing, each set to lose a given share of them.

The papers name these mechanisms but give their coefficients only in supplements, so these are ours.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit, ndtr

_LOST_AT_RANDOM = 0.2  # of the missing values, under "limit and random"

# The probability of detection, from the intensities, a free intercept and the share to be lost.
MECHANISMS: dict[str, Callable[[np.ndarray, float, float], np.ndarray]] = {
    "probit": lambda y, intercept, _: ndtr(intercept + 0.5 * y),
    "logit": lambda y, intercept, _: expit(intercept + 0.5 * y),
    "quadratic probit": lambda y, intercept, _: ndtr(intercept + 0.5 * y + 0.01 * y**2),
    "quadratic logit": lambda y, intercept, _: expit(intercept + 0.5 * y + 0.01 * y**2),
    # Each cell has its own limit of detection, normal with an SD of 1.
    "limit and random": lambda y, intercept, share: (1 - _LOST_AT_RANDOM * share) * ndtr(intercept + y),
}


def lose(
    exp: xr.Dataset, complete: np.ndarray, mechanism: str, share: float, chance: np.ndarray
) -> xr.Dataset:
    """Return `exp` with the `complete` intensities, of which `mechanism` loses `share` on average.

    A cell is kept if its probability of detection exceeds its uniform `chance`. With the same `chance`,
    what a small share loses a larger one loses too.
    """
    detection = MECHANISMS[mechanism]
    intercept = brentq(lambda value: 1 - detection(complete, value, share).mean() - share, -200, 200)
    kept = chance < detection(complete, intercept, share)
    return exp.assign(intensity=(exp["intensity"].dims, np.where(kept, complete, np.nan)))
