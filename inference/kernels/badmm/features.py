"""Each feature given its protein's abundance: its likelihood, and draws of its level and batch effects.

A missing batch enters as a noisy observation of its mean: see `link.draw_precisions`. Features are
the last axis of whatever the likelihood reads, so that its loop over them is vectorised.
"""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.numerics.compiler import compiled, compiler

# Determinants are multiplied this many batches at a time before their logarithm is taken.
_BATCHES_A_LOG = 8


class Readings(NamedTuple):
    """The data, centred, and the layout that the compiled loops need.

    Attributes
    ----------
    value
        Features by runs, with NaN for a gap.
    kind
        For each run, 0 if it is a target channel and 1 if it is a reference.
    channels
        Kinds by batches by features: how many channels were observed.
    share
        Kinds by batches: the number of channels over the batch's size squared, which turns their
        variances into that of the batch's mean.
    """

    value: np.ndarray
    protein: np.ndarray
    batch: np.ndarray
    kind: np.ndarray
    channels: np.ndarray
    share: np.ndarray


class Absences(NamedTuple):
    """Batches by features: what a missing batch says of its mean, and with what variance; 0 for no word."""

    mean: np.ndarray
    variance: np.ndarray


class Variances(NamedTuple):
    """Each feature's variance in target channels, in reference channels and between batches."""

    noise: np.ndarray
    reference: np.ndarray
    batch: np.ndarray


class Residuals(NamedTuple):
    """What is left of the data after the proteins' part.

    Attributes
    ----------
    mean
        Kinds by batches by features. For a missing batch, the residual of its `Absences` mean.
    squares, terms
        Kinds by features: the sum of squares around those means, and the number of its terms.
    """

    mean: np.ndarray
    squares: np.ndarray
    terms: np.ndarray


class Evidence(NamedTuple):
    """All that the features' likelihood reads, but for their variances. `level_sd` is their levels' prior."""

    readings: Readings
    absences: Absences
    residuals: Residuals
    level_sd: float


@compiled
def summarise(readings: Readings, absences: Absences, fitted: np.ndarray, by_batch: np.ndarray) -> Residuals:
    """Subtract `fitted`, proteins by runs, whose means in each batch are `by_batch`."""
    value, protein, batch_of, kind_of, counts, _ = readings
    features, runs = value.shape
    mean, squares, total = np.zeros(counts.shape), np.zeros((2, features)), np.zeros((2, features))
    for feature in range(features):
        own = fitted[protein[feature]]
        for run in range(runs):
            residual = value[feature, run] - own[run]
            if not math.isnan(residual):
                mean[kind_of[run], batch_of[run], feature] += residual
                squares[kind_of[run], feature] += residual * residual
    for kind in range(2):
        for batch in range(mean.shape[1]):
            for feature in range(features):
                count = counts[kind, batch, feature]
                if count > 0:
                    mean[kind, batch, feature] /= count
                    squares[kind, feature] -= count * mean[kind, batch, feature] ** 2
                    total[kind, feature] += count
                elif absences.variance[batch, feature] > 0:
                    expected = by_batch[protein[feature], batch]
                    mean[kind, batch, feature] = absences.mean[batch, feature] - expected
    return Residuals(mean, squares, total)


def log_likelihoods(evidence: Evidence, variances: Variances) -> np.ndarray:
    """Return each feature's log likelihood, less a constant, with its level and batch effects integrated."""
    deviance, determinants = _integrate(evidence, variances)
    targets, references = evidence.residuals.terms
    deviance += np.log(determinants).sum(axis=0)
    deviance += targets * np.log(variances.noise) + references * np.log(variances.reference)
    return -0.5 * deviance


@compiler(fastmath={"contract", "arcp"})
def _pool_batch(evidence: Evidence, variances: Variances, batch: int, out: np.ndarray) -> None:
    """Write each feature's weighted mean in a batch, its weight, and the deviance and determinant left."""
    readings, absences, residuals, _ = evidence
    targets, references = readings.channels[0, batch], readings.channels[1, batch]
    target_mean, reference_mean = residuals.mean[0, batch], residuals.mean[1, batch]
    target_share, reference_share = readings.share[0, batch], readings.share[1, batch]
    absent_variance, noise, reference_noise = absences.variance[batch], variances.noise, variances.reference
    for feature in range(len(noise)):
        target, reference = targets[feature] / noise[feature], references[feature] / reference_noise[feature]
        is_absent = absent_variance[feature] > 0
        variance = absent_variance[feature] + target_share * noise[feature]
        variance += reference_share * reference_noise[feature]
        inverse = 1 / (variance if is_absent else target + reference + 1e-300)
        gap = reference_mean[feature] - target_mean[feature]
        shift = gap * (reference * inverse)
        out[0, feature] = target_mean[feature] + shift
        out[1, feature] = inverse if is_absent else target + reference
        out[2, feature] = target * shift * gap
        out[3, feature] = variance if is_absent else 1.0


@compiler(fastmath={"contract"})
def _integrate(evidence: Evidence, variances: Variances) -> tuple[np.ndarray, np.ndarray]:
    _, batches, features = evidence.readings.channels.shape
    pooled, between = np.empty((4, features)), variances.batch
    precision = np.full(features, evidence.level_sd**-2.0)
    total, deviance = np.zeros(features), np.zeros(features)
    determinants = np.ones((batches // _BATCHES_A_LOG + 1, features))
    for batch in range(batches):
        _pool_batch(evidence, variances, batch, pooled)
        determinant = determinants[batch // _BATCHES_A_LOG]
        for feature in range(features):
            mean, inflation = pooled[0, feature], 1 + pooled[1, feature] * between[feature]
            weight = pooled[1, feature] / inflation
            precision[feature] += weight
            total[feature] += weight * mean
            deviance[feature] += weight * mean * mean + pooled[2, feature]
            determinant[feature] *= inflation * pooled[3, feature]
    determinant, squares = determinants[-1], evidence.residuals.squares
    for feature in range(features):
        within = (
            squares[0, feature] / variances.noise[feature]
            + squares[1, feature] / variances.reference[feature]
        )
        deviance[feature] += within - total[feature] ** 2 / precision[feature]
        determinant[feature] *= precision[feature]
    return deviance, determinants


@compiled
def draw_offsets(
    evidence: Evidence, variances: Variances, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each feature's level around its protein's, and then its batch effects given that level."""
    _, batches, features = evidence.readings.channels.shape
    pooled, between = np.empty((batches, 4, features)), variances.batch
    precision, level = np.full(features, evidence.level_sd**-2.0), np.zeros(features)
    for batch in range(batches):
        _pool_batch(evidence, variances, batch, pooled[batch])
        for feature in range(features):
            weight = pooled[batch, 1, feature] / (1 + pooled[batch, 1, feature] * between[feature])
            precision[feature] += weight
            level[feature] += weight * pooled[batch, 0, feature]
    for feature in range(features):
        level[feature] += math.sqrt(precision[feature]) * rng.standard_normal()
        level[feature] /= precision[feature]
    effect = np.empty((batches, features))
    for batch in range(batches):
        for feature in range(features):
            weight = pooled[batch, 1, feature]
            variance = between[feature] / (1 + weight * between[feature])
            mean = variance * weight * (pooled[batch, 0, feature] - level[feature])
            effect[batch, feature] = mean + math.sqrt(variance) * rng.standard_normal()
    return level, effect
