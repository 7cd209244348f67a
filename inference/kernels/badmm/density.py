"""The log density that the BADMM's sampler targets, for comparison with the graph."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, logsumexp

from protmiss.inference.kernels.badmm.data import Data, Variables
from protmiss.inference.kernels.badmm.gaps import log_gap
from protmiss.inference.kernels.badmm.link_update import link_prior
from protmiss.models.parts.batch_link import NODE_WEIGHTS, NODES


def log_priors(data: Data, variables: Variables, point: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return the log prior of each variable of `point`, to which `variables` have been set."""
    prior, layout = data.prior, data.layout
    normal = {
        "protein_level": (layout.centre, prior.protein_level_sd),
        "feature_level": (point["protein_level"][data.readings.protein], prior.feature_level_sd),
        "reference_effect": (0, prior.reference_effect_sd),
        "sd_location": (prior.location_mean, prior.location_sd),
        "sd_trend": (0, prior.trend_sd),
        "link_effect": (0, prior.link_effect_sd),
        **dict(zip(("link_level", "link_slope"), zip(*link_prior(prior, 2), strict=True), strict=True)),
        "imbalance_z": (0, 1),
        **{f"{name}_score": (0, 1) for name in layout.levels},
    }
    terms = {name: stats.norm.logpdf(point[name], *normal[name]) for name in normal if name in point}
    if data.shares_variances:
        terms["sd_spread"] = stats.lognorm.logpdf(
            point["sd_spread"], prior.spread_log_sd, scale=prior.spread_median
        )
    for (name, dim), (location, trend, spread) in zip(
        layout.sources.items(), variables.sd_prior, strict=True
    ):
        log_sd = variables.log_sd[name]
        terms[f"{name}_sd"] = (
            stats.norm.logpdf(log_sd, location + trend * layout.brightness[dim], spread) - log_sd
        )
    if "imbalance" in point:
        terms["imbalance"] = stats.halfnorm.logpdf(point["imbalance"], scale=prior.imbalance_sd)
    if data.gaps:
        threshold, width, share = variables.gap_curve
        terms["gap_threshold"] = stats.norm.logpdf(
            threshold, prior.gap_threshold_mean, prior.gap_threshold_sd
        )
        terms["gap_width"] = stats.lognorm.logpdf(width, prior.gap_width_log_sd, scale=prior.gap_width_median)
        terms["random_gap_share"] = stats.beta.logpdf(share, prior.random_gap_count, prior.recorded_count)
    terms["effect_weights"] = stats.dirichlet.logpdf(point["effect_weights"].T, prior.scale_counts)
    for k, weights in enumerate(point["effect_weights"]):
        table = scale_log_densities(data, point[f"effect_{k}"], data.stretch(variables))
        terms[f"effect_{k}"] = logsumexp(table, 0, weights[:, None])
    return {name: float(np.sum(term)) for name, term in terms.items()}


def scale_log_densities(data: Data, effect: np.ndarray, stretch: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the log density of each protein's effects under each scale, as scales by proteins."""
    variance = np.square(np.array(data.prior.effect_scales)[:, None] * stretch)
    return -0.5 * (effect.shape[1] * np.log(2 * np.pi * variance) + np.sum(effect**2, axis=1) / variance)


def within_batches(data: Data, variables: Variables) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's weight and its residual from its batch's expected effect, and those effects.

    A gap has a weight and a residual of zero.
    """
    readings, batches = data.readings, data.layout.batches
    noise, reference, between = (variance[:, None] for variance in data.variances(variables))
    residual = readings.value - data.fitted(variables)[readings.protein] - variables.feature_offset[:, None]
    is_seen = ~np.isnan(residual)
    weight, residual = (
        is_seen / np.where(batches.is_reference, reference, noise),
        np.where(is_seen, residual, 0),
    )
    effect = between * batches.totals(weight * residual) / (1 + between * batches.totals(weight))
    return weight, residual - is_seen * effect[:, batches.of_run], effect


def log_likelihood(data: Data, variables: Variables) -> float:
    """Return the log density of the cells, and of which batches and channels are missing."""
    weight, residual, effect = within_batches(data, variables)
    deviance = np.sum(weight * residual**2) - np.sum(np.log(weight[weight > 0] / (2 * math.pi)))
    if "batch" in data.layout.sources:
        between = data.variances(variables).batch[:, None]
        deviance += np.sum(effect**2 / between + np.log1p(between * data.layout.batches.totals(weight)))
    if data.gaps:
        deviance -= 2 * _log_gaps(data, variables, weight, effect)
    if data.link is None:
        return float(-deviance / 2)
    link = data.link_given(variables, data.batch_means(data.fitted(variables)))
    return float(link.log_likelihood(variables.link) - deviance / 2)


def batch_effect_sd(data: Data, variables: Variables, weight: np.ndarray) -> np.ndarray:
    """Return, as features by batches, the spread of the batch effects given cells with these weights."""
    between = data.variances(variables).batch[:, None]
    return np.sqrt(between / (1 + between * data.layout.batches.totals(weight)))


def _log_gaps(data: Data, variables: Variables, weight: np.ndarray, effect: np.ndarray) -> float:
    assert data.gaps is not None
    curve, feature, run = variables.gap_curve, data.gaps.feature, data.gaps.run
    recorded = log_ndtr((data.readings.value - curve.threshold) / curve.width) + np.log1p(-curve.random_share)
    mean, variance = data.gap_distribution(
        variables, variables.feature_offset + effect.T, data.fitted(variables)
    )
    batch = data.readings.batch[run]
    spread = batch_effect_sd(data, variables, weight)[feature, batch]
    group = np.unique(feature * effect.shape[1] + batch, return_inverse=True)[1]
    by_node = [np.bincount(group, log_gap(curve, run, mean + spread * node, variance)) for node in NODES]
    return float(np.nansum(recorded) + logsumexp(by_node, 0, NODE_WEIGHTS[:, None]).sum())
