"""An extra update for proteins that are absent from a condition.

Pseudo-observations hold such an effect far more tightly than the gaps really do, so the block update moves
it in small steps. Here the scores are integrated out, and the effect and its scale jump together.
"""

import numpy as np

from protmiss.inference.robust.common_effects import lean_of, reach
from protmiss.inference.robust.sweep import Sweep
from protmiss.inference.vector_math import (
    HALF,
    ONE,
    exp,
    log,
    normal,
    probit_parts,
    stream,
    uniforms,
    vectorised,
)

_CANDIDATES = 32


def update_absent(sweep: Sweep) -> None:
    """Redraw the effects of the groups in which a protein has no value, and keep the cells' means current.

    Candidates for the scale and the effects come from the prior, with the differences among the other groups
    kept, and the levels shifted so that their cells' means stay. One of them, or the present state, is chosen
    by its weight. With several such groups each is then redrawn alone, as one candidate seldom suits all.
    """
    data, state = sweep.data, sweep.state
    for number, (term, columns) in enumerate(data.design.terms.items()):
        loading = data.group_loadings.get(term)
        if loading is None or not np.array_equal(loading @ loading.T, np.eye(len(loading))):
            continue
        rows = columns.start + loading.argmax(axis=1)
        effect, shift = state["effect"][rows], np.zeros(data.proteins)
        cells = data.sign, state["outlier"], sweep.scratch("mean"), data.layers, data.group, data.empty
        scales, log_weights = np.array(data.priors.effect_scales), np.log(state["effect_weights"][number])
        lean = loading @ lean_of(data, state, term)
        prior = scales, reach(data, scales), log_weights, lean, sweep["protein_sd"]
        values = effect, state["scale_class"][number], state["protein_level"] - sweep["mean_level"], shift
        arguments = *cells, *sweep.noise(), *sweep.curve(), *prior, *values, stream(sweep.rng)
        _jump(*arguments)
        state["effect"][rows] = effect
        state["protein_level"] -= shift
        state["level"] -= shift[data.protein]


@vectorised
def _draw_candidates(out: np.ndarray, key: np.uint64, position: int) -> int:
    """Fill `out` with standard normal values; return the next position in the stream."""
    for c in range(len(out)):
        out[c] = normal(uniforms(key, position + c)[0])
    return position + len(out)


@vectorised
def _weigh(weights: np.ndarray, changes: np.ndarray, cells: np.ndarray, first: int, last: int) -> None:
    """Add to each candidate's log weight the chance that the cells, moved by its change, go undetected."""
    for n in range(np.uint64(first), np.uint64(last)):
        score, gain = cells[n, 0], cells[n, 1]
        for c in range(len(weights)):
            factor, exponent = probit_parts(score + gain * changes[c])
            weights[c] += exponent + log(factor)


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
    sign: np.ndarray,
    outlier: np.ndarray,
    mean: np.ndarray,
    layers: np.ndarray,
    group: np.ndarray,
    empty: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    scales: np.ndarray,
    reach_of_scale: np.ndarray,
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
    cells, bounds = np.empty((size * runs, 2), np.float32), np.zeros(groups + 1, np.int64)
    absent, classes = np.empty(groups, np.int64), np.empty(_CANDIDATES, np.int64)
    weights, sds, reaches, shifts = np.empty((4, _CANDIDATES), np.float32)
    changes = np.empty((groups, _CANDIDATES), np.float32)
    for i in range(len(empty)):
        while layers[size] - layers[size - 1] <= i:
            size -= 1
        count, centre, squares, kept_lean, lean_squares, cross = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(groups):
            if empty[i, k] and count < groups - 1:  # one group always stays, as the anchor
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
            for r in range(runs):
                for layer in range(size if group[r] == absent[a] else 0):
                    j = np.int64(layers[layer]) + i
                    variance = noise[j] * run_noise[r] * (widening if outlier[r, j] else ONE)
                    inverse = -ONE / np.sqrt(ONE + slope * slope * variance)
                    cells[n, 0] = inverse * (detectability[j] + run_detection[r] + slope * mean[r, j])
                    cells[n, 1] = inverse * slope
                    n += sign[r, j] < 0
            bounds[a + 1] = n

        for c in range(_CANDIDATES):  # the first is the present state
            classes[c] = int(uniforms(key, position + c)[1] * len(scales)) if c else scale_class[i]
            sds[c], reaches[c] = scales[classes[c]], reach_of_scale[classes[c]]
            weights[c] = log_weights[classes[c]]
        position = _draw_candidates(shifts, key, position)
        for c in range(_CANDIDATES):
            new_centre = sds[c] * np.float32(kept**-0.5) * shifts[c] + reaches[c] * np.float32(kept_lean)
            shifts[c] = new_centre - np.float32(centre) if c else 0
            distance = (np.float32(level[i]) - shifts[c]) / np.float32(protein_sd)
            misfit = np.float32(squares + reaches[c] * (reaches[c] * lean_squares - 2 * cross))
            weights[c] -= np.float32(kept - 1) * log(sds[c])
            weights[c] -= HALF * (misfit / (sds[c] * sds[c]) + distance * distance)
        for a in range(count):
            change, present = changes[a], np.float32(effect[absent[a], i])
            position = _draw_candidates(change, key, position)
            for c in range(_CANDIDATES):
                change[c] = (
                    sds[c] * change[c] + reaches[c] * np.float32(lean[absent[a]]) - present - shifts[c]
                )
            change[0] = 0
            _weigh(weights, change, cells, bounds[a], bounds[a + 1])
        chosen = _choose(weights, uniforms(key, position - 1)[1])
        scale_class[i], shift[i] = classes[chosen], shifts[chosen]

        for a in range(count):
            change, moved = changes[a], changes[a, chosen]
            if count > 1:
                position = _draw_candidates(change, key, position)
                expected = np.float32(reaches[chosen] * lean[absent[a]] - effect[absent[a], i] - shift[i])
                for c in range(_CANDIDATES):
                    change[c], weights[c] = sds[chosen] * change[c] + expected, 0
                change[0] = moved
                _weigh(weights, change, cells, bounds[a], bounds[a + 1])
                moved = change[_choose(weights, uniforms(key, position - 1)[1])]
            effect[absent[a], i] += moved
            for r in range(runs):
                for layer in range(size if group[r] == absent[a] else 0):
                    mean[r, np.int64(layers[layer]) + i] += moved
        for k in range(groups):
            effect[k, i] += shift[i]
