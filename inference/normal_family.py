"""Updates for many values that share a normal prior, each with a likelihood of its own.

Drawing the prior's mean and spread given the values mixes badly when each value is weakly informed, and
drawing them given the standardised values mixes badly when it is not. So tuning fits a Gaussian stand-in
for each likelihood. It sets each value's step size, and when the prior moves, each value keeps its place
in the stand-in's posterior. Metropolis ratios use the true likelihood, so the stand-in affects only
how well the chain mixes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protmiss.inference.kernel import State
from protmiss.inference.vector_math import log, normal, stream, uniforms, vectorised
from protmiss.inference.walk import learn_curvature, reflect, walk

Line = tuple[float, float, float]
"""A prior: its mean at a covariate of zero, that mean's slope, and its standard deviation."""

_MEMORY = 0.85
_FROM_PRIOR, _FROM_STAND_IN, _WALK = range(3)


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
    """

    values: np.ndarray
    covariate: np.ndarray
    line: Line
    likelihood: Callable[[np.ndarray, float], np.ndarray]
    log_prior: Callable[[Line], float]
    free: np.ndarray

    def update(self, state: State, key: str, rng: np.random.Generator, learns: bool, *, stable: bool) -> None:
        """Step every value, then the line with the values carried along. `state` keeps what tuning learns.

        A `stable` likelihood has one mode that varies little between sweeps, so that its stand-in can propose
        the values. Other values are proposed from the prior, and by a random walk.
        """
        fitted = state.setdefault(f"{key}_stand_in", np.zeros((2, len(self.values))))
        current = self.likelihood(self.values, self.line[1])
        if learns:
            self._learn(fitted, current)
        for kind in (
            [_FROM_STAND_IN if rng.random() < 0.7 else _WALK] if stable else [_FROM_PRIOR, _WALK, _WALK]
        ):
            proposed, hurdle = _propose(self.values, self.covariate, *self.line, fitted, kind, stream(rng))
            _accept(self.values, current, proposed, self.likelihood(proposed, self.line[1]), hurdle)

        def move(step: np.ndarray) -> tuple[float, Callable[[], None]]:
            line = (self.line[0] + step[0], self.line[1] + step[1], self.line[2] * math.exp(step[2]))
            moved, log_ratio = _carry(self.values, self.covariate, fitted, *self.line, *line)
            likelihood = self.likelihood(moved, line[1])

            def take() -> None:
                self.values[:], current[:], self.line = moved, likelihood, line

            return log_ratio + _gain(likelihood, current) + self.log_prior(line) - self.log_prior(
                self.line
            ), take

        if learns:
            learn_curvature(state, f"{key}_walk", move, self.free)
        reflect(state, f"{key}_walk", move, self.free, rng)
        if not stable or rng.random() < 0.3:
            walk(state, f"{key}_walk", move, self.free, rng)
        self._redraw_line(rng)

    def _learn(self, fitted: np.ndarray, current: np.ndarray) -> None:
        """Blend the likelihoods' present slopes and curvatures into their stand-ins."""
        step = np.minimum(1 / np.sqrt(fitted[0] + self.line[2] ** -2), 0.5)
        ahead, behind = (self.likelihood(self.values + sign * step, self.line[1]) for sign in (1, -1))
        precision = np.maximum((2 * current - ahead - behind) / step**2, 0)
        pull = np.clip((ahead - behind) / (2 * step), -4 / step, 4 / step) + precision * self.values
        kept = _MEMORY * fitted.any()
        fitted[:] = kept * fitted + (1 - kept) * np.array([precision, pull])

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


@vectorised
def _propose(
    values: np.ndarray,
    covariate: np.ndarray,
    level: float,
    slope: float,
    spread: float,
    fitted: np.ndarray,
    kind: int,
    key: np.uint64,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a proposal for each value, and the gain in log likelihood that would get it accepted."""
    proposed, hurdle = np.empty(len(values)), np.empty(len(values))
    prior = 1 / spread**2
    for n in range(len(values)):
        first, second = uniforms(key, n)
        mean, noise = level + slope * covariate[n], normal(first)
        precision = prior if kind == _FROM_PRIOR else fitted[0, n] + prior
        sd = np.float32(1) / np.sqrt(np.float32(precision))
        centre = mean if kind == _FROM_PRIOR else (fitted[1, n] + prior * mean) * sd * sd
        width = sd * (1.0 if kind == _FROM_PRIOR else 1.2 if kind == _FROM_STAND_IN else 2.4)
        proposed[n] = (values[n] if kind == _WALK else centre) + width * noise
        asymmetry = 0.0 if kind == _WALK else noise**2 - ((values[n] - centre) / width) ** 2
        hurdle[n] = (
            log(second) + (prior * ((proposed[n] - mean) ** 2 - (values[n] - mean) ** 2) - asymmetry) / 2
        )
    return proposed, hurdle


@vectorised
def _accept(
    values: np.ndarray, current: np.ndarray, proposed: np.ndarray, likelihood: np.ndarray, hurdle: np.ndarray
) -> None:
    for n in range(len(values)):
        old, new, before, after = values[n], proposed[n], current[n], likelihood[n]
        values[n] = new if after - before > hurdle[n] else old
        current[n] = after if after - before > hurdle[n] else before


@vectorised
def _gain(after: np.ndarray, before: np.ndarray) -> float:
    total = 0.0
    for n in range(len(after)):
        total += after[n] - before[n]
    return total


@vectorised
def _carry(
    values: np.ndarray,
    covariate: np.ndarray,
    fitted: np.ndarray,
    level: float,
    slope: float,
    spread: float,
    new_level: float,
    new_slope: float,
    new_spread: float,
) -> tuple[np.ndarray, float]:
    """Carry the values to their places under another prior; return them, and the log ratio of prior and volume."""
    moved = np.empty(len(values))
    prior, new_prior = 1 / spread**2, 1 / new_spread**2
    scale, log_ratio = spread / new_spread, 0.0
    for n in range(len(values)):
        mean, new_mean = level + slope * covariate[n], new_level + new_slope * covariate[n]
        precision, new_precision = fitted[0, n] + prior, fitted[0, n] + new_prior
        inverse = 1 / (precision * new_precision)
        stretch = precision * math.sqrt(inverse)
        deviation = values[n] - (fitted[1, n] + prior * mean) * new_precision * inverse
        moved[n] = (fitted[1, n] + new_prior * new_mean) * precision * inverse + stretch * deviation
        squares = prior * (values[n] - mean) ** 2 - new_prior * (moved[n] - new_mean) ** 2
        log_ratio += squares / 2 + log(np.float32(stretch * scale))
    return moved, log_ratio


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
