"""From rows to the complete grid of features by runs, keeping one row of those that repeat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from protmiss.experiment.io.formats.features import group_numbers


def _best_of_each(groups: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Return the row with the highest score in each group, the earlier one on a tie."""
    order = np.lexsort((-score, groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def from_strongest_spectrum(
    feature: np.ndarray, file: np.ndarray, spectrum: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Flag the rows, one a channel, of each feature's strongest spectrum in each file."""
    sighting = group_numbers([feature, file])
    spectrum = group_numbers([sighting, spectrum])
    total = np.bincount(spectrum, np.nansum(values, axis=1))
    return np.isin(spectrum, spectrum[_best_of_each(sighting, total[spectrum])])


def fill_grid(
    shape: tuple[int, int],
    feature: np.ndarray,
    place: np.ndarray,
    values: np.ndarray,
    files: Sequence[str],
    rank: np.ndarray | None = None,
) -> tuple[np.ndarray, int]:
    """Put each row's values at its feature and place, and count the rows that repeat another.

    Parameters
    ----------
    shape
        The numbers of features and of places. A wide table has one place, and a long one has one a run.
    files
        The run that each column of `values` belongs to. Channels of one run are taken from one row, since
        only values from the same spectrum can be compared.
    rank
        Prefers the row with the lowest rank, rather than the most intense.
    """
    slot = feature * shape[1] + place
    grid = np.full((shape[0] * shape[1], values.shape[1]), np.nan)
    grid[slot] = values
    some_row = np.zeros(len(grid), dtype=np.min_scalar_type(len(slot)))
    some_row[slot] = np.arange(len(slot))
    is_surplus = some_row[slot] != np.arange(len(slot))
    if is_surplus.any():
        rivals = np.flatnonzero(pd.Index(slot).isin(slot[is_surplus]))
        for columns in pd.Series(files).groupby(np.array(files)).indices.values():
            block = values[np.ix_(rivals, columns)]
            score = np.nansum(block, axis=1) if rank is None else -rank[rivals]
            best = _best_of_each(slot[rivals], score)
            grid[np.ix_(slot[rivals[best]], columns)] = block[best]
    return grid.reshape(shape[0], -1), int(is_surplus.sum())


def sum_rows(grid: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Sum the rows of each group. A sum without any value stays missing."""
    return pd.DataFrame(grid).groupby(groups).sum(min_count=1).to_numpy(copy=True)
