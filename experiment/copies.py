"""Finding runs and rows that are copies of others, in time linear in the cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_FEWEST_SHARED = 20
_FEWEST_ORDERED = 100  # among fewer values, a precise replicate keeps their order too
_SAME, _CLOSE = 0.002, 0.08  # in log2: rounding to four digits, and to two
_WHOLE_SHARE, _CLOSE_SHARE, _PART_SHARE = 0.99, 0.75, 0.5
_LEAST_SPREAD = 0.3  # flat runs would agree whatever their origin
_PAIRS_OF_ROWS, _ORDERINGS, _KEY_LENGTH = 64, 12, 32
_FAR = 0.2

_FEWEST_VALUES, _FEWEST_REPEATS = 3, 5
# Sites on one peptide, and proteins with the same peptides, rightly share their values.
_SHARE_WITHIN, _SHARE_ACROSS = 0.05, 0.25
_BEYOND_CHANCE = 3
_BLOCK_CELLS = 2**15


class CopiedRun(NamedTuple):
    """Two columns that agree, in all their shared values or only in most, and perhaps exactly."""

    first: int
    second: int
    is_whole: bool
    is_exact: bool


def copied_runs(values: np.ndarray) -> list[CopiedRun]:
    """Return the pairs of columns that agree but for a shift and rounding. `values` are log2, with gaps."""
    if values.shape[1] < 2 or len(values) < _FEWEST_SHARED:
        return []
    first, second = _nearest_pairs(values)
    difference = values[:, first] - values[:, second]
    shared = np.count_nonzero(~np.isnan(difference), axis=0)
    middle = np.sort(difference, axis=0)[shared // 2, np.arange(len(first))]
    away = np.abs(difference - middle)
    same, close = ((away <= limit).sum(axis=0) / np.maximum(shared, 1) for limit in (_SAME, _CLOSE))
    found = []
    for pair in np.flatnonzero(
        ((same >= _PART_SHARE) | (close >= _CLOSE_SHARE)) & (shared >= _FEWEST_SHARED)
    ):
        is_shared = ~np.isnan(away[:, pair])
        one, other = values[is_shared, first[pair]], values[is_shared, second[pair]]
        is_whole = bool(same[pair] >= _WHOLE_SHARE) or _is_rounded(one, other, away[is_shared, pair])
        is_part = not is_whole and same[pair] >= _PART_SHARE and _has_few_near_misses(away[is_shared, pair])
        if (is_whole or is_part) and one.std() >= _LEAST_SPREAD:
            found.append(CopiedRun(int(first[pair]), int(second[pair]), is_whole, np.array_equal(one, other)))
    return found


def _is_rounded(one: np.ndarray, other: np.ndarray, away: np.ndarray) -> bool:
    """Tell whether two runs have their values in one order, which rounding keeps and noise does not."""
    if len(one) < _FEWEST_ORDERED and away.max() > _CLOSE / 8:
        return False
    reversals = np.diff(other[np.lexsort((other, one))]) < 0
    return bool(reversals.sum() <= (1 - _WHOLE_SHARE) * len(np.unique(one)))


def _has_few_near_misses(away: np.ndarray) -> bool:
    """Coarsely rounded replicates often agree, but then they also often differ by one step."""
    misses = away[away > _SAME]
    return bool(3 * np.sum(misses <= max(5 * _SAME, 1.5 * misses.min())) < len(away) - len(misses))


def _nearest_pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each run with the most similar of its neighbours in several orderings, not of all runs."""
    seen = np.count_nonzero(~np.isnan(values), axis=1)
    best = np.lexsort((-np.fmax.reduce(values, axis=1), -seen))[: _PAIRS_OF_ROWS + 1]
    ratios = np.diff(values[best], axis=0).T.astype(np.float32)  # a ratio of two rows survives rescaling
    is_gap = np.isnan(ratios)
    middle = np.sort(ratios, axis=0)[(~is_gap).sum(axis=0) // 2, np.arange(ratios.shape[1])]
    digits = (ratios > middle) + 2 * is_gap.astype(np.int8)
    ratios[is_gap] = 1e6
    runs, rng = np.arange(len(ratios)), np.random.default_rng(0)
    nearest, distance = runs.copy(), np.full(len(runs), np.inf)
    for _ in range(_ORDERINGS):
        order = np.lexsort(digits.T[rng.permutation(digits.shape[1])[:_KEY_LENGTH]])
        apart = np.minimum(np.abs(np.diff(ratios[order], axis=0)), _FAR).sum(axis=1)
        for run, neighbour in ((order[1:], order[:-1]), (order[:-1], order[1:])):
            closer = apart < distance[run]
            nearest[run[closer]], distance[run[closer]] = neighbour[closer], apart[closer]
    pairs = np.unique(np.minimum(runs, nearest) * len(runs) + np.maximum(runs, nearest))
    return np.divmod(pairs, len(runs))


def row_hashes(values: np.ndarray, turn: int = 0) -> np.ndarray:
    """Return a number for each row, the same for equal rows; with `turn`, as if the columns were rotated."""
    drawn = np.random.default_rng(0).integers(2**64, size=values.shape[1], dtype=np.uint64)
    weights, hashes = np.roll(drawn | np.uint64(1), turn), np.empty(len(values), np.uint64)
    step = max(_BLOCK_CELLS // values.shape[1], 1)
    for start in range(0, len(values), step):
        bits = values[start : start + step].view(np.uint64)
        # Round numbers differ only in their high bits, which a product would push out.
        hashes[start : start + step] = np.einsum("ij,j->i", bits ^ (bits >> np.uint64(32)), weights)
    return hashes


def is_first(codes: np.ndarray) -> np.ndarray:
    """Flag the first row with each code, of codes that are numbered in order of appearance."""
    return np.diff(np.maximum.accumulate(codes), prepend=-1) > 0


def repeated_rows(
    values: np.ndarray, codes: np.ndarray, counts: np.ndarray, protein: np.ndarray, peptide: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that repeat earlier ones, and those earlier ones, if chance cannot explain them.

    `codes` number the distinct rows in order of appearance, and `counts` are each row's true values.
    """
    none = np.array([], int), np.array([], int)
    is_telling = counts >= max(min(_FEWEST_VALUES, values.shape[1]), 2)
    is_new = is_first(codes)
    least = max(_FEWEST_REPEATS, _SHARE_WITHIN * is_telling.sum())
    if np.sum(is_telling & ~is_new) < least:
        return none
    rows = np.flatnonzero((counts > 0) & ~is_new)
    earlier = np.flatnonzero(is_new)[codes[rows]]
    is_repeat = protein[rows] == protein[earlier]
    is_across = ~is_repeat & is_telling[rows]
    if peptide is not None:
        is_across &= peptide[rows] != peptide[earlier]
    if is_across.sum() >= _SHARE_ACROSS * is_telling.sum():
        is_repeat |= is_across
    # Coarse values tie by chance, and then tie about as often with the runs in another order.
    by_chance = pd.Series(row_hashes(values, 1)[is_telling & is_new]).isin(row_hashes(values)[is_telling])
    if np.sum(is_repeat & is_telling[rows]) < max(least, _BEYOND_CHANCE * by_chance.sum()):
        return none
    return rows[is_repeat], earlier[is_repeat]
