"""Many values that share a normal prior, each with a likelihood of its own.

Drawing the prior's mean and spread given the values mixes badly when each value is weakly informed, and
drawing them given the standardised values mixes badly when it is not. `family_lattice` and `family_surrogate`
are two exact ways between those extremes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.updates.edits import Line
from protmiss.inference.updates.scoring import Expansion


class Hyperprior(NamedTuple):
    """Normal priors on a family's location, slope and log spread; or a half-normal one on the spread."""

    mean: np.ndarray
    sd: np.ndarray
    is_half_normal: bool = False


class Family(NamedTuple):
    """Values whose prior is normal, with a mean that is linear in a covariate. Both change in place.

    Attributes
    ----------
    hyperparameters, free
        The mean at a covariate of zero, its slope, and the standard deviation; and which of those may move.
    calibration
        For `scoring_step`.
    tail_df
        Unless 0, the prior is Student's t with these degrees of freedom. Only a lattice can update that.
    edited
        The hyperparameters whose prior is an edited graph's.
    """

    values: np.ndarray
    covariate: np.ndarray
    hyperparameters: np.ndarray
    hyperprior: Hyperprior
    free: np.ndarray
    calibration: np.ndarray
    tail_df: float = 0.0
    edited: Line | None = None

    def stepped(self, step: np.ndarray) -> np.ndarray:
        """Return the hyperparameters after a step, which for the spread is on the log scale."""
        location, slope, spread = self.hyperparameters
        return np.array([location + step[0], slope + step[1], spread * math.exp(step[2])])

    def expansion(self, at: np.ndarray, value: float, scores: np.ndarray, kept: Any) -> Expansion:
        """Add the hyperprior to a log likelihood of the hyperparameters, given each member's scores."""
        mean, sd, is_half_normal = self.hyperprior
        distance, precision = np.array([at[0], at[1], math.log(at[2])]) - mean, sd**-2.0
        terms, gradient = -precision * distance**2 / 2, -precision * distance
        if is_half_normal:
            square = (at[2] / sd[2]) ** 2
            terms[2], gradient[2], precision[2] = math.log(at[2]) - square / 2, 1 - square, 0.5 + 2 * square
        if self.edited:  # only the Jacobian of the spread's logarithm is left
            terms = np.where(self.edited.is_edited, [0, 0, math.log(at[2])], terms)
        total, information = _score_moments(scores)
        return Expansion(value + terms.sum(), gradient + total, information + np.diag(precision), kept)


@vectorised
def _score_moments(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total, products = np.zeros(len(scores)), np.zeros((len(scores), len(scores)))
    for a in range(len(scores)):
        for b in range(a + 1):
            first, product = 0.0, 0.0
            for n in range(scores.shape[1]):
                first += scores[a, n]
                product += np.float64(scores[a, n]) * scores[b, n]
            total[a], products[a, b], products[b, a] = first, product, product
    return total, products


def draw_spread(spread: float, deviations: np.ndarray, prior_scale: float, rng: np.random.Generator) -> float:
    """Update the standard deviation of normal `deviations`, under a half-normal prior, by Metropolis."""
    proposed = math.sqrt(np.square(deviations).sum(dtype=float) / rng.chisquare(deviations.size))
    log_ratio = math.log(max(proposed / spread, 1e-300)) + (spread**2 - proposed**2) / prior_scale**2 / 2
    return proposed if log_ratio > -rng.standard_exponential() else spread


def draw_normal(precision: float, information: float, rng: np.random.Generator) -> float:
    """Draw a normal value given its precision, and its precision times its mean."""
    return information / precision + rng.standard_normal() / math.sqrt(precision)
