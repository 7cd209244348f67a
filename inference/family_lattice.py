"""Updating a normal family with each value summed over a lattice.

Lay a regular lattice through each value, and hold only the lattice's offset fixed. The value is then a
discrete variable, which can be summed out while the prior moves and drawn afresh afterwards. That is exact,
assumes nothing of the likelihood's shape, and crosses between modes. A random walk moves the offsets.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from protmiss.inference.kernel import State
from protmiss.inference.vector_math import HALF, ONE, TWO, exp, log, stream, uniforms, vectorised
from protmiss.inference.walk import accept_each, learn_curvature, reflect, walk

if TYPE_CHECKING:
    from protmiss.inference.normal_family import Family

_POINTS = 11
_SPACING = 1.25  # in prior standard deviations, which is fine enough to hide the prior's mean and spread
_FIRST = -6.4  # the window is wide, for its edges would give the prior away


def update_on_lattice(
    family: "Family", state: State, key: str, rng: np.random.Generator, learns: bool
) -> None:
    """Update the line with the values summed out, then the values."""
    values, covariate = family.values, family.covariate
    if learns or f"{key}_window" not in state:  # the lattice may not follow the line once tuning ends
        state[f"{key}_window"] = np.array(family.line)
    level, slope, spread = state[f"{key}_window"]
    spacing = _SPACING * spread
    first = _first_points(values, covariate, level + _FIRST * spread, slope, spacing)
    table = np.array([family.likelihood(first + k * spacing, slope) for k in range(_POINTS)], np.float32)
    lattice = first, spacing, covariate
    relative = _relative_table(table, *lattice, *family.line)
    present = _log_marginal(relative, *lattice, *family.line)

    def move(step: np.ndarray) -> tuple[float, Callable[[], None]]:
        line, log_prior = family.stepped(step)
        moved = _log_marginal(relative, *lattice, *line)

        def take() -> None:
            nonlocal present
            family.line, present = line, moved

        return log_prior + moved - present, take

    if learns:
        learn_curvature(state, f"{key}_walk", move, family.free)
    reflect(state, f"{key}_walk", move, family.free, rng)
    walk(state, f"{key}_walk", move, family.free, rng)
    current = _draw_points(table, *lattice, *family.line, values, stream(rng))
    proposed, hurdle = _propose(values, covariate, *family.line, spacing * 0.2 ** rng.random(), stream(rng))
    accept_each(values, current, proposed, family.likelihood(proposed, slope), hurdle)


@vectorised
def _first_points(
    values: np.ndarray, covariate: np.ndarray, level: float, slope: float, spacing: float
) -> np.ndarray:
    """Return each lattice's lowest point. Windows tile the line, so a stray value has one too."""
    first = np.empty(len(values))
    for n in range(len(values)):
        steps = np.floor((values[n] - level - slope * covariate[n]) / spacing)
        first[n] = values[n] - spacing * (steps - _POINTS * np.floor((steps + 0.5) / _POINTS))
    return first


@vectorised
def _scores(
    first: np.ndarray, covariate: np.ndarray, level: float, slope: float, spread: float
) -> np.ndarray:
    """Return each lattice's lowest point in the prior's standard units."""
    scores, inverse = np.empty(len(first), np.float32), 1 / spread
    for n in range(len(first)):
        scores[n] = (first[n] - level - slope * covariate[n]) * inverse
    return scores


@vectorised
def _relative_table(
    table: np.ndarray,
    first: np.ndarray,
    spacing: float,
    covariate: np.ndarray,
    level: float,
    slope: float,
    spread: float,
) -> np.ndarray:
    """Return the log likelihoods less each value's largest log posterior, so that exponentials stay near 1."""
    scores, largest = _scores(first, covariate, level, slope, spread), np.full(len(first), -3e38, np.float32)
    for k in range(len(table)):
        step = np.float32(k * spacing / spread)
        for n in range(len(first)):
            largest[n] = max(largest[n], table[k, n] - HALF * (scores[n] + step) * (scores[n] + step))
    relative = np.empty(table.shape, np.float32)
    for k in range(len(table)):
        for n in range(len(first)):
            relative[k, n] = table[k, n] - largest[n]
    return relative


@vectorised
def _log_marginal(
    relative: np.ndarray,
    first: np.ndarray,
    spacing: float,
    covariate: np.ndarray,
    level: float,
    slope: float,
    spread: float,
) -> float:
    scores, sums = _scores(first, covariate, level, slope, spread), np.zeros(len(first), np.float32)
    for k in range(len(relative)):
        step = np.float32(k * spacing / spread)
        for n in range(len(first)):
            sums[n] += exp(relative[k, n] - HALF * (scores[n] + step) * (scores[n] + step))
    total = -len(first) * math.log(spread)
    for n in range(len(first)):
        total += log(sums[n])
    return total


@vectorised
def _draw_points(
    table: np.ndarray,
    first: np.ndarray,
    spacing: float,
    covariate: np.ndarray,
    level: float,
    slope: float,
    spread: float,
    values: np.ndarray,
    key: np.uint64,
) -> np.ndarray:
    """Draw each value from its lattice, in place, and return its log likelihood."""
    running = _relative_table(table, first, spacing, covariate, level, slope, spread)
    scores, sums = _scores(first, covariate, level, slope, spread), np.zeros(len(first), np.float32)
    for k in range(len(table)):
        step = np.float32(k * spacing / spread)
        for n in range(len(first)):
            sums[n] += exp(running[k, n] - HALF * (scores[n] + step) * (scores[n] + step))
            running[k, n] = sums[n]
    current = np.empty(len(first), np.float32)
    for n in range(len(first)):
        sums[n] *= uniforms(key, n)[0]
        values[n], current[n] = first[n], table[0, n]
    for k in range(1, len(table)):
        for n in range(len(first)):
            beyond, value, likelihood, kept = running[k - 1, n] < sums[n], values[n], table[k, n], current[n]
            values[n], current[n] = (
                first[n] + k * spacing if beyond else value,
                likelihood if beyond else kept,
            )
    return current


@vectorised
def _propose(
    values: np.ndarray,
    covariate: np.ndarray,
    level: float,
    slope: float,
    spread: float,
    reach: float,
    key: np.uint64,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a step for each value, and the gain in log likelihood that would get it accepted."""
    proposed, hurdle, prior = np.empty(len(values)), np.empty(len(values)), 1 / spread**2
    for n in range(len(values)):
        first, second = uniforms(key, n)
        step = reach * (TWO * first - ONE)
        proposed[n] = values[n] + step
        hurdle[n] = log(second) + prior * step * (values[n] - level - slope * covariate[n] + step / 2)
    return proposed, hurdle
