"""From an edited graph and its split to the `Subgraph` that the mixed sampler moves."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor

from protmiss.inference.engine.kernel import Point
from protmiss.inference.graph.split import Split
from protmiss.inference.mixed import subgraph as keys
from protmiss.inference.mixed.coefficients import add_coefficients
from protmiss.inference.mixed.frames import frame_of_use, prior_frame
from protmiss.inference.mixed.independence import independent_rows, protein_of_terms
from protmiss.inference.mixed.program import GENERATOR
from protmiss.inference.mixed.subgraph import Subgraph, Unsupported, Variable
from protmiss.inference.mixed.substitution import Substitution
from protmiss.inference.mixed.tracing import Tracer


def extract(
    model: pm.Model, split: Split, point: Point, variability: np.ndarray | None, proteins: int
) -> Subgraph:
    """Describe what the `split` leaves to the graph. `point` has a possible value of every free variable.

    Raises
    ------
    Unsupported
        If only NUTS can sample it.
    """
    tracer, given = Tracer(), Substitution(model, split.variability)
    for rv in model.free_RVs:
        tracer.add_input(rv.name, given.without_cut(rv), point[rv.name])
    if split.variability is not None:
        tracer.add_input(keys.VARIABILITY_INPUT, given.variability, variability)
        tracer.add_outputs({keys.VARIABILITY: given.without_cut(split.variability)})
    tracer.add_outputs({(keys.VALUE, name): given(model[name]) for name in split.derived})
    tracer.add_outputs({(keys.VALUE, name): given(model[name]) for name in (*split.moved, *split.drawn)})

    graph = Subgraph(tracer.program, {}, proteins, split.seam is not None, tuple(split.shared))
    for name in (*split.terms, *split.drawn):
        density = _log_density(model, name, given, name in split.restricted)
        tracer.add_outputs({(keys.DENSITY, name): density, (keys.TERM, name): density})
    for name in split.from_graph:
        _add_transform(tracer, model, name, given)
        if name not in (*split.shared, *split.restricted):
            _add_draw(tracer, name, given.distribution(model[name]))
    if undrawable := [name for name in split.drawn if not graph.has(keys.DRAW, name)]:
        raise Unsupported(f"{undrawable[0]} bears on no data, and cannot be drawn from its prior")
    graph.drawn, graph.start = split.drawn, {name: point[name] for name in (*split.moved, *split.drawn)}
    graph.densities = tuple((keys.DENSITY, name) for name in split.terms)
    graph.terms = tuple((keys.TERM, name) for name in split.terms)
    graph.shared_terms = tuple(key for key in graph.densities if graph.program.needs(key) & {*graph.shared})
    graph.walked = [_variable(tracer, graph, name) for name in split.moved]

    if split.seam is not None:
        seam = given(split.seam).reshape((proteins, -1)) if split.seam.type.ndim == 1 else given(split.seam)
        add_coefficients(tracer, graph, model, given, seam)
    if GENERATOR in graph.program.needs(*graph.terms, *[keys.SEAM] * graph.has_effects):
        raise Unsupported("an edit uses a random variable that has no name")
    _add_frames(tracer, graph, model, given, [*model.basic_RVs, *model.potentials])
    for variable in (*graph.walked, *graph.auxiliary):
        variable.groups = independent_rows(tracer, graph, variable)
    if graph.coefficients:
        graph.independent = independent_rows(tracer, graph, None)
    if graph.has_effects:
        _add_owners(tracer, graph)
    graph.operations = " ".join(str(op) for op in tracer.operations.values() if isinstance(op, Op))
    return graph


def _log_density(model: pm.Model, name: str, given: Substitution, is_restricted: bool) -> Tensor:
    rv = model[name]
    if rv in model.potentials:
        return given(rv).astype("float64")
    value, distribution = given(rv), given.distribution(rv)
    density = pm.logp(distribution, value, warn_rvs=False)
    if is_restricted:
        transform, parameters = model.rvs_to_transforms[rv], distribution.owner.inputs
        back = transform.backward(transform.forward(value, *parameters), *parameters)
        is_inside = abs(back - value) <= 1e-8 * (1 + abs(value))
        density = pt.where(is_inside.all(axis=tuple(range(density.ndim, value.ndim))), density, -np.inf)
    return density


def _add_transform(tracer: Tracer, model: pm.Model, name: str, given: Substitution) -> None:
    if (transform := model.rvs_to_transforms[model[name]]) is None:
        return
    parameters = given.distribution(model[name]).owner.inputs
    tracer.add_outputs({(keys.FREE, name): (forward := transform.forward(given(model[name]), *parameters))})
    free = pt.tensor(dtype="float64", shape=forward.type.shape)
    tracer.add_input(keys.free_input(name), free, tracer.example((keys.FREE, name)))
    back, volume = transform.backward(free, *parameters), transform.log_jac_det(free, *parameters)
    tracer.add_outputs({(keys.NATURAL, name): back, (keys.VOLUME, name): pt.as_tensor(volume)})


def _add_draw(tracer: Tracer, name: str, distribution: Tensor) -> None:
    try:
        tracer.add_outputs({(keys.DRAW, name): distribution})
    except Exception:  # an improper prior, or one that is drawn by rejection; steps can still move it
        return


def _variable(tracer: Tracer, graph: Subgraph, name: str) -> Variable:
    """A density or a transform that joins the rows, as a simplex's does, makes the whole variable one row."""
    value = tracer.example((keys.VALUE, name))
    free, rows = value, len(value) if value.ndim else 1
    rows = rows if tracer.example((keys.DENSITY, name)).shape[:1] == (rows,) else 1
    if graph.has(keys.FREE, name):
        free = tracer.example((keys.FREE, name))
        rows = rows if tracer.example((keys.VOLUME, name)).shape[:1] == free.shape[:1] == (rows,) else 1
    return Variable(name, value.shape, rows, free.size // rows, value.dtype.kind != "f")


def _add_frames(
    tracer: Tracer, graph: Subgraph, model: pm.Model, given: Substitution, ends: list[Tensor]
) -> None:
    clients: dict[Any, list[Apply]] = defaultdict(list)
    for node in {variable.owner for variable in ancestors(ends) if variable.owner}:
        for value in node.inputs:
            clients[value].append(node)
    for variable in graph.walked:
        rv, name = model[variable.name], variable.name
        transform = model.rvs_to_transforms[rv]
        frame = prior_frame(rv, transform)
        if (
            transform is None
            and not variable.is_discrete
            and graph.program.needs((keys.DENSITY, name)) == {name}
        ):
            frame = frame_of_use(rv, clients) or frame
        if frame is None:
            continue
        parts: Mapping[Hashable, Any] = {
            (keys.LOCATION, name): frame.location,
            (keys.SCALE, name): frame.scale,
        }
        tracer.add_outputs({key: given(pt.as_tensor(part)) for key, part in parts.items()})
        parents, carried = graph.program.needs(*parts), {own.name for own in graph.coefficients}
        shape = np.broadcast_shapes(variable.shape, *(tracer.example(key).shape for key in parts))
        if shape == variable.shape and parents.isdisjoint({name, *carried}):
            variable.frame = frame.kind
            for parent in graph.walked:
                if parent.name in parents and math.prod(variable.shape) > math.prod(parent.shape):
                    parent.followers.append(name)


def _add_owners(tracer: Tracer, graph: Subgraph) -> None:
    """The kernel moves the variability of all proteins at once, and so needs a density for each."""
    uses = graph.uses_variability
    inputs = [*(own.name for own in graph.coefficients), *[keys.VARIABILITY_INPUT] * uses]
    owners = protein_of_terms(tracer, graph, inputs, (keys.SEAM, *graph.densities))
    if owners is not None:
        rows = owners.pop(keys.SEAM, np.zeros((0, 1)))
        if np.all((rows < 0) | (rows == np.arange(len(rows))[:, None])):
            graph.by_protein = owners
    if any(keys.VARIABILITY_INPUT in graph.program.needs(key) for key in graph.shared_terms):
        raise Unsupported("a prior depends on both the variability and one of the kernel's shared variables")
    if uses and graph.by_protein is None:
        raise Unsupported("the effects' prior joins the variabilities of different proteins")
