"""iPRG 2015 (Choi et al. 2017): six proteins spiked into yeast, in all six pairs of four samples."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from protmiss.classical.msstats.testing import msstats_contrasts
from protmiss.classical.msstats.workflow import fit_msstats
from protmiss.diagnostics.appearance import BLUE, GREY, VERMILION
from protmiss.diagnostics.fold_changes import CALL_LEVEL
from protmiss.diagnostics.plots.canvas import canvas
from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.normalization import normalize
from protmiss.experiment.result import design_of
from protmiss.inference.engine.draws import Settings
from protmiss.models import robust
from protmiss.studies.known_truth import read_known, scored, some_proteins
from protmiss.studies.methods import sampled_contrasts
from protmiss.studies.replicates import Findings, Plan, map_replicates

_BEST_SUBMISSIONS = [(35, 1), (36, 6)]


def run(plan: Plan) -> Findings:
    """Count the calls of the default model and of msstats, both with their default settings."""
    exp, levels = read_known(plan.data, "iprg2015")
    if plan.quick:
        spiked = levels.index[levels.nunique(axis=1) > 1]
        background = some_proteins(exp, 100, np.random.default_rng(plan.seed))["protein"]
        exp = exp.isel(feature=exp["protein"].isin([*spiked, *background.to_numpy()]))
    methods = ("robust", "msstats")
    tables = map_replicates(_fit, [(method, exp, plan.quick) for method in methods], plan, "Methods")
    calls = {method: _called(scored(table, levels)) for method, table in zip(methods, tables, strict=True)}
    rows = [
        (
            method,
            (table["true"] != 0).sum(),
            table["is_right"].sum(),
            (table["is_call"] & ~table["is_right"]).sum(),
        )
        for method, table in calls.items()
    ]
    rows += [("published submission", 36, right, wrong) for right, wrong in _BEST_SUBMISSIONS]
    counts = pd.DataFrame(rows, columns=["method", "spiked", "true_positives", "false_positives"])
    shown = pd.concat({m: t[t["is_call"] | (t["true"] != 0)] for m, t in calls.items()}, names=["method"])
    missed = shown[~shown["is_call"]].reset_index()[
        ["method", "protein", "contrast", "true", "log2fc", "qvalue"]
    ]
    return Findings({"calls": counts, "missed": missed}, {"calls": _plot(shown)})


def _fit(case: tuple[str, xr.Dataset, bool], seed: int) -> pd.DataFrame:
    method, exp, quick = case
    if method == "msstats":
        result = fit_msstats(exp)
        return msstats_contrasts(result, resolve_contrasts(design_of(result), "all"))
    settings = Settings(100, 100, seed=seed, cores=1) if quick else Settings(seed=seed, cores=1)
    return sampled_contrasts(robust.build, normalize(exp), settings, "all")


def _called(table: pd.DataFrame) -> pd.DataFrame:
    """A call is right if the protein was spiked and the sign is true."""
    is_call = table["qvalue"] <= CALL_LEVEL
    return table.assign(is_call=is_call, is_right=is_call & (table["log2fc"] * table["true"] > 0))


def _plot(shown: pd.DataFrame) -> Figure:
    figure, panels = canvas(9, 4.4, columns=2)
    for axes, (method, rows) in zip(panels, shown.groupby("method", sort=False), strict=True):
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        kinds = {
            "found": (rows["is_right"], "o", BLUE),
            "missed": (~rows["is_call"], "s", GREY),
            "false call": (rows["is_call"] & ~rows["is_right"], "x", VERMILION),
        }
        for label, (chosen, marker, colour) in kinds.items():
            axes.plot(rows["true"][chosen], rows["log2fc"][chosen], marker, color=colour, label=label)
        axes.set(title=method, xlabel="True log2 fold change", ylabel="Estimate")
    panels[0].legend(frameon=False)
    return figure
