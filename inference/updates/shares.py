"""The shares of rare classes, which have beta priors.

They move on the arcsine scale. On the log-odds scale a share that may be zero has a long tail, in which
steps are refused.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from protmiss.inference.updates.edits import Line
from protmiss.inference.updates.scoring import Expansion, scoring_step

_SMALLEST = 1e-12
_STEPS = 2
_WINDOW = 1000.0  # the odds may move by this factor at most, or single precision would lose its digits


class Share(NamedTuple):
    """A share, as an array that changes in place, and the two counts of its prior."""

    value: np.ndarray
    prior_count: float
    other_count: float


def step_shares(
    shares: Sequence[Share],
    likelihood: Callable[[list[float]], Expansion],
    free: np.ndarray,
    calibration: np.ndarray,
    rng: np.random.Generator,
    tuning: bool,
    edited: Line | None = None,
) -> Any:
    """Move the `free` and the `edited` shares; return what `likelihood`, expanded in the log odds, kept."""
    present = [float(share.value) for share in shares]
    lowest = _WINDOW ** -rng.random(
        len(shares)
    )  # a window that is placed at random serves any number of steps

    def expand(step: np.ndarray) -> Expansion:
        moved, prior, is_allowed = present.copy(), np.zeros((4, len(shares))), True
        for k in np.flatnonzero(free | edited.is_edited if edited else free).tolist():
            angle = math.asin(math.sqrt(present[k])) + step[k]
            count, other = shares[k][1:] if free[k] else (1, 1)
            if step[k]:
                factor = math.tan(angle) ** 2 * (1 / present[k] - 1)
                is_near = 0 < angle < math.pi / 2 and lowest[k] < factor < lowest[k] * _WINDOW
                is_allowed &= is_near and _SMALLEST < math.sin(angle) ** 2 < 1 - 1e-6
                moved[k] = math.sin(angle) ** 2 if is_allowed else present[k]
            share, total = moved[k], count + other - 1
            prior[:, k] = (
                (count - 0.5) * math.log(share) + (other - 0.5) * math.log1p(-share),
                count - 0.5 - total * share,
                (count / 2 + abs(total) * share) / 2,
                2 / math.sqrt(share * (1 - share)),  # the log odds' derivative by the angle
            )
        data, slope = likelihood(moved), prior[3]
        value = data.value + prior[0].sum() if is_allowed else -math.inf
        information = (data.information + np.diag(prior[2])) * np.outer(slope, slope)
        return Expansion(value, (data.gradient + prior[1]) * slope, information, (moved, data.kept))

    moved, kept = scoring_step(expand, free, calibration, rng, tuning, _STEPS, edited)
    for share, value in zip(shares, moved, strict=True):
        share.value[...] = value
    return kept
