"""What a compiled Gibbs kernel provides, and which kernel belongs to which model."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from protmiss.models.parts.declaration import Declaration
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
        because they were learnt elsewhere.
    """

    shared: tuple[str, ...]
    """The graph's free variables that all proteins share. Given these, proteins are independent."""

    default_tune: ClassVar[int] = 300
    default_draws: ClassVar[int] = 1000

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        self.declaration = declaration
        self.frozen = frozenset(frozen)

    @abstractmethod
    def initial_state(self, rng: np.random.Generator) -> State:
        """Return a random starting state near the data."""

    @abstractmethod
    def sweep(self, state: State, rng: np.random.Generator, tuning: bool) -> None:
        """Update `state` in place, once. Step sizes may adapt only while `tuning`."""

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
