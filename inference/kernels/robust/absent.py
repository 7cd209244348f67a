"""An extra update for proteins that are absent from a condition.

Pseudo-observations hold such an effect far more tightly than the gaps really do, so the block update moves
it in small steps. Here the scores are integrated out, and the effect and its scale jump together. So are the
false matches and the absences from single samples, which are the rival readings of the same cells.
"""

import numpy as np
from scipy.special import logit

from protmiss.inference.kernels.robust.common_effects import lean_of, reach
from protmiss.inference.kernels.robust.matching import NEVER, absence_law, false_match_law
from protmiss.inference.kernels.robust.scales import stretches
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import (
    HALF,
    ONE,
    exp,
    log,
    normal,
    probit_parts,
    softplus,
    stream,
    uniforms,
)

_CANDIDATES, _NEARBY = 32, 16
_STEP = np.float32(0.5)  # of the effect's scale
_SCORE, _GAIN, _LOG_ODDS, _IS_SEEN, _SAMPLE = range(5)  # what `_weigh` is told of a cell


def update_absent(sweep: Sweep) -> None:
    """Redraw a protein's effects in the groups where it has few values or none; keep the means current.

    Candidates for the scale and the effects come from the prior, with the differences among the other groups
    kept, and the levels shifted so that their cells' means stay. One of them, or the present state, is chosen
    by its weight. Each group is then redrawn alone, from nearby: the prior seldom proposes a large change.
    """
    data, state = sweep.data, sweep.state
    false_sd, false_log_odds = false_match_law(sweep)
    # Few values are first taken for false matches, since a chain finds its way from there but not back.
    false_log_odds = np.float32(-NEVER) if sweep.settles else false_log_odds
    sample, matching = data.terms.sample, (false_sd, false_log_odds, *_absence_evidence(sweep))
    for number, (term, columns) in enumerate(data.design.terms.items()):
        if not data.has_effect_for_each_group(term):
            continue
        loading = data.group_loadings[term]
        rows = columns.start + loading.argmax(axis=1)
        effect, shift = state["effect"][rows], np.zeros(data.proteins)
        cells = data.intensity, data.sign, state["outlier"], sweep.scratch("mean"), data.layers
        runs = data.group, sample, np.argsort(sample, kind="stable"), data.sparse
        scales, log_weights = np.array(data.priors.effect_scales), np.log(state["effect_weights"][number])
        lean = loading @ lean_of(data, state, term)
        prior = scales, reach(data, scales), stretches(data, state), log_weights, lean, sweep["protein_sd"]
        values = effect, state["scale_class"][number], state["protein_level"] - sweep["mean_level"], shift
        arguments = *cells, *runs, *sweep.noise(), *sweep.curve(), *matching, *prior, *values
        _jump(*arguments, stream(sweep.rng))
        state["effect"][rows] = effect
        state["protein_level"] -= shift
        state["level"] -= shift[data.protein]


def _absence_evidence(sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
    """Return the log odds of each share of absences, and its log weight for each protein.

    The weights hold all but the absences from the sparse groups, which the jump sums out.
    """
    data, (shares, log_weights) = sweep.data, absence_law(sweep.data, sweep.state)
    log_odds = logit(shares).clip(NEVER)
    settled = np.sum(sweep.state["absent"] & ~data.sparse.T[data.group[data.sample_run]], axis=0)
    by_protein = log_weights + len(data.sample_run) * np.log1p(-shares) + np.outer(settled, log_odds)
    return log_odds.astype(np.float32), by_protein.astype(np.float32)


@vectorised
def _draw_candidates(out: np.ndarray, key: np.uint64, position: int) -> int:
    """Fill `out` with standard normal values; return the next position in the stream."""
    for c in range(len(out)):
        out[c] = normal(uniforms(key, position + c)[0])
    return position + len(out)


@vectorised
def _weigh(
    by_share: np.ndarray, changes: np.ndarray, cells: np.ndarray, absent_log_odds: np.ndarray, own: np.ndarray
) -> None:
    """Add the log likelihood of `cells`, moved by each candidate's change, under each share of absences.

    `own` gathers one sample's log likelihood, over what it would be with the protein absent.
    """
    own[:] = 0
    for n in range(len(cells)):
        score, gain, log_odds = cells[n, _SCORE], cells[n, _GAIN], cells[n, _LOG_ODDS]
        if cells[n, _IS_SEEN]:
            for c in range(len(own)):
                own[c] += softplus(log_odds - HALF * np.square(score + gain * changes[c]))
        else:
            for c in range(len(own)):
                factor, exponent = probit_parts(score + gain * changes[c])
                own[c] += exponent + log(factor)
        if n == len(cells) - 1 or cells[n + 1, _SAMPLE] != cells[n, _SAMPLE]:
            for k in range(len(by_share)):
                for c in range(len(own)):
                    by_share[k, c] += own[c] + softplus(absent_log_odds[k] - own[c])
            own[:] = 0


@vectorised
def _add_mixture(weights: np.ndarray, by_share: np.ndarray, total: np.ndarray) -> None:
    """Add to each candidate's log weight its likelihood with the shares summed out."""
    total[:] = by_share[0]
    for k in range(1, len(by_share)):
        for c in range(len(weights)):
            total[c] += softplus(by_share[k, c] - total[c])
    for c in range(len(weights)):
        weights[c] += total[c]


@vectorised
def _choose(weights: np.ndarray, uniform: np.float32) -> int:
    """Choose a candidate by its log weight."""
    largest, total = weights[0], np.float32(0)
    for c in range(len(weights)):
        largest = max(largest, weights[c])
    for c in range(len(weights)):
        weights[c] = exp(weights[c] - largest)
        total += weights[c]
    total *= uniform
    for c in range(len(weights)):
        total -= weights[c]
        if total < 0:
            return c
    return 0


@vectorised
def _jump(
    intensity: np.ndarray,
    sign: np.ndarray,
    outlier: np.ndarray,
    mean: np.ndarray,
    layers: np.ndarray,
    group: np.ndarray,
    sample: np.ndarray,
    runs_by_sample: np.ndarray,
    sparse: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    false_sd: np.float32,
    false_log_odds: np.float32,
    absent_log_odds: np.ndarray,
    share_log_weights: np.ndarray,
    scales: np.ndarray,
    reach_of_scale: np.ndarray,
    stretch: np.ndarray,
    log_weights: np.ndarray,
    lean: np.ndarray,
    protein_sd: float,
    effect: np.ndarray,
    scale_class: np.ndarray,
    level: np.ndarray,
    shift: np.ndarray,
    key: np.uint64,
) -> None:
    groups, runs, size, position = len(effect), len(group), len(layers) - 1, 0
    cells, bounds = np.empty((size * runs, 5), np.float32), np.zeros(groups + 1, np.int64)
    absent, classes = np.empty(groups, np.int64), np.empty(_CANDIDATES, np.int64)
    weights, sds, reaches, shifts, own = np.empty((5, _CANDIDATES), np.float32)
    changes = np.empty((groups, _CANDIDATES), np.float32)
    by_share = np.empty((len(absent_log_odds), _CANDIDATES), np.float32)
    nearby, nearby_weights = np.empty(_NEARBY, np.float32), np.empty((1, _NEARBY), np.float32)
    for i in range(len(sparse)):
        while layers[size] - layers[size - 1] <= i:
            size -= 1
        count, centre, squares, kept_lean, lean_squares, cross = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(groups):
            if sparse[i, k]:
                absent[count] = k
                count += 1
            else:
                centre += effect[k, i]
                squares += effect[k, i] ** 2
                kept_lean += lean[k]
                lean_squares += lean[k] ** 2
                cross += effect[k, i] * lean[k]
        if count == 0:
            continue
        kept = groups - count
        squares, cross = squares - centre**2 / kept, cross - centre * kept_lean / kept
        lean_squares -= kept_lean**2 / kept
        centre, kept_lean = centre / kept, kept_lean / kept
        for a in range(count):
            n = bounds[a]
            for r in runs_by_sample:
                for layer in range(size if group[r] == absent[a] else 0):
                    j = np.int64(layers[layer]) + i
                    variance = noise[j] * run_noise[r] * (widening if outlier[r, j] else ONE)
                    intercept, value = detectability[j] + run_detection[r], intensity[r, j]
                    if sign[r, j] > 0:
                        inverse = ONE / np.sqrt(variance)
                        factor, exponent = probit_parts(intercept + slope * value)
                        log_ratio = (
                            exponent + log(factor * inverse * false_sd) + HALF * np.square(value / false_sd)
                        )
                        cells[n, _SCORE], cells[n, _GAIN] = inverse * (mean[r, j] - value), inverse
                        cells[n, _LOG_ODDS] = log_ratio - false_log_odds
                    else:
                        inverse = -ONE / np.sqrt(ONE + slope * slope * variance)
                        cells[n, _SCORE] = inverse * (intercept + slope * mean[r, j])
                        cells[n, _GAIN] = inverse * slope
                    cells[n, _IS_SEEN], cells[n, _SAMPLE] = sign[r, j] > 0, sample[r]
                    n += sign[r, j] != 0
            bounds[a + 1] = n

        for c in range(_CANDIDATES):  # the first is the present state
            classes[c] = int(uniforms(key, position + c)[1] * len(scales)) if c else scale_class[i]
            sds[c], reaches[c] = stretch[i] * scales[classes[c]], stretch[i] * reach_of_scale[classes[c]]
            weights[c] = log_weights[classes[c]]
        position = _draw_candidates(shifts, key, position)
        for c in range(_CANDIDATES):
            new_centre = sds[c] * np.float32(kept**-0.5) * shifts[c] + reaches[c] * np.float32(kept_lean)
            shifts[c] = new_centre - np.float32(centre) if c else 0
            distance = (np.float32(level[i]) - shifts[c]) / np.float32(protein_sd)
            misfit = np.float32(squares + reaches[c] * (reaches[c] * lean_squares - 2 * cross))
            weights[c] -= np.float32(kept - 1) * log(sds[c])
            weights[c] -= HALF * (misfit / (sds[c] * sds[c]) + distance * distance)
        for k in range(len(by_share)):
            by_share[k] = share_log_weights[i, k]
        for a in range(count):
            change, present = changes[a], np.float32(effect[absent[a], i])
            position = _draw_candidates(change, key, position)
            for c in range(_CANDIDATES):
                change[c] = (
                    sds[c] * change[c] + reaches[c] * np.float32(lean[absent[a]]) - present - shifts[c]
                )
            change[0] = 0
            _weigh(by_share, change, cells[bounds[a] : bounds[a + 1]], absent_log_odds, own)
        _add_mixture(weights, by_share, own)
        chosen = _choose(weights, uniforms(key, position - 1)[1])
        share = _choose(by_share[:, chosen].copy(), uniforms(key, position - 2)[1])
        scale_class[i], shift[i] = classes[chosen], shifts[chosen]

        for a in range(count):
            position = _draw_candidates(nearby, key, position)
            expected = np.float32(reaches[chosen] * lean[absent[a]] - effect[absent[a], i] - shift[i])
            pivot = changes[a, chosen] + _STEP * sds[chosen] * nearby[0]
            for c in range(_NEARBY):  # around a pivot, from which the first is a draw like the others
                nearby[c] = pivot + _STEP * sds[chosen] * nearby[c] if c else changes[a, chosen]
                nearby_weights[0, c] = -HALF * np.square((nearby[c] - expected) / sds[chosen])
            own_cells = cells[bounds[a] : bounds[a + 1]]
            _weigh(nearby_weights, nearby, own_cells, absent_log_odds[share:], own[:_NEARBY])
            moved = nearby[_choose(nearby_weights[0], uniforms(key, position - 1)[1])]
            effect[absent[a], i] += moved
            for r in range(runs):
                for layer in range(size if group[r] == absent[a] else 0):
                    mean[r, np.int64(layers[layer]) + i] += moved
        for k in range(groups):
            effect[k, i] += shift[i]
