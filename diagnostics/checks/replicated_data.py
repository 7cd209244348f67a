"""Replicate the data from the posterior, while the graph is at hand, and keep only summaries of it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pymc as pm
import xarray as xr

from protmiss.diagnostics.checks.cell_likelihood import (
    ChosenCells,
    NoCellLikelihood,
    cell_draws,
    cell_means,
    choose_cells,
)
from protmiss.experiment.dataset import is_isobaric, protein_index
from protmiss.inference.engine.kernel import Point
from protmiss.inference.graph.evaluation import numpy_function

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_MOST_CELLS = 50_000
_REPLICATES = 6
_BINS = 10
_CELLS_A_BIN = 100

Statistic = tuple[str, str, float, float]
"""What is measured, where, that place as a number, and the value."""


def predictive_summary(model: pm.Model, exp: xr.Dataset, points: Sequence[Point], seed: int) -> xr.Dataset:
    """Return the group ``predictive``: statistics of the data, and of replicates drawn at posterior `points`.

    A graph that cannot replicate its cells gets a group that holds only the reason.
    """
    cells = choose_cells(exp, _MOST_CELLS)
    try:
        replicates = _replicates(model, exp, cells, points, seed)
    except NoCellLikelihood as error:
        return xr.Dataset(attrs={"unavailable": str(error)})
    except Exception as error:  # a user's distribution may fail in any way, and the draws are worth keeping
        cause = str(error).strip().partition("\n")[0]
        return xr.Dataset(attrs={"unavailable": f"drawing from 'intensity' failed ({cause})"})

    runs = exp["run"].to_numpy()
    bins = int(np.clip(len(cells.value) // _CELLS_A_BIN, 1, _BINS))
    observed = [list(_statistics(cells.value, means, cells, runs, bins)) for _, means in replicates]
    replicated = [list(_statistics(values, means, cells, runs, bins)) for values, means in replicates]
    both = ("replicate", "statistic")
    summary = xr.Dataset(
        {
            "measure": ("statistic", np.array([row[0] for row in observed[0]], object)),
            "label": ("statistic", np.array([row[1] for row in observed[0]], object)),
            "position": ("statistic", np.mean([[row[2] for row in rows] for rows in observed], axis=0)),
            "observed": (both, [[row[3] for row in rows] for rows in observed]),
            "replicated": (both, [[row[3] for row in rows] for rows in replicated]),
        },
        attrs={"cells": len(cells.value)},
    )
    if is_isobaric(exp) and len(protein_index(exp)[1]) == exp.sizes["feature"]:
        # With one row a protein, badmm counts the residual as part of the abundance.
        return summary.isel(statistic=summary["measure"].to_numpy() != "spread")
    return summary


def _replicates(
    model: pm.Model, exp: xr.Dataset, cells: ChosenCells, points: Sequence[Point], seed: int
) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """Return replicated values of `cells`, each with the cells' means at the same posterior point."""
    outputs = [cell_draws(model, exp, cells), cell_means(model, exp, cells)]
    draw = numpy_function(model.free_RVs, [output for output in outputs if output is not None], seed)
    # Small data need more replicates, to tell a misfit from their own noise.
    count = _REPLICATES * int(np.clip(_MOST_CELLS // len(cells.value), 1, 5))
    drawn = [draw(points[k * len(points) // count]) for k in range(count)]
    return [(values, means[0] if means else None) for values, *means in drawn]


def _statistics(
    values: np.ndarray, means: np.ndarray | None, cells: ChosenCells, runs: np.ndarray, bins: int
) -> Iterator[Statistic]:
    seen, lost = np.isfinite(values), cells.missing(values)
    if not np.any(~seen & ~lost):  # a model that draws no gaps within a batch is given those of the data
        seen &= np.isfinite(cells.value) | cells.missing(cells.value)
    quantiles = np.quantile(values[seen], QUANTILES) if seen.any() else np.full(len(QUANTILES), np.nan)
    for level, value in zip(QUANTILES, quantiles, strict=True):
        yield "intensity", f"{level:.0%}", level, value
    totals = np.bincount(cells.run, minlength=len(runs))
    missing = np.bincount(cells.run, lost, len(runs))
    for run in np.flatnonzero(totals):
        yield "missing_by_run", str(runs[run]), float(run), missing[run] / totals[run]
    if means is None:
        return
    for number, members in enumerate(np.array_split(np.argsort(means), bins), 1):
        place = f"{number} of {bins}", means[members].mean()
        residuals = (values - means)[members][seen[members]]
        yield "missing_by_intensity", *place, lost[members].mean()
        yield "spread", *place, 1.4826 * np.median(np.abs(residuals)) if len(residuals) else np.nan
