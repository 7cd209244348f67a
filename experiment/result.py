"""The result of a fit: a ``DataTree`` that carries its experiment and settings, whatever the model."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from protmiss.experiment.column_names import for_storage, from_storage
from protmiss.experiment.dataset import RESERVED_NAMES
from protmiss.experiment.design import Design, make_design
from protmiss.experiment.errors import InputError

FORMAT_VERSION = 1


def make_result(
    exp: xr.Dataset,
    design: Design,
    *,
    model: str,
    sampler: str,
    settings: Mapping[str, Any],
    **groups: xr.Dataset,
) -> xr.DataTree:
    """Assemble a result from its groups, the normalised experiment, and settings that JSON can hold."""
    result = xr.DataTree.from_dict({**groups, "experiment": for_storage(exp)})
    result.attrs = {
        "format_version": FORMAT_VERSION,
        "model": model,
        "sampler": sampler,
        "formula": design.formula,
        "settings": json.dumps(settings),
    }
    return result


def experiment_of(result: xr.DataTree) -> xr.Dataset:
    """Return the normalised experiment that was fitted."""
    if "experiment" not in getattr(result, "children", ()):
        raise InputError("This is not a protmiss result. Make one with protmiss.fit, sample or load.")
    return from_storage(result["experiment"].to_dataset(), RESERVED_NAMES)


def design_of(result: xr.DataTree) -> Design:
    """Return the design that was fitted."""
    return make_design(experiment_of(result), result.attrs["formula"])


def settings_of(result: xr.DataTree) -> dict[str, Any]:
    """Return the settings of the fit."""
    return json.loads(result.attrs["settings"])


def is_built_in(result: xr.DataTree) -> bool:
    """Tell whether the graph is known to be the named model's: fitted by name, or matched by its kernel."""
    if (sampler := result.attrs["sampler"]) == "mixed":  # which samples only edited graphs
        return False
    return sampler in ("gibbs", "ecm", "none") or settings_of(result).get("built_in", False)


def update_settings(result: xr.DataTree, **entries: Any) -> None:
    """Add to the settings of the fit, in place."""
    result.attrs["settings"] = json.dumps(settings_of(result) | entries)
