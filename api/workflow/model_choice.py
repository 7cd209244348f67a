"""From the name of a model, or the path of a user's file, to its module."""

import importlib
import warnings
from pathlib import Path
from types import ModuleType

import xarray as xr

from protmiss.experiment.dataset import is_isobaric
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.messages import log
from protmiss.workflow.model_file import ModelFile

PROBIT_MODELS = ("robust", "smp", "m5")
GRAPH_MODELS = (*PROBIT_MODELS, "badmm")


def choose_model(exp: xr.Dataset, model: str | Path | None) -> str:
    """Return the model to fit, saying why if none was named, and warning if it does not suit the data."""
    if model is None:
        name = "badmm" if is_isobaric(exp) else "robust"
        reason = "the sample table has batch and channel" if is_isobaric(exp) else "label-free or SILAC data"
        log.info("Model: %s (%s)", name, reason)
        return name
    if model in PROBIT_MODELS and is_isobaric(exp):
        warnings.warn(
            f"The sample table has batch and channel, so values go missing a batch at a time, which {model} "
            "does not model; nor does it allow for batch effects. Use --model badmm.",
            ProtmissWarning,
            stacklevel=3,
        )
    return str(model)


def model_module(name: str) -> ModuleType | ModelFile:
    """Return the built-in module, or the user's file, whose ``build`` declares the model."""
    if name in GRAPH_MODELS:
        return importlib.import_module(f"protmiss.models.{name}")
    if name.lower().endswith(".py"):
        return ModelFile(name)
    raise InputError(
        f"There is no model {name!r}. Choose from {', '.join(GRAPH_MODELS)} and msstats, or give a .py file."
    )
