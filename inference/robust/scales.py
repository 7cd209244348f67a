"""Standard deviations that vary by protein or by feature: log-normal, around a line in brightness."""

import math
from collections.abc import Callable

import numpy as np

from protmiss.inference.normal_family import Family, Line
from protmiss.inference.robust.data import Data, repeat_by_feature, sum_by_protein
from protmiss.inference.robust.sweep import Sweep
from protmiss.inference.vector_math import HALF, ONE, TWO, exp, log, vectorised

_TINY = np.float32(1e-20)


def scale_units(data: Data) -> dict[str, str]:
    """Return, for each family of standard deviations, whether there is one a ``protein`` or a ``feature``."""
    names = ["noise", *data.terms.by_protein, *data.terms.by_feature]
    return {name: "feature" if name in ("noise", "feature_sample") else "protein" for name in names}


def line_names(name: str) -> tuple[str, str, str]:
    """Return the names of a family's typical log standard deviation, its trend and its spread."""
    return f"{name}_log_sd", f"{name}_trend", f"{name}_spread"


def line_priors(data: Data, name: str) -> tuple[Line, Line]:
    """Return the means and the standard deviations of the normal priors of those, the spread being logged."""
    priors = data.priors
    typical = priors.noise_log_sd_mean if name == "noise" else priors.term_log_sd_mean
    return (typical, 0.0, math.log(priors.spread_median)), (
        priors.log_sd_sd,
        priors.trend_sd,
        priors.spread_log_sd,
    )


def update_scales(sweep: Sweep, name: str, likelihood: Callable[[np.ndarray], np.ndarray]) -> None:
    """Update one family's log standard deviations and its line."""
    names, (means, sds) = line_names(name), line_priors(sweep.data, name)

    def log_prior(line: Line) -> float:
        unbounded = line[0], line[1], math.log(line[2])
        return (
            -sum(((value - mean) / sd) ** 2 for value, mean, sd in zip(unbounded, means, sds, strict=True))
            / 2
        )

    family = Family(
        values=sweep.state[f"{name}_log_sds"],
        covariate=sweep.data.brightness[scale_units(sweep.data)[name]],
        line=(sweep[names[0]], sweep[names[1]], sweep[names[2]]),
        likelihood=lambda log_sds, _: likelihood(log_sds),
        log_prior=log_prior,
        free=np.array([sweep.moves(variable) for variable in names]),
    )
    family.update(sweep.state, name, sweep.rng, sweep.learns, stable=False)
    for variable, value in zip(names, family.line, strict=True):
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
        layers = sweep.data.layers if level else np.array([0, columns], np.uint64)
        distance, variance = level or (np.zeros(columns, np.float32), 0.0)
        evidence = precision, pull / np.maximum(precision, _TINY), distance, np.float32(variance), layers
        update_scales(sweep, name, lambda log_sds: _marginal(log_sds, *evidence))
    return np.exp(2 * sweep.state[f"{name}_log_sds"], dtype=np.float32)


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
        own[0, i] = exp(TWO * np.float32(log_sds[i]))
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
