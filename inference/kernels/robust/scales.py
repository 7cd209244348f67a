"""Standard deviations that vary by protein or by feature, and the priors that they share."""

import math
from collections.abc import Callable

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.robust.common_effects import lean_of, reach
from protmiss.inference.kernels.robust.data import Data, repeat_by_feature, sum_by_protein
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, TWO, exp, log
from protmiss.inference.updates.normal_family import Family, Line
from protmiss.models.parts.individuals import stretch_of
from protmiss.models.parts.robust_terms import SMALLEST_NOISE_SD, TERM_LOG_SD_RANGE

_TINY = np.float32(1e-20)

Likelihood = Callable[[np.ndarray], np.ndarray]


def scale_units(data: Data) -> dict[str, str]:
    """Return, for each family of standard deviations, whether there is one a ``protein`` or a ``feature``."""
    names = ["noise", *data.terms.by_protein, *data.terms.by_feature]
    return {name: data.terms.sd_owner(name, data.priors.sd_by_feature) for name in names}


def line_names(name: str) -> tuple[str, str, str]:
    """Name a family's typical log standard deviation, trend and spread. Only the noise learns all three."""
    return f"{name}_log_sd", f"{name}_trend", f"{name}_spread"


def line_of(data: Data, state: State, name: str) -> Line:
    """Return the values of those three."""
    typical, trend, spread = line_names(name)
    return (
        float(state[typical]),
        float(state.get(trend, 0)),
        float(state.get(spread, data.priors.term_spread)),
    )


def line_priors(data: Data, name: str) -> list[tuple[float, float]]:
    """Return the mean and the SD of the normal prior of each that is learnt; for the spread, of its log."""
    priors = data.priors
    if name != "noise":
        return [(priors.term_log_sd_mean, priors.term_log_sd_sd)]
    return [
        (priors.noise_log_sd_mean, priors.noise_log_sd_sd),
        (0.0, priors.noise_trend_sd),
        (math.log(priors.noise_spread_median), priors.noise_spread_log_sd),
    ]


def covariate_of(data: Data, name: str) -> np.ndarray:
    """Return what a family's trend multiplies."""
    return data.brightness if scale_units(data)[name] == "feature" else np.zeros(data.proteins)


def _log_sd_range(name: str) -> tuple[float, float]:
    return (math.log(SMALLEST_NOISE_SD), np.inf) if name == "noise" else TERM_LOG_SD_RANGE


def sds_of(state: State, name: str) -> np.ndarray:
    """Return a family's standard deviations."""
    return np.exp(state[f"{name}_log_sds"].clip(*_log_sd_range(name)))


def stretches(data: Data, state: State) -> np.ndarray:
    """Return the multiple of its scales that each protein's effects have."""
    if not (data.terms.variability and data.priors.effect_stretch):
        return np.ones(data.proteins)
    return stretch_of(sds_of(state, data.terms.variability), data.priors.effect_stretch)


def with_effect_prior(sweep: Sweep, name: str, likelihood: Likelihood) -> Likelihood:
    """Add the prior of the effects to a family's log likelihood, if that family stretches their scales."""
    data, state = sweep.data, sweep.state
    if name != data.terms.variability or not data.priors.effect_stretch:
        return likelihood
    squares, cross = np.zeros((2, data.proteins))
    for classes, (term, columns) in zip(state["scale_class"], data.design.terms.items(), strict=True):
        scales = np.array(data.priors.effect_scales)[classes]
        standardised = state["effect"][columns] / scales
        squares += np.square(standardised).sum(axis=0)
        cross += lean_of(data, state, term) @ standardised * reach(data, scales) / scales
    numbers = np.array([len(state["effect"]), data.priors.effect_stretch, *_log_sd_range(name)], np.float32)
    sums = squares.astype(np.float32), cross.astype(np.float32)
    return lambda log_sds: likelihood(log_sds) + _effect_prior(log_sds, *sums, numbers)


def update_scales(sweep: Sweep, name: str, likelihood: Likelihood) -> None:
    """Update one family's log standard deviations and its line."""
    data, names, priors = sweep.data, line_names(name), line_priors(sweep.data, name)
    likelihood = with_effect_prior(sweep, name, likelihood)

    def log_prior(line: Line) -> float:
        unbounded = line[0], line[1], math.log(line[2])
        return (
            -sum(((value - mean) / sd) ** 2 for value, (mean, sd) in zip(unbounded, priors, strict=False)) / 2
        )

    family = Family(
        values=sweep.state[f"{name}_log_sds"],
        covariate=covariate_of(data, name),
        line=line_of(data, sweep.state, name),
        likelihood=lambda log_sds, _: likelihood(log_sds),
        log_prior=log_prior,
        free=np.array([sweep.moves(variable) for variable in names]),
        tail_df=0.0 if name == "noise" else float(data.priors.term_tail_df),
    )
    family.update(sweep.state, name, sweep.rng, sweep.learns, stable=False)
    for variable, value in zip(names[: len(priors)], family.line, strict=False):
        sweep[variable] = value


def update_effect_scales(
    sweep: Sweep,
    name: str,
    precision: np.ndarray,
    pull: np.ndarray,
    level: tuple[np.ndarray, float] | None = None,
) -> np.ndarray:
    """Update a random term's standard deviations with its effects integrated out; return the variances.

    `precision` and `pull` hold what the data say of each effect. With `level`, the columns are features whose
    levels are integrated out too: it gives their present distances from the prior mean, and its variance.
    """
    if sweep.updates_variances:
        columns = precision.shape[1]
        is_pooled = level is not None and scale_units(sweep.data)[name] == "protein"
        layers = sweep.data.layers if is_pooled else np.array([0, columns], np.uint64)
        distance, variance = level or (np.zeros(columns, np.float32), 0.0)
        evidence = precision, pull / np.maximum(precision, _TINY), distance, np.float32(variance), layers
        update_scales(sweep, name, lambda log_sds: _marginal(log_sds, *evidence))
    return np.square(sds_of(sweep.state, name), dtype=np.float32)


@vectorised
def _effect_prior(
    log_sds: np.ndarray, squares: np.ndarray, cross: np.ndarray, numbers: np.ndarray
) -> np.ndarray:
    count, per_unit, low, high = numbers[0], numbers[1], numbers[2], numbers[3]
    out = np.empty(len(log_sds), np.float32)
    for i in range(len(log_sds)):
        inverse = ONE / (ONE + per_unit * per_unit * exp(TWO * min(max(np.float32(log_sds[i]), low), high)))
        out[i] = HALF * (count * log(inverse) - squares[i] * inverse) + cross[i] * np.sqrt(inverse)
    return out


@vectorised
def _marginal(
    log_sds: np.ndarray,
    precision: np.ndarray,
    estimate: np.ndarray,
    distance: np.ndarray,
    level_variance: np.float32,
    layers: np.ndarray,
) -> np.ndarray:
    rows, columns = precision.shape
    own = np.empty((1, len(log_sds)), np.float32)
    for i in range(len(log_sds)):
        own[0, i] = exp(TWO * np.float32(min(max(log_sds[i], TERM_LOG_SD_RANGE[0]), TERM_LOG_SD_RANGE[1])))
    variance = repeat_by_feature(own, layers, np.empty((1, columns), np.float32))
    total = np.zeros((1, columns), np.float32)
    weights, pulls = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
    for k in range(rows):
        for j in range(columns):
            inflation = ONE + variance[0, j] * precision[k, j]
            weight = precision[k, j] / inflation
            total[0, j] -= HALF * (weight * estimate[k, j] * estimate[k, j] + log(inflation))
            weights[j] += weight
            pulls[j] += weight * estimate[k, j]
    for j in range(columns):
        inflation = ONE + level_variance * weights[j]
        gain = level_variance * pulls[j] * pulls[j] - distance[j] * (
            TWO * pulls[j] + distance[j] * weights[j]
        )
        total[0, j] += HALF * (gain / inflation - log(inflation))
    return sum_by_protein(total, layers)[0]
