"""The block update of each protein's effects, with the scales that shrink them."""

import numpy as np

from protmiss.inference import mixture_weights, stacked_matrices
from protmiss.inference.robust.sweep import Sweep
from protmiss.inference.vector_math import standard_normal

_FLATTEST = 1e-8  # a precision that says nothing, yet can be inverted


def update_effects(
    sweep: Sweep,
    precision: np.ndarray,
    pull: np.ndarray,
    loadings: dict[str, np.ndarray],
    run_loading: np.ndarray,
    level: tuple[np.ndarray, float, np.ndarray],
    extra: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Update the effects of some terms, given Gaussian evidence on a few summaries of each protein.

    In turn, each with all that follows it integrated out: a term's weights, every protein's scale for that
    term, the runs' offsets, and last the effects, the protein's level and `extra` together.

    Parameters
    ----------
    precision, pull
        The evidence, with proteins on the last axis. `precision` is overwritten.
    loadings
        For each term, how its effects add to the summaries.
    run_loading
        How the runs' offsets change when every protein's summaries do.
    level
        The loading, the prior variance and the present value of the protein's level.
    extra
        The prior variance and the present value of one more independent effect on each summary.

    Returns
    -------
    tuple
        The changes in the summaries, in the level and in `extra`.
    """
    data, state, rng = sweep.data, sweep.state, sweep.rng
    size, proteins = pull.shape
    diagonal = np.arange(size)
    level_loading, level_variance, old_level = level
    extra_variance, old_extra = extra or (np.zeros((size, 1)), np.zeros((size, 1)))
    present = np.outer(level_loading, old_level) + old_extra
    for term, loading in loadings.items():
        present += loading @ state["effect"][data.design.terms[term]]

    precision[diagonal, diagonal] += _FLATTEST
    stacked_matrices.cholesky(precision)
    estimate = present + stacked_matrices.solve(precision, pull)
    covariance = stacked_matrices.inverse(precision)
    covariance += level_variance * np.outer(level_loading, level_loading)[:, :, None]
    covariance[diagonal, diagonal] += extra_variance
    variances = _update_scales(sweep, loadings, covariance, estimate)
    stacked_matrices.cholesky(covariance)
    shift = _update_offsets(sweep, covariance, estimate, run_loading)[:, None]

    # Draw everything from the prior, then correct the draw by what it fails to explain (Matheron's rule).
    error = standard_normal(rng, (size, proteins)).astype(float)
    stacked_matrices.solve_upper(precision, error)
    new_level = np.sqrt(level_variance) * standard_normal(rng, (proteins,))
    new_extra = np.sqrt(extra_variance) * standard_normal(rng, (size, proteins))
    effects = {
        t: np.sqrt(variances[t]) * standard_normal(rng, (loadings[t].shape[1], proteins)) for t in loadings
    }
    drawn = np.outer(level_loading, new_level) + new_extra + sum(loadings[t] @ effects[t] for t in loadings)
    correction = stacked_matrices.solve(covariance, estimate - shift - drawn - error)
    new_level = new_level + level_variance * (level_loading @ correction)
    new_extra = new_extra + extra_variance * correction
    change = shift + np.outer(level_loading, new_level) + new_extra - present
    for term, loading in loadings.items():
        effects[term] += variances[term] * (loading.T @ correction)
        state["effect"][data.design.terms[term]] = effects[term]
        change += loading @ effects[term]
    return change, new_level - old_level, new_extra - old_extra


def _update_scales(
    sweep: Sweep, loadings: dict[str, np.ndarray], covariance: np.ndarray, estimate: np.ndarray
) -> dict[str, np.ndarray]:
    """Draw each term's weights and scales; add the terms to `covariance`, and return their variances."""
    state, priors = sweep.state, sweep.data.priors
    grid, concentration = np.square(priors.effect_scales), np.array(priors.effect_concentration)
    numbers = {term: number for number, term in enumerate(sweep.data.design.terms)}
    patterns = {term: loading @ loading.T for term, loading in loadings.items()}
    variances = {term: grid[state["scale_class"][numbers[term]]] for term in loadings}
    for term in list(loadings)[1:]:
        covariance += patterns[term][:, :, None] * variances[term]
    for position, term in enumerate(loadings):
        number, key = numbers[term], f"weight_directions_{numbers[term]}"
        if position:
            covariance -= patterns[term][:, :, None] * variances[term]
        exponent, volume = stacked_matrices.normal_grid(covariance, patterns[term], grid, estimate)
        likelihood = mixture_weights.relative_likelihood(exponent + np.log(np.maximum(volume, 1e-300)))
        weights = state["effect_weights"][number]
        if sweep.moves("effect_weights"):
            if sweep.learns or key not in state:
                state[key] = mixture_weights.slice_directions(weights, likelihood, concentration)
            mixture_weights.update_weights(weights, likelihood, concentration, state[key], sweep.rng)
        classes = state["scale_class"][number] = mixture_weights.draw_components(
            weights, likelihood, sweep.rng
        )
        if sweep.moves("effect_weights"):  # cheap, and it frees a weight that is near zero
            counts = np.bincount(classes, minlength=len(grid))
            weights[:] = np.maximum(sweep.rng.dirichlet(concentration + counts), 1e-100)
        variances[term] = grid[classes]
        covariance += patterns[term][:, :, None] * variances[term]
    return variances


def _update_offsets(
    sweep: Sweep, factors: np.ndarray, estimate: np.ndarray, run_loading: np.ndarray
) -> np.ndarray:
    """Draw a change that all proteins' summaries share, put it in the runs' offsets, and return it."""
    if not sweep.moves("run_offset"):
        return np.zeros(len(estimate))
    offsets, prior = sweep.state["run_offset"], sweep.data.priors.run_offset_sd**-2
    precision = stacked_matrices.inverse(factors).sum(axis=2) + prior * run_loading.T @ run_loading
    pull = stacked_matrices.solve(factors, estimate).sum(axis=1) - prior * offsets @ run_loading
    noise = np.linalg.cholesky(precision) @ sweep.rng.standard_normal(len(pull))
    shift = np.linalg.solve(precision, pull + noise)
    offsets += run_loading @ shift
    return shift
