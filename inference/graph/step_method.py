"""The compiled kernels as a PyMC step method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.kernel import Kernel, Point, State, kernel_for
from protmiss.inference.graph.comparison import differences
from protmiss.inference.graph.evaluation import completed, from_unconstrained, to_unconstrained
from protmiss.inference.graph.rearrangement import is_rearranged
from protmiss.inference.graph.reference import reference_graph
from protmiss.inference.graph.structure import Matcher
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.registry import support_of


class GibbsStep(BlockedStep):
    """One sweep of a model's compiled kernel, for ``pm.sample(step=GibbsStep())``.

    Parameters
    ----------
    vars
        The variables to update; by default, all that the kernel knows. Those that proteins share may be
        left out, and may then have any prior. PyMC assigns them, and any added variables, to NUTS.
    model
        The graph from a model file's ``build``; by default, that of the ``with`` block.
    rng
        A seed or a generator, which ``pm.sample`` replaces for each chain.

    Raises
    ------
    InputError
        If the kernel's conditional distribution of `vars` is not the graph's.
    """

    name = "protmiss_gibbs"
    default_blocked = True

    def __init__(
        self, vars: Sequence[TensorVariable] | None = None, *, model: pm.Model | None = None, rng: Any = None
    ) -> None:
        model = pm.modelcontext(model)
        self.rng = get_random_generator(rng)
        self.kernel, self.names = _conditional_kernel(model, vars)
        self.vars = [model.rvs_to_values[model[name]] for name in self.names]
        self._to_natural, self._to_unconstrained = from_unconstrained(model), to_unconstrained(model)
        self._default_start = completed(model, {})
        self.reset_tuning()

    def reset_tuning(self) -> None:
        """Forget the last chain."""
        self.tune = True
        self._state: State | None = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Return the next point, and no statistics."""
        values = self._to_natural(point)
        if self._state is None:
            self._state = self.kernel.initial_state(self.rng)
            # Under vague priors PyMC's start is far from the data; one that the user chose is kept.
            near = self.kernel.to_point(self._state, self.rng)
            values |= {n: near[n] for n in self.names if np.allclose(values[n], self._default_start[n])}
        self.kernel.set_point(self._state, values, self.rng)
        self.kernel.sweep(self._state, self.rng, self.tune)
        moved = self._to_unconstrained(values | self.kernel.to_point(self._state, self.rng))
        return point | {variable.name: moved[variable.name] for variable in self.vars}, [{}]


def _conditional_kernel(model: pm.Model, variables: Any) -> tuple[Kernel, list[str]]:
    """Return the kernel that moves `variables` and no others, and their names."""
    declaration = declaration_of(model)
    if declaration is None or not support_of(declaration.name).kernel:
        raise InputError("This graph has no compiled kernel. Sample it with NUTS.")
    reference = reference_graph(declaration)
    kernel = kernel_for(declaration_of(reference) or declaration)
    assert kernel is not None
    rng = np.random.default_rng(0)
    known = list(kernel.to_point(kernel.initial_state(rng), rng))
    names = known
    if variables is not None:
        names = [model.values_to_rvs[value].name for value in get_value_vars_from_user_vars(variables, model)]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"The {declaration.name} kernel cannot update {unknown[0]}. Leave it out of vars.")
    frozen = [name for name in known if name not in names]
    if own := [name for name in frozen if name not in kernel.shared]:
        raise InputError(
            f"vars must include {own[0]}. Only these may be left out: {', '.join(kernel.shared)}."
        )
    kernel = type(kernel)(kernel.declaration, frozen)

    # A term that involves none of the moved variables is a constant in their conditional distribution.
    involved = {term.name: _involved(model, term) for term in [*model.basic_RVs, *model.potentials]}
    constant = {name for name, inputs in involved.items() if inputs.isdisjoint(names)}
    found = [
        f"{name} depends on the added {added}"
        for name in involved.keys() - constant
        for added in sorted(involved[name] - {name, *known})
    ]
    derived = {variable.name for variable in model.deterministics}  # PyMC computes these from the graph
    found = found or differences(model, kernel, ignore=constant | derived)
    if not found:
        found = _structural_differences(model, reference, involved.keys() - constant, names)
        if found and is_rearranged(model, reference, kernel, constant | derived):
            found = []
    if found:
        raise InputError(
            f"The graph is not the one that the {declaration.name} kernel samples: {'; '.join(found)}. "
            "Leave an edited shared variable out of vars, or sample everything with NUTS."
        )
    return kernel, names


def _structural_differences(
    model: pm.Model, reference: pm.Model, terms: set[str], moved: list[str]
) -> list[str]:
    """Compare some terms' densities, and the moved variables' transforms, with the built-in ones."""
    matcher = Matcher(model, reference)
    found = [f"{name} has another density" for name in sorted(terms) if not matcher.same_density(name)]
    return found + [f"{name} has another transform" for name in moved if not matcher.same_range(name)]


def _involved(model: pm.Model, term: TensorVariable) -> set[str]:
    """Return the free variables in the log density of `term`: its parents, and itself."""
    others = [variable for variable in model.basic_RVs if variable is not term]
    free = set(model.free_RVs)
    return {str(variable.name) for variable in ancestors([term], blockers=others) if variable in free}
