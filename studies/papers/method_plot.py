"""A score for each method, in panels, beside the published one."""

import pandas as pd
from matplotlib.figure import Figure

from protmiss.diagnostics.appearance import BLUE, VERMILION
from protmiss.diagnostics.plots.canvas import canvas


def plot_methods(table: pd.DataFrame, panel: str, measure: str, label: str, published: str = "") -> Figure:
    """Draw `measure` by method, a panel for each value of `panel`, with two standard errors if known."""
    groups, methods = table.groupby(panel, sort=False), list(table["method"].unique())
    figure, panels = canvas(1.4 + 2.8 * len(groups), 1.5 + 0.3 * len(methods), columns=len(groups))
    for axes, (title, rows) in zip(panels, groups, strict=True):
        height = [methods.index(method) for method in rows["method"]]
        error = 2 * rows[f"{measure}_se"] if f"{measure}_se" in rows else None
        axes.barh(height, rows[measure], 0.6, xerr=error, color=BLUE, label="here")
        if published:
            axes.plot(rows[published], height, "D", color=VERMILION, label="published")
        axes.set_yticks(range(len(methods)), methods if axes is panels[0] else [])
        axes.set(title=title, xlabel=label, ylim=(len(methods) - 0.5, -0.5))
    if published:
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
    return figure
