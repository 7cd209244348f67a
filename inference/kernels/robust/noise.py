"""Updates of the noise of runs and of features, given the cells' classes and the imputed intensities."""

import math

import numpy as np

from protmiss.inference.kernels.robust.cells import NOISE_LOG_SD_RANGE, Cells, Noise, variances
from protmiss.inference.kernels.robust.scales import update_scales
from protmiss.inference.kernels.robust.sweep import Imputed, Sweep
from protmiss.inference.numerics.compiler import compiled, vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, ZERO, exp, log, normal, uniform_at
from protmiss.inference.updates.edits import axes_and_diagonal, walk_along


def update_run_noise(sweep: Sweep) -> None:
    """Update each run's multiple of the noise."""
    log_noise, edits = sweep.state.run_noise, sweep.edits_of("run_noise")
    if "run_noise" not in sweep.moving and not edits:
        return
    by_run = _sums(sweep.cells(own=True), sweep.noise(), np.float32(0), sweep.work.imputed)[0]
    if not edits:
        _trade_noise(log_noise, by_run, float(sweep.data.priors.run_noise_sd), sweep.key())
        return
    directions = axes_and_diagonal(len(log_noise))

    def likelihood(lengths: np.ndarray) -> float:
        change = lengths[:-1] - lengths[:-1].mean()
        return -by_run[0] @ change - by_run[1] @ np.exp(-2 * change) / 2

    log_noise += walk_along(edits, "run_noise", "run_noise", log_noise, directions, likelihood) @ directions


def update_feature_noise(sweep: Sweep, with_prior: bool = False) -> None:
    """Update the features' standard deviations, with the *standardised* residuals of undetected cells held.

    Held as they are, those imputed values would pin the standard deviation of a feature that is seldom seen.
    """
    slope = np.float32(sweep.state.detection_slope)
    sums = _sums(sweep.cells(own=True), sweep.noise(), slope, sweep.work.imputed)[1]
    update_scales(sweep, "noise", lambda log_sds: _likelihood(log_sds, sums), with_prior=with_prior)


def update_feature_noise_and_prior(sweep: Sweep) -> None:
    """Update the prior that the features' standard deviations share, and then those."""
    update_feature_noise(sweep, with_prior=True)


@vectorised
def _sums(cells: Cells, noise: Noise, slope: np.float32, imputed: Imputed) -> tuple[np.ndarray, np.ndarray]:
    """Return each run's cells and squared standardised residuals, and the four sums of `_likelihood`."""
    (runs, features), precision = cells.mean.shape, variances(noise)
    by_run, by_feature = np.empty((2, runs)), np.zeros((4, features), np.float32)
    for j in range(features):
        precision[j] = ONE / precision[j]
        by_feature[2, j] = imputed.by_feature[0, j] * slope * np.sqrt(precision[j])
        by_feature[3, j] = imputed.by_feature[1, j] * slope * slope * precision[j]
    counts, squares = by_feature[0], by_feature[1]
    for r in range(runs):
        narrow = ONE / noise.by_run[r]
        wide = ONE / (noise.by_run[r] * noise.widening)
        count = ZERO
        total = ZERO
        for j in range(features):
            seen, weight = np.float32(cells.sign[r, j] > 0), wide if cells.outlier[r, j] else narrow
            square = seen * weight * np.square(cells.intensity[r, j] - cells.mean[r, j])
            counts[j] += seen
            squares[j] += square
            count, total = count + seen, total + square * precision[j]
        by_run[0, r], by_run[1, r] = imputed.by_run[0, r] + count, imputed.by_run[1, r] + total
    return by_run, by_feature


@compiled
def _trade_noise(log_noise: np.ndarray, sums: np.ndarray, prior_sd: float, key: np.uint64) -> None:
    """Trade noise between pairs of runs by Metropolis. Only the prior sees the mean, so draw that from it."""
    runs, cells, squares, mean = len(log_noise), sums[0], sums[1], 0.0
    for attempt in range(8 * runs):
        a, position = attempt % runs, 3 * attempt + 1
        b = (a + 1 + int(np.float64(uniform_at(key, position)) * (runs - 1))) % runs
        step = (
            2.4 * normal(uniform_at(key, position + 1)) / math.sqrt(2 * (cells[a] + cells[b] + prior_sd**-2))
        )
        new_a, new_b = squares[a] * math.exp(-2 * step), squares[b] * math.exp(2 * step)
        log_ratio = step * (cells[b] - cells[a]) + (squares[a] + squares[b] - new_a - new_b) / 2
        log_ratio -= step * (log_noise[a] - log_noise[b] + step) / prior_sd**2
        if log_ratio > log(uniform_at(key, position + 2)):
            log_noise[a], log_noise[b] = log_noise[a] + step, log_noise[b] - step
            squares[a], squares[b] = new_a, new_b
    for r in range(runs):
        mean += log_noise[r] / runs
    for r in range(runs):
        log_noise[r] += prior_sd / math.sqrt(runs) * normal(uniform_at(key, 0)) - mean


@vectorised
def _likelihood(log_sds: np.ndarray, sums: np.ndarray) -> np.ndarray:
    table = np.empty(log_sds.shape, np.float32)
    for k in range(len(table)):
        for j in range(table.shape[1]):
            log_sd = min(
                max(log_sds[k, j], np.float32(NOISE_LOG_SD_RANGE[0])), np.float32(NOISE_LOG_SD_RANGE[1])
            )
            sd = exp(log_sd)
            table[k, j] = (
                sd * (sums[2, j] - HALF * sd * sums[3, j])
                - sums[0, j] * log_sd
                - HALF * sums[1, j] / (sd * sd)
            )
    return table
