"""Posterior predictive checks, from the summaries of replicated data that a result stores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.checks.check import Check, listed, skipped
from protmiss.models.registry import support_of

_NOISE_MULTIPLE = 4


@dataclass(frozen=True)
class Measure:
    """A statistic of the data, and how far its replicates may stray before that matters.

    The `tolerance` is in the statistic's own units, or a share of it if `is_relative`.
    """

    name: str
    subject: str
    place: str
    tolerance: float
    advice: str
    is_relative: bool = False
    shown: str = ".2f"


MEASURES = {
    "intensity": Measure(
        "Intensity distribution",
        "the quantiles of the observed log2 intensities",
        "quantile",
        0.25,
        "Look for a floor or a ceiling in the input, such as imputed or saturated values.",
    ),
    "missing_by_run": Measure(
        "Missingness by run",
        "the share of missing values in each run",
        "run",
        0.05,
        "Calls that rest on values missing from these runs are the least sure.",
        shown=".0%",
    ),
    "missing_by_intensity": Measure(
        "Missingness by intensity",
        "the share of missing values at each intensity",
        "intensity",
        0.05,
        "The detection curve has the wrong shape: test one-sided calls by 'protmiss report --sensitivity'.",
        shown=".0%",
    ),
    "spread": Measure(
        "Residual spread",
        "the spread of residuals at each intensity",
        "intensity",
        0.25,
        "Intervals are too narrow where the data are noisier than the model, and too wide elsewhere.",
        is_relative=True,
    ),
}


def predictive_table(result: xr.DataTree, measure: str) -> pd.DataFrame:
    """Return a measure in the data and in their replicates, place by place. Empty if it was not stored."""
    if "predictive" not in result.children or "measure" not in result["predictive"]:
        return pd.DataFrame()
    stored = result["predictive"].to_dataset()
    stored = stored.isel(statistic=stored["measure"].to_numpy() == measure)
    observed, replicated = (pd.DataFrame(stored[name].to_numpy()) for name in ("observed", "replicated"))
    place = MEASURES[measure].place
    return pd.DataFrame(
        {
            place: stored["position" if place == "intensity" else "label"].to_numpy(),
            "observed": observed.mean(),
            "replicated": replicated.mean(),
            "noise": (replicated - observed).std(),
        }
    )


def check_predictive(result: xr.DataTree) -> list[Check]:
    """Compare the data with data that the fitted model would produce."""
    reason = (
        result["predictive"].attrs.get("unavailable") if "predictive" in result.children else "none is stored"
    )
    if reason:
        return [skipped("Posterior predictive checks", f"There are no replicated data: {reason}.")]
    richer = support_of(result.attrs["model"]).richer
    remedy = f" The model {richer} allows for more." if richer else ""
    return [_judge(predictive_table(result, key), measure, remedy) for key, measure in MEASURES.items()]


def _judge(table: pd.DataFrame, measure: Measure, remedy: str) -> Check:
    if table.empty:
        return skipped(measure.name, "The model gives no fitted value of a cell apart from its noise.")
    gap = (table["observed"] - table["replicated"]).abs()
    tolerance = measure.tolerance * (table["replicated"] if measure.is_relative else 1)
    noise = table["noise"]
    if measure.place == "run":  # among hundreds of runs, a few replicates would understate the noise of some
        noise = noise.clip(lower=np.sqrt((noise**2).mean()))
    excess = gap / np.maximum(tolerance, _NOISE_MULTIPLE * noise)
    table = table.assign(misfit=excess > 1)
    if not table["misfit"].any():
        return Check(measure.name, "pass", table, f"The model reproduces {measure.subject}.")
    places = table[measure.place].map("{:.1f}".format if measure.place == "intensity" else str)
    worst = excess.idxmax()
    observed, replicated = (format(table[name][worst], measure.shown) for name in ("observed", "replicated"))
    return Check(
        measure.name,
        "warn",
        table,
        f"The model misses {measure.subject}, at {measure.place} {listed(places[table['misfit']])}. "
        f"At {places[worst]} the data have {observed} and the model {replicated}. {measure.advice}{remedy}",
    )
