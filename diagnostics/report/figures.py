"""The report's fixed figures, as the plain dictionaries that plotly.js draws."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.appearance import BLUE, COLOURS, GREY, VERMILION
from protmiss.diagnostics.checks.check import Check
from protmiss.diagnostics.checks.predictive import MEASURES, predictive_table
from protmiss.diagnostics.run_structure import (
    missing_by_run,
    principal_components,
    quantiles_by_run,
    run_groups,
)
from protmiss.experiment.design import Design
from protmiss.experiment.result import experiment_of

Figure = dict[str, Any]

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x")
_AXES = {
    "link": ("mean observed log2 value", "share of batches missing"),
    "intensity": ("quantile", "log2 intensity"),
    "missing_by_run": ("run", "share missing"),
    "missing_by_intensity": ("fitted log2 intensity", "share missing"),
    "spread": ("fitted log2 intensity", "residual SD"),
}


def check_figures(result: xr.DataTree, checks: Sequence[Check]) -> dict[str, Figure]:
    """Return a figure for each check that sets data beside the model, by the name of the check."""
    figures = {}
    for key, measure in MEASURES.items():
        if len(table := predictive_table(result, key)):
            figures[measure.name] = _beside(table[measure.place], table["observed"], table["replicated"], key)
    for check in checks:
        if {"abundance", "observed", "fitted"} <= set(table := check.table):
            figures[check.name] = _beside(table["abundance"], table["observed"], table["fitted"], "link")
    return figures


def _beside(places: pd.Series, observed: pd.Series, expected: pd.Series, kind: str) -> Figure:
    is_curve = pd.api.types.is_numeric_dtype(places)
    x = _numbers(places) if is_curve else _texts(places)
    traces = [
        {"name": "model", "mode": "lines", "x": x, "y": _numbers(expected), "line": {"color": VERMILION}},
        {"name": "data", "mode": "markers", "x": x, "y": _numbers(observed), "marker": {"color": BLUE}},
    ]
    figure = _figure(traces, *_AXES[kind], None if is_curve else places)
    figure["layout"]["yaxis"]["rangemode"] = "normal" if kind == "intensity" else "tozero"
    return figure


def data_figures(result: xr.DataTree, design: Design) -> dict[str, Figure]:
    """Return the figures that describe the runs, by their titles."""
    exp = experiment_of(result)
    runs, groups = exp["run"].to_numpy(), run_groups(design)
    scores, shares = principal_components(exp, design)
    missing = missing_by_run(exp)
    points, bars = [], []
    for number, group in enumerate(pd.unique(groups)):
        colour, member = COLOURS[number % len(COLOURS)], groups == group
        name = escape(group, quote=False)
        bars.append(
            {"type": "bar", "name": name, "x": _texts(runs[member]), "y": _numbers(missing[member])}
            | {"marker": {"color": colour}}
        )
        x, y = scores[member[design.is_target]].T
        points.append(
            {
                "mode": "markers",
                "name": name,
                "x": _numbers(x),
                "y": _numbers(y),
                "text": _texts(runs[member]),
            }
            | {
                "hoverinfo": "text",
                "marker": {"color": colour, "symbol": _SYMBOLS[number % len(_SYMBOLS)], "size": 10},
            }
        )
    boxes = [
        {"type": "box", "name": stage, "x": _texts(runs), "marker": {"color": colour}, "line": {"width": 1}}
        | dict(zip(("lowerfence", "q1", "median", "q3", "upperfence"), map(_numbers, values), strict=True))
        for (stage, values), colour in zip(quantiles_by_run(exp).items(), (GREY, BLUE), strict=True)
    ]
    return {
        "Principal components": _figure(points, f"PC1 ({shares[0]:.0%})", f"PC2 ({shares[1]:.0%})"),
        "Missing values": _figure(bars, "run", "share missing", runs),
        "Before and after normalisation": _figure(boxes, "run", "log2 intensity (5 to 95%)", runs),
    }


def _figure(traces: list[Figure], x: str, y: str, categories: Iterable[str] | None = None) -> Figure:
    xaxis: Figure = {"title": {"text": x}}
    if categories is not None:
        xaxis |= {"type": "category", "categoryarray": _texts(categories)}
    layout = {
        "xaxis": xaxis,
        "yaxis": {"title": {"text": y}},
        "boxmode": "group",
        "showlegend": len(traces) <= 12,
    }
    return {"traces": traces, "layout": layout}


def _texts(labels: Iterable[str]) -> list[str]:
    """Escape labels, since plotly.js reads tags and links in them."""
    return [escape(str(label), quote=False) for label in labels]


def _numbers(values: Iterable[float]) -> list[float | None]:
    return [round(float(value), 4) if np.isfinite(value) else None for value in values]
