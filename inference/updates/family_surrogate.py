"""Updating a normal family through a Gaussian stand-in for each value's likelihood, fitted in tuning.

Values are proposed from the stand-in's posterior, and when the prior moves, each keeps its place in that
posterior. Metropolis ratios use the true likelihood, so the stand-in affects only how well the chain mixes.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import log, normal, stream, uniforms
from protmiss.inference.updates.metropolis import accept_each, learn_curvature, reflect, walk

if TYPE_CHECKING:
    from protmiss.inference.updates.normal_family import Family

_MEMORY = 0.85
_WALK_SHARE = 0.3  # random walks free whatever a poor stand-in would trap


def update_by_stand_in(
    family: "Family", state: State, key: str, rng: np.random.Generator, learns: bool
) -> None:
    """Step every value, then the line with the values carried along."""
    values, covariate = family.values, family.covariate
    fitted = state.setdefault(f"{key}_stand_in", np.zeros((2, len(values))))
    current = family.likelihood(values, family.line[1])
    if learns:
        _learn(family, fitted, current)
    proposed, hurdle = _propose(
        values, covariate, *family.line, fitted, rng.random() < _WALK_SHARE, stream(rng)
    )
    accept_each(values, current, proposed, family.likelihood(proposed, family.line[1]), hurdle)

    def move(step: np.ndarray) -> tuple[float, Callable[[], None]]:
        line, log_prior = family.stepped(step)
        moved, log_ratio = _carry(values, covariate, fitted, *family.line, *line)
        likelihood = family.likelihood(moved, line[1])

        def take() -> None:
            values[:], current[:], family.line = moved, likelihood, line

        return log_prior + log_ratio + _gain(likelihood, current), take

    if learns:
        learn_curvature(state, f"{key}_walk", move, family.free)
    reflect(state, f"{key}_walk", move, family.free, rng)
    if rng.random() < _WALK_SHARE:
        walk(state, f"{key}_walk", move, family.free, rng)


def _learn(family: "Family", fitted: np.ndarray, current: np.ndarray) -> None:
    """Blend the likelihoods' present slopes and curvatures into the stand-ins' precisions and pulls."""
    step = np.minimum(1 / np.sqrt(fitted[0] + family.line[2] ** -2), 0.5)
    ahead, behind = (family.likelihood(family.values + sign * step, family.line[1]) for sign in (1, -1))
    precision = np.maximum((2 * current - ahead - behind) / step**2, 0)
    pull = np.clip((ahead - behind) / (2 * step), -4 / step, 4 / step) + precision * family.values
    kept = _MEMORY * fitted.any()
    fitted[:] = kept * fitted + (1 - kept) * np.array([precision, pull])


@vectorised
def _propose(
    values: np.ndarray,
    covariate: np.ndarray,
    level: float,
    slope: float,
    spread: float,
    fitted: np.ndarray,
    walks: bool,
    key: np.uint64,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a proposal for each value, and the gain in log likelihood that would get it accepted."""
    proposed, hurdle = np.empty(len(values)), np.empty(len(values))
    prior = 1 / spread**2
    for n in range(len(values)):
        first, second = uniforms(key, n)
        mean, noise = level + slope * covariate[n], normal(first)
        sd = np.float32(1) / np.sqrt(np.float32(fitted[0, n] + prior))
        centre, width = (fitted[1, n] + prior * mean) * sd * sd, sd * (2.4 if walks else 1.25)
        proposed[n] = (values[n] if walks else centre) + width * noise
        asymmetry = 0.0 if walks else noise**2 - ((values[n] - centre) / width) ** 2
        squares = (proposed[n] - mean) ** 2 - (values[n] - mean) ** 2
        hurdle[n] = log(second) + (prior * squares - asymmetry) / 2
    return proposed, hurdle


@vectorised
def _gain(after: np.ndarray, before: np.ndarray) -> float:
    total = 0.0
    for n in range(len(after)):
        total += after[n] - before[n]
    return total


@vectorised
def _carry(
    values: np.ndarray,
    covariate: np.ndarray,
    fitted: np.ndarray,
    level: float,
    slope: float,
    spread: float,
    new_level: float,
    new_slope: float,
    new_spread: float,
) -> tuple[np.ndarray, float]:
    """Return the values in their places under another prior, and the log ratio of prior and volume."""
    moved = np.empty(len(values))
    prior, new_prior = 1 / spread**2, 1 / new_spread**2
    scale, log_ratio = spread / new_spread, 0.0
    for n in range(len(values)):
        mean, new_mean = level + slope * covariate[n], new_level + new_slope * covariate[n]
        precision, new_precision = fitted[0, n] + prior, fitted[0, n] + new_prior
        inverse = 1 / (precision * new_precision)
        stretch = precision * math.sqrt(inverse)
        deviation = values[n] - (fitted[1, n] + prior * mean) * new_precision * inverse
        moved[n] = (fitted[1, n] + new_prior * new_mean) * precision * inverse + stretch * deviation
        squares = prior * (values[n] - mean) ** 2 - new_prior * (moved[n] - new_mean) ** 2
        log_ratio += squares / 2 + log(np.float32(stretch * scale))
    return moved, log_ratio
