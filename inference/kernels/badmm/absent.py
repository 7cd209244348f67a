"""An extra update for proteins whose channels are mostly empty in one condition.

The values that fill the gaps hold such an effect far more tightly than the gaps do. Here they are integrated
out, and so is the effect's scale.
"""

from dataclasses import dataclass

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.badmm.data import Data
from protmiss.inference.kernels.badmm.features import Absences
from protmiss.inference.kernels.badmm.gaps import curve_of, log_gap
from protmiss.inference.updates import mixture_weights

_SPARSE_SHARE = 0.6
_STEPS = 4
_SHORTEST_STEP = 0.3


@dataclass(frozen=True)
class SparseColumn:
    """A column of the design, with the proteins that have mostly gaps in its runs.

    Attributes
    ----------
    features, owner
        Those proteins' features, and each one's place in `proteins`.
    gaps, gap_owner
        The numbers of their gaps in these runs, and each one's place in `proteins`.
    """

    column: int
    proteins: np.ndarray
    features: np.ndarray
    owner: np.ndarray
    gaps: np.ndarray
    gap_owner: np.ndarray


def sparse_columns(data: Data) -> list[SparseColumn]:
    """Find the columns of the design in which some protein is mostly gaps."""
    if data.gaps is None:
        return []
    readings, gaps = data.readings, data.gaps
    found, is_seen, count = [], ~np.isnan(readings.value), readings.protein.max() + 1
    for column, is_in in enumerate(data.design.matrix.T != 0):
        seen = np.bincount(readings.protein, is_seen[:, is_in].sum(axis=1))
        lost = np.bincount(readings.protein[gaps.feature], is_in[gaps.run], count)
        is_sparse = lost > _SPARSE_SHARE * (seen + lost)
        if is_sparse.any():
            place, features = np.cumsum(is_sparse) - 1, np.flatnonzero(is_sparse[readings.protein])
            own = np.flatnonzero(is_sparse[readings.protein[gaps.feature]] & is_in[gaps.run])
            owners = place[readings.protein[features]], place[readings.protein[gaps.feature[own]]]
            found.append(SparseColumn(column, np.flatnonzero(is_sparse), features, owners[0], own, owners[1]))
    return found


def update_sparse(
    data: Data,
    sparse: SparseColumn,
    state: State,
    absences: Absences,
    offset: np.ndarray,
    fitted: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Move one column's effects by Metropolis steps of all lengths, and keep `fitted` current.

    `offset` is each feature's level and batch effect, as batches by features.
    """
    assert data.gaps is not None
    design, chosen, loading = data.design, sparse.proteins, data.design.matrix[:, sparse.column]
    term, columns = next((k, at) for k, at in enumerate(design.terms.values()) if sparse.column < at.stop)
    rows, own = data.coefficients.columns[f"effect_{term}"], sparse.column - columns.start
    effect, stretch = state["coefficients"][rows][:, chosen], data.stretch(state)[chosen]
    others, present = np.square(np.delete(effect, own, axis=0)).sum(axis=0), effect[own]
    precision, pull = _normal_evidence(data, sparse, state, absences, offset, fitted)
    mean, variance = data.gap_law(state, offset, fitted, sparse.gaps)
    curve, run, scales = curve_of(state), data.gaps.run[sparse.gaps], np.array(data.prior.effect_scales)

    def by_scale(change: np.ndarray) -> np.ndarray:
        squares = (others + (present + change) ** 2) / stretch**2
        return -len(rows) * np.log(scales)[:, None] - 0.5 * squares / scales[:, None] ** 2

    def log_density(change: np.ndarray) -> np.ndarray:
        lost = log_gap(curve, run, mean + loading[run] * change[sparse.gap_owner], variance)
        table = by_scale(change)
        largest = table.max(axis=0)
        prior = largest + np.log(state["effect_weights"][term] @ np.exp(table - largest) + 1e-300)
        return prior + change * (pull - precision * change / 2) + np.bincount(sparse.gap_owner, lost)

    change = np.zeros(len(chosen))
    current = log_density(change)
    for length in np.geomspace(2 * scales.max(), _SHORTEST_STEP, _STEPS):
        proposal = change + length * rng.standard_normal(len(chosen))
        proposed = log_density(proposal)
        accepted = proposed - current > -rng.standard_exponential(len(chosen))
        change, current = np.where(accepted, proposal, change), np.where(accepted, proposed, current)
    state["coefficients"][rows[own], chosen] += change
    fitted[chosen] += np.outer(change, loading)
    likelihood = mixture_weights.relative_likelihood(by_scale(change))
    state["scale_class"][term, chosen] = mixture_weights.draw_components(
        state["effect_weights"][term], likelihood, rng
    )


def _normal_evidence(
    data: Data, sparse: SparseColumn, state: State, absences: Absences, offset: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the precision of a change in the effect, and its pull, from values and missing batches."""
    readings, features, loading = data.readings, sparse.features, data.design.matrix[:, sparse.column]
    noise = np.array(data.variances(state)[:2])[:, features]
    own, offset = fitted[sparse.proteins][sparse.owner], offset[:, features].T
    residual = readings.value[features] - own - offset[:, readings.batch]
    weight = ~np.isnan(residual) / noise[readings.kind].T
    precision, pull = weight @ loading**2, (weight * np.nan_to_num(residual)) @ loading

    absent, loading = absences.variance[:, features].T, data.batch_means(loading[None])[0]
    weight = (absent > 0) / (absent + noise.T @ readings.share)
    residual = absences.mean[:, features].T - data.batch_means(own) - offset
    precision, pull = precision + weight @ loading**2, pull + (weight * residual) @ loading
    return np.bincount(sparse.owner, precision), np.bincount(sparse.owner, pull)
