"""Both O'Brien papers' test on real data: take the complete cases of two tumours, and lose more and more."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from protmiss.diagnostics.appearance import COLOURS
from protmiss.diagnostics.plots.canvas import canvas
from protmiss.experiment.normalization import normalize
from protmiss.studies.known_truth import read_known, some_proteins
from protmiss.studies.methods import compare, mean_over_sets
from protmiss.studies.papers.mechanisms import lose
from protmiss.studies.replicates import Plan, map_replicates

_PERCENTS = (1, 5, 10, 20, 30, 40, 50)


@dataclass(frozen=True)
class _Case:
    exp: xr.Dataset
    methods: Sequence[str]
    mechanism: str
    proteins: int
    percents: Sequence[int]


def rising_missingness(plan: Plan, methods: Sequence[str], mechanism: str) -> tuple[pd.DataFrame, Figure]:
    """Return each method's mean squared distance from the complete data's mean peptide ratios."""
    exp = normalize(read_known(plan.data, "bladder_mock")[0])
    pair = exp.isel(run=np.sort(np.unique(exp["condition"], return_index=True)[1])).dropna("feature")
    size = (40, _PERCENTS[::6]) if plan.quick else (500, _PERCENTS)
    cases = [_Case(pair, methods, mechanism, *size)] * plan.count(full=5, quick=1)
    scores = pd.concat(map_replicates(_replicate, cases, plan, "Complete cases"))
    table = mean_over_sets(scores, ["percent_missing", "method"], "mse")

    figure, (axes,) = canvas()
    for colour, (method, rows) in zip(COLOURS, table.groupby("method", sort=False), strict=False):
        axes.plot(rows["percent_missing"], rows["mse"], "o-", color=colour, label=method)
    axes.set(
        xlabel="Values removed (%)", ylabel="Mean squared distance from the complete data", ylim=(0, None)
    )
    axes.legend(frameon=False)
    return table, figure


def _replicate(case: _Case, seed: int) -> pd.DataFrame:
    """Score the proteins that stay matched at every level, so that every figure is over the same ones."""
    rng = np.random.default_rng(seed)
    exp = some_proteins(case.exp, case.proteins, rng)
    complete = exp["intensity"].to_numpy()
    levels = (
        pd.DataFrame(complete, columns=exp["condition"].to_numpy()).groupby(exp["protein"].to_numpy()).mean()
    )
    chance, tables = rng.random(complete.shape), []
    for percent in case.percents:
        holed = lose(exp, complete, case.mechanism, percent / 100, chance)
        tables.append(compare(holed, levels, case.methods, seed).assign(percent_missing=percent))
    table = pd.concat(tables, ignore_index=True)
    table = table[table["status"].eq("matched").groupby(table["protein"]).transform("all")]
    return (
        table.groupby(["percent_missing", "method"], sort=False)
        .agg(mse=("squared_error", "mean"))
        .reset_index()
    )
