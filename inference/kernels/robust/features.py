"""Updates of what belongs to features, and of the effects with the features integrated out."""

import numpy as np

from protmiss.inference.kernels.robust.data import repeat_by_feature, sum_by_protein
from protmiss.inference.kernels.robust.effects import Block, update_effects
from protmiss.inference.kernels.robust.evidence import absorb, draw_effects, integrate_out, sum_evidence
from protmiss.inference.kernels.robust.scales import Levels, update_term_scales, variances_of
from protmiss.inference.kernels.robust.single_effects import has_closed_form, update_single_effects
from protmiss.inference.kernels.robust.sweep import Evidence, Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, standard_normals
from protmiss.inference.updates.edits import Edits, Values, walk_spread
from protmiss.inference.updates.normal_family import draw_normal, draw_spread

_SPREADS = 6


def update_features(sweep: Sweep, with_priors: bool = False) -> None:
    """Update the features' levels and terms, and keep the evidence by sample current.

    For the groups of the design, the protein's effects, its level and its replicates' mean in each group are
    drawn first, with the features integrated out. So a protein whose features are seen in different
    conditions mixes well.
    """
    data = sweep.data
    for name, codes in data.terms.by_feature.items():
        if name not in ("feature_condition", "feature_sample"):
            _update_term(sweep, name, codes[data.sample_run], with_priors)
    _update_term(sweep, "feature_condition", data.group[data.sample_run], with_priors)


def update_features_and_priors(sweep: Sweep) -> None:
    """Update the features as above, each term after its scales and the effects after their weights."""
    update_features(sweep, with_priors=True)


def _update_term(sweep: Sweep, name: str, codes: np.ndarray, with_priors: bool) -> None:
    data, state = sweep.data, sweep.state
    levels, effects = Levels(state.feature_offset, np.float32(state.feature_sd**2)), state.terms.get(name)
    if effects is None:
        effects = np.zeros((codes.max() + 1, len(levels.offset)), np.float32)
    evidence = left = sum_evidence(sweep.work.by_sample, codes, effects)
    if name in state.terms:
        if with_priors:
            update_term_scales(sweep, name, evidence, levels)
        left = integrate_out(evidence, variance := variances_of(sweep, name))
    by_protein = np.zeros((len(effects), data.proteins), np.float32)
    if name == "feature_condition":
        by_protein = _update_groups(sweep, left, levels, codes, with_priors)
    moved = repeat_by_feature(by_protein, data.layers)
    draw_levels(left, levels, moved, sweep.key())
    if name in state.terms:
        draw_effects(evidence, variance, moved, effects, sweep.key())
    absorb(sweep.work.by_sample, moved, codes)


def _update_groups(
    sweep: Sweep, evidence: Evidence, levels: Levels, codes: np.ndarray, with_priors: bool
) -> np.ndarray:
    """Update all that a protein's cells share within groups, and return the change, groups by proteins."""
    data, replicates = sweep.data, sweep.state.terms.get("replicate")
    groups = np.eye(len(evidence.information))
    block = Block(data.group_loadings, np.ones(len(groups)), groups[data.group])
    if has_closed_form(sweep):
        return update_single_effects(sweep, evidence, block, with_priors).astype(np.float32)
    if replicates is not None:
        averaging = groups[codes].T / np.bincount(codes)[:, None]
        sds = np.sqrt(np.outer(averaging.max(axis=1), variances_of(sweep, "replicate")))
        block = block._replace(extra=averaging @ replicates, extra_sd=sds)
    moved, extra_change = update_effects(
        sweep, _group_evidence(evidence, levels, data.layers), block, with_priors
    )
    if replicates is not None:
        replicates += extra_change.astype(np.float32)[codes]
    return moved.astype(np.float32)


def update_level_priors(sweep: Sweep) -> None:
    """Update the mean and the spreads of the levels, and trade a constant between levels and run offsets."""
    state, rng, priors = sweep.state, sweep.rng, sweep.data.priors
    prior, levels, mean = priors.mean_level_sd**-2, state.protein_level, state.mean_level
    if "mean_level" in sweep.moving:
        precision = float(state.protein_sd) ** -2
        mean[...] = draw_normal(len(levels) * precision + prior, precision * levels.sum(), rng)
    if "protein_sd" in sweep.moving:
        state.protein_sd[...] = draw_spread(float(state.protein_sd), levels - mean, priors.level_sd, rng)
    if "feature_sd" in sweep.moving:
        state.feature_sd[...] = draw_spread(
            float(state.feature_sd), state.feature_offset, priors.level_sd, rng
        )
    if {"mean_level", "run_offset"} <= sweep.moving:
        offsets, run_prior = state.run_offset, priors.run_offset_sd**-2
        shift = draw_normal(len(offsets) * run_prior + prior, run_prior * offsets.sum() - prior * mean, rng)
        offsets -= shift
        mean += shift
        levels += shift
    if sweep.edits:
        _walk_level_priors(sweep, sweep.edits)


def _walk_level_priors(sweep: Sweep, edits: Edits) -> None:
    """Do the same for those of them whose prior is an edited graph's."""
    state, priors = sweep.state, sweep.data.priors
    levels, mean, offsets = state.protein_level, state.mean_level, state.run_offset

    def alone(step: float) -> tuple[Values, float, float]:
        return (
            {"mean_level": mean + step},
            -np.square((levels - mean - step) / state.protein_sd).sum() / 2,
            step,
        )

    def traded(step: float) -> tuple[Values, float, float]:
        values = {"mean_level": mean + step, "run_offset": offsets - step}
        sds = {"mean_level": priors.mean_level_sd, "run_offset": priors.run_offset_sd}
        return (
            values,
            -sum(np.square(values[name] / sds[name]).sum() for name in sds.keys() - edits.shared) / 2,
            step,
        )

    if "mean_level" in edits.shared:
        mean += edits.walk("mean_level", alone, steps=3)
    for name, deviations in (("protein_sd", levels - mean), ("feature_sd", state.feature_offset)):
        if name in edits.shared:
            sd, squares = getattr(state, name), np.square(deviations).sum(dtype=float)
            sd[...] = walk_spread(edits, name, float(sd), 1, squares, deviations.size)
    if (
        sweep.edits_of("mean_level", "run_offset")
        and {"mean_level", "run_offset"} <= sweep.moving | edits.shared
    ):
        shift = edits.walk("levels for offsets", traded, steps=3)
        offsets -= shift
        mean += shift
        levels += shift


def update_protein_spread(sweep: Sweep) -> None:
    """Given the features' levels, draw the spread of the proteins' with those integrated out; then those.

    Drawn only given the levels, a spread near zero would crawl. Its density is even, so the lattice of
    candidates may cross zero.
    """
    data, state, rng = sweep.data, sweep.state, sweep.rng
    if "protein_sd" not in sweep.moving:
        return
    sizes, feature_sd = np.bincount(data.protein), float(state.feature_sd)
    mean = (
        state.protein_level
        - state.mean_level
        + sum_by_protein(state.feature_offset[None], data.layers)[0] / sizes
    )
    error = feature_sd**2 / sizes
    steps = (
        (np.arange(_SPREADS) - rng.integers(_SPREADS)) * feature_sd * data.proteins ** -rng.uniform(0.25, 0.6)
    )
    spreads = np.abs(state.protein_sd + steps)
    total = np.square(spreads)[:, None] + error
    squares = np.sum(np.log(total) + mean**2 / total, axis=1) + np.square(spreads / data.priors.level_sd)
    state.protein_sd[...] = spreads[chosen := np.argmax(rng.gumbel(size=_SPREADS) - squares / 2)]
    kept = 1 - error / total[chosen]
    change = state.mean_level + rng.normal(kept * mean, np.sqrt(kept * error)) - state.protein_level
    state.protein_level[:] += change
    state.feature_offset[:] -= change[data.protein]


@vectorised
def draw_levels(evidence: Evidence, levels: Levels, moved: np.ndarray, key: np.uint64) -> None:
    """Redraw the features' offsets after the means have `moved`, and add their change to that."""
    groups, features = moved.shape
    precision, change = np.zeros(features, np.float32), np.zeros(features, np.float32)
    noise = standard_normals(key, np.int64(1), features)
    for k in range(groups):
        for j in range(features):
            precision[j] += evidence.precision[k, j]
            change[j] += evidence.information[k, j] + evidence.precision[k, j] * (
                levels.offset[j] - moved[k, j]
            )
    for j in range(features):
        spread = levels.variance / (ONE + levels.variance * precision[j])
        drawn = spread * change[j] + np.sqrt(spread) * noise[0, j]
        change[j], levels.offset[j] = drawn - levels.offset[j], drawn
    for k in range(groups):
        for j in range(features):
            moved[k, j] += change[j]


@vectorised
def _group_evidence(evidence: Evidence, levels: Levels, layers: np.ndarray) -> Evidence:
    """Return the evidence on each protein's group means, with its features' levels integrated out.

    This is a small difference of large sums, so it is taken in double precision.
    """
    weight, information = evidence
    (groups, features), proteins = weight.shape, np.int64(layers[1])
    matrices, vectors = np.zeros((groups, groups, proteins)), np.zeros((groups, proteins))
    spread, offset = np.zeros(features), np.zeros(features)
    for k in range(groups):
        for j in range(features):
            spread[j] += weight[k, j]
            offset[j] += information[k, j]
    for j in range(features):
        shrinkage = 1 / (1 + levels.variance * spread[j])
        spread[j] = levels.variance * shrinkage
        offset[j] = (levels.offset[j] - levels.variance * offset[j]) * shrinkage
    for k in range(groups):
        for layer in range(len(layers) - 1):
            start = layers[layer]
            for i in range(layers[layer + 1] - start):
                vectors[k, i] += information[k, start + i] + weight[k, start + i] * offset[start + i]
                matrices[k, k, i] += weight[k, start + i]
            for other in range(k + 1):
                for i in range(layers[layer + 1] - start):
                    matrices[k, other, i] -= (
                        spread[start + i] * weight[k, start + i] * weight[other, start + i]
                    )
    return Evidence(matrices, vectors)
