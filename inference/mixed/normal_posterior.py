"""The normal posterior of each protein's coefficients, given Gaussian evidence on its effects.

Proteins are on the last axis. Each row of `entries` names an effect and a coefficient, and the same row of
`loadings` says how much of the one the other adds.
"""

from typing import NamedTuple

import numpy as np

from protmiss.inference.numerics.compiler import compiled
from protmiss.inference.numerics.stacked_matrices import cholesky, solve_lower, solve_upper


class Posterior(NamedTuple):
    """The Cholesky factor of the precision, as `cholesky` stores it; and that factor times the mean."""

    factor: np.ndarray
    centre: np.ndarray


@compiled
def posterior(
    precision: np.ndarray,
    information: np.ndarray,
    offset: np.ndarray,
    entries: np.ndarray,
    loadings: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
) -> Posterior:
    """Join the evidence on `offset` plus the loaded coefficients to their independent normal priors."""
    size, proteins = mean.shape
    factor, centre, left = np.zeros((size, size, proteins)), np.empty((size, proteins)), information.copy()
    for a in range(len(offset)):
        for b in range(len(offset)):
            for i in range(proteins):
                left[a, i] -= precision[a, b, i] * offset[b, i]
    for c in range(size):
        for i in range(proteins):
            factor[c, c, i] = 1 / (sd[c, i] * sd[c, i])
            centre[c, i] = mean[c, i] * factor[c, c, i]
    for e in range(len(entries)):
        a, c = entries[e, 0], entries[e, 1]
        for i in range(proteins):
            centre[c, i] += loadings[e, i] * left[a, i]
        for other in range(len(entries)):
            b, d = entries[other, 0], entries[other, 1]
            for i in range(proteins if d <= c else 0):
                factor[c, d, i] += loadings[e, i] * precision[a, b, i] * loadings[other, i]
    cholesky(factor)
    solve_lower(factor, centre, np.int64(0))
    return Posterior(factor, centre)


@compiled
def from_scores(normal: Posterior, scores: np.ndarray) -> np.ndarray:
    """Return the coefficients that have these standard scores."""
    values = normal.centre + scores
    solve_upper(normal.factor, values)
    return values


@compiled
def to_scores(normal: Posterior, values: np.ndarray) -> np.ndarray:
    """Return the standard scores of coefficients."""
    scores = -normal.centre
    for c in range(len(values)):
        for i in range(values.shape[1]):
            scores[c, i] += values[c, i] / normal.factor[c, c, i]
        for d in range(c + 1, len(values)):
            for i in range(values.shape[1]):
                scores[c, i] += normal.factor[d, c, i] * values[d, i]
    return scores


@compiled
def log_likelihood(precision: np.ndarray, information: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Return each protein's log likelihood, less a constant."""
    total = np.zeros(effects.shape[1])
    for a in range(len(effects)):
        for i in range(len(total)):
            total[i] += effects[a, i] * (information[a, i] - 0.5 * precision[a, a, i] * effects[a, i])
        for b in range(a):
            for i in range(len(total)):
                total[i] -= effects[a, i] * precision[a, b, i] * effects[b, i]
    return total
