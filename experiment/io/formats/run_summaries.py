"""Finding the columns that were computed from other runs, such as a group's mean."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from protmiss.experiment.io.names import run_stem

# What tells replicates apart: a number at the end, a number at the start, or a letter at the end.
_REPLICATE_MARKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (r"[\W_]?(rep(licate)?|r)?[\W_]?\d+$", r"^\d+[\W_]*", r"(?<=.)[\W_]?[a-z]$")
]
_MOST_COLUMNS = 500  # each is compared with every group
_ROWS = 30
_ROUNDING = 0.006  # of a value that is given to three digits


def replicate_groups(names: Sequence[str], mark: re.Pattern[str] = _REPLICATE_MARKS[0]) -> list[list[int]]:
    """Return the positions of the names that differ only by a replicate's `mark`."""
    groups = defaultdict(list)
    for at, name in enumerate(names):
        stem, is_marked = mark.subn("", run_stem(name)[-100:])
        if is_marked:
            groups[stem].append(at)
    return [members for members in groups.values() if len(members) > 1]


def _sets_of_runs(names: Sequence[str], is_peer: np.ndarray) -> Iterator[list[int]]:
    yield np.flatnonzero(is_peer).tolist()
    for mark in _REPLICATE_MARKS:
        groups = replicate_groups(names, mark)
        yield from groups
        yield [at for members in groups for at in members]


def _summaries(block: np.ndarray) -> np.ndarray:
    """Return each row's sum, means, median and spreads, as columns."""
    count, total = np.isfinite(block).sum(axis=1), np.nansum(block, axis=1)
    ordered, rows = np.sort(block, axis=1), np.arange(len(block))
    median = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    geometric = np.exp2(np.nansum(np.log2(block), axis=1) / count)
    sd = np.sqrt(np.nansum((block - (total / count)[:, None]) ** 2, axis=1) / (count - 1))
    return np.column_stack(
        [total, total / block.shape[1], total / count, geometric, median, sd, sd / np.sqrt(count)]
    )


def summary_columns(names: Sequence[str], linear: np.ndarray, is_peer: np.ndarray) -> set[int]:
    """Find the columns that summarise a set of replicates, or all the runs that are flagged as peers."""
    if len(names) > _MOST_COLUMNS:
        return set()
    linear = linear[np.argsort(np.isnan(linear).sum(axis=1), kind="stable")[:_ROWS]]
    found = set()
    for members in filter(lambda members: 1 < len(members) < len(names), _sets_of_runs(names, is_peer)):
        block = linear[:, members]
        # Where replicates agree, any run is close to their mean.
        is_telling = np.fmax.reduce(block, axis=1) > (1 + 10 * _ROUNDING) * np.fmin.reduce(block, axis=1)
        ratios = linear[is_telling, None, :] / _summaries(block[is_telling])[:, :, None]
        matched = (np.abs(ratios - 1) < _ROUNDING).sum(axis=0).max(axis=0)
        found |= set(np.flatnonzero(matched >= max(5, 0.9 * is_telling.sum())).tolist()) - set(members)
    return found
