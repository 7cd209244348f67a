"""The single imputations that O'Brien et al. (2018) compare with a selection model."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import measured_mask
from protmiss.experiment.errors import InputError

NEIGHBOURS = 10
SVD_RANK = 2

_DISTANCES_AT_ONCE = 4_000_000


def _column_minimum(values: np.ndarray) -> np.ndarray:
    return np.fmin.reduce(values, axis=0)


def _column_mean(values: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values).mean().to_numpy()


def _peptide_minimum(values: np.ndarray) -> np.ndarray:
    return np.fmin.reduce(values, axis=1, keepdims=True)


def _nearest_neighbours(values: np.ndarray) -> np.ndarray:
    """Average the nearest features seen in the run, weighted by closeness (Troyanskaya et al. 2001).

    A feature that shares no run with any of those gets the run's mean.
    """
    seen, filled, means = ~np.isnan(values), values.copy(), _column_mean(values)
    patchy, step = np.flatnonzero(~seen.all(axis=1)), max(_DISTANCES_AT_ONCE // len(values), 1)
    for rows in (patchy[start : start + step] for start in range(0, len(patchy), step)):
        distances = _distances(values[rows], values)
        for run in np.flatnonzero(~seen[rows].all(axis=0)):
            gaps, donors = ~seen[rows, run], values[seen[:, run], run]
            apart, count = distances[np.ix_(gaps, seen[:, run])], min(NEIGHBOURS, len(donors))
            nearest = np.argpartition(apart, count - 1, axis=1)[:, :count]
            apart = np.take_along_axis(apart, nearest, axis=1)
            with np.errstate(divide="ignore", invalid="ignore"):
                weights = np.where((apart == 0).any(axis=1, keepdims=True), apart == 0, 1 / apart)
                averages = np.sum(weights * donors[nearest], axis=1) / weights.sum(axis=1)
            filled[rows[gaps], run] = np.where(weights.any(axis=1), averages, means[run])
    return filled


def _distances(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return each pair of rows' root mean squared difference where both are seen; infinite if nowhere."""
    here, there = (1.0 * ~np.isnan(rows) for rows in (some, others))
    centre = np.nanmean(others)  # smaller squares lose fewer digits when subtracted
    some, others = np.nan_to_num(some - centre), np.nan_to_num(others - centre)
    squares = np.hstack([some**2, here, -2 * some]) @ np.hstack([there, others**2, others]).T
    shared = here @ there.T
    return np.sqrt(np.divide(squares.clip(0), shared, out=np.full(shared.shape, np.inf), where=shared > 0))


def _low_rank(values: np.ndarray) -> np.ndarray:
    """Start the gaps at the features' means; refill them from the leading singular vectors until settled."""
    gaps = np.isnan(values)
    filled = np.where(gaps, np.nanmean(values, axis=1, keepdims=True), values)
    rank = max(min(SVD_RANK, min(values.shape) - 1), 1)
    for _ in range(100):
        axes = np.linalg.eigh(filled.T @ filled)[1][:, -rank:]
        step = (filled @ axes @ axes.T - filled) * gaps
        filled += step
        if np.sum(step**2) <= 1e-6 * gaps.sum():
            break
    return filled


IMPUTATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "column-minimum": _column_minimum,
    "column-mean": _column_mean,
    "peptide-minimum": _peptide_minimum,
    "knn": _nearest_neighbours,
    "svd": _low_rank,
}


def imputed_intensities(exp: xr.Dataset, imputation: str | None) -> np.ndarray:
    """Return the intensities with the gaps filled, except in features and runs that have no value at all."""
    values = exp["intensity"].to_numpy().copy()
    if imputation is None:
        return values
    if imputation not in IMPUTATIONS:
        raise InputError(f"There is no imputation {imputation!r}. Choose from: {', '.join(IMPUTATIONS)}.")
    seen = ~np.isnan(values)
    if seen.any():
        informed = np.ix_(seen.any(axis=1), seen.any(axis=0))
        values[informed] = np.where(
            seen[informed], values[informed], IMPUTATIONS[imputation](values[informed])
        )
    return np.where(measured_mask(exp), values, np.nan)
