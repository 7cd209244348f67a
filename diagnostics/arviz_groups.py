"""The groups that ArviZ's checks read, for chosen proteins, from a graph and draws of its free variables."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob.basic import conditional_logp
from pytensor.tensor import TensorVariable

from protmiss.diagnostics.checks.cell_likelihood import (
    ChosenCells,
    NoCellLikelihood,
    cell_densities,
    cell_draws,
    cells_of,
)
from protmiss.experiment.dataset import is_isobaric, protein_index
from protmiss.experiment.errors import ProtmissWarning
from protmiss.inference.engine.kernel import Point
from protmiss.inference.engine.result import STANDARD_DIMS
from protmiss.inference.graph.evaluation import numpy_function
from protmiss.models.parts.cells import flatten

_SAMPLE_DIMS = ("chain", "draw")
# What drawing from a distribution raises if it is improper, overflows, or has no way to draw.
_UNDRAWABLE = (NotImplementedError, ArithmeticError, ValueError)


def arviz_groups(
    model: pm.Model, exp: xr.Dataset, draws: Point, proteins: np.ndarray, seed: int
) -> dict[str, xr.Dataset]:
    """Return the groups by name. One that the graph cannot give is left out, with a warning.

    Parameters
    ----------
    model, exp
        A graph and its experiment, which may have further proteins.
    draws
        Every free variable of the graph, chains by draws by its own shape.
    proteins
        The numbers of the chosen proteins in `exp`.
    """
    chosen = _Chosen(model, exp, draws, proteins, seed)
    groups = {"posterior": chosen.posterior(), "log_prior": chosen.log_prior()}
    cells = cells_of(exp, np.sort(chosen.rows["feature"]))
    labels = _cell_labels(exp, cells)
    groups["observed_data"] = xr.Dataset({"intensity": ("cell", _gaps_as_nan(cells.value))}, labels)
    optional: dict[str, Callable[[], xr.Dataset]] = {
        "log_likelihood": lambda: chosen.log_likelihood(cells),
        "posterior_predictive": lambda: chosen.replicates(cells).assign_coords(labels),
        "prior": chosen.prior,
    }
    for name, make in optional.items():
        try:
            groups[name] = make()
        except (NoCellLikelihood, *_UNDRAWABLE) as error:
            cause = str(error).strip().partition("\n")[0]
            warnings.warn(f"There is no group {name}: {cause}.", ProtmissWarning, stacklevel=3)
    return groups


class _Chosen:
    """Evaluates parts of a graph at every draw, and keeps the chosen proteins' rows of them."""

    def __init__(
        self, model: pm.Model, exp: xr.Dataset, draws: Point, proteins: np.ndarray, seed: int
    ) -> None:
        self.model, self.exp, self.draws, self.seed = model, exp, draws, seed
        self.shape = next(iter(draws.values())).shape[:2]
        self.rows = {"protein": proteins, "feature": np.flatnonzero(np.isin(protein_index(exp)[0], proteins))}
        if "missing_cell" in model.coords:
            cells = flatten(exp)
            self.rows["missing_cell"] = np.flatnonzero(np.isin(cells.protein[cells.missing], proteins))
        self.variables = {str(v.name): v for v in [*model.free_RVs, *model.deterministics]}

    def posterior(self) -> xr.Dataset:
        return self._labelled(self._evaluate(self.model.free_RVs, self.variables))

    def log_prior(self) -> xr.Dataset:
        values = {variable: variable.type(name=variable.name) for variable in self.model.free_RVs}
        densities = conditional_logp(values)
        terms = {str(value.name): densities[value] for value in values.values()}
        return self._labelled(self._evaluate(list(values.values()), terms))

    def prior(self) -> xr.Dataset:
        """Draw the shared variables from their priors, and the proteins' own given the posterior's.

        The second is the prior that a protein's values met, as all proteins taught it. Under the priors of
        the shared variables alone it would be far wider, and for the papers' models it would overflow.
        """
        if self.model.potentials:
            raise NotImplementedError("the model has a Potential, which draws from its priors would ignore")
        own = {
            name: v for name, v in self.variables.items() if self.rows.keys() & set(self._dims(name, v.ndim))
        }
        shared = {name: variable for name, variable in self.variables.items() if name not in own}
        given = [variable for variable in self.model.free_RVs if variable.name in shared]
        return self._labelled(self._evaluate(given, own) | self._from_priors(shared))

    def _from_priors(self, variables: Mapping[str, TensorVariable]) -> Point:
        """Draw `variables`, less those whose priors are improper, or so vague that draws overflow."""
        try:
            drawn = self._evaluate([], variables, seed=self.seed + 1)
        except _UNDRAWABLE:
            alone = [self._from_priors({name: variables[name]}) for name in variables if len(variables) > 1]
            return {name: values for each in alone for name, values in each.items()}
        return {name: values for name, values in drawn.items() if np.isfinite(values).all()}

    def log_likelihood(self, cells: ChosenCells) -> xr.Dataset:
        outputs = {"cells": cell_densities(self.model, self.exp, cells)}
        by_cell = self._evaluate(self.model.free_RVs, outputs, whole=True)["cells"]
        if not is_isobaric(self.exp):
            return self._by_draw({"intensity": (("cell",), by_cell)}, _cell_labels(self.exp, cells))
        by_unit = np.apply_along_axis(lambda densities: np.bincount(cells.unit, densities), -1, by_cell)
        first = cells[np.unique(cells.unit, return_index=True)[1]]
        labels = _cell_labels(self.exp, first, "feature_batch", "batch")
        return self._by_draw({"intensity": (("feature_batch",), by_unit)}, labels)

    def replicates(self, cells: ChosenCells) -> xr.Dataset:
        outputs = {"cells": cell_draws(self.model, self.exp, cells)}
        values = self._evaluate(self.model.free_RVs, outputs, whole=True, seed=self.seed + 2)["cells"]
        return self._by_draw({"intensity": (("cell",), _gaps_as_nan(values))}, {})

    def _evaluate(
        self,
        given: list[TensorVariable],
        outputs: Mapping[str, TensorVariable],
        whole: bool = False,
        seed: int | None = None,
    ) -> Point:
        function = numpy_function(given, list(outputs.values()), self.seed if seed is None else seed)
        series: Point = {}
        for at in np.ndindex(self.shape):
            values = function({name: draws[at] for name, draws in self.draws.items()})
            for name, value in zip(outputs, map(np.asarray, values), strict=True):
                for axis, dim in enumerate(() if whole else self._dims(name, value.ndim)):
                    value = value.take(self.rows[dim], axis) if dim in self.rows else value
                if name not in series:
                    series[name] = np.empty((*self.shape, *value.shape), value.dtype)
                series[name][at] = value
        return series

    def _dims(self, name: str, count: int) -> list[str]:
        """Return a variable's first `count` dimensions. Its density lacks those of a multivariate value."""
        named = self.model.named_vars_to_dims.get(name) or STANDARD_DIMS.get(name) or [None] * count
        return [dim or f"{name}_dim_{k}" for k, dim in enumerate(named[:count])]

    def _labelled(self, series: Point) -> xr.Dataset:
        variables = {name: (self._dims(name, values.ndim - 2), values) for name, values in series.items()}
        used = {dim for dims, _ in variables.values() for dim in dims}
        known = {dim: labels for dim, labels in self.model.coords.items() if labels is not None}
        known |= {"protein": protein_index(self.exp)[1], "feature": self.exp["feature"].to_numpy()}
        coords = {dim: np.asarray(known[dim])[self.rows.get(dim, ...)] for dim in known if dim in used}
        return self._by_draw(variables, coords)

    def _by_draw(self, variables: Mapping[str, tuple], coords: Mapping[str, Any]) -> xr.Dataset:
        numbers = dict(zip(_SAMPLE_DIMS, map(np.arange, self.shape), strict=True))
        labelled = {name: ((*_SAMPLE_DIMS, *dims), values) for name, (dims, values) in variables.items()}
        return xr.Dataset(labelled, {**numbers, **coords})


def _cell_labels(
    exp: xr.Dataset, cells: ChosenCells, dim: str = "cell", place: str = "run"
) -> dict[str, Any]:
    feature, places = exp["feature"].to_numpy()[cells.feature], exp[place].to_numpy()[cells.run]
    return {
        dim: [f"{name} in {where}" for name, where in zip(feature, places, strict=True)],
        "protein": (dim, exp["protein"].to_numpy()[cells.feature]),
        "feature": (dim, feature),
        place: (dim, places),
    }


def _gaps_as_nan(values: np.ndarray) -> np.ndarray:
    """ArviZ's plots pass over NaN, but not over an infinity."""
    return np.where(np.isfinite(values), values, np.nan)
