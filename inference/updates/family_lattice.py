"""Updating a normal family with each value summed over a lattice.

Lay a regular lattice through each value, and hold only the lattice's offset fixed. The value is then a
discrete variable, which can be summed out while the prior moves and drawn afresh afterwards. That is exact,
assumes nothing of the likelihood's shape, and crosses between modes. A short, fine lattice moves the offsets.
"""

import math
from collections.abc import Callable

import numpy as np

from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, exp, log, stream, uniform_at
from protmiss.inference.updates.mixture_weights import choose_rows
from protmiss.inference.updates.normal_family import Family
from protmiss.inference.updates.scoring import Expansion, scoring_step

Likelihood = Callable[[np.ndarray], np.ndarray]
"""From rows of candidates for all the values to the log likelihood of each, both in single precision."""

_SPACING = np.float32(1.3)  # in the prior's spreads, which is fine enough to hide the prior's mean and spread
_BEND = np.float32(4)  # where a heavy-tailed lattice begins to widen
# The number of points, and the lowest. A window is wide, for its edges would give the prior away.
_WINDOW, _HEAVY_TAIL_WINDOW = (10, np.float32(-6)), (12, np.float32(-5.2))
_FINE_POINTS = 4
_FEW_VALUES = 200  # with so few, the hyperparameters' conditional is far from normal


def update_on_lattice(
    family: Family, likelihood: Likelihood, window: np.ndarray, rng: np.random.Generator, tuning: bool
) -> None:
    """Update the hyperparameters with the values summed out, then the values.

    `window` holds the hyperparameters that place the lattice, which may follow the real ones only in tuning.
    """
    if tuning:
        window[:] = family.hyperparameters
    points, table = _coarse_points(family.values, family.covariate, window, family.tail_df > 0)
    table += likelihood(points)

    def expand(step: np.ndarray) -> Expansion:
        at = family.stepped(step)
        weights, value, scores = _weigh(table, points, family.covariate, at, family.tail_df)
        return family.expansion(at, value, scores, (at, weights))

    steps = 3 if len(family.values) < _FEW_VALUES else 1
    family.hyperparameters[:], weights = scoring_step(
        expand, family.free, family.calibration, rng, tuning, steps, family.edited
    )
    _draw(weights, points, family.values, stream(rng))
    update_values(family, likelihood, rng)


def update_values(family: Family, likelihood: Likelihood, rng: np.random.Generator) -> None:
    """Draw each value from a few points near it, among which it has a random place."""
    spacing = 0.8 * family.hyperparameters[2] * 0.15 ** rng.random()
    points = _fine_points(family.values, np.float32(spacing), stream(rng))
    weights = _weigh(likelihood(points), points, family.covariate, family.hyperparameters, family.tail_df)[0]
    _draw(weights, points, family.values, stream(rng))


@vectorised
def _coarse_points(
    values: np.ndarray, covariate: np.ndarray, window: np.ndarray, is_heavy: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's lattice, and the log of the width that each point stands for.

    Windows tile the real numbers, so a stray value has one too. For heavy tails the lattice is regular in the
    inverse hyperbolic sine of the standardised value, which reaches far with few points.
    """
    count, lowest = _HEAVY_TAIL_WINDOW if is_heavy else _WINDOW
    points = np.empty((count, len(values)), np.float32)
    log_widths = np.zeros((count, len(values)), np.float32)
    location = np.float32(window[0])
    slope = np.float32(window[1])
    spread = np.float32(window[2])
    size = np.float32(count)
    first = np.empty(len(values), np.float32)
    for n in range(len(values)):
        place = (values[n] - location - slope * covariate[n]) / spread
        if is_heavy:
            place = np.copysign(
                _BEND * log(abs(place / _BEND) + np.sqrt(ONE + np.square(place / _BEND))), place
            )
        steps = np.floor((place - lowest) / _SPACING)
        first[n] = place - _SPACING * (steps - size * np.floor((steps + HALF) / size))
    for k in range(count):
        for n in range(len(values)):
            place = first[n] + np.float32(k) * _SPACING
            if is_heavy:
                rising = exp(place / _BEND)
                place, log_widths[k, n] = _BEND * HALF * (rising - ONE / rising), log(rising + ONE / rising)
            points[k, n] = location + slope * covariate[n] + spread * place
    return points, log_widths


@vectorised
def _fine_points(values: np.ndarray, spacing: np.float32, key: np.uint64) -> np.ndarray:
    points = np.empty((_FINE_POINTS, len(values)), np.float32)
    for n in range(len(values)):
        points[0, n] = values[n] - spacing * np.floor(np.float32(_FINE_POINTS) * uniform_at(key, n))
    for k in range(1, _FINE_POINTS):
        for n in range(len(values)):
            points[k, n] = points[0, n] + np.float32(k) * spacing
    return points


@vectorised
def _weigh(
    table: np.ndarray, points: np.ndarray, covariate: np.ndarray, hyperparameters: np.ndarray, tail_df: float
) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the points' relative probabilities, the log marginal likelihood, and each value's scores."""
    count, size = table.shape
    location, slope = np.float32(hyperparameters[0]), np.float32(hyperparameters[1])
    inverse = np.float32(1 / hyperparameters[2])
    power, flatness = np.float32(-(tail_df + 1) / 2), np.float32(1 / tail_df if tail_df else 0)
    weights, scores = np.empty((count, size), np.float32), np.zeros((3, size), np.float32)
    mean, top, total = np.empty(size, np.float32), np.empty(size, np.float32), np.zeros(size, np.float32)
    for n in range(size):
        mean[n], top[n] = location + slope * covariate[n], np.float32(-3e38)
    for k in range(count):
        for n in range(size):
            square = np.square((points[k, n] - mean[n]) * inverse)
            weights[k, n] = table[k, n] + (
                power * log(ONE + square * flatness) if tail_df else -HALF * square
            )
            top[n] = max(top[n], weights[k, n])
    first, second = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for k in range(count):
        for n in range(size):
            weight, distance = exp(weights[k, n] - top[n]), (points[k, n] - mean[n]) * inverse
            influence = weight * distance * (ONE + flatness) / (ONE + flatness * distance * distance)
            weights[k, n] = weight
            total[n] += weight
            first[n] += influence
            second[n] += influence * distance
    value = -size * math.log(hyperparameters[2])
    for n in range(size):
        value += np.float64(top[n]) + log(total[n])
    for n in range(size):
        score = first[n] * inverse / total[n]
        scores[0, n], scores[1, n], scores[2, n] = score, score * covariate[n], second[n] / total[n] - ONE
    return weights, value, scores


@vectorised
def _draw(weights: np.ndarray, points: np.ndarray, values: np.ndarray, key: np.uint64) -> None:
    chosen = choose_rows(weights, key)
    for n in range(len(values)):
        values[n] = points[np.uint32(chosen[n]), n]
