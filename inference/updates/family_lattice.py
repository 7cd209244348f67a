"""Updating a normal family with each value summed over a lattice.

Lay a regular lattice through each value, and hold only the lattice's offset fixed. The value is then a
discrete variable, which can be summed out while the prior moves and drawn afresh afterwards. That is exact,
assumes nothing of the likelihood's shape, and crosses between modes. A random walk moves the offsets.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.numerics.compiler import inlined, vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, TWO, exp, log, stream, uniforms
from protmiss.inference.updates.metropolis import accept_each, learn_curvature, reflect, walk

if TYPE_CHECKING:
    from protmiss.inference.updates.normal_family import Family

_SPACING = 1.3  # in the prior's spreads, which is fine enough to hide the prior's mean and spread
_FIRST = -6.6  # the window is wide, for its edges would give the prior away
_POINTS, _HEAVY_TAIL_POINTS = 11, 16


def update_on_lattice(
    family: "Family", state: State, key: str, rng: np.random.Generator, learns: bool
) -> None:
    """Update the line with the values summed out, then the values."""
    values, covariate = family.values, family.covariate
    if learns or f"{key}_window" not in state:  # the lattice may not follow the line once tuning ends
        state[f"{key}_window"] = np.array(family.line)
    level, slope, spread = state[f"{key}_window"]
    spacing, points = _SPACING * spread, _HEAVY_TAIL_POINTS if family.tail_df else _POINTS
    first = _first_points(values, covariate, level + _FIRST * spread, slope, spacing, points)
    table = np.array([family.likelihood(first + k * spacing, slope) for k in range(points)], np.float32)
    lattice = first, spacing, covariate, family.tail_df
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
    proposed, hurdle = _propose(
        values, covariate, family.tail_df, *family.line, spacing * 0.2 ** rng.random(), stream(rng)
    )
    accept_each(values, current, proposed, family.likelihood(proposed, slope), hurdle)


@inlined
def _log_kernel(score: np.float32, tail_df: float) -> np.float32:
    """Return the prior's log density at a standardised value, less a constant."""
    if tail_df == 0:
        return -HALF * score * score
    return -HALF * np.float32(tail_df + 1) * log(ONE + score * score * np.float32(1 / tail_df))


@vectorised
def _first_points(
    values: np.ndarray, covariate: np.ndarray, level: float, slope: float, spacing: float, points: int
) -> np.ndarray:
    """Return each lattice's lowest point. Windows tile the line, so a stray value has one too."""
    first = np.empty(len(values))
    for n in range(len(values)):
        steps = np.floor((values[n] - level - slope * covariate[n]) / spacing)
        first[n] = values[n] - spacing * (steps - points * np.floor((steps + 0.5) / points))
    return first


@vectorised
def _scores(
    first: np.ndarray, covariate: np.ndarray, level: float, slope: float, spread: float
) -> np.ndarray:
    """Return values in the prior's standard units."""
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
    tail_df: float,
    level: float,
    slope: float,
    spread: float,
) -> np.ndarray:
    """Return the log likelihoods less each value's largest log posterior, to keep exponentials near 1."""
    scores, largest = _scores(first, covariate, level, slope, spread), np.full(len(first), -3e38, np.float32)
    for k in range(len(table)):
        step = np.float32(k * spacing / spread)
        for n in range(len(first)):
            largest[n] = max(largest[n], table[k, n] + _log_kernel(scores[n] + step, tail_df))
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
    tail_df: float,
    level: float,
    slope: float,
    spread: float,
) -> float:
    scores, sums = _scores(first, covariate, level, slope, spread), np.zeros(len(first), np.float32)
    for k in range(len(relative)):
        step = np.float32(k * spacing / spread)
        for n in range(len(first)):
            sums[n] += exp(relative[k, n] + _log_kernel(scores[n] + step, tail_df))
    total = np.float64(-len(first) * math.log(spread))
    for n in range(len(first)):
        total += log(sums[n])
    return total


@vectorised
def _draw_points(
    table: np.ndarray,
    first: np.ndarray,
    spacing: float,
    covariate: np.ndarray,
    tail_df: float,
    level: float,
    slope: float,
    spread: float,
    values: np.ndarray,
    key: np.uint64,
) -> np.ndarray:
    """Draw each value from its lattice, in place, and return its log likelihood."""
    running = _relative_table(table, first, spacing, covariate, tail_df, level, slope, spread)
    scores, sums = _scores(first, covariate, level, slope, spread), np.zeros(len(first), np.float32)
    for k in range(len(table)):
        step = np.float32(k * spacing / spread)
        for n in range(len(first)):
            sums[n] += exp(running[k, n] + _log_kernel(scores[n] + step, tail_df))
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
    tail_df: float,
    level: float,
    slope: float,
    spread: float,
    reach: float,
    key: np.uint64,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a step for each value, and the gain in log likelihood that would get it accepted."""
    proposed, hurdle = np.empty(len(values)), np.empty(len(values))
    scores, inverse = _scores(values, covariate, level, slope, spread), 1 / spread
    for n in range(len(values)):
        first, second = uniforms(key, n)
        step = reach * (TWO * first - ONE)
        proposed[n], moved = values[n] + step, scores[n] + np.float32(step * inverse)
        hurdle[n] = log(second) + _log_kernel(scores[n], tail_df) - _log_kernel(moved, tail_df)
    return proposed, hurdle
