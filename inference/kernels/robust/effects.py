"""The block update of each protein's effects, with the scales that shrink them."""

from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.common_effects import lean_multiple, lean_of, update_common_effects
from protmiss.inference.kernels.robust.scales import stretches
from protmiss.inference.kernels.robust.sweep import Evidence, Sweep
from protmiss.inference.numerics.stacked_matrices import cholesky, inverse
from protmiss.inference.numerics.vector_math import standard_normals
from protmiss.inference.updates import gaussian_block, mixture_weights
from protmiss.inference.updates.edits import EffectEvidence
from protmiss.inference.updates.gaussian_block import Measurement

_LEARNING_INTERVAL = 6


class Block(NamedTuple):
    """How a protein's coefficients add up to the few sums on which there is evidence.

    Attributes
    ----------
    loadings, level_loading
        Of each term's effects, and of the protein's level.
    run_loading
        How the runs' offsets change when every protein's sums do.
    extra, extra_sd
        The present values and the prior of one more independent effect on each sum, if there is one.
    """

    loadings: dict[str, np.ndarray]
    level_loading: np.ndarray
    run_loading: np.ndarray
    extra: np.ndarray | None = None
    extra_sd: np.ndarray | None = None


def update_effects(
    sweep: Sweep, evidence: Evidence, block: Block, with_priors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Update a block, given `evidence`, which is overwritten. Return the changes in its sums and its extra.

    The weights, the lean and the offsets move only `with_priors`.
    """
    data, state = sweep.data, sweep.state
    loadings, size = block.loadings, len(evidence.information)
    rows, level = _rows_of(block)
    extra = np.empty((0, data.proteins)) if block.extra is None else block.extra
    loading = np.hstack([*loadings.values(), block.level_loading[:, None], np.eye(size, len(extra))])
    effects = [state.effect[data.design.terms[term]] for term in loadings]
    old = np.vstack([*effects, state.protein_level - state.mean_level, extra])
    measured = gaussian_block.measure(*evidence, present := loading @ old)
    draw = _draw_with_graph if sweep.holds_effects else _draw_with_scales
    new, shift = draw(sweep, measured, block, loading, old, with_priors)
    for term, values in zip(loadings, effects, strict=True):
        values[:] = new[rows[term]]
    state.protein_level[:] = new[level] + state.mean_level
    return loading @ new + shift - present, new[level + 1 :] - extra


def _rows_of(block: Block) -> tuple[dict[str, slice], int]:
    """Return where each term's effects are among a block's coefficients, and where the level is."""
    ends = np.cumsum([0, *(loading.shape[1] for loading in block.loadings.values())]).tolist()
    return dict(zip(block.loadings, map(slice, ends, ends[1:]), strict=True)), ends[-1]


def _draw_with_graph(
    sweep: Sweep, measured: Measurement, block: Block, loading: np.ndarray, old: np.ndarray, with_priors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Let an edited graph move the effects, if the block has all of them, with the rest integrated out."""
    assert sweep.edits is not None
    data, state, level = sweep.data, sweep.state, _rows_of(block)[1]
    own, rest = loading[:, :level], np.ascontiguousarray(loading[:, level:])
    effects, sd, shift = old[:level], np.empty_like(old[level:]), np.zeros(len(loading))
    sd[0], sd[1:] = state.protein_sd, 0 if block.extra_sd is None else block.extra_sd
    cholesky(total := gaussian_block.with_prior(measured.covariance, rest, sd))
    if len(block.loadings) == len(data.design.terms):
        weights, place = np.tensordot(own.T, inverse(total), 1), data.place["protein"]
        precision, information = own.T @ weights, np.einsum("abn,bn->an", weights, measured.estimate)
        by_run, prior = block.run_loading @ own, data.priors.run_offset_sd**-2
        shift_prior = (prior * by_run.T @ by_run, -prior * state.run_offset @ by_run)
        evidence = EffectEvidence(precision[..., place], information[:, place], shift_prior)
        effects, common = sweep.edits.draw_effects(
            evidence if "run_offset" in sweep.moving else evidence._replace(shift_prior=None)
        )
        effects, shift = effects[:, data.order["protein"]], own @ common
        state.run_offset[:] += by_run @ common
    measured.estimate[:] -= own @ effects + shift[:, None]
    if with_priors:
        further = update_common_effects(sweep, total, measured.estimate, block.run_loading, None)
        measured.estimate[:] -= further[:, None]
        shift = shift + further
    drawn = gaussian_block.draw_coefficients(measured, total, rest, sd, sweep.key())
    return np.vstack([effects, drawn]), shift[:, None]


def _draw_with_scales(
    sweep: Sweep, measured: Measurement, block: Block, loading: np.ndarray, old: np.ndarray, with_priors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's new coefficients under the built-in prior, and the shift of all proteins' sums.

    In turn, each with all that follows it integrated out: a term's weights, every protein's scale for that
    term, the lean and the runs' offsets, and last the effects, the protein's level and the extra together.
    """
    data, state, loadings, size = sweep.data, sweep.state, block.loadings, len(loading)
    rows, level = _rows_of(block)
    numbers = {term: number for number, term in enumerate(data.design.terms) if term in loadings}
    grid, stretch, sd = np.array(data.priors.effect_scales), stretches(data, state), np.empty_like(old)
    sd[level], sd[level + 1 :] = state.protein_sd, 0 if block.extra_sd is None else block.extra_sd
    for term in list(loadings)[1:]:
        sd[rows[term]] = grid[state.scale_class[numbers[term]]] * stretch
    leaning = data.design.factor if "lean" in data.shared and data.design.factor in loadings else None

    def multiples() -> np.ndarray:
        return lean_multiple(data, grid)[state.scale_class[numbers[str(leaning)]]] * stretch

    for term, own in loadings.items():
        sd[rows[term]], residual = 0, measured.estimate
        if leaning and term != leaning:
            residual = residual - np.outer(loadings[leaning] @ lean_of(data, state, leaning), multiples())
        means = np.outer(lean_multiple(data, grid), own @ lean_of(data, state, term))
        others = gaussian_block.with_prior(measured.covariance, loading, sd)
        candidates = gaussian_block.ScaleGrid(grid, means, own @ own.T, stretch)
        update_scale_classes(
            sweep, numbers[term], gaussian_block.scale_likelihood(others, residual, candidates), with_priors
        )
        sd[rows[term]] = grid[state.scale_class[numbers[term]]] * stretch

    cholesky(total := gaussian_block.with_prior(measured.covariance, loading, sd))
    shift = np.zeros((size, 1))
    if with_priors:
        by_lean = (loadings[leaning], multiples()) if leaning else None
        shift[:, 0] = update_common_effects(sweep, total, measured.estimate, block.run_loading, by_lean)
        measured.estimate[:] -= shift
    if leaning:
        mean = np.outer(lean_of(data, state, leaning), multiples())
        measured.estimate[:] -= loadings[leaning] @ mean
    new = gaussian_block.draw_coefficients(measured, total, loading, sd, sweep.key())
    if leaning:
        new[rows[leaning]] += mean
    return new, shift


def update_scale_classes(sweep: Sweep, number: int, likelihood: np.ndarray, with_weights: bool) -> None:
    """Draw one term's weights with the proteins' scales summed out, and then which scale each has."""
    state = sweep.state
    rng = sweep.rng
    concentration = np.array(sweep.data.priors.effect_concentration, float)
    weights = state.effect_weights[number]
    directions = state.weight_directions[number]
    moves = "effect_weights" in sweep.moving
    if moves and with_weights:
        if not directions.any() or (sweep.tuning and state.sweeps % _LEARNING_INTERVAL < 2):
            directions[:] = mixture_weights.slice_directions(weights, likelihood, concentration)
        mixture_weights.update_weights(weights, likelihood, concentration, directions, rng)
    classes = state.scale_class[number] = mixture_weights.draw_components(weights, likelihood, rng)
    if moves and with_weights:  # cheap, and it frees a weight that is near zero
        weights[:] = np.maximum(
            rng.dirichlet(concentration + np.bincount(classes, minlength=len(weights))), 1e-100
        )


def draw_imbalance(sweep: Sweep) -> None:
    """Draw the chance imbalance from its prior: the data see only its sum with the effects."""
    sweep.state.imbalance_z[:] = standard_normals(sweep.key(), *sweep.state.effect.shape)
    if "imbalance" in sweep.moving:
        sweep.state.imbalance[...] = sweep.data.priors.imbalance_sd * abs(sweep.rng.standard_normal())
