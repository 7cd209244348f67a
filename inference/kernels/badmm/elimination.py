"""One weighted regression a protein, all on one sparse design, solved side by side.

The proteins share the pattern of their normal equations, so the order of elimination is worked out once,
and each arithmetic step is applied to a row of proteins, which the processor does several at a time.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from protmiss.inference.numerics.compiler import compiled, compiler

_LANES = 64
# Pivots are multiplied this many at a time before their logarithm is taken.
_PIVOTS_A_LOG = 16


class Pattern(NamedTuple):
    """The entries of the normal equations' lower triangle, column by column, with the response as last row.

    Attributes
    ----------
    start, row
        Where each column's entries begin, the diagonal first, and the row of each entry.
    update_start, updated
        For each column, the entry that each pair of its entries changes when it is eliminated.
    source_start, source_entry, source_factor, source_power
        For each run, the entries to which it adds weight * factor * response ** power.
    group
        For each column, which row of the priors it takes.
    """

    start: np.ndarray
    row: np.ndarray
    update_start: np.ndarray
    updated: np.ndarray
    source_start: np.ndarray
    source_entry: np.ndarray
    source_factor: np.ndarray
    source_power: np.ndarray
    group: np.ndarray


class Regressions(NamedTuple):
    """Runs by proteins, each response and its weight; groups by proteins, each prior's mean and precision."""

    weight: np.ndarray
    response: np.ndarray
    prior_mean: np.ndarray
    prior_precision: np.ndarray


def pattern_of(design: scipy.sparse.csr_array, group: np.ndarray) -> Pattern:
    """Return the pattern for eliminating the columns of `design` in their order."""
    last = design.shape[1]
    rows = scipy.sparse.hstack([design, np.ones((design.shape[0], 1))], format="csr").sorted_indices()
    below: list[set[int]] = [{column, last} for column in range(last + 1)]
    sources = []
    for run in range(rows.shape[0]):
        span = slice(rows.indptr[run], rows.indptr[run + 1])
        members = list(zip(rows.indices[span].tolist(), rows.data[span], strict=True))
        for k, (column, value) in enumerate(members):
            below[column].update(row for row, _ in members[k:])
            sources += [(run, column, row, value * other) for row, other in members[k:]]
    for column in range(last):
        later = below[column] - {column}
        below[min(later)] |= later

    ordered = [np.array(sorted(members)) for members in below]
    keys = np.concatenate([column * (last + 1) + members for column, members in enumerate(ordered)])
    updated = []
    for entries in ordered:
        left, right = np.triu_indices(len(entries) - 1)
        updated.append(np.searchsorted(keys, entries[1:][left] * (last + 1) + entries[1:][right]))
    of_run, in_column, in_row, factor = (np.array(values) for values in zip(*sources, strict=True))
    return Pattern(
        np.cumsum([0, *map(len, ordered)]),
        np.concatenate(ordered),
        np.cumsum([0, *map(len, updated)]),
        np.concatenate(updated),
        np.searchsorted(of_run, np.arange(design.shape[0] + 1)),
        np.searchsorted(keys, in_column * (last + 1) + in_row),
        factor,
        (in_column == last).astype(np.int64) + (in_row == last),
        group,
    )


@compiled
def log_marginals(
    pattern: Pattern, data: Regressions, varied: int, extra: np.ndarray, multiple: np.ndarray | None = None
) -> np.ndarray:
    """Return each protein's log likelihood with its coefficients integrated out, `extra` by proteins.

    Each value of `extra`, times each protein's `multiple`, is added in turn to the prior precision of group
    `varied`. The constants of the normal densities, weights and prior precisions among them, are left out.
    """
    proteins, columns = data.weight.shape[1], len(pattern.group)
    first_varied = 0
    while first_varied < columns and pattern.group[first_varied] != varied:
        first_varied += 1
    result = np.empty((len(extra), proteins))
    entries, kept = np.zeros((len(pattern.row), _LANES)), np.zeros((len(pattern.row), _LANES))
    by_lane = np.ones(_LANES)
    for first in range(0, proteins, _LANES):
        width = min(_LANES, proteins - first)
        if multiple is not None:
            for lane in range(width):
                by_lane[lane] = multiple[first + lane]
        _assemble(pattern, data, first, width, entries)
        common = _eliminate(pattern, entries, 0, first_varied)
        _copy_from(pattern.start[first_varied], entries, kept)
        for trial in range(len(extra)):
            _copy_from(pattern.start[first_varied], kept, entries)
            for column in range(first_varied, columns):
                if pattern.group[column] == varied:
                    diagonal, added = pattern.start[column], extra[trial]
                    for lane in range(_LANES):
                        entries[diagonal, lane] += added * by_lane[lane]
            rest = _eliminate(pattern, entries, first_varied, columns)
            for lane in range(width):
                result[trial, first + lane] = -0.5 * (common[lane] + rest[lane] + entries[-1, lane])
    return result


@compiled
def draw_coefficients(pattern: Pattern, data: Regressions, rng: np.random.Generator, out: np.ndarray) -> None:
    """Draw every protein's coefficients jointly from their posterior, into `out`: columns by proteins."""
    proteins, columns = data.weight.shape[1], len(pattern.group)
    entries, drawn = np.zeros((len(pattern.row), _LANES)), np.zeros((columns, _LANES))
    for first in range(0, proteins, _LANES):
        width = min(_LANES, proteins - first)
        _assemble(pattern, data, first, width, entries)
        _eliminate(pattern, entries, 0, columns)
        for column in range(columns - 1, -1, -1):
            diagonal, response = pattern.start[column], pattern.start[column + 1] - 1
            for entry in range(diagonal + 1, response):
                later = pattern.row[entry]
                for lane in range(_LANES):
                    entries[response, lane] -= entries[entry, lane] * drawn[later, lane]
            for lane in range(width):
                pivot = entries[diagonal, lane]
                value = (entries[response, lane] + math.sqrt(pivot) * rng.standard_normal()) / pivot
                drawn[column, lane] = out[column, first + lane] = value


@compiled
def evidence_on_last(pattern: Pattern, data: Regressions, size: int) -> np.ndarray:
    """Return the last columns' precision, and their information beside it, with the rest integrated out."""
    proteins, first_kept = data.weight.shape[1], len(pattern.group) - size
    entries, out = np.zeros((len(pattern.row), _LANES)), np.zeros((size + 1, size + 1, proteins))
    for first in range(0, proteins, _LANES):
        width = min(_LANES, proteins - first)
        _assemble(pattern, data, first, width, entries)
        _eliminate(pattern, entries, 0, first_kept)
        for a in range(size):
            for entry in range(pattern.start[first_kept + a], pattern.start[first_kept + a + 1]):
                b = pattern.row[entry] - first_kept
                for lane in range(width):
                    out[a, b, first + lane] = out[b, a, first + lane] = entries[entry, lane]
    return out[:size]


@compiled
def _assemble(pattern: Pattern, data: Regressions, first: int, width: int, entries: np.ndarray) -> None:
    """Fill in the normal equations of `width` proteins. Any lanes beyond them hold nothing of use."""
    for entry in range(len(entries)):
        for lane in range(_LANES):
            entries[entry, lane] = 0.0
    weight, response, mean, precision = data
    source_start, source_entry = pattern.source_start, pattern.source_entry
    source_factor, source_power = pattern.source_factor, pattern.source_power
    moments = np.zeros((3, _LANES))
    for run in range(len(weight)):
        for lane in range(width):
            # A signed index is checked for wrapping, which stops vectorising.
            protein = np.uint64(first + lane)
            moments[0, lane] = weight[run, protein]
            moments[1, lane] = weight[run, protein] * response[run, protein]
            moments[2, lane] = weight[run, protein] * response[run, protein] ** 2
        for source in range(source_start[run], source_start[run + 1]):
            entry, factor, power = source_entry[source], source_factor[source], source_power[source]
            for lane in range(_LANES):
                entries[entry, lane] += factor * moments[power, lane]
    for column, group in enumerate(pattern.group):
        diagonal, last = pattern.start[column], pattern.start[column + 1] - 1
        for lane in range(width):
            protein = np.uint64(first + lane)
            entries[diagonal, lane] += precision[group, protein]
            entries[last, lane] += precision[group, protein] * mean[group, protein]


@compiler(fastmath={"contract"})
def _eliminate(pattern: Pattern, entries: np.ndarray, begin: int, end: int) -> np.ndarray:
    """Eliminate the columns from `begin` to `end` in place, and return the log of their pivots' product."""
    logs, product = np.zeros(_LANES), np.ones(_LANES)
    inverse, ratio, updated = np.empty(_LANES), np.empty(_LANES), pattern.updated
    for column in range(begin, end):
        diagonal, stop = pattern.start[column], pattern.start[column + 1]
        for lane in range(_LANES):
            product[lane] *= entries[diagonal, lane]
            inverse[lane] = 1 / entries[diagonal, lane]
        update = pattern.update_start[column]
        for left in range(diagonal + 1, stop):
            for lane in range(_LANES):
                ratio[lane] = entries[left, lane] * inverse[lane]
            for right in range(left, stop):
                changed = updated[update]
                update += 1
                for lane in range(_LANES):
                    entries[changed, lane] -= ratio[lane] * entries[right, lane]
        if (end - 1 - column) % _PIVOTS_A_LOG == 0:
            for lane in range(_LANES):
                logs[lane] += math.log(product[lane])
                product[lane] = 1.0
    return logs


@compiled
def _copy_from(begin: int, source: np.ndarray, target: np.ndarray) -> None:
    for entry in range(begin, len(source)):
        for lane in range(_LANES):
            target[entry, lane] = source[entry, lane]
