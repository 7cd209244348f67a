"""From a protein's features to one weighted response for each of its runs."""

import math

import numpy as np

from protmiss.inference.kernels.badmm.features import Absences, Readings, Variances
from protmiss.inference.numerics.compiler import compiled


@compiled
def pool_features(
    readings: Readings, absences: Absences, variances: Variances, offset: np.ndarray, proteins: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take `offset`, batches by features, off the data, and sum the features of each protein.

    Returns
    -------
    tuple of numpy.ndarray
        For the observed cells, proteins by runs, and for the missing batches, proteins by batches: the total
        weight and the weighted total, on a last axis.
    """
    values, protein_of, batch_of, kind_of, _, share = readings
    seen, absent = np.zeros((proteins, len(batch_of), 2)), np.zeros((proteins, len(offset), 2))
    for feature, protein in enumerate(protein_of):
        noise, reference = variances.noise[feature], variances.reference[feature]
        target_weight, reference_weight = 1 / noise, 1 / reference
        for run, batch in enumerate(batch_of):
            value = values[feature, run] - offset[batch, feature]
            if not math.isnan(value):
                weight = reference_weight if kind_of[run] else target_weight
                seen[protein, run, 0] += weight
                seen[protein, run, 1] += weight * value
        for batch in range(len(offset)):
            variance = absences.variance[batch, feature]
            if variance > 0:
                weight = 1 / (variance + share[0, batch] * noise + share[1, batch] * reference)
                absent[protein, batch, 0] += weight
                absent[protein, batch, 1] += weight * (absences.mean[batch, feature] - offset[batch, feature])
    return seen, absent


@compiled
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
