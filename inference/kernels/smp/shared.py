"""The joint update of the detection curve, the noise and the feature levels' prior, in m5 and smp.

An undetected cell has a score z ~ N(a + b mean, 1 + b^2 noise variance), known to be negative. Given the
scores the model is linear and Gaussian, so the feature levels integrate out, and what is left depends on
the data through one small matrix for each pattern of missingness. That density is cheap enough to slice
sample in all of its parameters, and in a common stretch of the scores (Liu and Wu 1999), without which
the scores would hold the slope where it is.
"""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.smp.layout import detection_density
from protmiss.inference.numerics.compiler import compiled

# Positions in the vector of shared parameters. The level mean is centred; the last three are logarithms.
# The stretch is zero except while the vector is being updated.
OFFSET, SLOPE, LEVEL_MEAN, NOISE_VARIANCE, LEVEL_VARIANCE, STRETCH = range(6)
NAMES = ("detection_offset", "detection_slope", "level_mean", "noise_variance", "level_variance")
# Positions in a pattern's matrices. A residual is a detected intensity less its protein's abundance.
ONE, RESIDUAL, SCORE, ABUNDANCE = range(4)

_SLICE_WIDTH = 3.0
_MOST_WIDTHS = 20


class Constants(NamedTuple):
    """What the density needs that no sweep changes.

    Attributes
    ----------
    prior
        A row for each parameter: a normal's mean and SD, or an inverse gamma's shape and scale.
    detected
        The detected intensities, condensed.
    """

    prior: np.ndarray
    pattern_counts: np.ndarray
    detected: np.ndarray


class Sums(NamedTuple):
    """Upper triangles of the sums of products of 1, residual, score and abundance.

    `by_feature` has, for each pattern, those of its features' totals; `by_cell` those of each kind of cell.
    """

    by_feature: np.ndarray
    by_cell: np.ndarray


@compiled
def slice_sample(
    rng: np.random.Generator, constants: Constants, sums: Sums, directions: np.ndarray, shared: np.ndarray
) -> None:
    """Slice sample `shared` along each row of `directions`, stepping out and shrinking (Neal 2003)."""
    trial = shared.copy()
    detection = detection_density(constants.detected, shared[OFFSET], shared[SLOPE])
    current = detection + _collapsed_density(constants, sums, shared)
    for direction in directions:
        moves_curve = direction[OFFSET] != 0 or direction[SLOPE] != 0
        height = current - rng.standard_exponential()
        left = -_SLICE_WIDTH * rng.random()
        right = left + _SLICE_WIDTH
        left_steps = int(_MOST_WIDTHS * rng.random())
        right_steps = _MOST_WIDTHS - 1 - left_steps
        while True:
            step = left if left_steps else right if right_steps else left + (right - left) * rng.random()
            for k in range(len(shared)):
                trial[k] = shared[k] + step * direction[k]
            if moves_curve:
                detection = detection_density(constants.detected, trial[OFFSET], trial[SLOPE])
            current = detection + _collapsed_density(constants, sums, trial)
            inside = current >= height
            if left_steps:
                left, left_steps = (left - _SLICE_WIDTH, left_steps - 1) if inside else (left, 0)
            elif right_steps:
                right, right_steps = (right + _SLICE_WIDTH, right_steps - 1) if inside else (right, 0)
            elif inside or not right - left > 1e-12:
                break
            elif step < 0:
                left = step
            else:
                right = step
        for k in range(len(shared)):
            shared[k] = trial[k]


def named(shared: np.ndarray, centre: float) -> dict[str, np.ndarray]:
    """Return the parameters by the graph's names, on its scale."""
    offset, slope, mean, noise, level = shared[:STRETCH].tolist()
    return dict(
        zip(NAMES, map(np.array, (offset, slope, mean + centre, *np.exp([noise, level]))), strict=True)
    )


def log_density(constants: Constants, sums: Sums, shared: np.ndarray) -> float:
    """Return the log density that `slice_sample` samples."""
    detection = detection_density(constants.detected, shared[OFFSET], shared[SLOPE])
    return detection + _collapsed_density(constants, sums, shared)


def whitened_directions(constants: Constants, sums: Sums, shared: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return steps of one SD along which the `free` parameters are locally independent.

    They form a triangle, so that only two of them need the detection curve's likelihood.
    """

    def density(step: np.ndarray) -> float:
        return log_density(constants, sums, shared + step)

    size = 1e-3
    axes = np.eye(len(shared))[free]
    curvature = np.empty((len(axes), len(axes)))
    for i, j in zip(*np.triu_indices(len(axes)), strict=True):
        along, across = size * (axes[i] + axes[j]), size * (axes[i] - axes[j])
        difference = density(across) + density(-across) - density(along) - density(-along)
        curvature[i, j] = curvature[j, i] = difference / (4 * size**2)
    values, vectors = np.linalg.eigh(curvature)
    covariance = (vectors / np.clip(np.abs(values), 0.01, 1e10)) @ vectors.T
    return np.linalg.cholesky(covariance).T @ axes


@compiled
def _collapsed_density(constants: Constants, sums: Sums, shared: np.ndarray) -> float:
    """Return the log prior plus the log density of residuals and scores, with the levels integrated out."""
    by_feature, by_cell = sums
    slope, mean, stretch = shared[SLOPE], shared[LEVEL_MEAN], math.exp(shared[STRETCH])
    precision, level_precision = math.exp(-shared[NOISE_VARIANCE]), math.exp(-shared[LEVEL_VARIANCE])
    score_precision = 1 / (1 + slope**2 / precision)
    score_mean, gain = shared[OFFSET] + slope * mean, slope * score_precision
    total = seen = unseen = 0.0
    for pattern in range(len(by_feature)):
        n_seen, n_unseen = constants.pattern_counts[pattern, 0], constants.pattern_counts[pattern, 1]
        constant = -mean * n_seen * precision - gain * n_unseen * score_mean
        squared_information = _square(
            by_feature, pattern, (constant, precision, gain * stretch, -gain * slope)
        )
        posterior_precision = level_precision + n_seen * precision + n_unseen * gain * slope
        features = by_feature[pattern, ONE, ONE]
        total += squared_information / posterior_precision
        total += features * math.log(level_precision / posterior_precision)
        seen += features * n_seen
        unseen += features * n_unseen
    total -= precision * _square(by_cell, 0, (-mean, 1.0, 0.0, 0.0)) + seen * shared[NOISE_VARIANCE]
    total -= score_precision * _square(by_cell, 1, (-score_mean, 0.0, stretch, -slope))
    total = 0.5 * (total + unseen * math.log(score_precision)) + unseen * shared[STRETCH]
    for k in (OFFSET, SLOPE, LEVEL_MEAN):
        total -= 0.5 * ((shared[k] - constants.prior[k, 0]) / constants.prior[k, 1]) ** 2
    for k in (NOISE_VARIANCE, LEVEL_VARIANCE):
        total -= constants.prior[k, 0] * shared[k] + constants.prior[k, 1] * math.exp(-shared[k])
    return total


@compiled
def _square(products: np.ndarray, which: int, weights: tuple[float, float, float, float]) -> float:
    """Return the sum of squares of a combination, from the upper triangle of its terms' sums of products."""
    total = 0.0
    for i in range(4):
        total += weights[i] ** 2 * products[which, i, i]
        for j in range(i + 1, 4):
            total += 2 * weights[i] * weights[j] * products[which, i, j]
    return total
