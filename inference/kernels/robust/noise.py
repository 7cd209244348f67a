"""Updates of the noise: which cells are outliers, and the standard deviations of features and runs."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from protmiss.inference.kernels.robust.scales import update_scales
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import compiled, vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, ZERO, exp, log, normal, stream, uniforms
from protmiss.inference.updates.metropolis import learn_curvature, reflect, walk
from protmiss.models.parts.robust_terms import SMALLEST_NOISE_SD

_SMALLEST_LOG_SD = np.float32(math.log(SMALLEST_NOISE_SD))


def update_outliers(sweep: Sweep) -> None:
    """Update the share of outliers with the cells' classes summed out, then draw the classes.

    A cell is classed by its residual or, if undetected, by its score. Its intensity is then drawn given that
    score, and every intensity is left in the scratch array ``first``. The runs' noise follows from those.
    """
    data, state = sweep.data, sweep.state
    cells = (
        data.intensity,
        sweep.sign,
        sweep.scratch("mean"),
        sweep.scratch("score"),
        *sweep.noise(),
        *sweep.curve(),
    )
    ratio = sweep.scratch("second")
    _outlier_ratios(*cells, ratio)
    if sweep.moves("outlier_share"):
        _update_share(sweep, ratio.ravel())
    odds = np.float32(sweep["outlier_share"] / (1 - sweep["outlier_share"]))
    counts, squares = _complete_cells(
        *cells, ratio, odds, state["outlier"], sweep.scratch("first"), stream(sweep.rng)
    )
    if sweep.moves("run_noise"):
        _update_run_noise(state["run_noise"], counts, squares, data.priors.run_noise_sd, sweep.rng)


def update_feature_noise(sweep: Sweep) -> None:
    """Update the features' standard deviations, with the *standardised* residuals of undetected cells held.

    Held as they are, those imputed values would pin the standard deviation of a feature that is seldom seen.
    """
    sign, mean, complete = sweep.sign, sweep.scratch("mean"), sweep.scratch("first")
    noise = sweep.noise()
    sums = _feature_sums(
        sign, sweep.state["outlier"], mean, sweep.scratch("score"), complete, *noise, *sweep.curve()
    )
    update_scales(sweep, "noise", lambda log_sds: _likelihood(log_sds, sums))
    _rescale(sign, mean, complete, np.sqrt(sweep.noise()[0] / noise[0]))


def _update_share(sweep: Sweep, ratio: np.ndarray) -> None:
    priors, free = sweep.data.priors, np.array([True])

    def move(step: np.ndarray) -> tuple[float, Callable[[], None]]:
        old = sweep["outlier_share"]
        new = min(max(expit(math.log(old / (1 - old)) + step[0]), 1e-9), 1 - 1e-6)
        log_prior = priors.outlier_count * math.log(new / old) + priors.inlier_count * math.log(
            (1 - new) / (1 - old)
        )
        log_ratio = log_prior + _share_log_ratio(ratio, np.float32(old), np.float32(new - old))
        return log_ratio, lambda: sweep.__setitem__("outlier_share", new)

    if sweep.learns:
        learn_curvature(sweep.state, "outlier_walk", move, free)
    (walk if sweep.rng.random() < 0.2 else reflect)(sweep.state, "outlier_walk", move, free, sweep.rng)


@vectorised
def _outlier_ratios(
    intensity: np.ndarray,
    sign: np.ndarray,
    mean: np.ndarray,
    score: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    ratio: np.ndarray,
) -> None:
    """Fill `ratio` with each cell's likelihood as an outlier over its likelihood as none."""
    for r in range(mean.shape[0]):
        multiple, intercept = run_noise[r], run_detection[r]
        for j in range(mean.shape[1]):
            undetected, variance = sign[r, j] < 0, noise[j] * multiple
            seen, unseen = (
                intensity[r, j] - mean[r, j],
                score[r, j] - detectability[j] - intercept - slope * mean[r, j],
            )
            residual, floor = (unseen, ONE) if undetected else (seen, ZERO)
            variance *= slope * slope if undetected else ONE
            narrow, wide = floor + variance, floor + variance * widening
            inverse = ONE / (narrow * wide)
            value = narrow * np.sqrt(inverse) * exp(HALF * residual * residual * (wide - narrow) * inverse)
            ratio[r, j] = value if sign[r, j] else ONE


@vectorised
def _share_log_ratio(ratio: np.ndarray, share: np.float32, change: np.float32) -> float:
    total = np.float64(0)
    for n in range(len(ratio)):
        excess = ratio[n] - ONE
        total += log(ONE + change * excess / (ONE + share * excess))
    return total


@vectorised
def _complete_cells(
    intensity: np.ndarray,
    sign: np.ndarray,
    mean: np.ndarray,
    score: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    ratio: np.ndarray,
    odds: np.float32,
    outlier: np.ndarray,
    complete: np.ndarray,
    key: np.uint64,
) -> np.ndarray:
    """Draw the classes and the undetected intensities; return each run's cells and squared residuals."""
    runs, features = mean.shape
    by_run = np.zeros((2, runs))
    for r in range(runs):
        narrow, wide, intercept = run_noise[r], run_noise[r] * widening, run_detection[r]
        count, squares = np.float64(0), np.float64(0)
        for j in range(features):
            first, second = uniforms(key, r * features + j)
            strays = first < (ONE - first) * odds * ratio[r, j]
            variance = noise[j] * (wide if strays else narrow)
            inverse = ONE / (variance * (ONE + slope * slope * variance))
            sd, seen = variance * np.sqrt(inverse), intensity[r, j] - mean[r, j]
            surprise = score[r, j] - detectability[j] - intercept - slope * mean[r, j]
            unseen = sd * (slope * sd * surprise + normal(second))
            residual, measured = unseen if sign[r, j] < 0 else seen, np.float32(sign[r, j] != 0)
            outlier[r, j], complete[r, j] = strays, mean[r, j] + residual
            count += measured
            squares += measured * residual * residual * inverse * (ONE + slope * slope * variance)
        by_run[0, r], by_run[1, r] = count, squares
    return by_run


@compiled
def _update_run_noise(
    log_noise: np.ndarray, cells: np.ndarray, squares: np.ndarray, prior_sd: float, rng: np.random.Generator
) -> None:
    """Trade noise between pairs of runs by Metropolis. Only the prior sees the mean, so draw that from it."""
    runs = len(log_noise)
    for attempt in range(8 * runs):
        a = attempt % runs
        b = (a + 1 + int(rng.random() * (runs - 1))) % runs
        step = 2.4 * rng.standard_normal() / math.sqrt(2 * (cells[a] + cells[b] + prior_sd**-2))
        new_a, new_b = squares[a] * math.exp(-2 * step), squares[b] * math.exp(2 * step)
        log_ratio = step * (cells[b] - cells[a]) + (squares[a] + squares[b] - new_a - new_b) / 2
        if log_ratio - step * (log_noise[a] - log_noise[b] + step) / prior_sd**2 > math.log(rng.random()):
            log_noise[a], log_noise[b] = log_noise[a] + step, log_noise[b] - step
            squares[a], squares[b] = new_a, new_b
    shift = prior_sd / math.sqrt(runs) * rng.standard_normal() - log_noise.sum() / runs
    for r in range(runs):
        log_noise[r] += shift


@vectorised
def _feature_sums(
    sign: np.ndarray,
    outlier: np.ndarray,
    mean: np.ndarray,
    score: np.ndarray,
    complete: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
) -> np.ndarray:
    """Return the four sums on which `_likelihood` depends."""
    sums = np.zeros((4, mean.shape[1]), np.float32)
    count, squares, cross, imputed = sums[0], sums[1], sums[2], sums[3]
    for r in range(mean.shape[0]):
        narrow, wide, intercept = ONE / run_noise[r], ONE / (run_noise[r] * widening), run_detection[r]
        for j in range(mean.shape[1]):
            residual, detected = complete[r, j] - mean[r, j], np.float32(sign[r, j] > 0)
            unseen = residual * np.float32(sign[r, j] < 0)
            count[j] += detected
            squares[j] += detected * residual * residual * (wide if outlier[r, j] else narrow)
            cross[j] += unseen * (score[r, j] - detectability[j] - intercept - slope * mean[r, j])
            imputed[j] += unseen * unseen
    for j in range(mean.shape[1]):
        gain = slope / np.sqrt(noise[j])
        cross[j] *= gain
        imputed[j] *= gain * gain
    return sums


@vectorised
def _likelihood(log_sds: np.ndarray, sums: np.ndarray) -> np.ndarray:
    out = np.empty(len(log_sds), np.float32)
    for j in range(len(log_sds)):
        log_sd = min(max(np.float32(log_sds[j]), _SMALLEST_LOG_SD), np.float32(20))
        sd = exp(log_sd)
        out[j] = (
            sd * (sums[2, j] - HALF * sd * sums[3, j]) - sums[0, j] * log_sd - HALF * sums[1, j] / (sd * sd)
        )
    return out


@vectorised
def _rescale(sign: np.ndarray, mean: np.ndarray, complete: np.ndarray, ratio: np.ndarray) -> None:
    for r in range(mean.shape[0]):
        for j in range(mean.shape[1]):
            complete[r, j] += np.float32(sign[r, j] < 0) * (ratio[j] - ONE) * (complete[r, j] - mean[r, j])
