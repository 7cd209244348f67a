"""Putting the mixed kernel of an edited graph together, or saying why there can be none."""

import numpy as np
import pymc as pm

from protmiss.experiment.dataset import protein_index
from protmiss.inference.engine.convergence import LOCAL_DIMS
from protmiss.inference.engine.kernel import Kernel, Point
from protmiss.inference.graph.evaluation import completed
from protmiss.inference.graph.split import Split
from protmiss.inference.mixed import subgraph as keys
from protmiss.inference.mixed.extraction import extract
from protmiss.inference.mixed.graph_chain import GraphChain
from protmiss.inference.mixed.kernel import MixedKernel
from protmiss.inference.mixed.program import GENERATOR, Evaluation
from protmiss.inference.mixed.subgraph import Subgraph, Unsupported
from protmiss.inference.mixed.target import stacked, unstacked

_NEGATIVE = (-1e-9, -1e-3, -0.1, -1.0, -10.0)
_TRIALS = 5
_SMALL_SIZE = 1000


def mixed_kernel(model: pm.Model, reference: pm.Model, built_in: Kernel, split: Split) -> MixedKernel:
    """Return the kernel of a graph that differs from `reference` as `split` says.

    Raises
    ------
    Unsupported
        If only NUTS can sample it.
    """
    rng = np.random.default_rng(0)
    state = built_in.initial_state(rng)
    near = built_in.to_point(state, rng)
    own = set(split.from_graph)
    free = {rv.name for rv in model.free_RVs}
    point = completed(model, {name: value for name, value in near.items() if name in free - own})
    variability = None if split.variability is None else built_in.variability_values(state)
    graph = extract(model, split, point, variability, len(protein_index(built_in.declaration.exp)[1]))
    graph.from_kernel = frozenset(reference.named_vars.keys() & model.named_vars.keys()) - {
        *graph.start,
        *split.derived,
    }
    _choose_outputs(graph, model, split, {*built_in.record(state)}, {*built_in.averaged(state)})

    point |= {} if variability is None else {keys.VARIABILITY_INPUT: variability}
    with np.errstate(all="ignore"):
        point = _possible_start(graph, point, [rv.name for rv in model.free_RVs if rv.name in own], rng)
        graph.start = {name: point[name] for name in graph.start}
        graph.shared_start = {name: point[name] for name in split.shared}
        for name in split.shared:
            _check_range(graph, point, name, reference.rvs_to_transforms[reference[name]] is not None)
        frozen = {*split.shared, *(name for name in near if name not in graph.from_kernel)}
        frozen |= {*built_in.blocks} if graph.has_effects else set()
        kernel = MixedKernel(type(built_in)(built_in.declaration, frozen), graph)
        if graph.is_stretched:
            _check_stretch(kernel, rng)
    return kernel


def _choose_outputs(
    graph: Subgraph, model: pm.Model, split: Split, recorded: set[str], averaged: set[str]
) -> None:
    """Keep every draw of the analyst's own variables, unless they are much larger than the effects."""
    program, shape_of = graph.program, graph.program.shape_of
    most = max(2 * graph.proteins * len(model.coords["term"]), _SMALL_SIZE)
    names = [name for name in (*graph.start, *split.derived) if name in {*split.added, *recorded, *averaged}]
    is_small = {name: np.prod(shape_of((keys.VALUE, name))) <= most for name in names}
    graph.recorded = tuple(n for n in names if n in recorded or (n not in averaged and is_small[n]))
    graph.averaged = tuple(name for name in names if name not in graph.recorded)
    for name in graph.recorded:
        dims = model.named_vars_to_dims.get(name)
        is_local = (
            not LOCAL_DIMS.isdisjoint(dims) if dims else shape_of((keys.VALUE, name))[:1] == (graph.proteins,)
        )
        graph.local += (name,) * (is_local and name != "effect")
    graph.stored_needs = {
        group: frozenset(program.needs(*((keys.VALUE, name) for name in group)))
        for group in (graph.recorded, graph.averaged)
    }


def _possible_start(graph: Subgraph, point: Point, names: list[str], rng: np.random.Generator) -> Point:
    """Mend PyMC's start, which ignores a transform that narrows a variable's range."""
    evaluate = Evaluation(graph.program)
    for name in names:
        tried = [point[name]]
        if graph.has(keys.FREE, name):
            centre = np.zeros(graph.program.shape_of((keys.FREE, name)))
            tried += evaluate(point | {keys.free_input(name): centre}, (keys.NATURAL, name))
        if graph.has(keys.DRAW, name):
            tried += evaluate(point | {GENERATOR: (rng,)}, (keys.DRAW, name))
        possible = (
            v for v in tried if np.isfinite(evaluate(point | {name: v}, (keys.DENSITY, name))[0]).all()
        )
        point = point | {name: next(possible, point[name])}
    for key in (*graph.densities, *[keys.SEAM] * graph.has_effects):
        if not np.isfinite(evaluate(point, key)[0]).all():
            what = "the effects are" if key == keys.SEAM else f"the density of {key[1]} is"  # type: ignore[index]
            raise Unsupported(f"{what} not finite at the start")
    return point


def _check_range(graph: Subgraph, point: Point, name: str, is_positive: bool) -> None:
    """A kernel moves a shared variable through all its dimensions, and a scale or a share only above zero."""
    evaluate = Evaluation(graph.program)
    if graph.has(keys.FREE, name) and evaluate(point, (keys.FREE, name))[0].size < point[name].size:
        raise Unsupported(f"the elements of {name} are tied to each other")
    for value in _NEGATIVE if is_positive else ():
        if np.isfinite(
            evaluate(point | {name: np.full(point[name].shape, value)}, (keys.DENSITY, name))[0]
        ).any():
            raise Unsupported(f"{name} may be negative")


def _check_stretch(kernel: MixedKernel, rng: np.random.Generator) -> None:
    """Find out now, at a few draws from the prior, what every update will check again."""
    graph, state = kernel.graph, kernel.initial_state(rng)
    chain = GraphChain(graph, kernel.compiled, state, rng, False)
    point = graph.shared_start | chain.point
    for _ in range(_TRIALS):
        for name in (name for name in graph.start if graph.has(keys.DRAW, name)):
            point[name] = chain.evaluate(point | {GENERATOR: (rng,)}, (keys.DRAW, name))[0]
        point |= unstacked(graph, rng.standard_normal(stacked(graph, point).shape))
        chain.with_variability(point, point[keys.VARIABILITY_INPUT] * rng.lognormal(size=graph.proteins))
