"""The table of the variables that an analyst added to a model."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.result import experiment_of
from protmiss.inference.engine.effect_summaries import map_contrast_draws, sorted_quantiles
from protmiss.inference.engine.mixing import rhat_and_ess

COLUMNS = ("variable", "protein", "where", "mean", "sd", "median", "lower", "upper", "rhat", "ess")


def variable_table(result: xr.DataTree, names: Sequence[str]) -> pd.DataFrame:
    """Return the table of ``variables.tsv``: a row for each element of the variables in `names`.

    One that was too large to store at every draw has only its mean and standard deviation.
    """
    tables = []
    for name in names:
        if name in result["posterior"].data_vars:
            draws = result["posterior"][name].transpose("chain", "draw", ...)
            layout, columns = draws.isel(chain=0, draw=0), _summaries(draws.to_numpy())
        else:
            layout = result["summary"][f"{name}_mean"]
            columns = {kind: result["summary"][f"{name}_{kind}"].to_numpy() for kind in ("mean", "sd")}
        figures = {column: values.ravel() for column, values in columns.items()}
        tables.append(pd.DataFrame({"variable": name, **_places(layout, experiment_of(result)), **figures}))
    return pd.concat(tables, ignore_index=True).reindex(columns=COLUMNS)


def _summaries(draws: np.ndarray) -> dict[str, np.ndarray]:
    def summarise(series: np.ndarray) -> dict[str, np.ndarray]:
        pooled = series.reshape(len(series), -1)
        quantiles = sorted_quantiles(pooled, [0.5, 0.025, 0.975])
        figures = pooled.mean(axis=1), pooled.std(axis=1), *quantiles, *rhat_and_ess(series)
        return dict(zip(COLUMNS[3:], figures, strict=True))

    # Each element passes for a protein with one effect, and so is taken a block at a time.
    elements = draws.reshape(*draws.shape[:2], -1, 1)
    return map_contrast_draws(summarise, elements, np.ones((1, 1))) if draws.size else {}


def _places(layout: xr.DataArray, exp: xr.Dataset) -> dict[str, list[str]]:
    """Return each element's protein, and its other coordinates in one phrase."""
    owners = dict(zip(exp["feature"].to_numpy(), exp["protein"].to_numpy(), strict=True))
    labels = [[str(label) for label in layout[dim].to_numpy()] for dim in layout.dims]
    places: dict[str, list[str]] = {"protein": [], "where": []}
    for element in itertools.product(*labels):
        at = dict(zip(layout.dims, element, strict=True))
        places["protein"].append(at.pop("protein", owners.get(at.get("feature"), "")))
        places["where"].append(", ".join(at.values()))
    return places
