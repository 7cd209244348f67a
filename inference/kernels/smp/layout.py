"""An experiment's cells, in the order in which the m5 and smp sweeps walk them."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from protmiss.inference.numerics.compiler import compiled
from protmiss.inference.numerics.truncated_normal import log_normal_cdf
from protmiss.models.parts.cells import Cells

_STEEPEST = (0.75, 1.5, 4.0)
_NODES_A_SCORE_UNIT = 4  # which keeps the error of a condensed sum below 1e-9 a cell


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
    sample_rows
        Each sample's row of the design.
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
    sample_rows: np.ndarray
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
        np.ascontiguousarray(rows[np.unique(sample, return_index=True)[1]], dtype=float),
        np.ascontiguousarray(seen @ rows),
        np.ascontiguousarray(unseen @ rows),
    )


def _starts(counts: np.ndarray) -> np.ndarray:
    # Unsigned, which spares the compiled loops a test for negative indices.
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.uint32)


def condense(values: np.ndarray) -> np.ndarray:
    """Return rules that give any sum of log Phi(a + b y) over `values` from a few weighted nodes.

    A rule sums the function's Chebyshev interpolant, which converges geometrically, so the detection
    curve's likelihood costs the same however many cells were detected. A steeper curve needs more nodes.

    Returns
    -------
    numpy.ndarray
        Rows of the steepest slope served, a node and its weight, in order of slope. The last rule
        serves every slope: it is the values themselves.
    """
    rules = [np.column_stack([np.full(len(values), np.inf), values, np.ones(len(values))])]
    if len(values):
        middle, radius = (values.max() + values.min()) / 2, max(np.ptp(values) / 2, 3.0)
        counts = {slope: math.ceil(_NODES_A_SCORE_UNIT * (2 * radius * slope + 2)) for slope in _STEEPEST}
        counts = {slope: count for slope, count in counts.items() if count < len(values)}
        sums = _chebyshev_sums((values - middle) / radius, max(counts.values(), default=0))
        for slope, count in counts.items():
            nodes = middle + radius * np.cos(np.pi * (np.arange(count) + 0.5) / count)
            weights = scipy.fft.dct(sums[:count], type=3) / count
            rules.insert(-1, np.column_stack([np.full(count, slope), nodes, weights]))
    return np.concatenate(rules)


@compiled
def detection_density(rules: np.ndarray, offset: float, slope: float) -> float:
    """Return the log probability that the values condensed in `rules` were all detected."""
    total, chosen = 0.0, np.inf
    for row in range(len(rules)):
        if rules[row, 0] > chosen:
            break
        if rules[row, 0] >= abs(slope):
            chosen, score = rules[row, 0], offset + slope * rules[row, 1]
            if score < 9:  # beyond it the logarithm is above -1e-18
                total += rules[row, 2] * log_normal_cdf(score)
    return total


@compiled
def _chebyshev_sums(values: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros(count)
    for value in values:
        current, following = 1.0, value
        for degree in range(count):
            sums[degree] += current
            current, following = following, 2 * value * following - current
    return sums
