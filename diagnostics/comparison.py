"""Where two fits of one experiment agree and differ."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from protmiss.diagnostics.appearance import BLUE, GREEN, GREY, ORANGE, VERMILION
from protmiss.diagnostics.checks.check import listed
from protmiss.diagnostics.plots.canvas import canvas, literal
from protmiss.experiment.errors import InputError

CALLS = {"neither": GREY, "both": BLUE, "first": ORANGE, "second": GREEN, "opposite": VERMILION}
"""Which fits call a protein changed, and its colour; ``opposite`` is both, in different directions."""

MOST_PLOTTED = 8

_KEYS = ["protein", "contrast"]
_COMPARED = ["log2fc", "sd", "qvalue", "status"]
REQUIRED_COLUMNS = (*_KEYS, "condition", "reference", *_COMPARED)


def compare_fits(first: pd.DataFrame, second: pd.DataFrame, level: float = 0.05) -> pd.DataFrame:
    """Set two tables of contrasts side by side.

    Contrasts are matched by what they compare; one that `second` has the other way round is turned.

    Returns
    -------
    pandas.DataFrame
        A row for each protein of either table and each contrast of both. ``difference`` is the second fold
        change less the first, and ``called`` says which have a q-value of at most `level`.
    """
    sides = ["condition", "reference"]
    compared = [*_KEYS, *_COMPARED]
    if "adjusted" in first or "adjusted" in second:
        compared.append("adjusted")
        first, second = (part.assign(adjusted=part.get("adjusted", False)) for part in (first, second))
    theirs = {key: rows.drop_duplicates("protein") for key, rows in second.groupby(sides, sort=False)}
    parts = []
    for (name, condition, reference), rows in first.groupby(["contrast", *sides], sort=False):
        for key, sign in (((condition, reference), 1), ((reference, condition), -1)):
            if key in theirs:
                other = theirs[key].assign(contrast=name, log2fc=sign * theirs[key]["log2fc"])
                pair = (part[compared] for part in (rows, other))
                parts.append(pd.merge(*pair, on=_KEYS, how="outer", suffixes=("_first", "_second")))
                break
    if not parts:
        raise InputError(
            f"The fits share no contrast: one has {listed(first['contrast'].unique())}, the other "
            f"{listed(second['contrast'].unique())}. Give both the same --reference or --contrast."
        )
    if not first["protein"].isin(second["protein"]).any():
        raise InputError("The fits share no protein. Compare fits of one experiment, read from one export.")
    table = pd.concat(parts, ignore_index=True)
    by_first, by_second = table["qvalue_first"] <= level, table["qvalue_second"] <= level
    is_opposite = table["log2fc_first"] * table["log2fc_second"] < 0
    called = np.select(
        [by_first & by_second & is_opposite, by_first & by_second, by_first, by_second],
        ["opposite", "both", "first", "second"],
        "neither",
    )
    return table.assign(difference=table["log2fc_second"] - table["log2fc_first"], called=called)


def summarize_comparison(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each contrast: who estimates how many proteins, how alike, and who calls them."""
    rows = []
    for name, own in table.groupby("contrast", sort=False):
        changes = own[["log2fc_first", "log2fc_second"]]
        first, second = changes.notna().to_numpy().T
        rows.append(
            {
                "contrast": name,
                "estimated_both": np.sum(first & second),
                "estimated_first": np.sum(first & ~second),
                "estimated_second": np.sum(second & ~first),
                "correlation": changes.corr().iloc[0, 1],
                "median_distance": own["difference"].abs().dropna().median(),
            }
            | {f"called_{kind}": np.sum(own["called"] == kind) for kind in CALLS}
        )
    return pd.DataFrame(rows)


def plot_comparison(table: pd.DataFrame, names: tuple[str, str]) -> Figure:
    """Draw, for the first few contrasts, one fit's fold changes against the other's, and who calls what."""
    groups = list(table.groupby("contrast", sort=False))[:MOST_PLOTTED]
    first, second = (literal(name) for name in names)
    labels = {"first": f"only {first}", "second": f"only {second}", "opposite": "both, opposite signs"}
    figure, panels = canvas(10.5, 4 * len(groups), len(groups), 2)
    for (contrast, rows), scatter, bars in zip(groups, panels[::2], panels[1::2], strict=True):
        _scatter(scatter, rows)
        scatter.set(xlabel=f"log2 fold change, {first}", ylabel=f"log2 fold change, {second}")
        scatter.set_title(literal(contrast, 50))
        kinds = list(CALLS)[:0:-1]
        counts = [np.sum(rows["called"] == kind) for kind in kinds]
        bars.bar_label(bars.barh(range(len(kinds)), counts, color=[CALLS[kind] for kind in kinds]), padding=3)
        bars.set_yticks(range(len(kinds)), [labels.get(kind, kind) for kind in kinds])
        bars.set(xlabel="proteins called changed", xlim=(0, 1.15 * max(*counts, 1)))
    return figure


def _scatter(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw the proteins that both fits estimate as points, and the others as ticks on their fit's axis."""
    for kind, colour in CALLS.items():
        x, y = rows.loc[rows["called"] == kind, ["log2fc_first", "log2fc_second"]].to_numpy(float).T
        axes.plot(x, y, ".", color=colour, markersize=4, alpha=0.6)
        lone_x, lone_y = x[np.isnan(y)], y[np.isnan(x)]
        axes.plot(
            lone_x, np.full(len(lone_x), 0.015), "|", color=colour, transform=axes.get_xaxis_transform()
        )
        axes.plot(
            np.full(len(lone_y), 0.015), lone_y, "_", color=colour, transform=axes.get_yaxis_transform()
        )
    axes.axline((0, 0), slope=1, color="black", linewidth=0.7)
