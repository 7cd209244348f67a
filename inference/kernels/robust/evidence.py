"""What the cells say about their means, as Gaussian evidence.

Evidence is a *precision* and a *pull*, the precision times the distance from the present mean. In that form
it adds up, and a cell that says nothing needs no special case.
"""

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.robust.data import Data, repeat_by_feature
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, normal, normal_above, stream, uniforms


def protein_effects(data: Data, state: State) -> np.ndarray:
    """Return the sum of each protein's own terms, runs by proteins."""
    total = data.design.matrix @ state["effect"]
    for name, codes in data.terms.by_protein.items():
        total += state[name][codes]
    return total


def fill_means(sweep: Sweep) -> None:
    """Put each cell's mean in the scratch array ``mean``."""
    data, state, mean = sweep.data, sweep.state, sweep.scratch("mean")
    by_protein = protein_effects(data, state)
    if "run_offset" in state:
        by_protein += state["run_offset"][:, None]
    repeat_by_feature(by_protein.astype(np.float32), data.layers, mean)
    mean += state["level"].astype(np.float32)
    for name, codes in data.terms.by_feature.items():
        _add(mean, state[name], codes)


def cell_evidence(sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
    """Draw each undetected cell's detection score, and return every cell's precision and pull.

    The score z is N(a + b mean, 1 + b² sd²), below zero. Given z, (z - a) / b is a pseudo-observation of the
    mean with variance sd² + 1 / b², so no intensity is imputed.
    """
    cells = sweep.data.intensity, sweep.sign, sweep.state["outlier"], sweep.scratch("mean")
    precision, pull = sweep.scratch("first"), sweep.scratch("second")
    _evidence(
        *cells, *sweep.noise(), *sweep.curve(), precision, pull, sweep.scratch("score"), stream(sweep.rng)
    )
    return precision, pull


@vectorised
def _add(mean: np.ndarray, effects: np.ndarray, codes: np.ndarray) -> None:
    for r in range(mean.shape[0]):
        k = np.uint64(codes[r])
        for j in range(mean.shape[1]):
            mean[r, j] += effects[k, j]


@vectorised
def _evidence(
    intensity: np.ndarray,
    sign: np.ndarray,
    outlier: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    precision: np.ndarray,
    pull: np.ndarray,
    score: np.ndarray,
    key: np.uint64,
) -> None:
    """Work out both cases for every cell and keep one, which vectorises where a branch would not."""
    runs, features = mean.shape
    for r in range(runs):
        narrow, wide, intercept = run_noise[r], run_noise[r] * widening, run_detection[r]
        for j in range(features):
            variance, residual = noise[j] * (wide if outlier[r, j] else narrow), intensity[r, j] - mean[r, j]
            undetected = sign[r, j] < 0
            total = ONE + slope * slope * variance
            inverse = ONE / (total if undetected else variance)
            expected, sd = detectability[j] + intercept + slope * mean[r, j], np.sqrt(total)
            shortfall = sd * normal_above(expected * sd * inverse, uniforms(key, r * features + j)[0])
            weight = inverse * (slope if undetected else np.float32(sign[r, j]))
            score[r, j] = expected - shortfall
            precision[r, j] = weight * (slope if undetected else ONE)
            pull[r, j] = weight * (-shortfall if undetected else residual)


@vectorised
def sum_rows(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Sum the rows that share a code."""
    sums = np.zeros((codes.max() + 1, values.shape[1]), np.float32)
    for r in range(values.shape[0]):
        k = np.uint64(codes[r])
        for j in range(values.shape[1]):
            sums[k, j] += values[r, j]
    return sums


@vectorised
def absorb(precision: np.ndarray, pull: np.ndarray, change: np.ndarray, codes: np.ndarray) -> None:
    """Bring `pull` up to date after the means moved by `change`, which has one row for each code."""
    for r in range(precision.shape[0]):
        k = np.uint64(codes[r])
        for j in range(precision.shape[1]):
            pull[r, j] -= precision[r, j] * change[k, j]


@vectorised
def draw_effects(
    precision: np.ndarray, pull: np.ndarray, moved: np.ndarray, variance: np.ndarray, key: np.uint64
) -> np.ndarray:
    """Draw effects that are N(0, the column's `variance`) a priori.

    The evidence pulled on them from zero before the rest of the means `moved`.
    """
    rows, columns = precision.shape
    effects = np.empty((rows, columns), np.float32)
    for k in range(rows):
        for j in range(columns):
            spread = variance[j] / (ONE + variance[j] * precision[k, j])
            effects[k, j] = spread * (pull[k, j] - precision[k, j] * moved[k, j]) + np.sqrt(spread) * normal(
                uniforms(key, k * columns + j)[0]
            )
    return effects
