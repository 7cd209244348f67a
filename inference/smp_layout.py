"""An experiment's cells, in the order in which the m5 and smp sweeps walk them."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numba import njit

from protmiss.models.cells import Cells

STEEPEST_CONDENSED = 4.0
"""Up to this detection slope the condensed sum is within 1e-9 a cell of the full one."""

_NODES_A_UNIT = 16


class Layout(NamedTuple):
    """Features sorted by protein; within each, its detected cells and then its undetected ones.

    Attributes
    ----------
    protein_start
        Protein i has the sorted features from ``protein_start[i]`` up to ``protein_start[i + 1]``.
    seen_start, unseen_start
        The same for a feature's detected cells, and for its undetected ones.
    seen_value, seen_run, unseen_run
        The centred intensities, and the runs of both kinds of cell.
    pattern, pattern_counts
        Features with equal numbers of detected and of undetected cells share a pattern, whose row
        holds those two numbers.
    rows, sample
        Each run's row of the design, and its biological sample.
    seen_rows, unseen_rows
        For each feature, the sum of the design rows of each kind of cell.
    """

    protein_start: np.ndarray
    seen_start: np.ndarray
    seen_value: np.ndarray
    seen_run: np.ndarray
    unseen_start: np.ndarray
    unseen_run: np.ndarray
    pattern: np.ndarray
    pattern_counts: np.ndarray
    rows: np.ndarray
    sample: np.ndarray
    seen_rows: np.ndarray
    unseen_rows: np.ndarray


def lay_out(
    cells: Cells, protein: np.ndarray, rows: np.ndarray, sample: np.ndarray, selection: bool
) -> Layout:
    """Arrange `cells`, given each feature's `protein`. Without `selection`, undetected cells are left out."""
    grid = np.full((len(protein), len(rows)), np.nan)
    grid[cells.feature, cells.run] = cells.value - cells.centre
    grid = grid[np.argsort(protein, kind="stable")]
    seen, unseen = np.isfinite(grid), np.isneginf(grid) & selection
    counts, pattern = np.unique(np.column_stack([seen.sum(1), unseen.sum(1)]), axis=0, return_inverse=True)
    return Layout(
        _starts(np.bincount(protein)),
        _starts(seen.sum(1)),
        grid[seen],
        np.nonzero(seen)[1].astype(np.uint32),
        _starts(unseen.sum(1)),
        np.nonzero(unseen)[1].astype(np.uint32),
        pattern.ravel().astype(np.uint32),
        np.ascontiguousarray(counts, dtype=float),
        np.ascontiguousarray(rows, dtype=float),
        sample.astype(np.uint32),
        np.ascontiguousarray(seen @ rows),
        np.ascontiguousarray(unseen @ rows),
    )


def _starts(counts: np.ndarray) -> np.ndarray:
    # Unsigned, which spares the compiled loops a test for negative indices.
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.uint32)


def condense(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few hundred nodes and weights that stand for all `values` in any sum of log Phi(a + b y).

    The sum is that of the function's Chebyshev interpolant, which converges geometrically. So the
    detection curve's likelihood costs the same however many cells were detected.
    """
    if not values.size:
        return values, values
    middle, radius = (values.max() + values.min()) / 2, max(np.ptp(values) / 2, 1.0)
    count = math.ceil(2 * radius * _NODES_A_UNIT)
    if count >= len(values):
        return values, np.ones(len(values))
    nodes = middle + radius * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return nodes, scipy.fft.dct(_chebyshev_sums((values - middle) / radius, count), type=3) / count


@njit(cache=True, nogil=True, error_model="numpy")
def _chebyshev_sums(values: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros(count)
    for value in values:
        current, following = 1.0, value
        for degree in range(count):
            sums[degree] += current
            current, following = following, 2 * value * following - current
    return sums
