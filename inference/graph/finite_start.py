"""Finding a start of finite density before anything is compiled, or saying why there is none."""

import functools
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import conditional_logp
from pymc.logprob.utils import CheckParameterValue, replace_rvs_by_values
from pytensor.graph import rewrite_graph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.draws import DEFAULT_SEED
from protmiss.inference.engine.kernel import Point
from protmiss.inference.graph.evaluation import Evaluator, evaluator
from protmiss.inference.graph.nuts_coordinates import in_nuts_coordinates
from protmiss.inference.graph.nuts_starts import Starts

_MOST_NAMED = 4
_GAPS = "cells.value has minus infinity wherever a cell was not detected"


def check_start(model: pm.Model, seed: int = DEFAULT_SEED) -> None:
    """Refuse a graph whose density is finite at none of the starts that NUTS would try. Nothing is compiled.

    Raises
    ------
    InputError
        With each variable at fault, the likely cause and the remedy.
    """
    FiniteStarts(in_nuts_coordinates(model), seed)


class FiniteStarts:
    """The starts of a graph at which its density is finite. A graph that has none is refused."""

    def __init__(self, model: pm.Model, seed: int) -> None:
        self.model, self.starts = model, Starts(model, seed)
        values = {variable: variable.type(name=variable.name) for variable in model.free_RVs}
        self.inputs = list(values.values())
        values |= {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}
        densities = conditional_logp(values)
        self.terms = {str(variable.name): densities[value] for variable, value in values.items()}
        potentials = replace_rvs_by_values(model.potentials, rvs_to_values=values)
        self.terms |= {str(p.name): term for p, term in zip(model.potentials, potentials, strict=True)}
        self.densities = evaluator(self.inputs, self.terms)
        self.known, faults = self._search(seed)
        if faults:
            raise InputError(self._refusal(self.starts.natural(self.known), faults))

    def __call__(self, seed: int) -> np.ndarray:
        """Return a start as nutpie lays it out."""
        point, faults = self._search(seed)
        return np.concatenate([np.ravel(value) for value in (self.known if faults else point).values()])

    @functools.cached_property
    def stable_densities(self) -> Evaluator:
        """The terms as they would be compiled, in forms that underflow less but take time to find."""
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            terms: Any = rewrite_graph(
                list(self.terms.values()), include=["canonicalize", "stabilize"], clone=True
            )
        named: dict[Any, Any] = {value.name: value for value in ancestors(terms) if value.owner is None}
        inputs = [named.get(value.name, value) for value in self.inputs]
        return evaluator(inputs, dict(zip(self.terms, terms, strict=True)))

    def _search(self, seed: int) -> tuple[Point, Point]:
        """Return the first finite start, or else the least bad one; and its terms that are not finite."""
        best: tuple[Point, Point] | None = None
        for point in self.starts.candidates(seed):
            natural = self.starts.natural(point)
            faults = _not_finite(self.densities(natural)) and _not_finite(self.stable_densities(natural))
            if not faults:
                return point, faults
            if best is None or len(faults) < len(best[1]):
                best = point, faults
        assert best is not None
        return best

    def _refusal(self, point: Point, faults: Point) -> str:
        lines = [f"  {name}: {self._cause(name, point, density)}" for name, density in faults.items()]
        if len(lines) > _MOST_NAMED:
            lines[_MOST_NAMED:] = [f"  and also: {', '.join(list(faults)[_MOST_NAMED:])}."]
        return "\n".join(["The model cannot be sampled: its density is not finite at any start.", *lines])

    def _cause(self, name: str, point: Point, density: np.ndarray) -> str:
        model, is_bad = self.model, ~np.isfinite(density)
        variable = model[name]
        constants = _constants(variable, model)
        data = np.empty(0)
        if variable in model.observed_RVs:
            data = evaluator([], {name: model.rvs_to_values[variable]})({})[name]
        if gaps := sum(np.isnan(values).sum() for values in [*constants, data]):
            return (
                f"it is computed from numbers of which {gaps:,} are NaN. A protein that has no row or an "
                "empty cell in the annotations gives one. Fill them in, as with fillna, or leave them out."
            )
        if condition := self._broken_condition(name, point):
            return (
                f"a parameter breaks the condition {condition!r}. Correct the number, or give the parameter "
                "a prior that keeps it in range, such as HalfNormal for a scale or Beta for a share."
            )
        is_aligned = data.shape == density.shape
        if np.isneginf(data[is_bad] if is_aligned else data).any():
            return (
                f"{np.isneginf(data).sum():,} of its data are gaps, which its distribution cannot give: "
                f"{_GAPS}. Use SelectedNormal, from protmiss.models.parts.distributions, which models them. "
                "Or observe only the detected cells, with seen = np.isfinite(cells.value), mean[seen] and "
                "observed=cells.value[seen]; that takes gaps to be missing at random."
            )
        if any(values.size > 1 and np.isneginf(values).any() for values in constants):
            return f"it is computed from infinite numbers; {_GAPS}. Select by np.isfinite(cells.value) first."
        if np.isnan(density).any():
            return (
                "its density is NaN. Look for the logarithm, root or power of a negative number, or 0/0, "
                "and give that part a positive prior, such as HalfNormal."
            )
        if variable in model.potentials:
            sign = "minus " if np.isneginf(density).any() else ""
            return (
                f"this potential is {sign}infinity. Check that its condition can be met, and give its "
                "variables an initval that meets it, or bound their priors instead."
            )
        if variable in model.observed_RVs:
            some = f"{is_bad.sum():,} of its data, such as {data[is_bad][0]:g}," if is_aligned else "its data"
            return (
                f"{some} lie outside its distribution's support. Choose a distribution that allows them; "
                "intensities are on the log2 scale, and can be negative."
            )
        return "it starts outside its prior's support. Give it an initval inside, and check its bounds."

    def _broken_condition(self, name: str, point: Point) -> str | None:
        checks = (value.owner for value in ancestors([self.terms[name]]) if value.owner)
        conditions = {
            node.op.msg: pt.all([pt.all(condition) for condition in node.inputs[1:]])
            for node in checks
            if isinstance(node.op, CheckParameterValue)
        }
        met = evaluator(self.inputs, conditions)(point) if conditions else {}
        return next((message for message, is_met in met.items() if not is_met), None)


def _not_finite(densities: Point) -> Point:
    return {name: values for name, values in densities.items() if not np.isfinite(values).all()}


def _constants(variable: Any, model: pm.Model) -> list[np.ndarray]:
    """Return the fixed real numbers from which a variable's parameters, or a potential, are computed."""
    leaves = [v for v in ancestors([variable], blockers=set(model.basic_RVs) - {variable}) if v.owner is None]
    real: list[Any] = [leaf for leaf in leaves if "float" in getattr(leaf.type, "dtype", "")]
    return [np.asarray(leaf.data if isinstance(leaf, Constant) else leaf.get_value()) for leaf in real]
