"""Standard deviations that vary by protein or by feature, and the priors that they share."""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.cells import NEVER, NOISE_LOG_SD_RANGE
from protmiss.inference.kernels.robust.common_effects import lean_multiple, lean_of
from protmiss.inference.kernels.robust.data import Data, repeat_by_feature, sum_by_protein
from protmiss.inference.kernels.robust.state import RobustState
from protmiss.inference.kernels.robust.sweep import Evidence, Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, TWO, exp, log
from protmiss.inference.updates.edits import line_of
from protmiss.inference.updates.family_lattice import Likelihood, update_on_lattice, update_values
from protmiss.inference.updates.normal_family import Family, Hyperprior
from protmiss.models.parts.individuals import stretch_of
from protmiss.models.parts.robust_terms import TERM_LOG_SD_RANGE

_TINY = np.float32(1e-20)
_ROWS_A_PRODUCT = 3  # so many factors cannot underflow


class Levels(NamedTuple):
    """Features' levels that are integrated out: their distances from the prior's mean, and its variance."""

    offset: np.ndarray
    variance: np.float32


class _Stretched(NamedTuple):
    """What the effects' prior needs: their number, and by protein two sums over the standardised effects."""

    size: np.float32
    squares: np.ndarray
    cross: np.ndarray
    per_unit: np.float32
    log_sd_range: tuple[float, float]


def hyperprior_of(data: Data, name: str) -> Hyperprior:
    """Return the prior of a family's location, trend and spread. Only the noise learns all three."""
    priors = data.priors
    if name != "noise":
        return Hyperprior(np.array([priors.term_log_sd_mean, 0, 0]), np.array([priors.term_log_sd_sd, 1, 1]))
    return Hyperprior(
        np.array([priors.noise_log_sd_mean, 0, math.log(priors.noise_spread_median)]),
        np.array([priors.noise_log_sd_sd, priors.noise_trend_sd, priors.noise_spread_log_sd]),
    )


def covariate_of(data: Data, name: str) -> np.ndarray:
    """Return what a family's trend multiplies."""
    return data.brightness if data.scale_units[name] == "feature" else np.zeros(data.proteins, np.float32)


def _log_sd_range(name: str) -> tuple[float, float]:
    return (NOISE_LOG_SD_RANGE[0], math.inf) if name == "noise" else TERM_LOG_SD_RANGE


def sds_of(state: RobustState, name: str) -> np.ndarray:
    """Return a family's standard deviations."""
    low, high = _log_sd_range(name)
    return np.exp(np.minimum(np.maximum(state.scales[name].log_sds, low), high))


def stretches(data: Data, state: RobustState) -> np.ndarray:
    """Return the multiple of its scales that each protein's effects have."""
    if not (data.terms.variability and data.priors.effect_stretch):
        return np.ones(data.proteins)
    return stretch_of(sds_of(state, data.terms.variability).astype(float), data.priors.effect_stretch)


def variability_of(data: Data, log_sds: np.ndarray) -> np.ndarray:
    """Return the proteins' standard deviations between replicates, in the graph's order."""
    name = data.terms.variability
    return np.exp(np.clip(log_sds, *_log_sd_range(name), dtype=float))[data.place[data.scale_units[name]]]


def with_effect_prior(
    sweep: Sweep, name: str, likelihood: Likelihood, proteins: np.ndarray | slice = slice(None)
) -> Likelihood:
    """Add the prior of the effects to a family's log likelihood, if that family stretches their scales."""
    data, state = sweep.data, sweep.state
    if name == data.terms.variability and sweep.edits and sweep.edits.uses_variability:
        return lambda log_sds: likelihood(log_sds) + _edited_effect_prior(sweep, log_sds, proteins)
    if name != data.terms.variability or not data.priors.effect_stretch or sweep.holds_effects:
        return likelihood
    effect = state.effect[:, proteins]
    squares, cross = np.zeros((2, effect.shape[1]), np.float32)
    for classes, (term, columns) in zip(state.scale_class, data.design.terms.items(), strict=True):
        scales = np.take(data.priors.effect_scales, classes[proteins])
        standardised = effect[columns] / scales
        squares += np.square(standardised).sum(axis=0)
        if "lean" in data.shared:
            cross += lean_of(data, state, term) @ standardised * lean_multiple(data, scales) / scales
    per_unit = np.float32(data.priors.effect_stretch)
    stretched = _Stretched(np.float32(len(effect)), squares, cross, per_unit, _log_sd_range(name))
    return lambda log_sds: _add_effect_prior(likelihood(log_sds), log_sds, stretched)


def _edited_effect_prior(sweep: Sweep, log_sds: np.ndarray, proteins: np.ndarray | slice) -> np.ndarray:
    """Return the graph's log prior at each row of candidates, less that of the present values."""
    assert sweep.edits is not None
    data, name = sweep.data, sweep.data.terms.variability
    values, place = sweep.state.scales[name].log_sds.copy(), data.order[data.scale_units[name]][proteins]
    table, present = (
        np.empty(log_sds.shape, np.float32),
        sweep.edits.effect_prior(variability_of(data, values)),
    )
    for row, candidates in zip(table, log_sds, strict=True):
        values[proteins] = candidates
        row[:] = np.maximum(sweep.edits.effect_prior(variability_of(data, values)) - present, NEVER)[place]
    return table


def update_scales(sweep: Sweep, name: str, likelihood: Likelihood, *, with_prior: bool = True) -> None:
    """Update one family's log standard deviations and, if `with_prior`, its hyperparameters."""
    data, scales = sweep.data, sweep.state.scales[name]
    names = f"{name}_log_sd", f"{name}_trend", f"{name}_spread"
    family = Family(
        values=scales.log_sds,
        covariate=covariate_of(data, name),
        hyperparameters=scales.hyperparameters,
        hyperprior=hyperprior_of(data, name),
        free=sweep.free(*names),
        calibration=sweep.state.calibrations[name],
        tail_df=0.0 if name == "noise" else float(data.priors.term_tail_df),
        edited=line_of(sweep.edits, name, names),
    )
    likelihood = with_effect_prior(sweep, name, likelihood)
    if with_prior:
        update_on_lattice(family, likelihood, scales.window, sweep.rng, sweep.tuning)
    else:
        update_values(family, likelihood, sweep.rng)


def update_term_scales(sweep: Sweep, name: str, evidence: Evidence, levels: Levels | None = None) -> None:
    """Update a random term's standard deviations, with its effects and any `levels` integrated out."""
    layers, is_pooled = sweep.data.layers, levels is not None and sweep.data.scale_units[name] == "protein"
    levels = levels or Levels(np.zeros(evidence.precision.shape[1], np.float32), np.float32(0))

    def likelihood(log_sds: np.ndarray) -> np.ndarray:
        if is_pooled:
            return sum_by_protein(
                marginal_likelihood(repeat_by_feature(log_sds, layers), evidence, levels), layers
            )
        return marginal_likelihood(log_sds, evidence, levels)

    update_scales(sweep, name, likelihood)


def variances_of(sweep: Sweep, name: str) -> np.ndarray:
    """Return the variance of each of a random term's columns of effects."""
    variance = np.square(sds_of(sweep.state, name))
    return variance if len(variance) == sweep.state.terms[name].shape[1] else variance[sweep.data.protein]


@vectorised
def _add_effect_prior(table: np.ndarray, log_sds: np.ndarray, effects: _Stretched) -> np.ndarray:
    low, high = np.float32(effects.log_sd_range[0]), np.float32(effects.log_sd_range[1])
    for k in range(len(table)):
        for i in range(table.shape[1]):
            inverse = ONE / (
                ONE + np.square(effects.per_unit) * exp(TWO * min(max(log_sds[k, i], low), high))
            )
            table[k, i] += HALF * (
                effects.size * log(inverse) - effects.squares[i] * inverse
            ) + effects.cross[i] * np.sqrt(inverse)
    return table


@vectorised
def marginal_likelihood(log_sds: np.ndarray, evidence: Evidence, levels: Levels) -> np.ndarray:
    """Return the log likelihood of each row of `log_sds`, with the effects and the levels integrated out."""
    rows, columns = evidence.precision.shape
    low = np.float32(TERM_LOG_SD_RANGE[0])
    high = np.float32(TERM_LOG_SD_RANGE[1])
    table, squares = np.zeros(log_sds.shape, np.float32), np.empty((rows, columns), np.float32)
    for k in range(rows):
        for j in range(columns):
            squares[k, j] = evidence.information[k, j] * (
                evidence.information[k, j] / max(evidence.precision[k, j], _TINY)
            )
    variance, product = np.empty(columns, np.float32), np.empty(columns, np.float32)
    precision, information = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for point in range(len(log_sds)):
        for j in range(columns):
            variance[j] = exp(TWO * min(max(log_sds[point, j], low), high))
            product[j], precision[j], information[j] = 1, 0, 0
        for k in range(rows):
            for j in range(columns):
                shrinkage = ONE / (ONE + variance[j] * evidence.precision[k, j])
                table[point, j] -= HALF * shrinkage * squares[k, j]
                product[j] *= shrinkage
                precision[j] += shrinkage * evidence.precision[k, j]
                information[j] += shrinkage * evidence.information[k, j]
            for j in range(columns if (rows - k) % _ROWS_A_PRODUCT == 0 else 0):
                table[point, j] += HALF * log(product[j])
                product[j] = ONE
        for j in range(columns):
            shrinkage, offset = ONE / (ONE + levels.variance * precision[j]), levels.offset[j]
            gain = levels.variance * np.square(information[j]) - offset * (
                TWO * information[j] + offset * precision[j]
            )
            table[point, j] += HALF * (gain * shrinkage + log(product[j] * shrinkage))
    return table
