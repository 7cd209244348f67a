"""The update of standard deviations that are log-normal around a line in brightness, and of that prior."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protmiss.inference import normal_family
from protmiss.inference.kernel import State
from protmiss.inference.normal_family import Likelihood
from protmiss.inference.walk import learn_curvature, walk


@dataclass(frozen=True)
class ScaleFamily:
    """One source of variation. Its parameters are the line's level and trend, and the spread around it.

    Attributes
    ----------
    name
        The prefix of the family's entries in a chain's state.
    line_mean, line_sd, spread_sd
        The normal priors of the level and the trend, and the half-normal prior of the spread.
    free
        Which of the three parameters may move.
    walks
        How often a sweep moves them with the standard deviations carried along.
    """

    name: str
    brightness: np.ndarray
    line_mean: tuple[float, float]
    line_sd: tuple[float, float]
    spread_sd: float
    free: np.ndarray
    walks: int

    def expected(self, parameters: np.ndarray) -> np.ndarray:
        """Return the prior mean of each log standard deviation."""
        return parameters[0] + parameters[1] * self.brightness

    def update(
        self,
        log_sds: np.ndarray,
        parameters: np.ndarray,
        likelihood: Likelihood,
        state: State,
        rng: np.random.Generator,
        learns: bool,
    ) -> None:
        """Update `log_sds`, then `parameters` with those carried along and with them fixed, all in place."""
        fitted = normal_family.stand_in(state, f"{self.name}_stand_in", len(log_sds))
        current = likelihood(log_sds)

        def move(step: np.ndarray) -> tuple[float, Callable[[], None]]:
            new = np.array([*(parameters[:2] + step[:2]), parameters[2] * math.exp(step[2])])
            moved, log_ratio = normal_family.carry(
                log_sds, fitted, self.expected(parameters), parameters[2], self.expected(new), new[2]
            )
            proposed = likelihood(moved)

            def take() -> None:
                log_sds[:], current[:], parameters[:] = moved, proposed, new

            return log_ratio + np.sum(proposed - current) + self._log_prior(new) - self._log_prior(
                parameters
            ), take

        if learns:
            normal_family.learn_stand_in(fitted, log_sds, parameters[2], current, likelihood)
        for _ in range(2):
            mean = self.expected(parameters)
            normal_family.update_values(log_sds, mean, parameters[2], fitted, current, likelihood, rng)
        if learns:
            learn_curvature(state, f"{self.name}_walk", move, self.free)
        for _ in range(self.walks):
            walk(state, f"{self.name}_walk", move, self.free, rng)
        self._update_given(log_sds, parameters, rng)

    def _update_given(self, log_sds: np.ndarray, parameters: np.ndarray, rng: np.random.Generator) -> None:
        """Given the standard deviations, the parameters are those of a normal regression."""
        deviations, precision = log_sds - self.expected(parameters), parameters[2] ** -2
        for k, covariate in enumerate((np.ones(len(log_sds)), self.brightness)):
            if self.free[k]:
                prior_precision = self.line_sd[k] ** -2
                change = normal_family.draw_normal(
                    precision * (covariate @ covariate) + prior_precision,
                    precision * (covariate @ deviations)
                    + prior_precision * (self.line_mean[k] - parameters[k]),
                    rng,
                )
                parameters[k] += change
                deviations -= change * covariate
        if self.free[2]:
            parameters[2] = normal_family.draw_spread(parameters[2], deviations, self.spread_sd, rng)

    def _log_prior(self, parameters: np.ndarray) -> float:
        squares = sum(((parameters[k] - self.line_mean[k]) / self.line_sd[k]) ** 2 for k in range(2))
        return normal_family.spread_log_prior(parameters[2], self.spread_sd) - squares / 2
