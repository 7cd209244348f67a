"""A calibration curve, whole and at its low end."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from protmiss.classical.assay.limits import LIMITS, Assay
from protmiss.classical.pages import BLUE, GREEN, GREY, ORANGE, RED


def plot_assay(assay: Assay) -> Figure:
    """Draw the measurements, the curve with its prediction band, and the limits."""
    figure = Figure(figsize=(12, 3.8))
    whole, low = figure.subplots(1, 2, gridspec_kw={"left": 0.06, "right": 0.83, "bottom": 0.14, "top": 0.9})
    levels = np.unique(assay.series["concentration"])
    limits = [assay.figures[name] for name in LIMITS if assay.figures.get(name, np.inf) <= levels[-1]]
    _draw(whole, assay, levels[-1], "All concentrations")
    _draw(low, assay, min(max(2 * max(limits, default=0), levels[:3][-1]), levels[-1]), "The low end")
    whole.set_ylabel("intensity")
    for name, colour, style in zip(LIMITS, (ORANGE, RED, GREEN), ("-", "-", "--"), strict=True):
        if (limit := assay.figures.get(name, np.inf)) > levels[-1]:
            continue
        low.axvline(limit, color=colour, linestyle=style, label=f"{name.upper()} {limit:.3g}")
        if f"{name}_lower" in assay.figures:
            ends = [assay.figures[f"{name}_lower"], min(assay.figures[f"{name}_upper"], levels[-1])]
            height = 0.96 - 0.04 * LIMITS.index(name)
            low.plot(ends, [height, height], color=colour, linewidth=3, transform=low.get_xaxis_transform())
    low.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return figure


def _draw(axes: Axes, assay: Assay, end: float, title: str) -> None:
    shown = assay.series[assay.series["concentration"] <= end]
    axes.plot(
        shown["concentration"],
        shown["intensity"],
        "o",
        color="black",
        markersize=4,
        alpha=0.6,
        label="measured",
    )
    if (band := assay.band) is not None:
        grid = np.append(band["concentration"][band["concentration"] < end], end)
        mean, lower, upper = (
            np.interp(grid, band["concentration"], band[name]) for name in ("mean", "lower", "upper")
        )
        axes.plot(grid, mean, color=BLUE, label="curve")
        axes.fill_between(grid, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label="prediction band")
        axes.axhline(assay.figures["threshold"], color=GREY, linestyle=":", label="threshold")
    axes.set(xlabel="concentration", title=title)
    if end > 0:
        axes.set_xlim(-0.03 * end, 1.03 * end)
