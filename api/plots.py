"""Plots of a result. Each function returns a matplotlib figure, to show, change or save."""

from protmiss.diagnostics.checks.batch_link import batch_link
from protmiss.diagnostics.plots.chains import rank, trace
from protmiss.diagnostics.plots.changes import forest, heatmap, ma, profile, volcano
from protmiss.diagnostics.plots.runs import detection, missingness, normalization, pca

__all__ = [
    "batch_link",
    "detection",
    "forest",
    "heatmap",
    "ma",
    "missingness",
    "normalization",
    "pca",
    "profile",
    "rank",
    "trace",
    "volcano",
]
