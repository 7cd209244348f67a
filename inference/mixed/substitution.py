"""Copies of parts of a graph in which its random variables are plain inputs."""

from typing import Any

import pymc as pm


def substituted(variable: Any, known: dict[Any, Any]) -> Any:
    """Return `variable` computed from the replacements in `known`, which gains every copy that is made."""
    if variable not in known and variable.owner is not None:
        known.update(zip(variable.owner.outputs, _with_new_inputs(variable.owner, known), strict=True))
    return known.get(variable, variable)


def _with_new_inputs(node: Any, known: dict[Any, Any]) -> list[Any]:
    inputs = [substituted(value, known) for value in node.inputs]
    is_same = all(new is old for new, old in zip(inputs, node.inputs, strict=True))
    return node.outputs if is_same else node.clone_with_new_inputs(inputs).outputs


class Substitution:
    """Called with a variable of a model, returns it as a function of inputs. So is `variability` an input."""

    def __init__(self, model: pm.Model, variability: Any) -> None:
        self._uncut = {rv: rv.type(name=rv.name) for rv in model.free_RVs}
        self._uncut |= {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        self._known = dict(self._uncut)
        if variability is not None:
            self.variability = self._known[variability] = variability.type()

    def __call__(self, variable: Any) -> Any:
        return substituted(variable, self._known)

    def without_cut(self, variable: Any) -> Any:
        """Return a variable as a function of the free variables alone."""
        return substituted(variable, self._uncut)

    def distribution(self, rv: Any) -> Any:
        """Return a random variable whose parameters are functions of the inputs."""
        return rv.owner.clone_with_new_inputs([self(value) for value in rv.owner.inputs]).outputs[rv.index]
