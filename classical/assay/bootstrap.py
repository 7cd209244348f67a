"""Calibration curves by a weighted bootstrap, as in MSstatsLOBD (Galitzine et al. 2018)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from protmiss.classical.least_squares import ratio

_INNER_RESAMPLES = 30
_STEPS = 60


@dataclass(frozen=True)
class Curves:
    """Resampled curves, each ``level + slope * max(concentration - change_point, 0)``."""

    level: np.ndarray
    slope: np.ndarray
    change_point: np.ndarray

    def at(self, concentration: np.ndarray) -> np.ndarray:
        """Return the response, curves by concentrations."""
        above = np.maximum(concentration - self.change_point[:, None], 0)
        return self.level[:, None] + self.slope[:, None] * above


def blank_threshold(series: pd.DataFrame, alpha: float) -> float:
    """Return the upper prediction bound of a blank. Tied blanks count once towards the sample size."""
    blanks = series["intensity"][series["concentration"] == 0]
    count = blanks.nunique()
    return float(blanks.mean() + stdtrit(count - 1, 1 - alpha) * np.sqrt(1 + 1 / count) * blanks.std())


def noise_variance(series: pd.DataFrame, concentration: np.ndarray) -> np.ndarray:
    """Interpolate the variance of the replicates, between the concentrations at which they differ."""
    levels = series.groupby("concentration")["intensity"]
    variance = levels.var()[levels.nunique() > 1]
    return np.interp(concentration, variance.index, variance)


def bootstrap_curves(
    series: pd.DataFrame, *, has_change_point: bool, resamples: int, rng: np.random.Generator
) -> Curves:
    """Fit one peptide's resampled measurements.

    A resample keeps its change point only if, over resamples of itself, the 90% interval of that lies within
    the concentrations measured; otherwise it gets a straight line.
    """
    data = _Measurements(series)
    rows = rng.integers(len(series), size=(resamples, len(series)))
    slope, level = _line(data.levels, *data.by_level(rows))
    change_point = np.zeros(resamples)
    if has_change_point:
        blanks = _resample(np.tile(data.intensity[data.concentration == 0], (resamples, 1)), rng)
        bent_slope, bend = data.fit_bend(rows, blanks.mean(axis=1), rng)
        inner = [
            data.fit_bend(_resample(rows, rng), _resample(blanks, rng).mean(axis=1), rng)[1]
            for _ in range(_INNER_RESAMPLES)
        ]
        lower, upper = pd.DataFrame(inner).quantile([0.05, 0.95]).to_numpy()
        is_bent = (bend >= data.concentration[rows].min(axis=1)) & (lower >= 0) & (upper <= data.levels[-1])
        level[is_bent], slope[is_bent] = blanks.mean(axis=1)[is_bent], bent_slope[is_bent]
        change_point[is_bent] = bend[is_bent]
    fitted = np.isfinite(slope)
    return Curves(level[fitted], slope[fitted], change_point[fitted])


def _resample(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.take_along_axis(rows, rng.integers(rows.shape[1], size=rows.shape), axis=1)


def _line(levels: np.ndarray, weights: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's weighted least-squares slope and intercept; NaN with fewer than two levels."""
    total = np.where(np.count_nonzero(weights, axis=1) > 1, weights.sum(axis=1), np.nan)
    centre, height = weights @ levels / total, np.sum(weights * means, axis=1) / total
    offset = levels - centre[:, None]
    slope = np.sum(weights * offset * (means - height[:, None]), axis=1) / np.sum(weights * offset**2, axis=1)
    return slope, height - slope * centre


class _Measurements:
    """One peptide's measurements, weighted by the inverse variance at their concentration."""

    def __init__(self, series: pd.DataFrame) -> None:
        self.concentration, self.intensity = (
            series["concentration"].to_numpy(),
            series["intensity"].to_numpy(),
        )
        self.levels, self._level_of = np.unique(self.concentration, return_inverse=True)
        self._precision = 1 / noise_variance(series, self.levels)

    def by_level(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the total weight and the mean intensity of every resample at every level."""
        shape = (len(rows), len(self.levels))
        cell = (self._level_of[rows] + shape[1] * np.arange(shape[0])[:, None]).ravel()
        counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
        totals = np.bincount(cell, self.intensity[rows].ravel(), counts.size).reshape(shape)
        return counts * self._precision, totals / np.maximum(counts, 1)

    def fit_bend(
        self, rows: np.ndarray, blank: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and change point of curves that start flat at `blank`, by damped Gauss-Newton.

        The sum of squares has a local minimum between each pair of levels. Random starts, spread as the R
        package spreads them, let the bootstrap visit them, and so show the doubt about which is right.
        """
        weights, means = self.by_level(rows)
        signal = means - blank[:, None]
        typical = np.maximum(np.median(self.concentration[rows], axis=1), self.levels[1])
        height = np.abs(np.median(self.intensity[rows], axis=1))
        slope = np.where(height > 0, height, self.intensity.std()) / typical * (1 - rng.random(len(rows)))
        bend = typical / 4 * rng.random(len(rows))

        def squares(some: np.ndarray, slope: np.ndarray, bend: np.ndarray) -> np.ndarray:
            above = np.maximum(self.levels - bend[:, None], 0)
            total = np.sum(weights[some] * (signal[some] - slope[:, None] * above) ** 2, axis=1)
            return np.where(np.count_nonzero(weights[some] * above, axis=1) > 1, total, np.inf)

        going, length = np.arange(len(rows)), np.ones(len(rows))
        loss = squares(going, slope, bend)
        for _ in range(_STEPS):
            rising = weights[going] * (self.levels > bend[going, None])
            best_slope, intercept = _line(self.levels, rising, signal[going])
            new_slope = slope[going] + length[going] * (best_slope - slope[going])
            new_bend = bend[going] - length[going] * ratio(best_slope * bend[going] + intercept, slope[going])
            new_loss = squares(going, new_slope, new_bend)
            better, settled = new_loss < loss[going], np.isclose(new_loss, loss[going], rtol=1e-7, atol=0)
            moved = going[better]
            slope[moved], bend[moved], loss[moved] = new_slope[better], new_bend[better], new_loss[better]
            length[going] = np.where(better, np.minimum(2 * length[going], 1), length[going] / 2)
            going = going[~settled & (length[going] > 1e-6)]
            if not len(going):
                break
        return slope, np.where(np.isfinite(loss), bend, np.nan)
