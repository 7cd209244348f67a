"""Fits of ``feature + run`` to a stack of tables, each of them one protein's features by runs."""

import numpy as np
from scipy.special import log_ndtr

POLISH_ROUNDS = 10
POLISH_TOLERANCE = 0.01

_NEWTON_STEPS = 30
_HALVINGS = 20
_RIDGE = 1e-10
_SMALLEST_NOISE = 1e-6


def median(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the median of what is not NaN, keeping `axis`; on short axes far faster than NumPy's."""
    ordered = np.sort(values, axis=axis)
    count = np.sum(~np.isnan(ordered), axis=axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, place, axis) for place in ((count - 1) // 2, count // 2))
    return (low + high) / 2


def median_polish(tables: np.ndarray) -> np.ndarray:
    """Return each table's overall level plus its run effects, by Tukey's median polish, runs first.

    The polish has no unique answer, so the order of sweeps and the stopping rule are those of R's.
    """
    residual = tables.copy()
    run = np.zeros((len(tables), 1, tables.shape[2]))
    feature = np.zeros((len(tables), tables.shape[1], 1))
    size = np.zeros(len(tables))
    going = np.arange(len(tables))
    for _ in range(POLISH_ROUNDS):
        run_step = median(residual, axis=1)
        residual -= run_step
        centre = median(feature[going], axis=1)
        feature_step = median(residual, axis=2)
        residual -= feature_step
        run[going] += run_step + centre
        feature[going] += feature_step - centre
        total = np.nansum(np.abs(residual), axis=(1, 2))
        unsettled = (total > 0) & (np.abs(total - size[going]) >= POLISH_TOLERANCE * total)
        size[going] = total
        going, residual = going[unsettled], residual[unsettled]
        if not len(going):
            break
    return run[:, 0]


def additive_fit(weights: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """Return the weighted least-squares fit of ``feature + run`` in every cell.

    `weighted` is the weights times the response, with a leading axis if there are several responses.
    Eliminating the longer side leaves a system as small as the shorter one.
    """
    if weights.shape[1] < weights.shape[2]:
        return additive_fit(weights.mT, weighted.mT).mT
    row_weight = np.maximum(weights.sum(axis=2, keepdims=True), _RIDGE)
    row_mean = weighted.sum(axis=-1, keepdims=True) / row_weight
    share = weights / row_weight
    system = (weights.sum(axis=1, keepdims=True) + _RIDGE) * np.eye(weights.shape[2]) - weights.mT @ share
    column = np.linalg.solve(system, weighted.sum(axis=-2)[..., None] - weights.mT @ row_mean)
    return row_mean - share @ column + column.mT


def censored_fit(values: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """Return the maximum-likelihood cell means of a left-censored normal ``feature + run`` model.

    A censored cell holds its limit in `values`; NaN cells do not count, and their result means nothing.
    The likelihood is concave in the precision and the standardised residuals (Olsen 1978), where a Newton
    step is a weighted additive fit. If the uncensored cells can be fitted exactly, that fit is the answer.
    """
    used = ~np.isnan(values)
    exact, filled = used & ~censored, np.where(used, values, 0.0)
    residual = filled - additive_fit(used * 1.0, filled)
    spread = np.sqrt(np.sum(used * residual**2, axis=(1, 2)) / used.sum(axis=(1, 2)))
    precision = 1 / np.maximum(spread, _SMALLEST_NOISE)[:, None, None]
    score = residual * precision
    going = np.arange(len(values))
    for _ in range(_NEWTON_STEPS):
        score[going], precision[going], gain = _newton_step(
            score[going], precision[going], exact[going], censored[going]
        )
        going = going[(gain > 1e-10) & (precision[going, 0, 0] < 1 / _SMALLEST_NOISE)]
        if not len(going):
            break
    return filled - score / precision


def _newton_step(
    score: np.ndarray, precision: np.ndarray, exact: np.ndarray, censored: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the next standardised residuals and precision, and the gain in log likelihood."""
    count = exact.sum(axis=(1, 2), keepdims=True)

    def total(cells: np.ndarray) -> np.ndarray:
        return cells.sum(axis=(1, 2), keepdims=True)

    def log_likelihood(score: np.ndarray, precision: np.ndarray) -> np.ndarray:
        terms = -0.5 * exact * score**2
        terms[censored] = log_ndtr(score[censored])
        return total(terms) + count * np.log(precision)

    tail = score[censored]
    hazard = np.exp(-0.5 * tail**2 - log_ndtr(tail)) / np.sqrt(2 * np.pi)
    slope, weights = -score * exact, exact * 1.0
    slope[censored], weights[censored] = hazard, hazard * (hazard + tail)
    explained, ascent = additive_fit(weights, np.stack([weights * score, slope]))
    unexplained = score - explained
    growth = (total(slope * unexplained) + count) / (total(weights * unexplained**2) + count)

    start = log_likelihood(score, precision)
    length = 1 / np.maximum(1, -2 * growth)  # keeps the precision positive
    for _ in range(_HALVINGS):
        proposal = score + length * (growth * unexplained + ascent), precision * (1 + length * growth)
        gain = log_likelihood(*proposal) - start
        if (gain > -1e-9).all():
            break
        length = np.where(gain > -1e-9, length, length / 2)
    return *proposal, gain[:, 0, 0]
