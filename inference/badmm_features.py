"""Each feature given its protein's abundance: its likelihood, and draws of its level and batch effects.

A missing batch enters as a noisy observation of its mean: see `badmm_link.draw_precisions`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

_BATCHES_A_LOG = 8


class Readings(NamedTuple):
    """The data, centred, and the layout that the compiled loops need.

    Attributes
    ----------
    count
        Features by batches by kind of channel (target, reference): how many were observed.
    total_count
        Those counts summed over batches.
    share
        Batches by kind of channel: the number of channels over the batch's size squared, which turns their
        variances into that of the batch's mean.
    """

    value: np.ndarray
    protein: np.ndarray
    batch: np.ndarray
    kind: np.ndarray
    count: np.ndarray
    total_count: np.ndarray
    share: np.ndarray


class Absences(NamedTuple):
    """Features by batches: what a missing batch says of its mean, and with what variance; 0 for no word."""

    mean: np.ndarray
    variance: np.ndarray


class Variances(NamedTuple):
    """Each feature's variance in target channels, in reference channels and between batches."""

    noise: np.ndarray
    reference: np.ndarray
    batch: np.ndarray


class Residuals(NamedTuple):
    """What is left of the data after the proteins' part, by kind of channel.

    Attributes
    ----------
    mean
        Features by batches by kind. For a missing batch, both hold the residual of its `Absences` mean.
    squares
        Features by kind: the sum of squares around those means.
    """

    mean: np.ndarray
    squares: np.ndarray


@njit(cache=True, nogil=True, error_model="numpy")
def summarise(readings: Readings, absences: Absences, fitted: np.ndarray, by_batch: np.ndarray) -> Residuals:
    """Subtract `fitted`, proteins by runs, whose means in each batch are `by_batch`."""
    features, runs = readings.value.shape
    mean, squares = np.zeros(readings.count.shape), np.zeros((features, 2))
    for feature in range(features):
        protein = readings.protein[feature]
        for run in range(runs):
            residual = readings.value[feature, run] - fitted[protein, run]
            if not math.isnan(residual):
                mean[feature, readings.batch[run], readings.kind[run]] += residual
                squares[feature, readings.kind[run]] += residual * residual
        for batch in range(mean.shape[1]):
            for kind in range(2):
                count = readings.count[feature, batch, kind]
                if count:
                    squares[feature, kind] -= mean[feature, batch, kind] ** 2 / count
                    mean[feature, batch, kind] /= count
                elif absences.variance[feature, batch]:
                    mean[feature, batch, kind] = absences.mean[feature, batch] - by_batch[protein, batch]
    return Residuals(mean, squares)


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _absent_weight(
    readings: Readings, absences: Absences, variances: Variances, feature: int, batch: int
) -> float:
    """Return the precision with which a missing batch observes the feature's mean in it."""
    noise = readings.share[batch, 0] * variances.noise[feature]
    noise += readings.share[batch, 1] * variances.reference[feature]
    return 1 / (noise + absences.variance[feature, batch])


@njit(cache=True, nogil=True, error_model="numpy")
def integrate(
    readings: Readings,
    absences: Absences,
    residuals: Residuals,
    variances: Variances,
    level_sd: float,
    pooled: np.ndarray,
) -> np.ndarray:
    """Return each feature's log likelihood, up to a constant, with its level and batch effects integrated out.

    `pooled`, features by batches by 2, receives the weighted mean of each batch and its weight.
    """
    features, batches, _ = readings.count.shape
    result = np.empty(features)
    for feature in range(features):
        target_weight, reference_weight = 1 / variances.noise[feature], 1 / variances.reference[feature]
        deviance = residuals.squares[feature, 0] * target_weight
        deviance += residuals.squares[feature, 1] * reference_weight
        precision, total, determinant = 1 / level_sd**2, 0.0, 1.0
        for batch in range(batches):
            mean = residuals.mean[feature, batch, 0]
            target = readings.count[feature, batch, 0] * target_weight
            reference = readings.count[feature, batch, 1] * reference_weight
            weight = target + reference
            if reference:
                gap = residuals.mean[feature, batch, 1] - mean
                pull = gap * reference / weight
                mean += pull
                deviance += target * pull * gap
            elif absences.variance[feature, batch]:
                weight = _absent_weight(readings, absences, variances, feature, batch)
                determinant /= weight * absences.variance[feature, batch]
            pooled[feature, batch, 0], pooled[feature, batch, 1] = mean, weight
            inflation = 1 + weight * variances.batch[feature]
            weight /= inflation
            precision += weight
            total += weight * mean
            deviance += weight * mean * mean
            determinant *= inflation
            if batch % _BATCHES_A_LOG == _BATCHES_A_LOG - 1:
                deviance += math.log(determinant)
                determinant = 1.0
        deviance += math.log(determinant * precision) - total * total / precision
        result[feature] = -0.5 * deviance
    return result


@njit(cache=True, nogil=True, error_model="numpy")
def draw_offsets(
    rng: np.random.Generator, pooled: np.ndarray, batch_variance: np.ndarray, level_sd: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each feature's level around its protein's, and then its batch effects given that level."""
    features, batches, _ = pooled.shape
    level, effect = np.empty(features), np.empty((features, batches))
    for feature in range(features):
        precision, total = 1 / level_sd**2, 0.0
        for batch in range(batches):
            weight = pooled[feature, batch, 1] / (1 + pooled[feature, batch, 1] * batch_variance[feature])
            precision += weight
            total += weight * pooled[feature, batch, 0]
        level[feature] = (total + math.sqrt(precision) * rng.standard_normal()) / precision
        for batch in range(batches):
            weight = pooled[feature, batch, 1]
            variance = batch_variance[feature] / (1 + weight * batch_variance[feature])
            mean = variance * weight * (pooled[feature, batch, 0] - level[feature])
            effect[feature, batch] = mean + math.sqrt(variance) * rng.standard_normal()
    return level, effect


@njit(cache=True, nogil=True, error_model="numpy")
def pool_features(
    readings: Readings, absences: Absences, variances: Variances, offset: np.ndarray, proteins: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take `offset`, features by batches, off the data, and sum the features of each protein.

    Returns
    -------
    tuple of numpy.ndarray
        For the observed cells, proteins by runs, and for the missing batches, proteins by batches: the total
        weight and the weighted total, on a last axis.
    """
    features, runs = readings.value.shape
    seen, absent = np.zeros((proteins, runs, 2)), np.zeros((proteins, offset.shape[1], 2))
    for feature in range(features):
        protein = readings.protein[feature]
        target_weight, reference_weight = 1 / variances.noise[feature], 1 / variances.reference[feature]
        for run in range(runs):
            value = readings.value[feature, run] - offset[feature, readings.batch[run]]
            if not math.isnan(value):
                weight = reference_weight if readings.kind[run] else target_weight
                seen[protein, run, 0] += weight
                seen[protein, run, 1] += weight * value
        for batch in range(offset.shape[1]):
            if absences.variance[feature, batch]:
                weight = _absent_weight(readings, absences, variances, feature, batch)
                absent[protein, batch, 0] += weight
                absent[protein, batch, 1] += weight * (absences.mean[feature, batch] - offset[feature, batch])
    return seen, absent


@njit(cache=True, nogil=True, error_model="numpy")
def spread_absences(
    rng: np.random.Generator,
    batch_of_run: np.ndarray,
    seen: np.ndarray,
    absent: np.ndarray,
    fitted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight and the response of each run, as runs by proteins.

    An observation of the mean of p channels with weight w is the mean of one observation of each, with weight
    w / p. Drawing those, given their mean, keeps every run a row of its own.
    """
    proteins, runs = fitted.shape
    weight, response = np.empty((runs, proteins)), np.empty((runs, proteins))
    size, drawn, drawn_total = np.zeros(absent.shape[1]), np.empty(runs), np.zeros(absent.shape[1])
    for batch in batch_of_run:
        size[batch] += 1
    for protein in range(proteins):
        for run, batch in enumerate(batch_of_run):
            if absent[protein, batch, 0]:
                each = absent[protein, batch, 0] / size[batch]
                drawn[run] = each * fitted[protein, run] + math.sqrt(each) * rng.standard_normal()
                drawn_total[batch] += drawn[run]
        for run, batch in enumerate(batch_of_run):
            total_weight, total = seen[protein, run, 0], seen[protein, run, 1]
            if absent[protein, batch, 0]:
                total_weight += absent[protein, batch, 0] / size[batch]
                total += drawn[run] + (absent[protein, batch, 1] - drawn_total[batch]) / size[batch]
            weight[run, protein] = total_weight
            response[run, protein] = total / total_weight if total_weight else 0.0
        for batch in range(len(size)):
            drawn_total[batch] = 0.0
    return weight, response
