"""Updating a normal family through a Gaussian surrogate for each value's likelihood, fitted in tuning.

Values are proposed from the surrogate's posterior, and when the prior moves, each keeps its place in that
posterior. Metropolis ratios use the true likelihood, so the surrogate affects only how well the chain mixes.
It suits a likelihood with one mode that varies little between sweeps, and that may depend on the slope.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, TWO, log, normal, stream, uniform_at
from protmiss.inference.updates.normal_family import Family
from protmiss.inference.updates.scoring import Expansion, scoring_step

_MEMORY = 0.9
_WALK_SHARE = 0.25  # random walks free whatever a poor surrogate would trap
_PRECISION, _INFORMATION, _COUPLING = range(3)  # the surrogate's rows; the last ties a value to the slope


class Derivatives(NamedTuple):
    """Each value's log likelihood, and its gradients by the value and by the slope.

    `curvature` and `coupling` are minus the derivatives of those gradients by the value.
    """

    value: np.ndarray
    gradient: np.ndarray
    slope_gradient: np.ndarray
    curvature: np.ndarray
    coupling: np.ndarray


Differentiate = Callable[[np.ndarray, float], Derivatives]
"""Takes the values and the slope."""


def step_hyperparameters(
    family: Family,
    differentiate: Differentiate,
    surrogate: np.ndarray,
    rng: np.random.Generator,
    tuning: bool,
) -> Derivatives:
    """Step the hyperparameters with the values carried along, and return the derivatives afterwards.

    `surrogate` has three rows, and may start as zeros.
    """
    values, covariate, present = family[:3]
    here = differentiate(values, present[1])
    if tuning:
        _learn(family, surrogate, here)

    def expand(step: np.ndarray) -> Expansion:
        at, moved, there = family.stepped(step), values, here
        if step.any():
            moved = _carry(values, covariate, surrogate, present, at)
            there = differentiate(moved, at[1])
        value, scores = _scores(moved, covariate, surrogate, at, *there[:3])
        return family.expansion(at, value, scores, (at, moved, there))

    present[:], values[:], here = scoring_step(
        expand, family.free, family.calibration, rng, tuning, 1, family.edited
    )
    return here


def step_values(
    family: Family,
    differentiate: Differentiate,
    surrogate: np.ndarray,
    here: Derivatives,
    rng: np.random.Generator,
) -> None:
    """Take a Metropolis step in every value, given the present derivatives."""
    values, covariate, present = family[:3]
    proposed, hurdle = _propose(
        values, covariate, surrogate, present, rng.random() < _WALK_SHARE, stream(rng)
    )
    np.copyto(values, proposed, where=differentiate(proposed, present[1]).value - here.value > hurdle)


def _learn(family: Family, surrogate: np.ndarray, here: Derivatives) -> None:
    """Blend the likelihoods' present expansions into the surrogates."""
    _, slope, spread = family.hyperparameters.tolist()
    steepest = 4 * np.sqrt(here.curvature + max(spread**-2, 4))
    information = here.gradient.clip(-steepest, steepest) + here.curvature * family.values
    share = 1 - _MEMORY if surrogate[_PRECISION].any() else 1
    surrogate += share * (
        np.array([here.curvature, information + here.coupling * slope, here.coupling]) - surrogate
    )


@vectorised
def _posterior(covariate: np.ndarray, surrogate: np.ndarray, hyperparameters: np.ndarray) -> np.ndarray:
    """Return each value's prior mean, and the mean and standard deviation of its surrogate's posterior."""
    out = np.empty((3, len(covariate)), np.float32)
    location, slope = np.float32(hyperparameters[0]), np.float32(hyperparameters[1])
    prior = np.float32(hyperparameters[2] ** -2)
    for n in range(len(covariate)):
        mean, variance = location + slope * covariate[n], ONE / (surrogate[_PRECISION, n] + prior)
        information = surrogate[_INFORMATION, n] - surrogate[_COUPLING, n] * slope + prior * mean
        out[0, n], out[1, n], out[2, n] = mean, information * variance, np.sqrt(variance)
    return out


@vectorised
def _carry(
    values: np.ndarray, covariate: np.ndarray, surrogate: np.ndarray, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Return the values in their places under other hyperparameters."""
    before, after = _posterior(covariate, surrogate, old), _posterior(covariate, surrogate, new)
    moved = np.empty(len(values), np.float32)
    for n in range(len(values)):
        moved[n] = after[1, n] + (values[n] - before[1, n]) * after[2, n] / before[2, n]
    return moved


@vectorised
def _scores(
    values: np.ndarray,
    covariate: np.ndarray,
    surrogate: np.ndarray,
    hyperparameters: np.ndarray,
    likelihood: np.ndarray,
    gradient: np.ndarray,
    slope_gradient: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Return the log density of the data and of the values' places, and each one's gradient."""
    posterior, prior = _posterior(covariate, surrogate, hyperparameters), np.float32(hyperparameters[2] ** -2)
    scores, value = np.empty((3, len(values)), np.float32), -len(values) * math.log(hyperparameters[2])
    for n in range(len(values)):
        value += likelihood[n] - HALF * prior * np.square(values[n] - posterior[0, n]) + log(posterior[2, n])
    for n in range(len(values)):
        mean, centre, variance = posterior[0, n], posterior[1, n], np.square(posterior[2, n])
        deviation = values[n] - mean
        shift = (gradient[n] - prior * deviation) * variance
        by_location = prior * (shift + deviation)
        scores[0, n] = by_location
        scores[1, n] = by_location * covariate[n] - shift * surrogate[_COUPLING, n] + slope_gradient[n]
        scores[2, n] = (
            prior * (shift * (values[n] + centre - TWO * mean) + deviation * deviation + variance) - ONE
        )
    return value, scores


@vectorised
def _propose(
    values: np.ndarray,
    covariate: np.ndarray,
    surrogate: np.ndarray,
    hyperparameters: np.ndarray,
    walks: bool,
    key: np.uint64,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a proposal for each value, and the gain in log likelihood that would get it accepted."""
    posterior, prior = _posterior(covariate, surrogate, hyperparameters), np.float32(hyperparameters[2] ** -2)
    proposed, hurdle = np.empty(len(values), np.float32), np.empty(len(values), np.float32)
    widening = np.float32(2.4 if walks else 1.2)
    for n in range(len(values)):
        value, mean, centre, width = values[n], posterior[0, n], posterior[1, n], widening * posterior[2, n]
        noise = normal(uniform_at(key, 2 * n))
        new = (value if walks else centre) + width * noise
        asymmetry = np.float32(not walks) * (np.square(noise) - np.square((value - centre) / width))
        squares = np.square(new - mean) - np.square(value - mean)
        proposed[n], hurdle[n] = new, log(uniform_at(key, 2 * n + 1)) + HALF * (prior * squares - asymmetry)
    return proposed, hurdle
