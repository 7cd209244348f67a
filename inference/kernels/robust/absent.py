"""An extra update for proteins that are absent from a condition.

Scores hold such an effect far more tightly than the gaps really do, so the block update moves it in small
steps. Here the scores are integrated out, and the effect and its scale jump together. So are the false
matches and the absences from single samples, which are the rival readings of the same cells.
"""

from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.cells import NEVER, Cells, Curve, Mixture, Noise, variance_of
from protmiss.inference.kernels.robust.classes import absence_prior
from protmiss.inference.kernels.robust.common_effects import lean_multiple, lean_of
from protmiss.inference.kernels.robust.scales import stretches
from protmiss.inference.kernels.robust.subsets import SparseCells
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import inlined, vectorised
from protmiss.inference.numerics.vector_math import (
    HALF,
    ONE,
    ZERO,
    exp,
    log,
    normal,
    probit_parts,
    softplus,
    substream,
    uniform_at,
)

_CANDIDATES, _NEARBY = 32, 16
_STEP = np.float32(0.5)  # of the effect's scale
_SCORE, _GAIN, _LOG_ODDS, _IS_SEEN = range(4)  # what `_weigh` is told of a cell


class _Prior(NamedTuple):
    """One term's prior, by scale, group and protein; each protein's weights for its share of absences."""

    scales: np.ndarray
    multiples: np.ndarray
    log_weights: np.ndarray
    lean: np.ndarray
    stretch: np.ndarray
    level_sd: float
    absent_odds: np.ndarray
    share_log_weights: np.ndarray


class _Values(NamedTuple):
    """What moves: the effects by group, the scales' classes, and the levels less their mean."""

    effect: np.ndarray
    scale_class: np.ndarray
    level: np.ndarray


def update_absent(sweep: Sweep, mixture: Mixture | None = None, sparse: SparseCells | None = None) -> None:
    """Redraw a protein's effects in the groups where it has few sound values; keep the means current.

    Candidates for the scale and the effects come from the prior, with the differences among the other groups
    kept, and the levels shifted so that their cells' means stay. One of them, or the present state, is chosen
    by its weight. Each group is then redrawn alone, from nearby: the prior seldom proposes a large change.
    """
    data, state, sparse = sweep.data, sweep.state, sparse or sweep.data.doubtful_cells
    shares, log_weights = absence_prior(data, state)
    odds, scales = shares / (1 - shares), np.array(data.priors.effect_scales)
    # The weights hold all but the absences from the sparse groups, which the jump sums out.
    settled = np.sum(
        state.absent[:, sparse.proteins], axis=0, where=~sparse.is_sparse.T[data.group[data.sample_run]]
    )
    by_share = (
        log_weights + np.outer(sparse.samples, np.log1p(-shares)) + np.outer(settled, np.log(odds + 1e-300))
    )
    for number, (term, columns) in enumerate(data.design.terms.items()):
        if not data.has_effect_for_each_group(term):
            continue
        loading = data.group_loadings[term]
        rows, lean = columns.start + loading.argmax(axis=1), loading @ lean_of(data, state, term)
        terms = _cell_terms(
            sweep.cells(own=False), sweep.noise(), sweep.curve(), mixture or sweep.mixture(), sparse
        )
        if sweep.holds_effects:
            _jump_in_graph(sweep, sparse, rows, terms, by_share.astype(np.float32), odds)
            continue
        grid = scales, lean_multiple(data, scales), np.log(state.effect_weights[number])
        prior = _Prior(*grid, lean, stretches(data, state), float(state.protein_sd), odds, by_share)
        values = _Values(
            state.effect[rows], state.scale_class[number], state.protein_level - state.mean_level
        )
        _jump(terms, sparse, prior, values, sweep.work.mean, sweep.key())
        state.effect[rows], state.protein_level[:] = values.effect, values.level + state.mean_level


def _jump_in_graph(
    sweep: Sweep,
    sparse: SparseCells,
    rows: np.ndarray,
    terms: np.ndarray,
    by_share: np.ndarray,
    odds: np.ndarray,
) -> None:
    """Let an edited graph move the sparse groups' effects, which are in these `rows`."""
    assert sweep.edits is not None
    data = sweep.data
    proteins, is_free = data.order["protein"][sparse.proteins], np.zeros(sweep.state.effect.shape, bool)
    is_free[place := np.ix_(rows, proteins)] = sparse.is_sparse.T

    def likelihood(change: np.ndarray) -> np.ndarray:
        total, own = np.zeros(data.proteins), np.array(change[place].T, np.float32, order="C")
        total[proteins] = np.logaddexp.reduce(_by_share(terms, sparse, own, by_share, odds), axis=1)
        return total

    change = sweep.edits.jump(is_free, likelihood)[:, data.order["protein"]]
    sweep.state.effect[:] += change
    sweep.work.mean[sparse.run, sparse.feature] += change[
        rows[data.group[sparse.run]], data.protein[sparse.feature]
    ]


def start_absent(sweep: Sweep) -> None:
    """Take a sparse group's few values for false matches: a chain finds its way from there, but not back."""
    update_absent(sweep, sweep.mixture()._replace(false_log_odds=-NEVER), sweep.data.sparse_cells)


def hide_sparse_values(sweep: Sweep) -> None:
    """Class the cells as `start_absent` takes them."""
    if any(map(sweep.data.has_effect_for_each_group, sweep.data.design.terms)):
        cells = sweep.data.sparse_cells.run, sweep.data.sparse_cells.feature
        sweep.work.sign[cells] = np.minimum(sweep.work.sign[cells], 0)


@vectorised
def _cell_terms(
    cells: Cells, noise: Noise, curve: Curve, mixture: Mixture, sparse: SparseCells
) -> np.ndarray:
    """Return each sparse cell's standardised score, its gain from a change and its log odds of truth."""
    terms = np.empty((len(sparse.run), 4), np.float32)
    for n in range(len(terms)):
        r, j = sparse.run[n], sparse.feature[n]
        variance = (
            variance_of(noise.log_sds[j]) * noise.by_run[r] * (noise.widening if cells.outlier[r, j] else ONE)
        )
        intercept = curve.by_feature[j] + curve.by_run[r]
        value = cells.intensity[r, j]
        mean = cells.mean[r, j]
        terms[n, _IS_SEEN] = cells.sign[r, j] > 0
        if cells.sign[r, j] > 0:
            inverse = ONE / np.sqrt(variance)
            factor, exponent = probit_parts(intercept + curve.slope * value)
            log_ratio = (
                exponent
                + log(factor * inverse * mixture.false_sd)
                + HALF * np.square(value / mixture.false_sd)
            )
            terms[n, _SCORE], terms[n, _GAIN] = inverse * (mean - value), inverse
            terms[n, _LOG_ODDS] = log_ratio - mixture.false_log_odds
        else:
            inverse = -ONE / np.sqrt(ONE + curve.slope * curve.slope * variance)
            terms[n, _SCORE], terms[n, _GAIN] = (
                inverse * (intercept + curve.slope * mean),
                inverse * curve.slope,
            )
    return terms


@inlined
def _weigh(
    by_share: np.ndarray,
    changes: np.ndarray,
    own: np.ndarray,
    terms: np.ndarray,
    ends: np.ndarray,
    cells: tuple[int, int],
    odds: np.ndarray,
) -> None:
    """Add the log likelihood of a range of `cells`, moved by each change, under all `odds` of absence.

    `own` gathers one sample's log likelihood over that with the protein absent, and ends as zeros.
    """
    for n in range(cells[0], cells[1]):
        score, gain, log_odds = terms[n, _SCORE], terms[n, _GAIN], terms[n, _LOG_ODDS]
        for c in range(len(changes) if terms[n, _IS_SEEN] else 0):
            own[c] += softplus(log_odds - HALF * np.square(score + gain * changes[c]))
        for c in range(0 if terms[n, _IS_SEEN] else len(changes)):
            factor, exponent = probit_parts(score + gain * changes[c])
            own[c] += exponent + log(factor)
        for k in range(len(by_share) if ends[n] else 0):
            absent = np.float32(odds[k])
            for c in range(len(changes)):
                smaller = exp(-abs(own[c]))
                either = max(own[c], ZERO) + log(ONE + absent * smaller if own[c] > 0 else smaller + absent)
                by_share[k, c] += either if absent else own[c]
        for c in range(len(changes) if ends[n] else 0):
            own[c] = 0


@vectorised
def _by_share(
    terms: np.ndarray, sparse: SparseCells, changes: np.ndarray, log_weights: np.ndarray, odds: np.ndarray
) -> np.ndarray:
    """Add to each protein's `log_weights` the log likelihood of its sparse groups after their `changes`."""
    total, own, groups = log_weights.copy(), np.zeros(1, np.float32), changes.shape[1]
    for p in range(len(changes)):
        for k in range(groups):
            cells = sparse.start[p * groups + k], sparse.start[p * groups + k + 1]
            _weigh(
                total[p].reshape(-1, 1), changes[p, k : k + 1], own, terms, sparse.ends_sample, cells, odds
            )
    return total


@inlined
def _choose(log_weights: np.ndarray, key: np.uint64) -> int:
    """Choose a candidate by its log weight, with the Gumbel trick."""
    chosen = 0
    for c in range(len(log_weights)):
        log_weights[c] -= log(-log(uniform_at(key, c)))
    for c in range(len(log_weights)):
        chosen = c if log_weights[c] > log_weights[chosen] else chosen
    return chosen


@vectorised
def _jump(
    terms: np.ndarray, sparse: SparseCells, prior: _Prior, values: _Values, mean: np.ndarray, key: np.uint64
) -> None:
    effect, lean, groups, shares = values.effect, prior.lean, len(prior.lean), len(prior.absent_odds)
    classes, changes = np.empty(_CANDIDATES, np.int64), np.empty((groups, _CANDIDATES), np.float32)
    weights = np.empty(_CANDIDATES, np.float32)
    sds = np.empty(_CANDIDATES, np.float32)
    multiples = np.empty(_CANDIDATES, np.float32)
    shifts = np.empty(_CANDIDATES, np.float32)
    own = np.zeros(_CANDIDATES, np.float32)
    change = np.empty(_CANDIDATES, np.float32)
    by_share, of_shares = np.empty((shares, _CANDIDATES), np.float32), np.empty(shares, np.float32)
    nearby = np.empty(_NEARBY, np.float32)
    nearby_weights = np.empty((1, _NEARBY), np.float32)
    odds = np.empty(1)
    for p, i in enumerate(sparse.proteins):
        own_key = substream(key, p)
        kept, centre, squares, kept_lean, lean_squares, cross = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(groups):
            if not sparse.is_sparse[p, k]:
                kept, centre, kept_lean = kept + 1, centre + effect[k, i], kept_lean + lean[k]
                squares = squares + effect[k, i] * effect[k, i]
                lean_squares = lean_squares + lean[k] * lean[k]
                cross += effect[k, i] * lean[k]
        squares, cross = squares - centre * centre / kept, cross - centre * kept_lean / kept
        lean_squares = lean_squares - kept_lean * kept_lean / kept
        centre = centre / kept
        kept_lean = kept_lean / kept

        for c in range(_CANDIDATES):  # the first is the present state
            classes[c] = (
                int(np.float64(uniform_at(own_key, c)) * len(prior.scales)) if c else values.scale_class[i]
            )
            sds[c], multiples[c] = (
                prior.stretch[i] * prior.scales[classes[c]],
                prior.stretch[i] * prior.multiples[classes[c]],
            )
            weights[c] = prior.log_weights[classes[c]]
        for c in range(_CANDIDATES):
            drawn = sds[c] * np.float32(1 / np.sqrt(kept)) * normal(uniform_at(own_key, _CANDIDATES + c))
            shifts[c] = (drawn + multiples[c] * np.float32(kept_lean) - np.float32(centre)) * np.float32(
                c > 0
            )
            distance = (np.float32(values.level[i]) - shifts[c]) / np.float32(prior.level_sd)
            misfit = np.float32(squares + multiples[c] * (multiples[c] * lean_squares - 2 * cross))
            weights[c] -= np.float32(kept - 1) * log(sds[c]) + HALF * (
                misfit / np.square(sds[c]) + distance * distance
            )
        for k in range(shares):
            for c in range(_CANDIDATES):
                by_share[k, c] = prior.share_log_weights[p, k]
        for k in range(groups):
            if sparse.is_sparse[p, k]:
                present, leaning = np.float32(effect[k, i]), np.float32(lean[k])
                for c in range(_CANDIDATES):
                    drawn = (
                        sds[c] * normal(uniform_at(own_key, (k + 2) * _CANDIDATES + c))
                        + multiples[c] * leaning
                    )
                    changes[k, c] = change[c] = (drawn - present - shifts[c]) * np.float32(c > 0)
                cells = sparse.start[p * groups + k], sparse.start[p * groups + k + 1]
                _weigh(by_share, change, own, terms, sparse.ends_sample, cells, prior.absent_odds)
        for c in range(_CANDIDATES):
            change[c] = by_share[0, c]
        for k in range(1, shares):
            for c in range(_CANDIDATES):
                change[c] += softplus(by_share[k, c] - change[c])
        for c in range(_CANDIDATES):
            weights[c] += change[c]
        chosen = _choose(weights, substream(own_key, 0))
        for k in range(shares):
            of_shares[k] = by_share[k, chosen]
        odds[0], sd, shift = (
            prior.absent_odds[_choose(of_shares, substream(own_key, 1))],
            sds[chosen],
            shifts[chosen],
        )
        values.scale_class[i] = classes[chosen]
        values.level[i] -= shift

        for k in range(groups):
            effect[k, i] += shift
            if sparse.is_sparse[p, k]:
                group_key, first = substream(own_key, k + 2), changes[k, chosen]
                expected = np.float32(multiples[chosen] * lean[k] - effect[k, i])
                pivot = first + _STEP * sd * normal(uniform_at(group_key, _NEARBY))
                for c in range(_NEARBY):  # around a pivot, from which the first is a draw like the others
                    drawn = pivot + _STEP * sd * normal(uniform_at(group_key, _NEARBY + c))
                    nearby[c] = drawn if c else first
                    nearby_weights[0, c] = -HALF * np.square((nearby[c] - expected) / sd)
                cells = sparse.start[p * groups + k], sparse.start[p * groups + k + 1]
                _weigh(nearby_weights, nearby, own, terms, sparse.ends_sample, cells, odds)
                moved = nearby[_choose(nearby_weights[0], group_key)]
                effect[k, i] += moved
                for n in range(cells[0], cells[1]):
                    mean[sparse.run[n], sparse.feature[n]] += moved
