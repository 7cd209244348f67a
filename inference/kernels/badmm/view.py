"""One chain of the BADMM, as its updates see it."""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.ecm.link_estimates import LinkData
from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.badmm.data import Data, Variables
from protmiss.inference.kernels.badmm.elimination import Regressions
from protmiss.inference.kernels.badmm.features import Absences, Evidence, Readings
from protmiss.inference.updates.edits import Edits

EARLY_SWEEPS = 20


class Derived:
    """What one update draws or works out for a later one. None of it outlasts the sweep.

    Attributes
    ----------
    fitted, batch_means
        Each protein's level plus its abundance, by runs and by batches.
    missing_batches, gap_cells
        The distributions of the missing batches' means, and of the gaps' cells.
    batch_effect
        Batches by features.
    regressions
        With the priors that no later update changes: see `regression.with_priors`.
    """

    fitted: np.ndarray
    batch_means: np.ndarray
    missing_batches: LinkData
    absences: Absences
    evidence: Evidence
    batch_effect: np.ndarray
    gap_cells: tuple[np.ndarray, np.ndarray]
    regressions: Regressions


class View(NamedTuple):
    """What every update takes.

    Attributes
    ----------
    moving, free_link
        The shared variables that may move, and which of the link's parameters those hold.
    proposals
        Where an update keeps, under names of its own, what it learns while `tuning`.
    tuned
        The number of tuning sweeps so far.
    edits, holds_effects
        An edited graph, and whether the effects are its own. The regressions are then on their change.
    """

    data: Data
    moving: frozenset[str]
    free_link: np.ndarray
    variables: Variables
    derived: Derived
    proposals: State
    rng: np.random.Generator
    tuning: bool
    tuned: int
    edits: Edits | None = None
    holds_effects: bool = False

    def adapt(self, steps: np.ndarray, excess: np.ndarray | float, longest: float = math.inf) -> None:
        """While tuning, lengthen `steps` in place by the `excess` of their acceptance over its target."""
        if self.tuning:
            np.minimum(steps * np.exp(excess * 2 / math.sqrt(4 + self.tuned)), longest, out=steps)

    def filled(self) -> Readings:
        """Return the readings with the chain's values in the gaps."""
        readings, gaps = self.data.readings, self.data.gaps
        if gaps is None:
            return readings
        if "_filled" not in self.proposals:  # kept, since a copy in every sweep would be slow
            self.proposals["_filled"] = readings.value.copy()
        self.proposals["_filled"][gaps.feature, gaps.run] = self.variables.gap_value
        return readings._replace(value=self.proposals["_filled"], channels=gaps.channels)
