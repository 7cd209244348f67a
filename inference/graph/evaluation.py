"""Evaluate a graph at points on the natural scale, in NumPy: nothing is compiled."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.basic import conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import compile as compile_graph
from pytensor.tensor import TensorVariable

from protmiss.inference.engine.kernel import Point
from protmiss.inference.graph.numpy_mode import QUICK_MODE

Evaluator = Callable[[Mapping[str, np.ndarray]], Point]
"""From the values of the free variables, by name, to other values by name."""


def log_densities(model: pm.Model) -> Evaluator:
    """Return a function that gives the log density of each free and observed variable and potential."""
    values = _values(model)
    densities = conditional_logp(values)
    terms = {str(variable.name): densities[value] for variable, value in values.items()}
    potentials = replace_rvs_by_values(model.potentials, rvs_to_values=values)
    terms |= {potential.name: term for potential, term in zip(model.potentials, potentials, strict=True)}
    inputs = [values[variable] for variable in model.free_RVs]
    return evaluator(inputs, {name: pt.sum(term) for name, term in terms.items()})


def deterministics(model: pm.Model, names: list[str]) -> Evaluator:
    """Return a function that gives the deterministics in `names`."""
    values = _values(model)
    outputs = replace_rvs_by_values([model[name] for name in names], rvs_to_values=values)
    inputs = [values[variable] for variable in model.free_RVs]
    return evaluator(inputs, dict(zip(names, outputs, strict=True)))


def from_unconstrained(model: pm.Model) -> Evaluator:
    """Return a function from one of PyMC's points, which are transformed, to the free variables."""
    outputs = model.replace_rvs_by_values(model.free_RVs)
    named = {variable.name: output for variable, output in zip(model.free_RVs, outputs, strict=True)}
    return evaluator(model.value_vars, named)


def to_unconstrained(model: pm.Model) -> Evaluator:
    """Return the inverse of `from_unconstrained`."""
    values, outputs = _values(model), {}
    for variable in model.free_RVs:
        transform, value = model.rvs_to_transforms[variable], values[variable]
        output = value if transform is None else transform.forward(value, *variable.owner.inputs)
        outputs[model.rvs_to_values[variable].name] = replace_rvs_by_values([output], rvs_to_values=values)[0]
    return evaluator([values[variable] for variable in model.free_RVs], outputs)


def evaluator(inputs: Sequence[TensorVariable], outputs: Mapping[str, TensorVariable]) -> Evaluator:
    """Return a function from the values of `inputs`, by name, to the named `outputs`."""
    function = numpy_function(inputs, list(outputs.values()))
    return lambda point: dict(zip(outputs, map(np.asarray, function(point)), strict=True))


def numpy_function(
    given: Sequence[TensorVariable], outputs: Sequence[TensorVariable], seed: int = 0
) -> Callable[[Mapping[str, np.ndarray]], list[np.ndarray]]:
    """Return a function from values of the `given` variables, by name, to `outputs`; the rest is drawn."""
    # The graph inside a composite operation is linked by the configuration, now or on first use.
    uncompiled = {"mode": "FAST_COMPILE", "cxx": ""}
    with pytensor.config.change_flags(**uncompiled):
        function = compile_graph(given, outputs, random_seed=seed, mode=QUICK_MODE, on_unused_input="ignore")

    def evaluate(point: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        # Both branches of every switch are computed, the impossible one included.
        with np.errstate(all="ignore"), pytensor.config.change_flags(**uncompiled):
            return function(*(np.asarray(point[str(v.name)], dtype=v.dtype) for v in given))

    return evaluate


def free_shapes(model: pm.Model) -> dict[str, tuple[int, ...]]:
    """Return the shape of each free variable."""
    shapes = model.eval_rv_shapes()
    return {variable.name: tuple(map(int, shapes[variable.name])) for variable in model.free_RVs}


def completed(model: pm.Model, known: Mapping[str, np.ndarray]) -> Point:
    """Return a value for every free variable: the `known` one, or else where PyMC would start it."""
    names = [variable.name for variable in model.free_RVs]
    if not set(names) <= set(known):
        start = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=False,
        )
        absent = {name: value for name, value in zip(names, start, strict=True) if name not in known}
        known = {**known, **evaluator([], absent)({})}
    return {name: known[name] for name in names}


def _values(model: pm.Model) -> dict[TensorVariable, TensorVariable]:
    """Map each free variable to a fresh input, and each observed one to its data."""
    inputs = {variable: variable.type(name=variable.name) for variable in model.free_RVs}
    return inputs | {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}
