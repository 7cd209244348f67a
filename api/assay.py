"""Characterising an assay from a dilution series."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.classical.assay.bootstrap import Curves
from protmiss.classical.assay.limits import (
    LIMITS,
    Assay,
    bootstrap_assay,
    concentration_grid,
    prediction_band,
)
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.dilution import flaw
from protmiss.messages import log

METHODS = ("change-point", "linear", "bayesian")

_LARGEST_RHAT = 1.05
_MOST_RESAMPLED_VALUES = 10_000_000


def characterize(
    series: pd.DataFrame,
    method: str = "change-point",
    *,
    alpha: float = 0.05,
    max_cv: float = 0.2,
    draws: int = 2000,
    seed: int = 1,
) -> list[Assay]:
    """Find each peptide's limits of blank, detection and quantification.

    Parameters
    ----------
    series
        From `protmiss.experiment.io.dilution.read_dilution_series`.
    method
        The bootstrap of a ``"change-point"`` or ``"linear"`` curve, or ``"bayesian"`` for credible intervals.
    alpha
        The rate of false positives at the limit of blank, and of false negatives at that of detection.
    max_cv
        The coefficient of variation allowed at the limit of quantification.
    draws
        Bootstrap resamples, or posterior draws over all chains.

    Returns
    -------
    list of Assay
        One for each peptide, with a note in place of limits if it cannot have any. See `limits_table`.
    """
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
    if not (0 < alpha < 0.5 and 0 < max_cv < np.inf):
        raise InputError("--alpha must lie between 0 and 0.5, and --max-cv above 0.")
    peptides = {name: rows.dropna() for name, rows in series.groupby("peptide", sort=False)}
    flaws = {name: flaw(rows) for name, rows in peptides.items()}
    usable = [rows for name, rows in peptides.items() if not flaws[name]]
    if not usable:
        name, reason = next(iter(flaws.items()))
        raise InputError(
            f"No peptide can be calibrated; for {name!r}, {reason}. A series needs at least two blanks that "
            "differ, and a response that rises over three or more concentrations."
        )
    if (most := max(map(len, usable))) * draws > _MOST_RESAMPLED_VALUES:
        raise InputError(
            f"One peptide has {most:,} values; times --draws, that is over {_MOST_RESAMPLED_VALUES:,}. "
            "Check that a column names the peptides, or lower --draws."
        )
    if method == "bayesian":
        fitted = _bayesian(usable, alpha, max_cv, draws, seed)
    else:
        is_bent = method == "change-point"
        fitted = (
            bootstrap_assay(
                rows, has_change_point=is_bent, alpha=alpha, max_cv=max_cv, resamples=draws, seed=seed
            )
            for rows in usable
        )
    return [
        Assay(name, rows, notes=(flaws[name],)) if flaws[name] else next(fitted)
        for name, rows in peptides.items()
    ]


def limits_table(assays: Sequence[Assay]) -> pd.DataFrame:
    """Return a row for each peptide, as in ``limits.tsv``."""
    table = pd.DataFrame([assay.row() for assay in assays])
    return table[[*table.columns.drop("note"), "note"]]


def _bayesian(
    peptides: Sequence[pd.DataFrame], alpha: float, max_cv: float, draws: int, seed: int
) -> Iterator[Assay]:
    from protmiss.inference.graph.assay_curves import CHAINS, sample_curves

    log.info("Compiling the calibration model.")
    posteriors = sample_curves(peptides, alpha=alpha, max_cv=max_cv, draws=-(-draws // CHAINS), seed=seed)
    return (
        _summarize(series, posterior, alpha) for series, posterior in zip(peptides, posteriors, strict=True)
    )


def _summarize(series: pd.DataFrame, posterior: xr.Dataset, alpha: float) -> Assay:
    """Return the posterior medians, with 95% intervals for the limits."""
    from protmiss.inference.engine.mixing import rhat_and_ess

    flat = {str(name): values.to_numpy().ravel() for name, values in posterior.items()}
    figures: dict[str, float] = {}
    for name in LIMITS:
        # Not interpolated, since a draw's limit may be infinite.
        middle, lower, upper = np.quantile(flat[name], [0.5, 0.025, 0.975], method="inverted_cdf")
        figures |= {name: middle, f"{name}_lower": lower, f"{name}_upper": upper}
    figures |= {name: np.median(flat[name]) for name in ("threshold", "slope", "change_point")}
    rhat, ess = rhat_and_ess(
        np.array([posterior[name] for name in ("lob", "slope", "blank_sd", "signal_cv")])
    )
    figures |= {"rhat": rhat.max(), "ess": ess.min().round()}
    is_sound = rhat.max() <= _LARGEST_RHAT and flat["diverging"].mean() <= 0.02

    grid, some = concentration_grid(series), slice(None, None, max(len(flat["slope"]) // 500, 1))
    means = Curves(flat["blank_level"][some], flat["slope"][some], flat["change_point"][some]).at(grid)
    signal = means - flat["blank_level"][some, None]
    noise = np.hypot(flat["blank_sd"][some, None], flat["signal_cv"][some, None] * signal)
    notes = () if is_sound else ("the sampler did not converge; raise --draws, or else use the bootstrap",)
    return Assay(
        series["peptide"].iloc[0], series, figures, prediction_band(grid, means, noise, alpha), notes
    )
