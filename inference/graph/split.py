"""What an analyst changed in a built-in graph, and so which variables its compiled kernel may still move.

The *seam* is the tensor through which the effects reach the data. The cells see nothing above it.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import pymc as pm
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.basic import Join

from protmiss.inference.engine.kernel import Kernel
from protmiss.inference.graph.evaluation import free_shapes
from protmiss.inference.graph.structure import Matcher, unwrapped
from protmiss.models.parts.scale_mixture import ArcsinhTransform

_PRIOR, _TRANSFORM = "has another prior", "has another transform"
_VARIABILITY = " variability"  # no variable has such a name


@dataclass
class Split:
    """How an edited graph divides between a kernel and itself. Lists hold names, in the graph's order.

    Attributes
    ----------
    edits, obstacles
        A phrase for each difference from the built-in graph; and for each that rules the kernel out.
    added
        The free variables and deterministics that the built-in graph lacks.
    shared
        The kernel's shared variables whose prior is now the graph's.
    moved, drawn
        The free variables that the kernel cannot have: those that are tied to others, and the rest.
    terms
        The random variables and potentials whose densities come from the graph, but for the `drawn`.
    derived
        The deterministics that the kernel cannot compute.
    restricted
        The free variables whose transform may have a smaller range than their distribution.
    seam
        The effects, unless they are still the kernel's.
    variability
        Each protein's standard deviation between replicates, on which the effects' prior may depend.
    """

    edits: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)
    moved: list[str] = field(default_factory=list)
    drawn: list[str] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    restricted: list[str] = field(default_factory=list)
    seam: Variable | None = None
    variability: Variable | None = None

    @property
    def from_graph(self) -> list[str]:
        """The free variables that are sampled from the graph."""
        return [*self.shared, *self.moved, *self.drawn]


def split_graph(model: pm.Model, reference: pm.Model, kernel: Kernel) -> Split:
    """Compare a graph with the built-in `reference`, whose sampler is `kernel`."""
    seam = _seam_of(reference, kernel.blocks)
    below, above, apart = _regions(reference, seam)
    shapes = free_shapes(model), free_shapes(reference)
    at_seam, plain = Matcher(model, reference, seam), Matcher(model, reference)
    changes = {name: _change(name, at_seam, *shapes) for name in below}
    changes |= {name: _change(name, plain, *shapes) for name in (*above, *apart)}
    changes = {name: change for name, change in changes.items() if change}

    split = Split(added=[v.name for v in (*model.free_RVs, *model.deterministics)])
    split.added = [name for name in split.added if name not in reference.named_vars]
    random = {rv.name for rv in reference.basic_RVs}
    new = [term.name for term in (*model.basic_RVs, *model.potentials) if term.name not in random]
    split.edits = [f"{name} {change}" for name, change in changes.items()]
    split.edits += [f"{name} was added" for name in dict.fromkeys((*new, *split.added))]
    split.obstacles = [
        f"{name} {changes[name]}"
        for name in below
        if name in changes and not (name in kernel.shared and changes[name] in (_PRIOR, _TRANSFORM))
    ]
    if split.obstacles or at_seam.filling is None:
        return split

    if kernel.variability in model.named_vars and plain.same(
        *(m[kernel.variability] for m in (model, reference))
    ):
        split.variability = unwrapped(model[kernel.variability])
    split.restricted = [rv.name for rv in model.free_RVs if _is_restricted(model, rv)]
    is_same_seam = plain.same(at_seam.filling, seam)
    if not is_same_seam and changes.keys().isdisjoint(above):
        split.edits.append("the effects are computed differently")
    split.seam = None if is_same_seam and changes.keys().isdisjoint(above) else at_seam.filling
    kept = {*below, *(() if split.seam is not None else above), *(() if changes.keys() & {*apart} else apart)}
    edited = {name for name in below if name in changes}
    while used := _assign(split, model, kept, edited):
        if used & {*apart}:
            kept -= {*apart}
        elif used & {*above, _VARIABILITY} and split.seam is None:
            split.seam, kept = at_seam.filling, kept - {*above}
        elif used & {*kernel.shared}:
            edited |= used & {*kernel.shared}
        else:
            split.obstacles += [f"an edit depends on {name}" for name in sorted(used - {_VARIABILITY})]
            break
    if split.seam is not None:
        direct = _parents(model, split.seam, split.variability) & kept
        split.obstacles += [f"the effects are computed from {name}" for name in sorted(direct)]
    _find_derived(split, at_seam, at_seam.filling, kept)
    return split


def _seam_of(reference: pm.Model, blocks: Collection[str]) -> Variable:
    """Return the one block of effects, or else the blocks side by side."""
    first, *others = (reference[name] for name in blocks)
    joined = (
        variable
        for variable in ancestors(reference.observed_RVs)
        if variable.owner and isinstance(variable.owner.op, Join) and first in variable.owner.inputs
    )
    return next(joined) if others else first


def _regions(reference: pm.Model, seam: Variable) -> tuple[list[str], list[str], list[str]]:
    """Return the random variables below the seam, those above it, and those with no path to any other."""
    reach = set(ancestors(reference.observed_RVs, blockers=[seam])) - {seam}
    upstream = set(ancestors([seam])) - reach
    below = [
        rv
        for rv in reference.basic_RVs
        if rv not in upstream and reach & {*ancestors([rv])} & {*reference.basic_RVs}
    ]
    above = [rv for rv in reference.free_RVs if rv in upstream]
    apart = [rv for rv in reference.free_RVs if rv not in {*below, *above}]
    return _names(below), _names(above), _names(apart)


def _change(name: str, matcher: Matcher, shapes: dict[str, tuple], own_shapes: dict[str, tuple]) -> str:
    """Say how one of the built-in graph's random variables was changed, if it was."""
    if name not in own_shapes:
        if name not in _names(matcher.edited.observed_RVs):
            return "is absent"
        return "" if matcher.same_density(name) else "has another density"
    if name not in shapes:
        return "is no longer a free variable" if name in matcher.edited.named_vars else "was removed"
    if shapes[name] != own_shapes[name]:
        return "has another shape"
    if matcher.edited[name].dtype != matcher.reference[name].dtype:
        return "has another type"
    return _PRIOR if not matcher.same_density(name) else "" if matcher.same_range(name) else _TRANSFORM


def _is_restricted(model: pm.Model, rv: Variable) -> bool:
    transform = model.rvs_to_transforms[rv]
    if transform is None or isinstance(transform, ArcsinhTransform):
        return False
    return not Matcher(model, model).same_transform(rv, rv, transform, _default_transform(rv.owner.op, rv))


def _assign(split: Split, model: pm.Model, kept: set[str], edited: set[str]) -> set[str]:
    """Share out the variables that the kernel has not `kept`; return the others that their terms use."""
    own = [rv for rv in model.free_RVs if rv.name not in kept]
    evidence = [*model.potentials, *(rv for rv in model.observed_RVs if rv.name not in kept)]
    # Even without data below it, a variable rules out those values of its parents that it cannot take.
    limiting = [rv for rv in own if rv.name in split.restricted or _parents(model, rv, None, own_too=False)]
    evidence += [model[name] for name in edited] + limiting
    informed = set(ancestors(evidence if split.seam is None else [*evidence, split.seam]))
    split.shared = [rv.name for rv in model.free_RVs if rv.name in edited]
    split.moved = [rv.name for rv in own if rv in informed]
    split.drawn = [rv.name for rv in own if rv not in informed]
    split.terms = list(dict.fromkeys([*split.shared, *split.moved, *sorted(_names(evidence))]))
    used = set().union(
        *(_parents(model, model[name], split.variability, own_too=False) for name in split.terms)
    )
    return used & {*kept, _VARIABILITY} - edited


def _parents(
    model: pm.Model, variable: Variable, variability: Variable | None, own_too: bool = True
) -> set[str]:
    """Return the free variables from which `variable` is computed or, unless `own_too`, drawn."""
    stops = {rv: rv.name for rv in model.free_RVs}
    if variability is not None:
        stops[variability] = _VARIABILITY
    roots = [variable] if own_too or variable not in model.basic_RVs else variable.owner.inputs
    return {stops[v] for v in ancestors(roots, blockers=[*stops, *model.observed_RVs]) if v in stops}


def _find_derived(split: Split, at_seam: Matcher, seam: Variable, kept: set[str]) -> None:
    model, reference = at_seam.edited, at_seam.reference
    built_in = set(_names(reference.deterministics))
    for variable in model.deterministics:
        name = variable.name
        is_same = name in built_in and at_seam.same(variable, reference[name])
        if name in built_in and not is_same:
            split.edits.append(f"{name} is computed differently")
        sources = set(ancestors([variable], blockers=[*model.basic_RVs, seam])) - {seam}
        if not is_same or not kept.issuperset(_names(sources & {*model.free_RVs})):
            split.derived.append(name)
    split.edits += [f"{name} is absent" for name in sorted(built_in - model.named_vars.keys())]


def _names(variables: Iterable[Variable]) -> list[str]:
    return [str(variable.name) for variable in variables]
