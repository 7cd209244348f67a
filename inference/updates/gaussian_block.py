"""Each protein's coefficients as one normal block, given Gaussian evidence on a few sums of them.

Every array has the proteins on its last axis. A *loading* says how the coefficients add up to those sums.
"""

from typing import NamedTuple

import numpy as np

from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.stacked_matrices import cholesky, inverse, solve_lower, solve_upper
from protmiss.inference.numerics.vector_math import exp, log, standard_normals

_FLATTEST = 1e-8  # a precision that says nothing, yet can be inverted
_CACHED_VALUES = 4096


class Measurement(NamedTuple):
    """The evidence as an estimate of the sums, its covariance, and the Cholesky factor of its precision."""

    estimate: np.ndarray
    covariance: np.ndarray
    factor: np.ndarray


class ScaleGrid(NamedTuple):
    """Candidates for a term's prior: at scale s, the sums gain covariance s² `pattern` and a row of `means`.

    Both are further multiplied by each protein's `stretch`.
    """

    scales: np.ndarray
    means: np.ndarray
    pattern: np.ndarray
    stretch: np.ndarray


@vectorised
def measure(precision: np.ndarray, information: np.ndarray, present: np.ndarray) -> Measurement:
    """Turn evidence on how far the sums lie from their `present` values into an estimate, in place."""
    size, proteins = information.shape
    for a in range(size):
        for i in range(proteins):
            precision[a, a, i] += _FLATTEST
    cholesky(precision)
    solve_lower(precision, information, np.int64(0))
    solve_upper(precision, information)
    for a in range(size):
        for i in range(proteins):
            information[a, i] += present[a, i]
    return Measurement(information, inverse(precision), precision)


@vectorised
def with_prior(covariance: np.ndarray, loading: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return the lower triangle of an estimate's covariance, with coefficients of `sd` integrated out."""
    total = np.zeros(covariance.shape)
    for a in range(len(loading)):
        for b in range(a + 1):
            for i in range(sd.shape[1]):
                total[a, b, i] = covariance[a, b, i]
            for c in range(len(sd)):
                product = loading[a, c] * loading[b, c]
                for i in range(sd.shape[1] if product else 0):
                    total[a, b, i] += product * sd[c, i] * sd[c, i]
    return total


@vectorised
def scale_likelihood(covariance: np.ndarray, residual: np.ndarray, grid: ScaleGrid) -> np.ndarray:
    """Return each scale's likelihood over the protein's best, given the other terms' covariance."""
    (size, proteins), count = residual.shape, len(grid.scales)
    out, width = np.empty((count, proteins), np.float32), max(_CACHED_VALUES // (size * size) // 32, 1) * 32
    for first in range(0, proteins, width):
        start, length = np.uint64(first), np.uint64(min(width, proteins - first))
        factor, whitened = np.empty((size, size, np.int64(length))), np.empty((size, np.int64(length)))
        logs = np.zeros((count + 1, np.int64(length)))  # the last row is the largest
        for g in range(count):
            for a in range(size):
                for b in range(a + 1):
                    added = grid.scales[g] * grid.scales[g] * grid.pattern[a, b]
                    for i in range(length):
                        factor[a, b, i] = covariance[a, b, start + i] + added * np.square(
                            grid.stretch[start + i]
                        )
                mean = grid.means[g, a]
                for i in range(length):
                    whitened[a, i] = residual[a, start + i] - mean * grid.stretch[start + i]
            cholesky(factor)
            solve_lower(factor, whitened, np.int64(0))
            for a in range(size):
                for i in range(length):
                    logs[g, i] += log(np.float32(factor[a, a, i])) - 0.5 * np.square(whitened[a, i])
            for i in range(length):
                logs[count, i] = max(logs[count, i], logs[g, i]) if g else logs[g, i]
        for g in range(count):
            for i in range(length):
                out[g, start + i] = exp(np.float32(logs[g, i] - logs[count, i]))
    return out


@vectorised
def draw_coefficients(
    measured: Measurement, total: np.ndarray, loading: np.ndarray, sd: np.ndarray, key: np.uint64
) -> np.ndarray:
    """Draw coefficients whose prior mean is zero. `total` is the Cholesky factor of what `with_prior` gave.

    Everything is drawn from the prior, then corrected by what it fails to explain (Matheron's rule).
    """
    (size, count), proteins = loading.shape, sd.shape[1]
    noise = standard_normals(key, count + size, proteins)
    drawn, left = np.empty((count, proteins)), np.empty((size, proteins))
    for a in range(size):
        for i in range(proteins):
            left[a, i] = noise[count + a, i]
    solve_upper(measured.factor, left)
    for a in range(size):
        for i in range(proteins):
            left[a, i] += measured.estimate[a, i]
    for c in range(count):
        for i in range(proteins):
            drawn[c, i] = sd[c, i] * noise[c, i]
        for a in range(size):
            weight = loading[a, c]
            for i in range(proteins if weight else 0):
                left[a, i] -= weight * drawn[c, i]
    solve_lower(total, left, np.int64(0))
    solve_upper(total, left)
    for c in range(count):
        for a in range(size):
            weight = loading[a, c]
            for i in range(proteins if weight else 0):
                drawn[c, i] += weight * sd[c, i] * sd[c, i] * left[a, i]
    return drawn
