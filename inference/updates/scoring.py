"""A Metropolis step for a few shared variables, which proposes by Fisher scoring and needs no tuning.

With thousands of proteins their conditional is nearly normal, so one gradient finds its mode (Gamerman 1997).
The information is the sum of the outer products of the proteins' or cells' scores (Berndt et al. 1974).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Most steps go to the far side of the mode (Adler 1981), which offsets the drag of the variables held fixed.
# The short ones free a chain where the conditional is far from normal.
_CORRELATIONS = (-0.8, -0.8, -0.8, 0.0, 0.8)
_FAR = 5.0  # standard deviations
_LONGEST_STEP = 3.0


class Expansion(NamedTuple):
    """A log density around one point, and whatever else was worked out there."""

    value: float
    gradient: np.ndarray
    information: np.ndarray
    kept: Any = None


def scoring_step(
    expand: Callable[[np.ndarray], Expansion], free: np.ndarray, rng: np.random.Generator, tuning: bool
) -> Any:
    """Move the variables marked `free`, and return what `expand` kept at the point where they end.

    `expand` takes a step from the present point. While `tuning`, a chain far from the mode climbs towards it,
    which does not keep the posterior but takes a few sweeps where exact steps would take thousands.
    """
    step = np.zeros(len(free))
    here = expand(step)
    if not free.any():
        return here.kept
    root, to_mode = _whitened(here, free)
    if tuning and to_mode @ to_mode > _FAR**2:
        step[free] = np.linalg.solve(root, to_mode)
        for length in (1, 0.25):
            there = expand(step * length / max(np.abs(step).max(), 1))
            if there.value > here.value:
                return there.kept
    correlation = _CORRELATIONS[int(rng.random() * len(_CORRELATIONS))]
    noise, sd = rng.standard_normal(len(root)), math.sqrt(1 - correlation**2)
    step[free] = np.linalg.solve(root, (1 - correlation) * _limited(to_mode) + sd * noise)
    if not np.abs(step).max() < _LONGEST_STEP:
        return here.kept
    there = expand(step)
    new_root, to_mode = _whitened(there, free)
    back = (new_root @ step[free] + (1 - correlation) * _limited(to_mode)) / sd
    log_ratio = there.value - here.value + (noise @ noise - back @ back) / 2
    log_ratio += math.log(math.prod(new_root.diagonal() / root.diagonal()))
    return there.kept if log_ratio > -rng.standard_exponential() else here.kept


def _whitened(at: Expansion, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix that turns a step into standard deviations, and the way to the mode in those."""
    information = at.information[free][:, free]
    information.flat[:: len(information) + 1] *= 1 + 1e-5  # sums in single precision may be just singular
    lower = np.linalg.cholesky(information)
    return lower.T, np.linalg.solve(lower, at.gradient[free])


def _limited(to_mode: np.ndarray) -> np.ndarray:
    return to_mode * (_FAR / max(math.sqrt(to_mode @ to_mode), _FAR))
