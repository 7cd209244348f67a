"""MSstats' sample size and power, from the median variances of a fit."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from protmiss.experiment.errors import InputError

POWERS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class Goal:
    """What a future study must achieve: `power` at this `fdr`, if the share `changed` of proteins change."""

    power: float = 0.8
    fdr: float = 0.05
    changed: float = 0.01

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < 1:
                raise InputError(f"--{name} cannot be {value}. Give a number between 0 and 1.")

    def critical_value(self, power: float | np.ndarray) -> np.ndarray:
        """Return the z-score beyond which a protein is called, in a study that has this power."""
        unchanged = (1 - self.changed) / self.changed
        return -ndtri(power * self.fdr / (1 + unchanged * (1 - self.fdr)) / 2)


def replicate_variance(result: xr.DataTree) -> float:
    """Return the median residual variance plus the median variance between subjects, or their samples."""
    estimates = result["estimates"].to_dataset()
    residual = estimates["residual_variance"].to_series()
    if residual.isna().all():
        raise InputError(
            "No protein of the fit has replicates, so their variance is unknown. Fit a replicated pilot."
        )
    for name in ("sample_ratio", "subject_ratio"):
        if name in estimates and len(between := (residual * estimates[name].to_series()).dropna()):
            return float(residual.median() + between.median())
    return float(residual.median())


def replicates_needed(variance: float, fold_changes: np.ndarray, goal: Goal) -> np.ndarray:
    """Return the biological replicates a condition, rounded to the nearest as MSstats does."""
    distance = goal.critical_value(goal.power) + ndtri(goal.power)
    return np.round(2 * variance * (distance / np.log2(fold_changes)) ** 2)


def power_reached(
    variance: float, fold_changes: np.ndarray, replicates: np.ndarray, goal: Goal
) -> np.ndarray:
    """Return the power to the nearest 0.01, fold changes by replicates."""
    distance = np.log2(fold_changes)[:, None] / np.sqrt(2 * variance / replicates)
    return POWERS[np.abs(goal.critical_value(POWERS) + ndtri(POWERS) - distance[..., None]).argmin(axis=-1)]
