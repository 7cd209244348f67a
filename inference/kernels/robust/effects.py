"""The block update of each protein's effects, with the scales that shrink them."""

import numpy as np

from protmiss.inference.kernels.robust.common_effects import lean_of, reach, update_common_effects
from protmiss.inference.kernels.robust.scales import stretches
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics import stacked_matrices
from protmiss.inference.numerics.vector_math import standard_normal
from protmiss.inference.updates import mixture_weights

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
    term, the lean and the runs' offsets, and last the effects, the protein's level and `extra` together.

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
    stretch = stretches(data, state)
    covariance /= stretch**2
    scales = _update_scales(sweep, loadings, covariance, estimate / stretch)
    covariance *= stretch**2
    reaches = {term: reach(data, scales[term]) * stretch for term in loadings}
    scales = {term: scales[term] * stretch for term in loadings}
    stacked_matrices.cholesky(covariance)
    factor = data.design.factor
    leaning = (loadings[factor], reaches[factor]) if "lean" in state and factor in loadings else None
    shift = update_common_effects(sweep, covariance, estimate, run_loading, leaning)[:, None]

    # Draw everything from the prior, then correct the draw by what it fails to explain (Matheron's rule).
    error = standard_normal(rng, (size, proteins)).astype(float)
    stacked_matrices.solve_upper(precision, error)
    new_level = np.sqrt(level_variance) * standard_normal(rng, (proteins,))
    new_extra = np.sqrt(extra_variance) * standard_normal(rng, (size, proteins))
    drawn, effects = shift + np.outer(level_loading, new_level) + new_extra, {}
    for term, loading in loadings.items():
        noise = standard_normal(rng, (loading.shape[1], proteins))
        effects[term] = np.outer(lean_of(data, state, term), reaches[term]) + scales[term] * noise
        drawn += loading @ effects[term]
    correction = stacked_matrices.solve(covariance, estimate - drawn - error)
    new_level = new_level + level_variance * (level_loading @ correction)
    new_extra = new_extra + extra_variance * correction
    change = shift + np.outer(level_loading, new_level) + new_extra - present
    for term, loading in loadings.items():
        effects[term] += scales[term] ** 2 * (loading.T @ correction)
        state["effect"][data.design.terms[term]] = effects[term]
        change += loading @ effects[term]
    return change, new_level - old_level, new_extra - old_extra


def _update_scales(
    sweep: Sweep, loadings: dict[str, np.ndarray], covariance: np.ndarray, estimate: np.ndarray
) -> dict[str, np.ndarray]:
    """Draw each term's weights and scales; add the terms to `covariance`, and return the scales."""
    data, state = sweep.data, sweep.state
    grid, numbers = np.array(data.priors.effect_scales), {term: k for k, term in enumerate(data.design.terms)}
    patterns = {term: loading @ loading.T for term, loading in loadings.items()}
    directions = {term: loading @ lean_of(data, state, term) for term, loading in loadings.items()}
    scales = {term: grid[state["scale_class"][numbers[term]]] for term in loadings}
    residual = estimate.copy()

    def include(term: str, sign: int) -> None:
        covariance[:] += sign * patterns[term][:, :, None] * scales[term] ** 2
        residual[:] -= sign * np.outer(directions[term], reach(data, scales[term]))

    for term in list(loadings)[1:]:
        include(term, 1)
    for position, term in enumerate(loadings):
        if position:
            include(term, -1)
        means = np.outer(reach(data, grid), directions[term])
        exponent, volume = stacked_matrices.normal_grid(covariance, patterns[term], means, grid, residual)
        likelihood = mixture_weights.relative_likelihood(exponent + np.log(np.maximum(volume, 1e-300)))
        scales[term] = grid[_update_classes(sweep, numbers[term], likelihood)]
        include(term, 1)
    return scales


def _update_classes(sweep: Sweep, number: int, likelihood: np.ndarray) -> np.ndarray:
    """Draw one term's weights with the proteins' scales summed out, and then which scale each has."""
    state, rng, concentration = sweep.state, sweep.rng, np.array(sweep.data.priors.effect_concentration)
    weights, key = state["effect_weights"][number], f"weight_directions_{number}"
    if sweep.moves("effect_weights"):
        if sweep.learns or key not in state:
            state[key] = mixture_weights.slice_directions(weights, likelihood, concentration)
        mixture_weights.update_weights(weights, likelihood, concentration, state[key], rng)
    classes = state["scale_class"][number] = mixture_weights.draw_components(weights, likelihood, rng)
    if sweep.moves("effect_weights"):  # cheap, and it frees a weight that is near zero
        weights[:] = np.maximum(
            rng.dirichlet(concentration + np.bincount(classes, minlength=len(weights))), 1e-100
        )
    return classes
