"""Updates of what belongs to features, and of the effects with the features integrated out."""

import numpy as np

from protmiss.inference.kernels.robust.effects import update_effects
from protmiss.inference.kernels.robust.evidence import absorb, draw_effects, sum_rows
from protmiss.inference.kernels.robust.scales import scale_units, sds_of, update_effect_scales
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, normal, stream, uniforms
from protmiss.inference.updates.normal_family import draw_normal, draw_spread


def update_features(sweep: Sweep, precision: np.ndarray, pull: np.ndarray) -> None:
    """Update the features' levels and terms, given evidence by sample and feature, and keep `pull` current.

    A term's scales are drawn with its effects and the levels integrated out. For the groups of the design,
    the protein's effects, its level and its replicates' mean in each group are drawn next, before the
    features are. So a protein whose features are seen in different conditions mixes well.
    """
    data = sweep.data
    for name, codes in data.terms.by_feature.items():
        if name not in ("feature_condition", "feature_sample"):
            _update_term(sweep, name, codes[data.sample_run], precision, pull)
    _update_term(sweep, "feature_condition", data.group[data.sample_run], precision, pull)


def _update_term(
    sweep: Sweep, name: str, codes: np.ndarray, by_sample: np.ndarray, sample_pull: np.ndarray
) -> None:
    data, state = sweep.data, sweep.state
    precision, pull = sum_rows(by_sample, codes), sum_rows(sample_pull, codes)
    level_variance = sweep["feature_sd"] ** 2 if data.terms.has_features else 0.0
    distance = (state["level"] - state["protein_level"][data.protein]).astype(np.float32)
    variance = np.zeros(len(distance), np.float32)
    if name in state:
        effects = state[name]
        pull += precision * effects
        variance = update_effect_scales(sweep, name, precision, pull, (distance, level_variance))
        if scale_units(data)[name] == "protein":
            variance = sweep.by_feature(variance)[0]
    evidence = *_integrated(precision, pull, variance), distance, np.float32(level_variance)

    if name == "feature_condition":
        moved = sweep.by_feature(_update_groups(sweep, *_group_evidence(*evidence, data.layers)))
    else:
        moved = np.zeros_like(pull)
    new_distance = _draw_levels(*evidence, moved, stream(sweep.rng))
    state["level"] = state["protein_level"][data.protein] + new_distance
    if name in state:
        state[name] = draw_effects(precision, pull, moved, variance, stream(sweep.rng))
        moved += state[name]
        moved -= effects
    absorb(by_sample, sample_pull, moved, codes)


def _update_groups(sweep: Sweep, precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Update all that a protein's cells share within groups, and return the change, groups by proteins."""
    data, state = sweep.data, sweep.state
    groups, codes = np.eye(len(pull)), data.group[data.sample_run]
    replicates = None
    if "replicate" in state:
        sizes = np.bincount(codes)[:, None]
        replicates = (
            sds_of(state, "replicate") ** 2 / sizes,
            sum_rows(state["replicate"], codes) / sizes,
        )
    level = np.ones(len(pull)), sweep["protein_sd"] ** 2, state["protein_level"] - sweep["mean_level"]
    moved, level_change, replicate_change = update_effects(
        sweep, precision, pull, data.group_loadings, groups[data.group], level, replicates
    )
    state["protein_level"] += level_change
    if replicates:
        state["replicate"] += replicate_change.astype(np.float32)[codes]
    return moved


def update_level_priors(sweep: Sweep) -> None:
    """Update the mean and the spreads of the levels, and trade a constant between levels and run offsets."""
    data, state, rng, priors = sweep.data, sweep.state, sweep.rng, sweep.data.priors
    prior = priors.mean_level_sd**-2
    if sweep.moves("mean_level"):
        precision = sweep["protein_sd"] ** -2
        sweep["mean_level"] = draw_normal(
            data.proteins * precision + prior, precision * state["protein_level"].sum(), rng
        )
    deviations = {
        "protein_sd": state["protein_level"] - sweep["mean_level"],
        "feature_sd": state["level"] - state["protein_level"][data.protein],
    }
    for name in filter(sweep.moves, deviations):
        sweep[name] = draw_spread(sweep[name], deviations[name], priors.level_sd, rng)
    if sweep.moves("mean_level") and sweep.moves("run_offset"):
        offsets, run_prior = state["run_offset"], priors.run_offset_sd**-2
        shift = draw_normal(
            len(offsets) * run_prior + prior, run_prior * offsets.sum() - prior * sweep["mean_level"], rng
        )
        offsets -= shift
        sweep["mean_level"] += shift
        state["protein_level"] += shift
        state["level"] += shift


@vectorised
def _integrated(
    precision: np.ndarray, pull: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the evidence that is left once effects with each column's `variance` are integrated out."""
    weight, weighted = np.empty(precision.shape, np.float32), np.empty(precision.shape, np.float32)
    for k in range(precision.shape[0]):
        for j in range(precision.shape[1]):
            shrinkage = ONE / (ONE + variance[j] * precision[k, j])
            weight[k, j], weighted[k, j] = precision[k, j] * shrinkage, pull[k, j] * shrinkage
    return weight, weighted


@vectorised
def _draw_levels(
    weight: np.ndarray,
    pull: np.ndarray,
    distance: np.ndarray,
    variance: np.float32,
    moved: np.ndarray,
    key: np.uint64,
) -> np.ndarray:
    """Draw the distances from the proteins' levels after the means have `moved`; add their change to that."""
    groups, features = weight.shape
    total, drawn = np.zeros(features, np.float32), np.zeros(features, np.float32)
    for k in range(groups):
        for j in range(features):
            total[j] += weight[k, j]
            drawn[j] += pull[k, j] + weight[k, j] * (distance[j] - moved[k, j])
    for j in range(features):
        spread = variance / (ONE + variance * total[j])
        drawn[j] = spread * drawn[j] + np.sqrt(spread) * normal(uniforms(key, j)[0])
    for k in range(groups):
        for j in range(features):
            moved[k, j] += drawn[j] - distance[j]
    return drawn


@vectorised
def _group_evidence(
    weight: np.ndarray, pull: np.ndarray, distance: np.ndarray, level_variance: np.float32, layers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the evidence on each protein's group means, with its features' levels integrated out.

    This is a small difference of large sums, so it is taken in double precision.
    """
    (groups, features), proteins = weight.shape, np.int64(layers[1])
    matrices, vectors = np.zeros((groups, groups, proteins)), np.zeros((groups, proteins))
    spread, offset = np.zeros(features), np.zeros(features)
    for k in range(groups):
        for j in range(features):
            spread[j] += weight[k, j]
            offset[j] += pull[k, j]
    for j in range(features):
        shrinkage = 1 / (1 + level_variance * spread[j])
        spread[j], offset[j] = (
            level_variance * shrinkage,
            (distance[j] - level_variance * offset[j]) * shrinkage,
        )
    for k in range(groups):
        for layer in range(len(layers) - 1):
            start = layers[layer]
            for i in range(layers[layer + 1] - start):
                vectors[k, i] += pull[k, start + i] + weight[k, start + i] * offset[start + i]
                matrices[k, k, i] += weight[k, start + i]
            for other in range(k + 1):
                for i in range(layers[layer + 1] - start):
                    matrices[k, other, i] -= (
                        spread[start + i] * weight[k, start + i] * weight[other, start + i]
                    )
    return matrices, vectors
