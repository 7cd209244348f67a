"""Normalisation as MSstats does it, which keeps the level of the intensities and prefers labelled rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.classical.two_way import median
from protmiss.experiment.errors import InputError


def normalization_shift(
    exp: xr.Dataset, light: np.ndarray, heavy: np.ndarray | None, method: str, standards: Sequence[str]
) -> np.ndarray:
    """Return what to subtract from the log2 intensities: a value for each run, or for each cell."""
    if method == "none":
        return np.zeros(light.shape[1])
    if method == "standards":
        level = _standard_level(exp, light, standards)
        return np.nan_to_num(level - np.nanmedian(level))
    guide = light if heavy is None else heavy
    if method == "quantile":
        return guide - _equal_quantiles(guide)
    level = median(guide, axis=0)[0]
    return level - np.nanmedian(level)


def _equal_quantiles(values: np.ndarray) -> np.ndarray:
    """Give every run the mean of the runs' quantile functions, as preprocessCore does around gaps."""
    table = pd.DataFrame(values)
    grid = np.linspace(0, 1, table.notna().any(axis=1).sum())
    ordered = (np.sort(run[~np.isnan(run)]) for run in values.T)
    quantiles = [np.interp(grid, np.linspace(0, 1, len(run)), run) for run in ordered if len(run)]
    position = ((table.rank() - 1) / (table.count() - 1)).fillna(0.5).where(table.notna())
    return np.interp(position.to_numpy(), grid, np.mean(quantiles, axis=0))


def _standard_level(exp: xr.Dataset, light: np.ndarray, standards: Sequence[str]) -> np.ndarray:
    """Return each run's mean over the standards, each of them the mean of a protein's or peptide's rows."""
    labels = [exp[name].to_numpy() for name in ("protein", "peptide") if name in exp.coords]
    means = []
    for name in standards:
        rows = np.any([label == name for label in labels], axis=0)
        if not rows.any():
            raise InputError(
                f"The standard {name!r} is neither a protein nor a peptide of the input. "
                "Spell it as the input does; contaminants are dropped before normalising."
            )
        means.append(pd.DataFrame(light[rows]).mean())
    level = pd.DataFrame(means).mean().to_numpy()
    if len(bare := exp["run"].to_numpy()[np.isnan(level) & ~np.isnan(light).all(axis=0)]):
        raise InputError(
            f"MSstats finds no standard in these runs: {', '.join(bare[:10])}. "
            "Add a standard that every run has, or use --normalize median."
        )
    return level
