"""A user's model file: running it, holding it to the contract, and showing its errors at its own lines."""

import inspect
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from protmiss.experiment.design import make_design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.inference.engine.result import STANDARD_DIMS
from protmiss.models.parts.declaration import coordinates, declaration_of, declare

if TYPE_CHECKING:
    import pymc as pm

MOST_BYTES = 1_000_000
_MODULE_NAME = "protmiss_model_file"
_MESSAGE_LINES = 4


class ModelFile:
    """A model file that has been read and run.

    Attributes
    ----------
    source
        The text that was run, whatever becomes of the file afterwards.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.source = _read(self.path)
        module = ModuleType(_MODULE_NAME)
        module.__file__ = str(self.path)
        sys.modules[_MODULE_NAME] = module  # dataclasses look their module up there
        with self._own_errors():
            exec(compile(self.source, str(self.path), "exec", dont_inherit=True), vars(module))
        self.module = module
        try:
            inspect.signature(module.build).bind_partial("exp", "formula")
        except (AttributeError, TypeError):
            raise self._broken("has no function build(exp, formula)", "Define one") from None

    @property
    def build(self) -> Callable[..., "pm.Model"]:
        """The file's ``build``, with its errors explained and its graph checked."""

        def build(exp: xr.Dataset, formula: str, **keywords: Any) -> "pm.Model":
            with self._own_errors():
                graph = self.module.build(exp, formula, **keywords)
            return self._checked(graph, exp, formula)

        build.__signature__ = inspect.signature(self.module.build)  # type: ignore[attr-defined]
        return build

    def _checked(self, graph: Any, exp: xr.Dataset, formula: str) -> "pm.Model":
        import pymc as pm

        from protmiss.inference.graph.evaluation import completed, deterministics, log_densities

        if not isinstance(graph, pm.Model):
            raise self._broken(f"has a build that returns {type(graph).__name__}", "Return the pm.Model")
        if "effect" not in graph.named_vars:
            raise self._broken("declares no variable 'effect'", "Declare one with dims ('protein', 'term')")
        if not graph.observed_RVs and not graph.potentials:
            raise self._broken("observes no data", "Give 'intensity' observed=flatten(exp).value")
        if declaration_of(graph) is None:
            declare(graph, self.path.stem, exp, make_design(exp, formula))
        declaration = declaration_of(graph)
        assert declaration is not None

        with self._own_errors():
            point = completed(graph, {})
            derived = [variable.name for variable in graph.deterministics if variable.name in STANDARD_DIMS]
            values = point | deterministics(graph, derived)(point)
            log_densities(graph)(point)
        coords = coordinates(declaration.exp, declaration.design)
        for name, dims in STANDARD_DIMS.items():
            wanted = dims, tuple(len(coords[dim]) for dim in dims)
            found = graph.named_vars_to_dims.get(name, dims), np.shape(values.get(name, ()))
            if name in values and found != wanted:
                fault = f"gives {name!r} the dims {found[0]} and the shape {found[1]}"
                raise self._broken(fault, f"Give it the dims {dims}, of shape {wanted[1]}")
        if "abundance" not in values:
            warnings.warn(
                f"{self.path} declares no 'abundance' by protein and run, so there will be no abundance.tsv.",
                ProtmissWarning,
                stacklevel=2,
            )
        return graph

    def _broken(self, fault: str, remedy: str) -> InputError:
        return InputError(f"The model file {self.path} {fault}. {remedy}; 'protmiss template smp' shows how.")

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        """Turn whatever the user's code raises into an error that shows their lines and none of ours."""
        try:
            yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            lines = dict(enumerate(self.source.split("\n"), 1))
            places = "".join(f"\n  line {n}: {lines.get(n, '').strip()}" for n in self._lines_of(error))
            cause = error.msg if isinstance(error, SyntaxError) else str(error).partition("\nApply node")[0]
            cause = "\n".join(cause.strip().splitlines()[:_MESSAGE_LINES])
            raise InputError(
                f"The model file {self.path} failed:{places}\n{type(error).__name__}: {cause}"
            ) from None

    def _lines_of(self, error: BaseException) -> list[int]:
        name = str(self.path)
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name
        ]
        if isinstance(error, SyntaxError) and error.filename == name:
            lines.append(error.lineno)
        # PyTensor fails long after a line ran, but says in its message where the faulty node was made.
        told = "\n".join([str(error), *getattr(error, "__notes__", [])])
        lines = lines or [int(n) for n in re.findall(rf'File "{re.escape(name)}", line (\d+)', told)]
        return [line for line in dict.fromkeys(lines) if line]


def _read(path: Path) -> str:
    if not path.is_file():
        raise InputError(
            f"The model file {path} does not exist. 'protmiss template robust' writes one to edit."
        )
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"The model file {path} is over {MOST_BYTES:,} bytes. Keep data out of it.")
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"The model file {path} is not UTF-8 text. Save it as UTF-8.") from None
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
