"""The part of an edited graph that the mixed sampler moves itself, as plain data that workers can be sent.

A *coefficient* is a variable with a row for each protein, of which the effects are a linear function. Given
Gaussian evidence its posterior is nearly normal, so it is carried along when any other variable moves.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from protmiss.experiment.errors import InputError
from protmiss.inference.mixed.program import Program

# A program's outputs. Those of one variable have its name as a second part.
SEAM, OFFSET, LOADINGS, MEAN, SD, VARIABILITY = "seam", "offset", "loadings", "mean", "sd", "variability"
DENSITY = "density"
TERM = "term"  # the density, or its stand-in once an auxiliary variable has joined it
FREE, NATURAL, VOLUME = "free", "natural", "volume"  # a transform, its inverse, and that one's log Jacobian
LOCATION, SCALE, DRAW, VALUE, WEIGHTS = "location", "scale", "draw", "value", "weights"

# Further inputs.
VARIABILITY_INPUT = " variability"


def free_input(name: str) -> str:
    """Return the input that holds a variable's unconstrained value."""
    return f" {name} unconstrained"


class Rows(NamedTuple):
    """Rows of a variable that are independent given all else, so that each can be accepted on its own.

    Attributes
    ----------
    of_proteins, of_terms
        The row on which each protein, and each element of the terms that any of them reaches, depends; -1 for
        none. Both are None for a single row.
    """

    chosen: np.ndarray
    of_proteins: np.ndarray | None = None
    of_terms: dict[int, np.ndarray] | None = None


@dataclass
class Variable:
    """A free variable, or an auxiliary one.

    Attributes
    ----------
    rows, width
        The shape in which its unconstrained values are moved.
    frame
        ``"prior"`` if its prior has a location and a scale; ``"use"`` if the graph gives it them later.
    followers
        The variables whose frame depends on this one.
    """

    name: str
    shape: tuple[int, ...]
    rows: int
    width: int
    is_discrete: bool = False
    frame: str = ""
    groups: list[Rows] = field(default_factory=list)
    followers: list[str] = field(default_factory=list)


class Mixture(NamedTuple):
    """A coefficient's scale mixture: the variable of each protein's class, and the classes' weights."""

    classes: str
    size: int
    weights: str
    row: int
    other_terms: tuple[Hashable, ...]


@dataclass
class Subgraph:
    """All that the sampler knows of the graph.

    Attributes
    ----------
    start
        A possible value of each free variable that the kernel does not have.
    shared, shared_terms, shared_start
        The kernel's variables that have the graph's prior, the densities that they enter, and a start.
    walked, coefficients, auxiliary, drawn
        Variables by how they move: by Metropolis steps; in their normal posterior; afresh for each update,
        and then by Metropolis steps; and from their prior.
    terms, densities
        The outputs that make up the log density, with the auxiliary variables and without.
    entries
        The effect and the coefficient that each row of the loadings joins.
    own_coefficient
        For each effect, the row of the loadings whose coefficient reaches no other; -1 if there is none.
    independent
        The coefficients' groups of rows.
    by_protein
        For each density, the protein of each element; None if proteins are not independent.
    recorded, averaged, local
        The graph's outputs that are stored at every draw, and as moments; and the proteins' own of the first.
    stored_needs
        The inputs of each of those two lists.
    from_kernel
        The variables whose values, or densities, are the compiled kernel's to give.
    operations
        The program's, in words.
    """

    program: Program
    start: dict[str, np.ndarray]
    proteins: int
    has_effects: bool = False
    shared: tuple[str, ...] = ()
    shared_terms: tuple[Hashable, ...] = ()
    walked: list[Variable] = field(default_factory=list)
    coefficients: list[Variable] = field(default_factory=list)
    auxiliary: list[Variable] = field(default_factory=list)
    drawn: list[str] = field(default_factory=list)
    mixtures: list[Mixture] = field(default_factory=list)
    terms: tuple[Hashable, ...] = ()
    densities: tuple[tuple[str, str], ...] = ()
    entries: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    own_coefficient: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    independent: list[Rows] = field(default_factory=list)
    by_protein: dict[Hashable, np.ndarray] | None = None
    recorded: tuple[str, ...] = ()
    averaged: tuple[str, ...] = ()
    local: tuple[str, ...] = ()
    stored_needs: dict[tuple[str, ...], frozenset[str]] = field(default_factory=dict)
    shared_start: dict[str, np.ndarray] = field(default_factory=dict)
    from_kernel: frozenset[str] = frozenset()
    operations: str = ""

    @cached_property
    def is_stretched(self) -> bool:
        """Whether the effects are computed from the proteins' variability."""
        return self.has_effects and VARIABILITY_INPUT in self.program.needs(SEAM)

    @cached_property
    def uses_variability(self) -> bool:
        """Whether the effects or any density depend on it."""
        return self.is_stretched or VARIABILITY_INPUT in self.program.needs(*self.densities)

    @cached_property
    def carried(self) -> list[str]:
        """The inputs that a chain keeps, besides the drawn ones."""
        return [*self.moved, *[VARIABILITY_INPUT] * self.uses_variability]

    @property
    def moved(self) -> list[str]:
        """The free variables on which the data bear."""
        return [variable.name for variable in (*self.walked, *self.coefficients)]

    def has(self, *key: str) -> bool:
        """Tell whether the program has this output."""
        return key in self.program.outputs


class Unsupported(InputError):
    """An edit that only NUTS can sample, and a phrase that says why. It is nearly always found beforehand."""

    def __str__(self) -> str:
        return f"The mixed sampler cannot go on: {self.args[0]}. Give --sampler nuts."
