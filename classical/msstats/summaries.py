"""From features to one value for each protein and run: censoring, imputation and summary."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from protmiss.classical.two_way import additive_fit, censored_fit, median, median_polish

CENSORING_QUANTILE = 0.999
LIMIT_FACTOR = 0.99
"""A censored value lies below this multiple of its feature's lowest uncensored log2 value."""

_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Summaries:
    """Run summaries, proteins by runs, and the imputed values behind them, features by runs; NaN for none."""

    abundance: np.ndarray
    imputed: np.ndarray


def _linear_model(tables: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(tables)
    fitted = additive_fit(seen * 1.0, np.where(seen, tables, 0.0))
    return np.where(seen.any(axis=1), fitted.mean(axis=1), np.nan)


def _log_sum(tables: np.ndarray) -> np.ndarray:
    total = np.logaddexp2.reduce(np.where(np.isnan(tables), -np.inf, tables), axis=1)
    return np.where(np.isfinite(total), total, np.nan)


SUMMARIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "median-polish": median_polish,
    "linear": _linear_model,
    "log-sum": _log_sum,
}


def has_enough_values(light: np.ndarray, heavy: np.ndarray | None = None) -> np.ndarray:
    """Flag the features with more than two intensities above 1, the only ones that MSstats keeps."""
    return np.sum((light if heavy is None else np.hstack([light, heavy])) > 0, axis=1) > 2


def censoring_threshold(values: np.ndarray) -> float:
    """Return the log2 intensity as far below the lower quartile as the top lies above the upper one."""
    lower, upper, top = np.quantile(values, [0.25, 0.75, CENSORING_QUANTILE])
    return float(lower - (top - upper))


def summarize(
    light: np.ndarray,
    protein: np.ndarray,
    *,
    censored: np.ndarray | None = None,
    heavy: np.ndarray | None = None,
    summary: str = "median-polish",
) -> Summaries:
    """Summarise each protein in each run.

    Parameters
    ----------
    light, heavy
        Normalised log2 intensities of the sample and of its labelled references, features by runs.
    protein
        Each feature's protein number.
    censored
        The cells to impute. Without it nothing is imputed.
    summary
        A key of `SUMMARIES`.
    """
    counts = light > 0 if censored is None else ~np.isnan(light) & ~censored
    abundance = np.full((protein.max() + 1, light.shape[1]), np.nan)
    imputed = np.full(light.shape, np.nan)
    for rows in _stacks(protein, np.flatnonzero(counts.sum(axis=1) > 1), light.shape[1]):
        has_run = counts[rows].any(axis=1, keepdims=True)
        tables = np.where(has_run, light[rows], np.nan)
        if censored is not None:
            gaps = censored[rows] & has_run
            tables = _impute(tables, gaps)
            imputed[rows] = np.where(gaps, tables, np.nan)
        references = None if heavy is None else np.where(has_run, heavy[rows], np.nan)
        abundance[protein[rows[:, 0]]] = _run_levels(tables, references, SUMMARIES[summary])
    return Summaries(abundance, imputed)


def _stacks(protein: np.ndarray, features: np.ndarray, runs: int) -> Iterator[np.ndarray]:
    """Yield row numbers, proteins by features, for proteins with equally many features."""
    features = features[np.argsort(protein[features], kind="stable")]
    sizes = np.bincount(protein[features])[protein[features]]
    for size in np.unique(sizes):
        rows = features[sizes == size].reshape(-1, size)
        step = max(_CELLS_AT_ONCE // (size * runs), 1)
        yield from (rows[start : start + step] for start in range(0, len(rows), step))


def _impute(tables: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Replace censored cells by the predictions of the accelerated-failure-time model."""
    tables = np.where(gaps, np.nan, tables)
    if (chosen := gaps.any(axis=(1, 2))).any():
        values, gaps = tables[chosen], gaps[chosen]
        limit = LIMIT_FACTOR * np.nanmin(values, axis=2, keepdims=True)
        tables[chosen] = np.where(gaps, censored_fit(np.where(gaps, limit, values), gaps), values)
    return tables


def _run_levels(
    light: np.ndarray, heavy: np.ndarray | None, summary: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    if heavy is None:
        return summary(light)
    sample, reference = np.split(summary(np.concatenate([light, heavy], axis=2)), 2, axis=1)
    unlabelled = np.isnan(reference).all(axis=1, keepdims=True)
    return np.where(unlabelled, sample, sample - reference + median(reference, axis=1))


def align_on_references(abundance: np.ndarray, batch: np.ndarray, is_reference: np.ndarray) -> np.ndarray:
    """Shift each protein, batch by batch, so that its reference channels have one mean.

    A batch without a reference value is lost, unless the protein has one in fewer than two batches, in
    which case nothing is shifted.
    """
    levels = pd.DataFrame(np.where(is_reference, abundance, np.nan).T).groupby(batch).mean().to_numpy().T
    aligned = abundance + (median(levels, axis=1) - levels)[:, batch]
    return np.where(np.sum(~np.isnan(levels), axis=1, keepdims=True) > 1, aligned, abundance)
