"""From a sampler's arrays to a result with named dimensions."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from protmiss.experiment.result import make_result
from protmiss.inference.engine.draws import Draws, Settings
from protmiss.models.parts.declaration import Declaration, coordinates

if TYPE_CHECKING:
    import pymc as pm

STANDARD_DIMS = {
    "effect": ("protein", "term"),
    "abundance": ("protein", "run"),
    "feature_level": ("feature",),
}


def to_result(
    model: "pm.Model", declaration: Declaration, draws: Draws, sampler: str, settings: Settings
) -> xr.DataTree:
    """Label `draws` with the graph's dimensions, and add the experiment and the settings."""
    coords = {name: _storable(labels) for name, labels in model.coords.items() if labels is not None}
    coords |= coordinates(declaration.exp, declaration.design)
    chains, length = draws.recorded["effect"].shape[:2]
    coords |= {"chain": np.arange(chains)}

    def variable(name: str, values: np.ndarray, leading: tuple[str, ...] = ()) -> xr.Variable:
        named = model.named_vars_to_dims.get(name) or STANDARD_DIMS.get(name)
        dims = list(named or [None] * (np.ndim(values) - len(leading)))
        if not named and np.shape(values)[len(leading) :][:1] == (len(coords["protein"]),):
            dims[0] = "protein"
        return xr.Variable([*leading, *(dim or f"{name}_dim_{k}" for k, dim in enumerate(dims))], values)

    def dataset(variables: dict[str, xr.Variable]) -> xr.Dataset:
        used = {dim for value in variables.values() for dim in value.dims}
        labelled = xr.Dataset(variables, {name: labels for name, labels in coords.items() if name in used})
        return labelled.assign_coords(draw=np.arange(labelled.sizes["draw"])) if "draw" in used else labelled

    by_draw = {"posterior": draws.recorded, "sample_stats": draws.stats, "unshrunk": draws.unshrunk}
    groups = {
        group: dataset({name: variable(name, values, ("chain", "draw")) for name, values in arrays.items()})
        for group, arrays in by_draw.items()
        if arrays
    }
    moments = {"mean": draws.mean, "sd": draws.sd}
    groups["summary"] = dataset(
        {
            f"{name}_{kind}": variable(name, v)
            for kind, arrays in moments.items()
            for name, v in arrays.items()
        }
    )
    stored = {
        "priors": _plain(declaration.priors) or {},
        "options": _plain(dict(declaration.options)),
        "draws": length,
        "tune": draws.tune,
        "thin": draws.thin,
        "chains": chains,
        "seed": int(settings.seed),
    }
    return make_result(
        declaration.exp,
        declaration.design,
        model=declaration.name,
        sampler=sampler,
        settings=stored,
        **groups,
    )


def _storable(labels: Any) -> np.ndarray:
    """Return a dimension's labels as netCDF can hold them: pairs, intervals and the like become text."""
    if not any(isinstance(label, tuple | list) for label in labels):
        plain = np.asarray(labels)
        if plain.dtype != object:
            return plain
    return np.array(
        [", ".join(map(str, x)) if isinstance(x, tuple | list) else str(x) for x in labels], object
    )


def _plain(value: Any) -> Any:
    """Return `value` in the types that JSON has; what has none is described."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)
