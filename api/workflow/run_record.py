"""``run.json``: everything needed to say how a result was made, and to make it again."""

import importlib.metadata
import platform
from collections.abc import Mapping
from typing import Any

import xarray as xr

from protmiss.experiment.dataset import provenance
from protmiss.experiment.result import FORMAT_VERSION, experiment_of, is_built_in, settings_of
from protmiss.models.registry import source_of
from protmiss.version import __version__

LIBRARIES = (
    "pymc",
    "pytensor",
    "nutpie",
    "numba",
    "numpy",
    "scipy",
    "pandas",
    "xarray",
    "arviz-stats",
    "pyarrow",
)


def run_record(result: xr.DataTree, job: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Describe a result. `job` holds the settings of the command that made it, if one did."""
    settings, made_from = settings_of(result), provenance(experiment_of(result))
    built_in = source_of(result.attrs["model"]) if is_built_in(result) else None
    return {
        "format_version": FORMAT_VERSION,
        "model": result.attrs["model"],
        "sampler": result.attrs["sampler"],
        "formula": result.attrs["formula"],
        "seed": settings.get("seed", job["fit"]["seed"] if job else None),
        "inputs": made_from.pop("inputs", []),
        "filters": made_from.pop("filters", []),
        "experiment": made_from,
        "warnings": settings.pop("warnings", []),
        "model_source": settings.pop("model_source", built_in),
        "settings": settings,
        "job": job,
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    """Return the versions of everything that a result's digits depend on."""
    libraries = {name: importlib.metadata.version(name) for name in LIBRARIES}
    return {"protmiss": __version__, "python": platform.python_version(), **libraries}
