"""An extra update for proteins whose channels are mostly empty in one condition.

The values that fill the gaps hold such an effect far more tightly than the gaps do. Here they are integrated
out, and so is the effect's scale.
"""

import numpy as np

from protmiss.inference.kernels.badmm.gaps import SparseColumn, log_gap
from protmiss.inference.kernels.badmm.regression import log_mixture, walk_each
from protmiss.inference.kernels.badmm.view import View
from protmiss.inference.updates import mixture_weights

_STEPS = 4
_SHORTEST_STEP = 0.3


def update_sparse_effects(view: View) -> None:
    """Move each sparse column's effects by Metropolis steps of all lengths."""
    assert view.data.gaps is not None
    offset = view.variables.feature_offset + view.derived.batch_effect
    for sparse in view.data.gaps.sparse:
        _update_column(view, sparse, offset)


def _update_column(view: View, sparse: SparseColumn, offset: np.ndarray) -> None:
    """`offset` is each feature's level and batch effect, as batches by features."""
    data, variables, fitted, rng = view.data, view.variables, view.derived.fitted, view.rng
    assert data.gaps is not None
    design, chosen, loading = data.design, sparse.proteins, data.design.matrix[:, sparse.column]
    term, columns = next((k, at) for k, at in enumerate(design.terms.values()) if sparse.column < at.stop)
    rows, own = data.coefficients.columns[f"effect_{term}"], sparse.column - columns.start
    effect, stretch = variables.coefficients[rows][:, chosen], data.stretch(variables)[chosen]
    others, present = np.square(np.delete(effect, own, axis=0)).sum(axis=0), effect[own]
    precision, information = _normal_evidence(view, sparse, offset)
    mean, variance = data.gap_distribution(variables, offset, fitted, sparse.gaps)
    curve, run, scales = variables.gap_curve, data.gaps.run[sparse.gaps], np.array(data.prior.effect_scales)

    def by_scale(change: np.ndarray) -> np.ndarray:
        squares = (others + (present + change) ** 2) / stretch**2
        return -len(rows) * np.log(scales)[:, None] - 0.5 * squares / scales[:, None] ** 2

    def likelihood(change: np.ndarray) -> np.ndarray:
        lost = log_gap(curve, run, mean + loading[run] * change[sparse.gap_owner], variance)
        return change * (information - precision * change / 2) + np.bincount(sparse.gap_owner, lost)

    def log_density(change: np.ndarray) -> np.ndarray:
        return log_mixture(variables.effect_weights[term], by_scale(change)) + likelihood(change)

    if view.edits and view.holds_effects:
        is_free = np.zeros((len(design.columns), data.proteins), bool)
        is_free[sparse.column, chosen] = True
        change = view.edits.jump(
            is_free, lambda step: np.bincount(chosen, likelihood(step[sparse.column, chosen]), data.proteins)
        )[sparse.column, chosen]
    else:
        lengths = np.geomspace(2 * scales.max(), _SHORTEST_STEP, _STEPS)
        steps = (length * rng.standard_normal(len(chosen)) for length in lengths)
        change = walk_each(np.zeros(len(chosen)), log_density, steps, rng)
        variables.scale_class[term, chosen] = mixture_weights.draw_components(
            variables.effect_weights[term], mixture_weights.relative_likelihood(by_scale(change)), rng
        )
    variables.coefficients[rows[own], chosen] += change
    fitted[chosen] += np.outer(change, loading)


def _normal_evidence(view: View, sparse: SparseColumn, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the precision and information of a change in the effect, from values and missing batches."""
    data, absences, fitted = view.data, view.derived.absences, view.derived.fitted
    readings, features, loading = data.readings, sparse.features, data.design.matrix[:, sparse.column]
    noise = np.array(data.variances(view.variables)[:2])[:, features]
    own, offset = fitted[sparse.proteins][sparse.owner], offset[:, features].T
    residual = readings.value[features] - own - offset[:, readings.batch]
    weight = ~np.isnan(residual) / noise[readings.kind].T
    precision, information = weight @ loading**2, (weight * np.nan_to_num(residual)) @ loading

    absent, loading = absences.variance[:, features].T, data.batch_means(loading[None])[0]
    weight = (absent > 0) / (absent + noise.T @ readings.share)
    residual = absences.mean[:, features].T - data.batch_means(own) - offset
    precision += weight @ loading**2
    information += (weight * residual) @ loading
    return np.bincount(sparse.owner, precision), np.bincount(sparse.owner, information)
