"""The measured cells of an experiment as flat arrays, the form in which a graph indexes them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from protmiss.experiment.dataset import measured_mask, protein_index


@dataclass(frozen=True)
class Cells:
    """One entry for each measured feature and run, in row-major order.

    Attributes
    ----------
    value
        The log2 intensity. An undetected cell has minus infinity, the log of no signal: PyMC would
        take NaN as a request to impute.
    feature, run, protein
        Each cell's position on those dimensions.
    centre
        The mean observed intensity. Graphs centre on it so that intercepts and slopes do not correlate.
    """

    value: np.ndarray
    feature: np.ndarray
    run: np.ndarray
    protein: np.ndarray
    centre: float

    def indices(self) -> tuple[Any, ...]:
        """Return `feature`, `run` and `protein` as tensors. PyTensor walks an array index in Python."""
        import pytensor.tensor as pt

        return tuple(map(pt.constant, (self.feature, self.run, self.protein)))

    @property
    def missing(self) -> np.ndarray:
        """The positions of the undetected cells."""
        return np.flatnonzero(np.isneginf(self.value))


def flatten(exp: xr.Dataset) -> Cells:
    """Return the measured cells of `exp`."""
    mask = measured_mask(exp)
    feature, run = (index.astype(np.int32) for index in np.nonzero(mask))
    value = exp["intensity"].to_numpy()[mask]
    value[np.isnan(value)] = -np.inf
    protein = protein_index(exp)[0].astype(np.int32)[feature]
    return Cells(value, feature, run, protein, mean_intensity(exp))


def mean_intensity(exp: xr.Dataset) -> float:
    """Return the mean observed log2 intensity, or the centre that the experiment was told to keep.

    A subset of proteins must be centred like the whole if it is to share parameters with it.
    """
    if "centre" in exp.attrs:
        return float(exp.attrs["centre"])
    intensity = exp["intensity"].to_numpy()
    return float(np.mean(intensity, where=~np.isnan(intensity)))
