"""Many values that share a normal prior, each with a likelihood of its own.

Drawing the prior's mean and spread given the values mixes badly when each value is weakly informed, and
drawing them given the standardised values mixes badly when it is not. `family_lattice` and `family_stand_in`
are two exact ways between those extremes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.updates.family_lattice import update_on_lattice
from protmiss.inference.updates.family_surrogate import update_by_stand_in

Line = tuple[float, float, float]
"""A prior: its mean at a covariate of zero, that mean's slope, and its standard deviation."""


@dataclass
class Family:
    """Values whose prior is normal around a line in a covariate.

    Attributes
    ----------
    values, line
        These two change as the family is updated.
    likelihood
        From the values and the line's slope to the log likelihood of each value.
    log_prior
        The log density of a line, with its standard deviation on the log scale.
    free
        Which of the line's three numbers may move.
    tail_df
        Unless 0, the prior is Student's t with these degrees of freedom. Only a lattice can update that.
    """

    values: np.ndarray
    covariate: np.ndarray
    line: Line
    likelihood: Callable[[np.ndarray, float], np.ndarray]
    log_prior: Callable[[Line], float]
    free: np.ndarray
    tail_df: float = 0.0

    def update(self, state: State, key: str, rng: np.random.Generator, learns: bool, *, stable: bool) -> None:
        """Update the values and the line. `state` keeps, under `key`, what is fitted whenever it `learns`.

        A `stable` likelihood has one mode that varies little between sweeps, and a stand-in serves for it.
        Any other is tabulated on a lattice, and must not depend on the slope.
        """
        (update_by_stand_in if stable else update_on_lattice)(self, state, key, rng, learns)
        if not self.tail_df:
            self._redraw_line(rng)

    def stepped(self, step: np.ndarray) -> tuple[Line, float]:
        """Return the line after a step, whose spread is on the log scale, and the change in its log prior."""
        line = self.line[0] + step[0], self.line[1] + step[1], self.line[2] * math.exp(step[2])
        return line, self.log_prior(line) - self.log_prior(self.line)

    def _redraw_line(self, rng: np.random.Generator) -> None:
        """Propose the line's mean and spread from the values alone, and let its prior accept each."""
        deviations = self.values - self.line[1] * self.covariate
        count = len(deviations)
        for k in (0, 2):
            mean, slope, spread = self.line
            if k == 0:
                mean = deviations.mean() + spread / math.sqrt(count) * rng.standard_normal()
            else:
                spread = math.sqrt(np.square(deviations - mean).sum() / rng.chisquare(count))
            if self.free[k] and spread > 0:
                log_ratio = self.log_prior((mean, slope, spread)) - self.log_prior(self.line)
                self.line = (mean, slope, spread) if log_ratio > -rng.standard_exponential() else self.line


def draw_spread(spread: float, deviations: np.ndarray, prior_scale: float, rng: np.random.Generator) -> float:
    """Update the standard deviation of normal `deviations`, under a half-normal prior, by Metropolis."""
    proposed = math.sqrt(np.square(deviations).sum() / rng.chisquare(deviations.size))
    log_ratio = half_normal_log_prior(proposed, prior_scale) - half_normal_log_prior(spread, prior_scale)
    return proposed if log_ratio > -rng.standard_exponential() else spread


def half_normal_log_prior(spread: float, prior_scale: float) -> float:
    """Return the log density of log `spread` when `spread` is half-normal, less a constant."""
    return math.log(max(spread, 1e-300)) - 0.5 * (spread / prior_scale) ** 2


def draw_normal(precision: float, pull: float, rng: np.random.Generator) -> float:
    """Draw a normal value given its precision, and its precision times its mean."""
    return pull / precision + rng.standard_normal() / math.sqrt(precision)
