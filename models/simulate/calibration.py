"""Dilution series with known limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

CONCENTRATIONS = (0.1, 0.3, 1, 3, 10, 30, 100, 300)


def simulate(
    peptides: int = 4,
    *,
    concentrations: Sequence[float] = CONCENTRATIONS,
    replicates: int = 3,
    blanks: int = 6,
    change_points: tuple[float, float] = (0.3, 8),
    alpha: float = 0.05,
    max_cv: float = 0.2,
    seed: int = 1,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate calibration curves; every second one is straight, and the others start flat.

    `change_points` is the range in which those begin to rise.

    The curves are not drawn from the priors of `models.calibration`, and their limits are found by search
    rather than by its formulas, so they test both.

    Returns
    -------
    series, truth
        The measurements, and each peptide's parameters and limits.
    """
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), (peptides, 1)))

    slope, cv = log_uniform(1e3, 1e6), log_uniform(0.03, 0.18)
    blank_sd = slope * log_uniform(0.05, 1)
    blank_level = blank_sd * rng.uniform(3, 10, (peptides, 1))
    change_point = log_uniform(*change_points) * (np.arange(peptides) % 2)[:, None]

    def response(concentration: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        signal = slope * np.maximum(concentration - change_point, 0)
        return blank_level + signal, np.hypot(blank_sd, cv * signal)

    levels = np.concatenate([np.zeros(blanks), np.repeat(concentrations, replicates)])
    names = [f"peptide_{number + 1}" for number in range(peptides)]
    series = {
        "peptide": np.repeat(names, len(levels)),
        "concentration": np.tile(levels, peptides),
        "intensity": rng.normal(*response(levels)).ravel(),
    }

    grid, quantile = np.geomspace(0.01, 1000, 20_000), ndtri(1 - alpha)
    mean, sd = response(grid)
    threshold = blank_level + quantile * blank_sd
    detected = mean - quantile * sd >= threshold
    reached = {"lob": mean >= threshold, "lod": detected, "loq": detected & (sd <= max_cv * slope * grid)}
    truth = {"blank_level": blank_level, "blank_sd": blank_sd, "slope": slope, "signal_cv": cv}
    truth |= {"change_point": change_point}
    truth |= {name: np.where(flags, grid, np.inf).min(axis=1) for name, flags in reached.items()}
    return pd.DataFrame(series), pd.DataFrame({"peptide": names} | {k: v.ravel() for k, v in truth.items()})
