"""Some of an experiment's proteins, set up so that a model gives them the parameters of the whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.normalization import FEW_PROTEINS
from protmiss.experiment.subset import proteins_within
from protmiss.inference.engine.kernel import Point
from protmiss.models.parts.cells import mean_intensity

Dims = Mapping[str, Sequence[str | None]]
"""The dimensions of a graph's variables, by name."""

GRAPH_CELLS = 50_000
"""The cells on which a graph is built, if the experiment has more than twice as many."""


@dataclass(frozen=True)
class Subset:
    """The positions in an experiment of some proteins, and of their features."""

    protein: np.ndarray
    feature: np.ndarray

    @classmethod
    def of(cls, exp: xr.Dataset, proteins: np.ndarray) -> "Subset":
        """Return the subset with these protein numbers."""
        return cls(np.unique(proteins), np.flatnonzero(np.isin(protein_index(exp)[0], proteins)))

    def experiment(self, exp: xr.Dataset) -> xr.Dataset:
        """Return these proteins alone, centred like the whole."""
        return exp.isel(feature=self.feature).assign_attrs(centre=mean_intensity(exp))

    def rows(self, name: str, dims: Dims) -> np.ndarray | None:
        """Return these proteins' places on a variable's first axis; None if all proteins share it."""
        return vars(self).get((dims.get(name) or [None])[0])  # type: ignore[arg-type]

    def point(self, whole: Point, dims: Dims) -> Point:
        """Return these proteins' part of a point."""
        return {name: v if (at := self.rows(name, dims)) is None else v[at] for name, v in whole.items()}


def graph_subset(exp: xr.Dataset) -> Subset | None:
    """Return the proteins on which to build a large experiment's graph; None if it is small.

    A graph takes far more memory than its kernel, and a built-in model's is the same for any proteins.
    """
    if exp["intensity"].size <= 2 * GRAPH_CELLS:
        return None
    return Subset.of(exp, proteins_within(exp, GRAPH_CELLS, FEW_PROTEINS))
