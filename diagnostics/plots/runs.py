"""Plots of the runs: normalisation, missingness, principal components, and the detection curve."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtr

from protmiss.diagnostics.appearance import BLUE, COLOURS, GREY, VERMILION
from protmiss.diagnostics.checks.predictive import predictive_table
from protmiss.diagnostics.plots.canvas import canvas, label_runs, literal
from protmiss.diagnostics.profiles import detection_curve
from protmiss.diagnostics.run_structure import (
    missing_by_run,
    principal_components,
    quantiles_by_run,
    run_groups,
    thinned,
)
from protmiss.experiment.dataset import measured_mask, protein_index
from protmiss.experiment.result import design_of, experiment_of

_MARKERS = "osD^v"
_HATCHES = ("", "//", "..")
_MOST_IN_LEGEND = 14
_MOST_NAMED_POINTS = 30


def normalization(result: xr.DataTree) -> Figure:
    """Plot each run's median, quartiles and 5 to 95% range, before and after normalisation."""
    exp = experiment_of(result)
    figure, panels = canvas(9, 4, columns=2)
    panels[1].sharey(panels[0])
    for axes, (stage, quantiles) in zip(panels, quantiles_by_run(exp).items(), strict=True):
        for name, runs, number in _groups(result):
            least, lower, median, upper, most = quantiles[:, runs]
            colour = COLOURS[number % len(COLOURS)]
            axes.vlines(runs, least, most, colour, linewidth=1)
            axes.bar(runs, upper - lower, 0.7, lower, color=colour, label=name if stage == "after" else None)
            axes.hlines(median, runs - 0.35, runs + 0.35, "white")
        label_runs(axes, exp["run"].to_numpy())
        axes.set_title(f"{stage.capitalize()} normalisation")
    panels[0].set_ylabel("log2 intensity")
    return _with_legend(figure)


def missingness(result: xr.DataTree) -> Figure:
    """Plot the share of missing values in each run, with the share that the fitted model would produce."""
    exp = experiment_of(result)
    shares = missing_by_run(exp)
    figure, (axes,) = canvas(7, 4)
    for name, runs, number in _groups(result):
        hatch = _HATCHES[number // len(COLOURS) % len(_HATCHES)]
        axes.bar(runs, shares[runs], color=COLOURS[number % len(COLOURS)], hatch=hatch, label=name)
    if len(table := predictive_table(result, "missing_by_run")):
        places = pd.Index(exp["run"].to_numpy()).get_indexer(table["run"])
        # Replicates cover a sample of the features, which may miss a little more or less than all of them.
        expected = table["replicated"] + shares[places].mean() - table["observed"].mean()
        axes.plot(places, expected, "o", color="black", markerfacecolor="white", markersize=4, label="model")
    label_runs(axes, exp["run"].to_numpy())
    axes.set_ylabel("share missing")
    return _with_legend(figure)


def pca(result: xr.DataTree) -> Figure:
    """Plot the runs on the first two principal components of the observed protein levels."""
    design = design_of(result)
    scores, shares = principal_components(experiment_of(result), design)
    row = np.cumsum(design.is_target) - 1
    figure, (axes,) = canvas()
    for name, runs, number in _groups(result):
        if design.is_target[runs[0]]:
            style = {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}
            axes.plot(*scores[row[runs]].T, linestyle="", label=name, **style)  # type: ignore[arg-type]
    if len(scores) <= _MOST_NAMED_POINTS:
        for run, place in zip(design.samples["run"][design.is_target], scores, strict=True):
            axes.annotate(literal(run, 14), place, (4, 3), textcoords="offset points", fontsize=7, color=GREY)
    axes.set(xlabel=f"PC1 ({shares[0]:.0%})", ylabel=f"PC2 ({shares[1]:.0%})")
    return _with_legend(figure)


def detection(result: xr.DataTree) -> Figure:
    """Plot the share of cells detected against their intensity, with the model's curve if it has one."""
    figure, (axes,) = canvas()
    table = predictive_table(result, "missing_by_intensity")
    if table.empty:
        table = _missing_by_observed_mean(thinned(experiment_of(result)))
        axes.set_xlabel("mean observed log2 intensity of the feature")
    else:
        axes.plot(
            table["intensity"], 1 - table["replicated"], color=VERMILION, label="share the model expects"
        )
        axes.set_xlabel("fitted log2 intensity")
        codes = protein_index(experiment_of(result))[0]
        if curve := detection_curve(result, np.arange(len(codes)), codes):
            grid = np.linspace(table["intensity"].min() - 1, table["intensity"].max() + 1)
            typical = ndtr(np.median(curve[0]) + np.median(curve[1]) * grid)
            axes.plot(grid, typical, "--", color=GREY, label="detection curve of a typical cell")
    axes.plot(table["intensity"], 1 - table["observed"], "o", color=BLUE, label="share observed")
    axes.set(ylabel="share detected", ylim=(-0.03, 1.03))
    axes.legend(frameon=False)
    return figure


def _missing_by_observed_mean(exp: xr.Dataset) -> pd.DataFrame:
    intensity = pd.DataFrame(exp["intensity"].to_numpy())
    detected = intensity.count(axis=1) / np.maximum(measured_mask(exp).sum(axis=1), 1)
    features = pd.DataFrame({"intensity": intensity.mean(axis=1), "observed": 1 - detected}).dropna()
    return features.groupby(np.ceil(10 * features["intensity"].rank(pct=True).to_numpy())).mean()


def _groups(result: xr.DataTree) -> Iterator[tuple[str, np.ndarray, int]]:
    """Yield each condition's label, its runs and its number."""
    codes, names = pd.factorize(run_groups(design_of(result)))
    for number, name in enumerate(names):
        yield literal(name, 20), np.flatnonzero(codes == number), number


def _with_legend(figure: Figure) -> Figure:
    if len(figure.axes[-1].get_legend_handles_labels()[0]) <= _MOST_IN_LEGEND:
        figure.legend(loc="outside right upper", frameon=False, fontsize=8)
    return figure
