"""The updates that see a protein as one regression, whose coefficients are integrated out until the last."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from protmiss.inference.kernels.badmm import elimination, pooling
from protmiss.inference.kernels.badmm.data import Data
from protmiss.inference.kernels.badmm.elimination import Regressions
from protmiss.inference.kernels.badmm.variances import edited_effect_prior, update_family
from protmiss.inference.kernels.badmm.view import EARLY_SWEEPS, View
from protmiss.inference.updates import mixture_weights
from protmiss.inference.updates.edits import Edits, EffectEvidence

_NO_GROUP = -1
_HELD = 1e16  # a precision under which the effects do not change; 16 such pivots still have a product


def pool_features(view: View) -> None:
    """Pool each protein's features into one response a run."""
    data, derived, prior, groups = view.data, view.derived, view.data.prior, view.data.coefficients.groups
    variances, level = data.variances(view.variables), view.variables.feature_offset
    offset, protein = level + derived.batch_effect, data.readings.protein
    pooled = pooling.pool_features(view.filled(), derived.absences, variances, offset, data.proteins)
    weight, response = pooling.spread_absences(view.rng, data.readings.batch, *pooled, derived.fitted)
    if view.holds_effects:
        response -= data.design.matrix @ view.variables.coefficients[-len(data.design.columns) :]

    mean, precision = np.zeros((2, data.coefficients.pattern.group.max() + 1, data.proteins))
    precision[groups["protein_level"]] = prior.protein_level_sd**-2
    if "reference_effect" in groups:
        precision[groups["reference_effect"]] = prior.reference_effect_sd**-2
    # A shift c has the prior that the features' own values, plus c, have.
    shifts = {"level_shift": (level[None], np.full(len(level), prior.feature_level_sd**-2))}
    if "batch_shift" in groups:
        shifts["batch_shift"] = derived.batch_effect, 1 / variances.batch
    for name, (values, weights) in shifts.items():
        precision[groups[name]] = total = np.bincount(protein, weights)
        mean[groups[name]] = [-np.bincount(protein, weights * row) / total for row in values]
    derived.regressions = Regressions(weight, response, mean, precision)


def update_replicate_sds(view: View) -> None:
    """Update the variances of subjects, samples and runs."""
    data, coefficients = view.data, view.data.coefficients

    def likelihood(regressions: Regressions, name: str, log_sd: np.ndarray) -> np.ndarray:
        regressions.prior_precision[coefficients.groups[name]] = np.exp(-2 * log_sd)
        rest = -len(coefficients.columns[name]) * log_sd
        if name == data.layout.variability:
            rest += set_effect_precisions(view, regressions, log_sd)
        return log_marginal(data, regressions) + rest

    for name in data.layout.levels:
        update_family(view, name, functools.partial(likelihood, with_priors(view), name))


def update_effect_scales(view: View) -> None:
    """For each term, draw the weights with the proteins' scales summed out, and then those scales."""
    data, variables, rng, regressions = view.data, view.variables, view.rng, with_priors(view)
    scales, counts = np.array(data.prior.effect_scales), data.prior.scale_counts
    stretch, moves = data.stretch(variables), "effect_weights" in view.moving
    learns = view.tuning and (view.tuned < EARLY_SWEEPS or view.tuned % 4 == 0)
    for k, weights in enumerate(variables.effect_weights):
        likelihood = mixture_weights.relative_likelihood(scale_table(data, regressions, k, stretch))
        if moves:
            if learns or f"directions_{k}" not in view.proposals:
                view.proposals[f"directions_{k}"] = mixture_weights.slice_directions(
                    weights, likelihood, counts
                )
            mixture_weights.update_weights(
                weights, likelihood, counts, view.proposals[f"directions_{k}"], rng
            )
        classes = variables.scale_class[k] = mixture_weights.draw_components(weights, likelihood, rng)
        if moves:  # this frees a weight that is near zero
            weights[:] = rng.dirichlet(counts + np.bincount(classes, minlength=len(scales)))
        regressions.prior_precision[data.coefficients.groups[f"effect_{k}"]] = (
            stretch * scales[classes]
        ) ** -2


def draw_coefficients(view: View) -> None:
    """Draw each protein's coefficients as a block, and move its features' levels by the drawn shift."""
    layout, drawn, regressions = view.data.coefficients, view.variables.coefficients, with_priors(view)
    if view.edits and view.holds_effects:
        effects = _draw_in_graph(view, view.edits, regressions)
        elimination.draw_coefficients(layout.pattern, regressions, view.rng, drawn)
        drawn[-len(effects) :] = effects
    else:
        elimination.draw_coefficients(layout.pattern, regressions, view.rng, drawn)
    view.variables.feature_offset[:] += drawn[layout.columns["level_shift"][0]][view.data.readings.protein]


def _draw_in_graph(view: View, edits: Edits, regressions: Regressions) -> np.ndarray:
    """Let the graph move the effects with all else integrated out, and take their change off the response."""
    data, size = view.data, len(view.data.design.columns)
    old, flat = view.variables.coefficients[-size:], regressions.prior_precision.copy()
    flat[data.coefficients.pattern.group[-size:]] = 0
    evidence = elimination.evidence_on_last(
        data.coefficients.pattern, regressions._replace(prior_precision=flat), size
    )
    precision, information = evidence[:, :size], evidence[:, size]
    new = edits.draw_effects(
        EffectEvidence(precision, information + np.einsum("abn,bn->an", precision, old))
    )[0]
    regressions.response[:] -= data.design.matrix @ (new - old)
    return new


def with_priors(view: View) -> Regressions:
    """Return the regressions with priors of their own, completed by those of the replicates and effects."""
    pooled = view.derived.regressions
    regressions = pooled._replace(prior_precision=pooled.prior_precision.copy())
    for name in view.data.layout.levels:
        precision = np.exp(-2 * view.variables.log_sd[name])
        regressions.prior_precision[view.data.coefficients.groups[name]] = precision
    set_effect_precisions(view, regressions)
    return regressions


def set_effect_precisions(
    view: View,
    regressions: Regressions,
    log_sd: np.ndarray | None = None,
    chosen: np.ndarray | slice = slice(None),
) -> np.ndarray:
    """Set the effects' priors at a variability of `log_sd`; return what that adds to `log_marginal`."""
    data = view.data
    if view.edits and view.holds_effects:
        regressions.prior_precision[data.coefficients.pattern.group[-len(data.design.columns) :]] = _HELD
        return np.zeros(data.proteins) if log_sd is None else edited_effect_prior(view.edits, log_sd)
    stretch, scales = data.stretch(view.variables, log_sd), np.array(data.prior.effect_scales)
    for k, classes in enumerate(view.variables.scale_class):
        group = data.coefficients.groups[f"effect_{k}"]
        regressions.prior_precision[group] = (stretch * scales[classes[chosen]]) ** -2
    return -len(data.design.columns) * np.log(stretch)


def log_marginal(data: Data, regressions: Regressions) -> np.ndarray:
    """Return each protein's log likelihood, without the constants of its weights and priors."""
    ones = np.ones(data.proteins)
    return elimination.log_marginals(data.coefficients.pattern, regressions, _NO_GROUP, np.zeros(1), ones)[0]


def scale_table(data: Data, regressions: Regressions, term: int, stretch: np.ndarray) -> np.ndarray:
    """Return the log likelihood of each scale of a term's effects, as scales by proteins.

    This zeroes that term's prior precision in `regressions`, for the caller to set anew.
    """
    coefficients, scales = data.coefficients, np.array(data.prior.effect_scales)
    (group,), width = coefficients.groups[f"effect_{term}"], len(coefficients.columns[f"effect_{term}"])
    regressions.prior_precision[group] = 0
    table = elimination.log_marginals(coefficients.pattern, regressions, group, scales**-2, stretch**-2)
    return table - width * np.log(scales)[:, None]


def log_mixture(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Sum the scales out of a `table` of log densities, which is scales by proteins."""
    largest = table.max(axis=0)
    return largest + np.log(weights @ np.exp(table - largest) + 1e-300)


def walk_each(
    values: np.ndarray,
    log_density: Callable[[np.ndarray], np.ndarray],
    steps: Iterable[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return independent `values` after a Metropolis step for each of the symmetric `steps`."""
    current = log_density(values)
    for step in steps:
        proposed = log_density(values + step)
        accepted = proposed - current > -rng.standard_exponential(len(values))
        values, current = values + accepted * step, np.where(accepted, proposed, current)
    return values
