"""The options of the m5 and smp graphs: their checks, and what they add."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError
from protmiss.models.parts.batches import require_flags
from protmiss.models.parts.cells import Cells
from protmiss.models.parts.distributions import ExtendedSkewNormal


def check_options(missing: str, **switches: bool) -> None:
    """Refuse an unknown treatment of missing values, and a switch that is neither true nor false."""
    require_flags(**switches)
    if missing not in ("integrated", "explicit"):
        raise InputError(f"The option 'missing' cannot be {missing!r}. Give 'integrated' or 'explicit'.")
    if missing == "explicit" and not switches.get("selection", True):
        raise InputError(
            "Without selection there is no distribution for missing values. Leave one option out."
        )


def add_missing_intensity(
    exp: xr.Dataset, cells: Cells, mean: Any, noise_sd: Any, intercept: Any, slope: Any
) -> None:
    """Add ``missing_intensity``, the undetected cells' values given that they were not detected.

    Its density integrates to one, so the posterior of every other variable stays as it was.
    """
    missing = cells.missing
    if missing.size:
        features, runs = exp["feature"].to_numpy(), exp["run"].to_numpy()
        pairs = zip(features[cells.feature[missing]], runs[cells.run[missing]], strict=True)
        pm.modelcontext(None).add_coord("missing_cell", [f"{feature} in {run}" for feature, run in pairs])
        mean = mean[pt.constant(missing)]
        ExtendedSkewNormal("missing_intensity", mean, noise_sd, intercept, slope, dims="missing_cell")


def group_names(design: Design, kind: str) -> list[str]:
    """Name each ``"subject"`` as the sample table does, or each ``"sample"`` by its first run."""
    first = design.samples.iloc[np.unique(getattr(design, kind), return_index=True)[1]]
    if kind == "sample":
        return list(first["run"])
    return [str(name).strip() or run for name, run in zip(first["subject"], first["run"], strict=True)]
