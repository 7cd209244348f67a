"""What a compiled Gibbs kernel provides, and which kernel belongs to which model."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import make_dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from protmiss.inference.updates.edits import Edits
from protmiss.models.parts.declaration import Declaration
from protmiss.models.parts.released import named_priors
from protmiss.models.registry import support_of

State = dict[str, np.ndarray]
"""Everything that a chain carries from sweep to sweep, step sizes included.

With the generator it is a checkpoint. Names that begin with an underscore are scratch, and may be dropped.
"""

Point = dict[str, np.ndarray]
"""Values by the names of the graph's variables, on their natural scale and in the graph's shapes."""


class Kernel(ABC):
    """The sampler of one model. It holds data only and is never changed, so chains share it across threads.

    Parameters
    ----------
    declaration
        The data, design and priors.
    frozen
        Shared variables that a sweep must leave as they are, because another sampler moves them or
        because they were learnt elsewhere. With the `blocks` among them, an edited graph draws the effects.
    """

    shared: tuple[str, ...]
    """The graph's free variables that all proteins share. Given these, proteins are independent."""

    blocks: tuple[str, ...]
    """The free variables that, side by side, are the effects as the cells see them."""

    variability = ""
    """The variable with each protein's standard deviation between replicates, if there is one."""

    by_protein: tuple[str, ...] = ("effect",)
    """What `record` returns that proteins do not share."""

    default_tune = 300
    default_draws = 1000

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        self.declaration = declaration
        self.frozen = frozenset(frozen)

    @abstractmethod
    def initial_state(self, rng: np.random.Generator) -> State:
        """Return a random starting state near the data."""

    @abstractmethod
    def sweep(self, state: State, rng: np.random.Generator, tuning: bool, edits: Edits | None = None) -> None:
        """Update `state` in place, once. Step sizes may adapt only while `tuning`.

        `edits` moves the frozen variables that an edited graph has taken over.
        """

    @abstractmethod
    def to_point(self, state: State, rng: np.random.Generator) -> Point:
        """Return a copy of every free variable of the graph."""

    @abstractmethod
    def set_point(self, state: State, point: Mapping[str, np.ndarray], rng: np.random.Generator) -> None:
        """Move `state` to `point`, which holds every free variable, so that sweeps from it stay exact."""

    @abstractmethod
    def log_density(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        """Return the log density of each free and observed variable and potential, constants included."""

    @abstractmethod
    def record(self, state: State) -> Point:
        """Return what is stored at every draw: ``effect``, the shared variables and scalar deterministics."""

    @abstractmethod
    def averaged(self, state: State) -> Point:
        """Return what is stored as a mean and a standard deviation only, ``abundance`` among it."""

    @abstractmethod
    def shared_values(self, state: State) -> Point:
        """Return the shared variables, perhaps as views of the state."""

    def variability_values(self, state: State) -> np.ndarray:
        """Return a copy of the `variability`."""
        raise NotImplementedError

    def built_in(self) -> "Kernel":
        """Return the compiled kernel in this one."""
        return self

    def for_data(self, exp: xr.Dataset) -> "Kernel":
        """Return the same model's kernel for another experiment of the same design."""
        return type(self)(replace(self.declaration, exp=exp), self.frozen)

    def recipe(self) -> "partial[Kernel]":
        """Return what makes this kernel in another process. The priors' own class would bring PyMC along."""
        values = named_priors(self.declaration.priors)
        plain = make_dataclass("Priors", values)(**values)
        return partial(type(self), replace(self.declaration, priors=plain), self.frozen)

    def fingerprint(self) -> str:
        """Return a digest of whatever the draws depend on besides the declaration."""
        return ""

    def wide_priors(self, sd: float) -> Any:
        """Return priors under which, with `widen` and every shared variable frozen, effects are N(0, sd²)."""
        return self.declaration.priors

    def widen(self, state: State, sd: float) -> None:
        """Make `state` fit for a kernel with `wide_priors`."""
        raise NotImplementedError


def kernel_for(declaration: Declaration, frozen: Collection[str] = ()) -> Kernel | None:
    """Return the kernel written for the declared model, or None if there is none."""
    path = support_of(declaration.name).kernel
    return pkgutil.resolve_name(path)(declaration, frozen) if path else None
