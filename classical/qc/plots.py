"""Control charts, and their summaries over peptides: decision maps, river plots and radar plots."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from protmiss.classical.pages import BLUE, GREEN, GREY, ORANGE, RED
from protmiss.classical.qc.control_charts import CHARTS, CUSUM_LIMIT, ControlCharts, share_out_of_control

_VERDICTS = {"pass": "#cfe3f0", "warn": ORANGE, "fail": RED}
_FAMILIES = {"X and moving range": ("x", "range"), "CUSUM": ("mean", "variability")}
_CHANGES = (
    (0, 1, RED, "mean up"),
    (0, -1, BLUE, "mean down"),
    (1, 1, ORANGE, "variability up"),
    (1, -1, GREEN, "variability down"),
)
_USER_TEXT = {"parse_math": False}


def _grid(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a grid with fixed margins, which draws several times faster than a computed layout."""
    total = rows * height + 1.1
    figure = Figure(figsize=(13, total))
    figure.subplots_adjust(left=0.08, right=0.98, top=1 - 0.65 / total, bottom=0.5 / total, hspace=0.3)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def plot_decision_maps(charts: ControlCharts, shares: tuple[float, float]) -> Figure:
    """Colour each run and metric by which of `shares` its peptides out of control reach."""
    figure, grid = _grid(len(CHARTS), 1, 0.6 + 0.22 * charts.points["metric"].nunique(), sharex=True)
    figure.subplots_adjust(left=0.16)
    for axes, (chart, title) in zip(grid[:, 0], CHARTS.items(), strict=True):
        share = share_out_of_control(charts.points, chart, "run")
        verdict = np.where(share.isna(), np.nan, np.digitize(share, shares))
        edges = np.arange(share.shape[1] + 1) + 0.5, np.arange(len(share) + 1) - 0.5
        colours, gap = ListedColormap(list(_VERDICTS.values())), 0.5 * (share.shape[1] < 200)
        axes.pcolormesh(*edges, verdict, cmap=colours, vmin=0, vmax=2, edgecolors="white", linewidth=gap)
        axes.set_yticks(range(len(share)), share.index, **_USER_TEXT)
        axes.invert_yaxis()
        axes.set_title(title, loc="left", fontsize=11)
    grid[-1, 0].set_xlabel("run")
    patches = [Patch(color=colour, label=name) for name, colour in _VERDICTS.items()]
    figure.legend(handles=patches, loc="upper right", ncols=3, frameon=False)
    return figure


def plot_rivers(charts: ControlCharts) -> Figure:
    """Draw, run by run, the share of peptides with each kind of change."""
    metrics = charts.points["metric"].unique()
    figure, grid = _grid(len(metrics), len(_FAMILIES), 1.7, sharex=True, sharey=True)
    for column, (title, pair) in zip(grid.T, _FAMILIES.items(), strict=True):
        for kind, direction, colour, label in _CHANGES:
            shares = direction * share_out_of_control(charts.points, pair[kind], "run", direction)
            for axes, (_, share) in zip(column, shares.iterrows(), strict=True):
                axes.plot(share.index, share, color=colour, label=label, linewidth=1.2)
                axes.fill_between(share.index, share, color=colour, alpha=0.2, linewidth=0)
        column[0].set_title(title)
        column[-1].set_xlabel("run")
    for metric, row in zip(metrics, grid, strict=True):
        own = charts.summary[charts.summary["metric"] == metric]
        for chart, height, marker, colour in (("mean", 1.1, "v", RED), ("variability", -1.1, "^", ORANGE)):
            changes = own[f"{chart}_change"][own[f"{chart}_signals"] > 0]
            row[1].plot(changes, np.full(len(changes), height), marker, color=colour, alpha=0.5)
        row[0].set_ylabel(metric, **_USER_TEXT)
        row[0].set_yticks([-1, 0, 1], ["100%", "0", "100%"])
        for axes in row:
            axes.axvspan(*charts.guide, color=GREY, alpha=0.12, linewidth=0)
    grid[0, 0].set_ylim(-1.25, 1.25)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right", ncols=4, frameon=False)
    return figure


def plot_radars(charts: ControlCharts) -> Figure:
    """Draw, peptide by peptide, the share of runs with each kind of change."""
    metrics, count = charts.points["metric"].unique(), charts.points["peptide"].nunique()
    per_row = min(len(metrics), 5)
    lines = -(-len(metrics) // per_row)
    figure, grid = _grid(2 * lines, per_row, 3.0, subplot_kw={"projection": "polar"})
    figure.subplots_adjust(wspace=0.4, left=0.09, right=0.96, top=1 - 1.0 / figure.get_figheight())
    angles = np.linspace(0, 2 * np.pi, count + 1)
    spokes = np.arange(0, count, -(-count // 20))
    for panels, (title, pair) in zip(grid.reshape(2, -1), _FAMILIES.items(), strict=True):
        for kind, direction, colour, label in _CHANGES:
            shares = share_out_of_control(charts.points, pair[kind], "peptide", direction).fillna(0)
            for axes, share in zip(panels, shares.to_numpy(), strict=False):
                axes.plot(angles, np.append(share, share[0]), ".-", color=colour, label=label, linewidth=1.2)
        for axes, metric in zip(panels, metrics, strict=False):
            axes.set(theta_offset=np.pi / 2, theta_direction=-1, ylim=(0, 1), yticks=[0.5], yticklabels=[])
            axes.set_xticks(angles[spokes], spokes + 1, fontsize=8)
            axes.set_title(metric, fontsize=10, **_USER_TEXT)
        for axes in panels[len(metrics) :]:
            axes.set_visible(False)
        panels[0].set_ylabel(title, labelpad=30)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right", ncols=4, frameon=False)
    return figure


def plot_peptide(charts: ControlCharts, peptide: str) -> Figure:
    """Draw one peptide's four charts for every metric."""
    summary = charts.summary[charts.summary["peptide"] == peptide]
    points = charts.points[charts.points["peptide"] == peptide]
    figure, grid = _grid(len(summary), len(CHARTS), 1.6, sharex=True)
    figure.subplots_adjust(wspace=0.28)
    for row, (_, limits) in zip(grid, summary.iterrows(), strict=True):
        own = points[points["metric"] == limits["metric"]]
        _trace(row[0], own["run"], own["value"], limits["x_lower"], limits["x_upper"])
        _trace(row[1], own["run"], own["moving_range"], -np.inf, limits["range_upper"])
        for axes, chart in zip(row[2:], ("mean", "variability"), strict=True):
            _trace(axes, own["run"], own[f"{chart}_up"], -np.inf, CUSUM_LIMIT)
            _trace(axes, own["run"], own[f"{chart}_down"], -CUSUM_LIMIT, np.inf)
            if limits[f"{chart}_signals"]:
                axes.axvline(limits[f"{chart}_change"] + 0.5, color="black", linewidth=1)
        row[0].set_ylabel(limits["metric"], fontsize=9, **_USER_TEXT)
        for axes in row:
            axes.axvspan(*charts.guide, color=GREY, alpha=0.12, linewidth=0)
            axes.tick_params(labelsize=8)
            axes.yaxis.get_offset_text().set_fontsize(8)
            axes.locator_params(nbins=4)
    for top, bottom, title in zip(grid[0], grid[-1], CHARTS.values(), strict=True):
        top.set_title(title, fontsize=11, y=1.08)
        bottom.set_xlabel("run")
    return figure


def _trace(axes: Axes, run: pd.Series, value: pd.Series, lower: float, upper: float) -> None:
    beyond = (value < lower) | (value > upper)
    axes.plot(run, value, ".-", color=BLUE, linewidth=0.8, markersize=3)
    axes.plot(run[beyond], value[beyond], ".", color=RED, markersize=6)
    for limit in filter(np.isfinite, (lower, upper)):
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=1)
