"""What a kernel's updates may ask of an edited graph, whose priors they cannot know.

A kernel freezes whatever the graph has taken over. Where it would have moved such a variable, it offers the
likelihood, with the usual things integrated out, and the graph supplies the prior and the Metropolis step.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

Values = Mapping[str, np.ndarray]
"""Values of shared variables by the graph's names, on its scale. Any that were not edited are ignored."""

Trial = Callable[[float], tuple[Values, float, Any]]
"""From a step along a line to the variables there, the log density but for their prior, and anything else."""


class EffectEvidence(NamedTuple):
    """Each protein's Gaussian likelihood of its effects: terms by terms by proteins, and terms by proteins.

    It may be that of the effects plus a shift that all proteins share. `shift_prior` then holds the precision
    and the information of that shift, which starts at zero.
    """

    precision: np.ndarray
    information: np.ndarray
    shift_prior: tuple[np.ndarray, np.ndarray] | None = None


class Edits(Protocol):
    """One chain's side of the graph, during one sweep. Proteins are in the graph's order, on the last axis.

    Attributes
    ----------
    shared
        The shared variables whose prior is the graph's.
    uses_variability
        Whether its prior on the effects depends on the proteins' standard deviations between replicates.
    """

    shared: frozenset[str]
    uses_variability: bool

    def log_prior(self, values: Values) -> float:
        """Return the log prior with these values in place of the present ones, less a constant."""

    def learnt(self, label: str, first: np.ndarray) -> np.ndarray:
        """Return an array that the chain keeps for an update to tune, which starts as `first`."""

    def walk(self, label: str, trial: Trial, steps: int = 1) -> Any:
        """Take Metropolis steps along a line from 0, and return what `trial` gave last where they end.

        The length of the steps is learnt in tuning, for each `label`.
        """

    def walk_each(
        self, name: str, value: np.ndarray, likelihood: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return a vector after a Metropolis step in each element. Each has a log likelihood of its own."""

    def draw_effects(self, evidence: EffectEvidence) -> tuple[np.ndarray, np.ndarray]:
        """Update all that lies above the effects; return those, and the shift."""

    def effect_prior(self, variability: np.ndarray) -> np.ndarray:
        """Return the log density of each protein's present effects, at another variability."""

    def jump(self, is_free: np.ndarray, likelihood: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Try long steps in the effects marked `is_free`, and return their change.

        `likelihood` takes a change, and gives each protein's log likelihood.
        """


class Line(NamedTuple):
    """The edited ones among the few variables of a scoring step, and the graph's names for their values."""

    edits: Edits
    label: str
    is_edited: np.ndarray
    named: Callable[[Sequence[float]], Values]


def is_edited(edits: Edits | None, *names: str) -> bool:
    """Tell whether the prior of any of these shared variables is the graph's."""
    return edits is not None and not edits.shared.isdisjoint(names)


def line_of(
    edits: Edits | None,
    label: str,
    names: Sequence[str],
    named: Callable[[Sequence[float]], Values] | None = None,
) -> Line | None:
    """Return the edited ones among `names`, if any. Without `named`, each value is its variable's."""
    if edits is None or not is_edited(edits, *names):
        return None

    def plainly(at: Sequence[float]) -> Values:
        return dict(zip(names, map(np.asarray, at), strict=True))

    return Line(edits, label, np.array([name in edits.shared for name in names]), named or plainly)


def axes_and_diagonal(size: int) -> np.ndarray:
    """Return directions for each element and, last, for all at once, which the data often leave free."""
    return np.vstack([np.eye(size), np.ones(size)])


def walk_along(
    edits: Edits,
    label: str,
    name: str,
    value: np.ndarray,
    directions: np.ndarray,
    likelihood: Callable[[np.ndarray], float],
) -> np.ndarray:
    """Step a vector along each row of `directions` in turn, and return how far. `likelihood` takes that."""
    lengths = np.zeros(len(directions))
    for k, unit in enumerate(np.eye(len(directions))):

        def trial(
            step: float, start: np.ndarray = lengths, unit: np.ndarray = unit
        ) -> tuple[Values, float, Any]:
            at = start + step * unit
            return {name: value + at @ directions}, likelihood(at), at

        lengths = edits.walk(f"{label} {k}", trial)
    return lengths


def walk_spread(edits: Edits, name: str, value: float, power: int, squares: float, count: int) -> float:
    """Update the standard deviation of normal deviations or, with a `power` of 2, their variance."""

    def trial(step: float) -> tuple[Values, float, float]:
        moved = value * np.exp(step)
        variance = moved ** (2 / power)
        return {name: moved}, step - (count * np.log(variance) + squares / variance) / 2, moved

    return edits.walk(name, trial, steps=3)
