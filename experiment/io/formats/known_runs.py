"""What the user has said of the runs before the export is read."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from protmiss.experiment.io.names import match_runs


@dataclass(frozen=True)
class KnownRuns:
    """The `names` by which the user gives runs, and those of them that are `excluded` altogether."""

    names: Collection[str] = ()
    excluded: Collection[str] = ()

    def are_listed(self, runs: Sequence[str]) -> np.ndarray:
        """Flag the export's runs that one of the names may stand for."""
        matching = match_runs(self.names, runs)
        found = set(matching.found.values()).union(*matching.ambiguous.values())
        return np.array([run in found for run in runs], dtype=bool)

    def are_excluded(self, runs: Sequence[str]) -> np.ndarray:
        """Flag the export's runs that are excluded. None are if all would be, which is refused later."""
        matched = match_runs(self.names, runs).found if self.excluded else {}
        found = {matched[name] for name in self.excluded if name in matched}
        return np.array([run in found for run in runs], dtype=bool) & bool(set(runs) - found - {""})
