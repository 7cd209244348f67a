"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021), for many series.

ArviZ takes about a millisecond for each series, which for a proteome is longer than the sampling. The tests
hold this compiled form to its values.
"""

import math

import numpy as np
from scipy.special import ndtri

from protmiss.inference.numerics.compiler import compiled, compiler

_BLOCK_VALUES = 250_000


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return R-hat and bulk ESS of draws shaped series by chains by draws.

    One chain has no R-hat, and a constant has neither.
    """
    series, chains, length = draws.shape
    rhat, ess = np.full((2, series), np.nan)
    if length < 4:
        return rhat, ess
    half = length // 2
    size = 2 * chains * half
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))  # ties give half ranks
    step = max(_BLOCK_VALUES // size, 1)
    for start in range(0, series, step):
        rows = slice(start, start + step)
        split = np.concatenate([draws[rows, :, :half], draws[rows, :, -half:]], axis=1, dtype=float)
        split = np.ascontiguousarray(split).reshape(-1, size)
        _diagnose(split, np.argsort(split, axis=1), scores, half, rhat[rows], ess[rows])
    return rhat if chains > 1 else np.full(series, np.nan), ess


@compiled
def _diagnose(
    values: np.ndarray, order: np.ndarray, scores: np.ndarray, half: int, rhat: np.ndarray, ess: np.ndarray
) -> None:
    size = values.shape[1]
    ranked, folded, scored = np.empty(size), np.empty(size), np.empty(size)
    folded_order = np.empty(size, np.int64)
    for row in range(len(values)):
        for k in range(size):
            ranked[k] = values[row, order[row, k]]
        median = (ranked[size // 2 - 1] + ranked[size // 2]) / 2
        below, above = size // 2 - 1, size // 2
        for k in range(size):  # distances from the median are two sorted runs, so merging sorts them
            if above == size or (below >= 0 and median - ranked[below] < ranked[above] - median):
                folded[k], folded_order[k] = median - ranked[below], order[row, below]
                below -= 1
            else:
                folded[k], folded_order[k] = ranked[above] - median, order[row, above]
                above += 1
        _score(folded, folded_order, scores, scored)
        tail_within, tail_total = _variances(scored, half)
        _score(ranked, order[row], scores, scored)
        within, total = _variances(scored, half)
        if ranked[0] != ranked[-1]:
            rhat[row] = math.sqrt(max(total / within, tail_total / tail_within))
            ess[row] = size / max(_autocorrelation_time(scored, half, within, total), 1 / math.log10(size))


@compiled
def _score(ranked: np.ndarray, order: np.ndarray, scores: np.ndarray, out: np.ndarray) -> None:
    first = 0
    while first < len(ranked):
        last = first
        while last + 1 < len(ranked) and ranked[last + 1] == ranked[first]:
            last += 1
        for k in range(first, last + 1):
            out[order[k]] = scores[first + last]
        first = last + 1


@compiler(fastmath={"reassoc"})
def _variances(values: np.ndarray, length: int) -> tuple[float, float]:
    """Centre each chain in place; return the variance within chains and the estimate of the total."""
    chains = len(values) // length
    squares = sum_means = sum_squared_means = 0.0
    for c in range(chains):
        chain = values[c * length : (c + 1) * length]
        mean = chain.sum() / length
        for k in range(length):
            chain[k] -= mean
            squares += chain[k] ** 2
        sum_means += mean
        sum_squared_means += mean**2
    between = (sum_squared_means - sum_means**2 / chains) / (chains - 1)
    return squares / (chains * (length - 1)), squares / len(values) + between


@compiler(fastmath={"reassoc"})
def _correlation(centred: np.ndarray, length: int, lag: int, within: float, total: float) -> float:
    products = 0.0
    for start in range(0, len(centred), length):
        early, late = centred[start : start + length - lag], centred[start + lag : start + length]
        for k in range(length - lag):
            products += early[k] * late[k]
    return 1 - (within - products / len(centred)) / total


@compiled
def _autocorrelation_time(centred: np.ndarray, length: int, within: float, total: float) -> float:
    """Sum pairs of autocorrelations while they are positive, each at most the last (Geyer 1992)."""
    even, odd = 1.0, _correlation(centred, length, 1, within, total)
    time, smallest, lag = -1.0, np.inf, 1
    while lag < length - 3 and even + odd > 0:
        smallest = min(smallest, even + odd)
        time += 2 * smallest
        even = _correlation(centred, length, lag + 1, within, total)
        odd = _correlation(centred, length, lag + 2, within, total)
        lag += 2
    return time + (even if even > 0 or even + odd >= 0 else 0.0)
