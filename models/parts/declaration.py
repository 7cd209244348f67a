"""What a graph was built from, carried on the ``pm.Model`` so that samplers and summaries can find it."""

import copy
import dataclasses
import difflib
import math
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError

if TYPE_CHECKING:
    import pymc as pm

PriorsT = TypeVar("PriorsT")


@dataclass(frozen=True)
class Declaration:
    """A model's name, data, design and settings.

    The name chooses the compiled kernel to compare with the graph. It is a claim, never trusted:
    the kernel runs only if its density equals the graph's.
    """

    name: str
    exp: xr.Dataset
    design: Design
    priors: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)


class _Coords(dict[str, Any]):
    """A model's coordinates, with its declaration.

    They are all that ``model.copy()``, ``pm.do`` and ``pm.observe`` hand on, apart from the variables.
    """

    declaration: Declaration

    def copy(self) -> "_Coords":
        return copy.copy(self)


# What pm.sample returns does not name its graph, which has to be looked for among these.
_declared_graphs: "weakref.WeakValueDictionary[int, pm.Model]" = weakref.WeakValueDictionary()
# These outlive their graphs, since a trace may have come from one that is gone.
_declared_settings: dict[tuple, set[int]] = {}


def declare(
    model: "pm.Model", name: str, exp: xr.Dataset, design: Design, priors: Any = None, **options: Any
) -> "pm.Model":
    """Record on `model` what it was built from, and return it."""
    coords = model._coords = _Coords(model.coords)
    coords.declaration = declaration = Declaration(name, exp, design, priors, options)
    model.protmiss_declaration = declaration  # type: ignore[attr-defined]
    _declared_graphs[id(model)] = model
    _declared_settings.setdefault(_outline(declaration), set()).add(hash(repr((priors, options))))
    return model


def declaration_of(model: "pm.Model") -> Declaration | None:
    """Return what `declare` recorded on this graph, or on the one that it was copied from; or else None."""
    inherited = getattr(getattr(model, "coords", None), "declaration", None)
    return getattr(model, "protmiss_declaration", inherited)


def declared_graphs() -> list["pm.Model"]:
    """Return the graphs that this process has declared and still holds."""
    return list(_declared_graphs.values())


def has_lookalike(declaration: Declaration) -> bool:
    """Tell whether this process ever declared the same model, for data of this size, with other settings."""
    return len(_declared_settings.get(_outline(declaration), ())) > 1


def _outline(declaration: Declaration) -> tuple:
    return declaration.name, declaration.design.formula, declaration.exp["intensity"].shape


def coordinates(exp: xr.Dataset, design: Design) -> dict[str, Any]:
    """Return the dimensions that every model shares."""
    return {
        "protein": protein_index(exp)[1],
        "feature": exp["feature"].to_numpy(),
        "run": exp["run"].to_numpy(),
        "term": design.columns,
    }


class DeclaredPriors(dict[str, Any]):
    """Settings that a graph has already been built with, which `set_priors` takes as they are."""


def switch(default: float) -> Any:
    """Declare a field of ``Priors`` that may also be 0, which leaves its part out of the model."""
    return field(default=default, metadata={"may_be_zero": True})


def set_priors(defaults: PriorsT, settings: Mapping[str, Any] | None) -> PriorsT:
    """Return the dataclass `defaults` with `settings` applied, refusing unknown names and bad values.

    A value is a finite number, or a sequence of them where the default is a tuple. It must be positive,
    unless the name ends in ``_mean`` or the default is None, which marks a parameter that is learnt
    unless it is given. A `switch` may be 0, and where the default is True or False the value is 1 or 0.
    """
    known = {f.name: getattr(defaults, f.name) for f in dataclasses.fields(defaults)}  # type: ignore[arg-type]
    switches = {f.name for f in dataclasses.fields(defaults) if f.metadata.get("may_be_zero")}  # type: ignore[arg-type]
    changes: dict[str, Any] = {}
    for name, value in (settings or {}).items():
        if name not in known:
            nearest = "".join(f" Did you mean {n!r}?" for n in difflib.get_close_matches(name, known, 1))
            raise InputError(f"This model has no prior {name!r}.{nearest} It has: {', '.join(known)}.")
        is_declared = isinstance(settings, DeclaredPriors)
        changes[name] = value if is_declared else _checked(name, value, known[name], name in switches)
    # PyTensor may keep a Python float in single precision, and the graph's density would then be off.
    changes |= {
        name: np.float64(value) for name, value in (known | changes).items() if isinstance(value, float)
    }
    return dataclasses.replace(defaults, **changes)  # type: ignore[type-var]


def _checked(name: str, value: Any, default: Any, may_be_zero: bool) -> float | tuple[float, ...] | None:
    if value is None and default is None:
        return None
    is_list = isinstance(default, tuple)
    signed = default is None or name.endswith("_mean")
    try:
        numbers = [float(number) for number in np.atleast_1d(value)]
    except (TypeError, ValueError):
        numbers = []
    if isinstance(default, bool):
        if numbers not in ([0], [1]):
            raise InputError(f"The prior {name!r} cannot be {value!r}. Give 1 for yes or 0 for no.")
        return numbers == [1]
    valid = all(math.isfinite(n) and (signed or n > 0 or (may_be_zero and n == 0)) for n in numbers)
    if not numbers or not valid or (len(numbers) > 1 and not is_list):
        kind = "number" if signed else "positive number, or 0" if may_be_zero else "positive number"
        wanted = f"{kind}s separated by commas" if is_list else f"one {kind}"
        raise InputError(f"The prior {name!r} cannot be {value!r}. Give {wanted}.")
    return tuple(numbers) if is_list else numbers[0]
