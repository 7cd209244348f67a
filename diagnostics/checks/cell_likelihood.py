"""A graph's likelihood for chosen cells only, evaluated in NumPy, so that its cost is theirs alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.tensor import TensorConstant, TensorVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable

from protmiss.experiment.dataset import is_isobaric, measured_mask, protein_index
from protmiss.experiment.subset import shuffled_proteins
from protmiss.models.parts.compat import ADVANCED_INDEXING
from protmiss.models.parts.recorded_intensity import RecordedIntensityRV, given_the_others

_MOST_WHOLE_CELLS = 5_000_000


class NoCellLikelihood(Exception):
    """The graph does not state each cell's distribution. The message says why."""


@dataclass(frozen=True)
class ChosenCells:
    """Some measured cells, feature by feature.

    Attributes
    ----------
    position
        Each one's place among all measured cells.
    value
        The log2 intensity, or minus infinity.
    unit
        A number shared by the cells that go missing together: a feature's channels in one isobaric batch.
        Other cells each have their own.
    """

    position: np.ndarray
    feature: np.ndarray
    run: np.ndarray
    value: np.ndarray
    unit: np.ndarray

    def __getitem__(self, part: np.ndarray) -> "ChosenCells":
        return ChosenCells(*(values[part] for values in vars(self).values()))

    def missing(self, values: np.ndarray) -> np.ndarray:
        """Tell which cells belong to a unit in which `values` has nothing detected."""
        return np.bincount(self.unit, np.isfinite(values))[self.unit] == 0


def choose_cells(exp: xr.Dataset, most: int) -> ChosenCells:
    """Return the cells of random proteins, about `most` at most. The same data give the same choice."""
    counts = measured_mask(exp).sum(axis=1)
    shuffled = np.argsort(np.argsort(shuffled_proteins(exp))[protein_index(exp)[0]], kind="stable")
    count = max(np.searchsorted(np.cumsum(counts[shuffled]), most, "right"), 1)
    return cells_of(exp, np.sort(shuffled[:count]))


def cells_of(exp: xr.Dataset, features: np.ndarray) -> ChosenCells:
    """Return the measured cells of the features at these positions, which must ascend."""
    measured = measured_mask(exp)
    counts = measured.sum(axis=1)
    row, run = np.nonzero(measured[features])
    within = np.arange(len(row)) - np.searchsorted(row, row)
    value = exp["intensity"].to_numpy()[features[row], run]
    position = (np.cumsum(counts) - counts)[features[row]] + within
    batch = pd.factorize(exp["batch"].to_numpy())[0][run] if is_isobaric(exp) else run
    unit = pd.factorize(row * exp.sizes["run"] + batch)[0]
    return ChosenCells(position, features[row], run, np.where(np.isnan(value), -np.inf, value), unit)


def cell_draws(model: pm.Model, exp: xr.Dataset, cells: ChosenCells) -> TensorVariable:
    """Return a random draw of ``intensity`` at `cells`.

    Raises
    ------
    NoCellLikelihood
        Unless ``intensity`` is observed, with one value for each measured cell.
    """
    observed, _ = _intensity(model, exp, cells)
    own, recording = _own_distribution(observed)
    own = _Restriction(model, cells.position).distribution(own, len(cells.position))
    if own is None:
        return _affordable(observed, exp)[pt.constant(cells.position)]
    parameters = own.owner.op.dist_params(own.owner)
    if isinstance(own.owner.op, pm.Mixture.rv_type) and len(parameters) > 2:
        own = _mixture_draws(len(cells.position), *parameters)
    return RecordedIntensityRV.rv_op(own, *_recording_at(cells.position, *recording)) if recording else own


def _own_distribution(observed: TensorVariable) -> tuple[Any, list[Any]]:
    """Return the cells' distribution apart from false matches and absences, and any parameters of those."""
    if not isinstance(observed.owner.op, RecordedIntensityRV):
        return observed, []
    own, *recording = observed.owner.op.dist_params(observed.owner)
    return own, recording


def _recording_at(positions: np.ndarray, protein: Any, sample: Any, *numbers: Any) -> list[TensorVariable]:
    renumbered = pd.factorize(protein.data[positions])[0]
    return [pt.constant(renumbered), pt.constant(sample.data[positions]), *numbers]


def _mixture_draws(size: int, weights: TensorVariable, *components: TensorVariable) -> TensorVariable:
    """Draw from a mixture in whole arrays. PyTensor picks each cell's component in a Python loop."""
    passed = pm.Uniform.dist(size=size)[:, None] > pt.cumsum(weights, axis=-1)[..., :-1]
    return pt.stack(components)[passed.sum(axis=-1), pt.arange(size)]


def cell_densities(model: pm.Model, exp: xr.Dataset, cells: ChosenCells) -> TensorVariable:
    """Return the log likelihood of each of `cells`. Raises as `cell_draws` does."""
    observed, data = _intensity(model, exp, cells)
    own, recording = _own_distribution(observed)
    if recording:  # absences tie a protein's cells together
        protein = recording[0].data
        needed = np.flatnonzero(np.isin(protein, protein[cells.position]))
        if (own := _Restriction(model, needed).distribution(own, len(needed))) is not None:
            densities = given_the_others(data[needed], own, *_recording_at(needed, *recording))
            return densities[pt.constant(np.searchsorted(needed, cells.position))]
    if observed.owner.op.ndim_supp:
        raise NoCellLikelihood("the density of 'intensity' is not given cell by cell")
    if (own := _Restriction(model, cells.position).distribution(observed, len(cells.position))) is not None:
        return pm.logp(own, cells.value, warn_rvs=False)
    return pm.logp(_affordable(observed, exp), data, warn_rvs=False)[pt.constant(cells.position)]


def _intensity(model: pm.Model, exp: xr.Dataset, cells: ChosenCells) -> tuple[TensorVariable, np.ndarray]:
    for observed in model.observed_RVs:
        data = np.asarray(getattr(model.rvs_to_values[observed], "data", None))
        is_flat = observed.name == "intensity" and data.shape == (np.count_nonzero(measured_mask(exp)),)
        if is_flat and np.allclose(data[cells.position], cells.value):
            return observed, data
    raise NoCellLikelihood(
        "the model has no observed 'intensity' with a value for every cell, detected or not"
    )


def _affordable(observed: TensorVariable, exp: xr.Dataset) -> TensorVariable:
    if exp["intensity"].size > _MOST_WHOLE_CELLS:
        raise NoCellLikelihood(
            f"a custom 'intensity' is evaluated whole, and has over {_MOST_WHOLE_CELLS:,} cells"
        )
    return observed


def cell_means(model: pm.Model, exp: xr.Dataset, cells: ChosenCells) -> TensorVariable | None:
    """Return ``feature_level + abundance`` for `cells`, or None if the graph lacks either."""
    if not {"feature_level", "abundance"} <= model.named_vars.keys():
        return None
    # As constants, since PyTensor looks through an index array element by element.
    feature, run, protein = map(pt.constant, (cells.feature, cells.run, protein_index(exp)[0][cells.feature]))
    return model["feature_level"][feature] + model["abundance"][protein, run]


class _Restriction:
    """Pushes the choice of cells down the graph, to the index arrays that made its cell-long tensors."""

    def __init__(self, model: pm.Model, positions: np.ndarray) -> None:
        self.free, self.positions = set(model.free_RVs), positions
        self.done: dict[TensorVariable, TensorVariable] = {}

    def distribution(self, variable: TensorVariable, size: int | None) -> TensorVariable | None:
        """Return the distribution of the chosen cells alone; None if it may tie the cells together."""
        node, op = variable.owner, variable.owner.op
        is_known = isinstance(op, RandomVariable) or (hasattr(op, "rv_op") and op.extended_signature)
        if not is_known or op.ndim_supp or isinstance(op, CustomDistRV | CustomSymbolicDistRV):
            return None
        parameters = [
            self._parameter(parameter, parameter.ndim - core == variable.ndim)
            for parameter, core in zip(op.dist_params(node), op.ndims_params, strict=True)
        ]
        if any(parameter is None for parameter in parameters):
            return None
        shape = None if size is None else (size,)
        if isinstance(op, RandomVariable):
            return op.make_node(pytensor.shared(np.random.default_rng()), shape, *parameters).outputs[1]
        return op.rebuild_rv(*parameters, size=shape)

    def _parameter(self, parameter: TensorVariable, has_cells: bool) -> TensorVariable | None:
        op = getattr(parameter.owner, "op", None)
        if parameter not in self.free and isinstance(op, RandomVariable | SymbolicRandomVariable):
            return self.distribution(parameter, None)  # a component of a mixture, which sizes its own
        return self._rows(parameter) if has_cells else parameter

    def _rows(self, tensor: Any) -> TensorVariable:
        if tensor not in self.done:
            self.done[tensor] = self._chosen_rows(tensor)
        return self.done[tensor]

    def _chosen_rows(self, tensor: Any) -> Any:
        if tensor.type.shape[0] == 1:
            return tensor
        if isinstance(tensor, TensorConstant):
            return pt.constant(tensor.data[self.positions])
        node = tensor.owner
        if node and isinstance(node.op, Elemwise) and len(node.outputs) == 1:
            return node.op(*map(self._rows, node.inputs))
        if node and isinstance(node.op, ADVANCED_INDEXING):
            source, *indices = node.inputs
            if len(indices) == source.ndim and all(_is_index_vector(index) for index in indices):
                return source[tuple(map(self._rows, indices))]
        return tensor[pt.constant(self.positions)]


def _is_index_vector(index: Any) -> bool:
    return isinstance(index, TensorVariable) and index.ndim == 1 and "int" in index.dtype
