"""Limits of blank, detection and quantification, read off a calibration curve and its prediction band."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr

from protmiss.classical.assay.bootstrap import blank_threshold, bootstrap_curves, noise_variance

LIMITS = ("lob", "lod", "loq")


@dataclass(frozen=True)
class Assay:
    """One peptide, characterised.

    Attributes
    ----------
    series
        Its measurements.
    figures
        The limits, infinite if the curve never reaches them, then ``threshold``, ``slope`` and so on.
    band
        ``mean``, ``lower`` and ``upper`` responses at each ``concentration``; None if there is no fit.
    notes
        What a reader must know about the figures.
    """

    peptide: str
    series: pd.DataFrame
    figures: dict[str, float] = field(default_factory=dict)
    band: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    def row(self) -> dict[str, float | str]:
        """Return its row of the table: a limit above the range is left empty, and any outside it is noted."""
        figures, notes = dict(self.figures), list(self.notes)
        spiked = self.series["concentration"][self.series["concentration"] > 0]
        for name in LIMITS if figures else ():
            if figures[name] > spiked.max():
                figures[name] = np.nan
                notes.append(f"{name.upper()} is above the highest concentration measured ({spiked.max():g})")
            elif figures[name] < spiked.min():
                notes.append(f"{name.upper()} is below the lowest concentration measured ({spiked.min():g})")
        return {"peptide": self.peptide, **dict.fromkeys(LIMITS, np.nan), **figures, "note": "; ".join(notes)}


def concentration_grid(series: pd.DataFrame) -> np.ndarray:
    """Return the concentrations measured, and those between at which MSstatsLOBD evaluates a curve.

    Its grid needs a highest concentration well above 10, so a smaller one is scaled up by powers of ten.
    """
    top = series["concentration"].max()
    unit = 10.0 ** min(np.floor(np.log10(top)) - 2, 0)
    end = np.log1p(top / unit)
    return np.union1d(
        10 * unit * np.expm1(np.arange(0, end - np.log(10), end / 100)), series["concentration"]
    )


def prediction_band(grid: np.ndarray, means: np.ndarray, sds: np.ndarray, alpha: float) -> pd.DataFrame:
    """Return the mean and the two `alpha` quantiles of a mixture of normal responses, draws by `grid`."""
    band = {"concentration": grid, "mean": means.mean(axis=0)}
    for name, probability in (("lower", alpha), ("upper", 1 - alpha)):
        low, high = (means - 9 * sds).min(axis=0), (means + 9 * sds).max(axis=0)
        for _ in range(26):
            middle = (low + high) / 2
            is_short = ndtr((middle - means) / sds).mean(axis=0) < probability
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        band[name] = (low + high) / 2
    return pd.DataFrame(band)


def first_reached(grid: np.ndarray, margin: np.ndarray, start: float = 0.0) -> float:
    """Return the least concentration from `start` on at which `margin`, interpolated, is not negative."""
    if not np.isfinite(start):
        return np.inf
    points = np.concatenate([[start], grid[grid > start]])
    values = np.interp(points, grid, margin)
    if not (values >= 0).any():
        return np.inf
    after = int(np.argmax(values >= 0))
    step = slice(max(after - 1, 0), after + 1)
    return float(np.interp(0, values[step], points[step]))


def bootstrap_assay(
    series: pd.DataFrame, *, has_change_point: bool, alpha: float, max_cv: float, resamples: int, seed: int
) -> Assay:
    """Characterise one peptide by the bootstrap."""
    rng = np.random.default_rng(seed)
    curves = bootstrap_curves(series, has_change_point=has_change_point, resamples=resamples, rng=rng)
    grid, threshold = concentration_grid(series), blank_threshold(series, alpha)
    means, variance = curves.at(grid), noise_variance(series, grid)
    band = prediction_band(grid, means, np.sqrt(variance), alpha)
    slope = float(np.median(curves.slope))
    lob = first_reached(grid, band["mean"].to_numpy() - threshold)
    lod = first_reached(grid, band["lower"].to_numpy() - threshold, lob)
    loq = first_reached(grid, max_cv * slope * grid - np.sqrt(variance + means.var(axis=0)), lod)
    figures = {"lob": lob, "lod": lod, "loq": loq, "threshold": threshold, "slope": slope}
    if has_change_point:
        figures["change_point"] = float(np.median(curves.change_point))
    replicated = series.groupby("concentration")["intensity"].nunique().iloc[1:] > 1
    notes = (
        () if replicated.any() else ("only the blanks have replicates, so their noise is assumed throughout",)
    )
    return Assay(series["peptide"].iloc[0], series, figures, band, notes)
