"""The built-in graph that a declared one claims to be, with the same data, settings and numbers."""

import dataclasses
import importlib
import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pymc as pm

from protmiss.experiment.errors import ProtmissWarning
from protmiss.models.parts.declaration import Declaration, DeclaredPriors
from protmiss.models.registry import support_of


def reference_graph(declaration: Declaration) -> pm.Model:
    """Declare the named model afresh. Priors that name none of its later parts are the first release's."""
    support = support_of(declaration.name)
    is_first = support.first_graph and not any(hasattr(declaration.priors, p) for p in support.priors_off)
    module = importlib.import_module(support.first_graph if is_first else support.graph)
    fields = [field.name for field in dataclasses.fields(module.Priors)]
    priors = DeclaredPriors({name: off for name, off in support.priors_off.items() if name in fields})
    priors |= {
        name: getattr(declaration.priors, name) for name in fields if hasattr(declaration.priors, name)
    }
    taken = inspect.signature(module.build).parameters
    options = {name: value for name, value in declaration.options.items() if name in taken}
    with _silence(), pm.Model(model=None):  # or it would become a part of any graph that is open
        return module.build(declaration.exp, declaration.design.formula, **options | {"priors": priors})


@contextmanager
def _silence() -> Iterator[None]:
    """The analyst's own graph has already given the notes and the warnings."""
    log = logging.getLogger("protmiss")
    was_disabled, log.disabled = log.disabled, True
    try:
        with warnings.catch_warnings(action="ignore", category=ProtmissWarning):
            yield
    finally:
        log.disabled = was_disabled
