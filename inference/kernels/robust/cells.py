"""The likelihood of a cell, with its class summed out: an ordinary value, an outlier or a false match."""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.numerics.compiler import inlined, vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, TWO, ZERO, exp, log, probit_parts
from protmiss.models.parts.robust_terms import SMALLEST_NOISE_SD

NEVER = np.float32(-1e20)
"""The log odds of what the model leaves out."""

NOISE_LOG_SD_RANGE = (math.log(SMALLEST_NOISE_SD), 15.0)
_BLOCK = 512


class Cells(NamedTuple):
    """Runs by features. `intensity` and `sign` are as in `Data`."""

    intensity: np.ndarray
    sign: np.ndarray
    mean: np.ndarray
    outlier: np.ndarray

    def take(self, features: np.ndarray) -> "Cells":
        """Return a copy of some features' cells."""
        return Cells(*(values.take(features, axis=1) for values in self))

    def repeated(self, copies: int) -> "Cells":
        """Return so many copies side by side, one for each candidate of a move."""
        return Cells(*(np.concatenate([values] * copies, axis=1) for values in self))


class Noise(NamedTuple):
    """Each feature's log standard deviation; and its variance's multiple in each run and in an outlier."""

    log_sds: np.ndarray
    by_run: np.ndarray
    widening: np.float32


class Curve(NamedTuple):
    """The detection curve's intercepts, and its slope."""

    by_feature: np.ndarray
    by_run: np.ndarray
    slope: np.float32


class Mixture(NamedTuple):
    """The share of outliers, and the log odds and the spread of false matches."""

    outlier_share: np.float32
    false_log_odds: np.float32
    false_sd: np.float32


class Chances(NamedTuple):
    """Each cell's chance of being an outlier, and of being a false match."""

    outlier: np.ndarray
    false: np.ndarray


@inlined
def variance_of(log_sd: np.float32) -> np.float32:
    """Return the variance of a feature's noise."""
    return exp(TWO * min(max(log_sd, np.float32(NOISE_LOG_SD_RANGE[0])), np.float32(NOISE_LOG_SD_RANGE[1])))


@vectorised
def variances(noise: Noise) -> np.ndarray:
    """Return the variance of every feature's noise."""
    out = np.empty(len(noise.log_sds), np.float32)
    for j in range(len(out)):
        out[j] = variance_of(noise.log_sds[j])
    return out


@vectorised
def weigh_cells(
    cells: Cells,
    noise: Noise,
    curve: Curve,
    mixture: Mixture,
    sample: np.ndarray,
    layers: np.ndarray,
    out: Chances,
) -> np.ndarray:
    """Return the log likelihood of each protein's presence in each sample, and put the chances in `out`.

    Constants are left out, and so is each cell's prior chance of not being false. `out` may have one row.
    """
    runs, features = cells.mean.shape
    share, slope, variance = mixture.outlier_share, curve.slope, variances(noise)
    false_top = mixture.false_log_odds - log(mixture.false_sd)
    false_curvature = HALF / np.square(mixture.false_sd)
    by_sample = np.zeros((sample.max() + 1, np.int64(layers[1])), np.float32)
    score, factor = np.empty((2, _BLOCK), np.float32), np.empty((2, _BLOCK), np.float32)
    power, by_cell = np.empty((2, _BLOCK), np.float32), np.empty(features, np.float32)
    for r in range(runs):
        multiple, intercept, row = noise.by_run[r], curve.by_run[r], np.uint64(r % len(out.false))
        for first in range(0, features, _BLOCK):  # short loops over a block overlap better than one long one
            start, length = np.uint64(first), np.uint64(min(_BLOCK, features - first))
            for k in range(2):
                widening, weight = multiple * (noise.widening if k else ONE), share if k else ONE - share
                for n in range(length):
                    j = start + n
                    seen = cells.sign[r, j] > 0
                    value = cells.intensity[r, j]
                    mean = cells.mean[r, j]
                    own = variance[j] * widening
                    inverse = ONE / np.sqrt(own if seen else ONE + slope * slope * own)
                    expected = curve.by_feature[j] + intercept + slope * (value if seen else mean)
                    score[k, n] = expected * (ONE if seen else -inverse)
                    factor[k, n] = weight * (inverse if seen else ONE)
                    power[k, n] = -HALF * np.square((value - mean) * (inverse if seen else ZERO))
                for n in range(length):
                    part, exponent = probit_parts(score[k, n])
                    factor[k, n] *= part
                    power[k, n] += exponent
            for n in range(length):
                j = start + n
                sign, value = cells.sign[r, j], cells.intensity[r, j]
                false_power = (false_top if sign > 0 else NEVER) - false_curvature * value * value
                top, smaller = max(power[1, n], false_power), exp(-abs(power[1, n] - false_power))
                false, outlier = (
                    (smaller, factor[1, n]) if false_power < top else (ONE, factor[1, n] * smaller)
                )
                total = factor[0, n] * exp(power[0, n] - top) + outlier + false
                score[0, n], score[1, n], factor[0, n], power[0, n] = outlier, false, total, top
            for n in range(length):
                j = start + n
                measured, inverse = cells.sign[r, j] != 0, ONE / factor[0, n]
                outlier, likelihood = score[0, n] * inverse, power[0, n] + log(factor[0, n])
                out.outlier[row, j], out.false[row, j] = outlier if measured else share, score[1, n] * inverse
                by_cell[j] = likelihood if measured else ZERO
        own_sample = np.uint64(sample[r])
        for layer in range(len(layers) - 1):
            start = layers[layer]
            for i in range(layers[layer + 1] - start):
                by_sample[own_sample, i] += by_cell[start + i]
    return by_sample


def log_likelihood(
    cells: Cells, noise: Noise, curve: Curve, mixture: Mixture, sample: np.ndarray
) -> np.ndarray:
    """Return the log likelihood of each feature in each sample, less the constants of `weigh_cells`."""
    features = cells.mean.shape[1]
    unused, alone = Chances(*np.empty((2, 1, features), np.float32)), np.array([0, features], np.uint64)
    return weigh_cells(cells, noise, curve, mixture, sample, alone, unused)
