"""Finding the coefficients in an edited graph, and a normal distribution that is close to each one's prior.

A normal prior is its own. A scale mixture is normal given each protein's class. Any other gets an auxiliary
precision for each element, with the distribution that it would have if the prior were Student's t. That
leaves the model as it is, and tells a large effect, which the data hold, from a small one.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from protmiss.inference.mixed import subgraph as keys
from protmiss.inference.mixed.dependence import NONE, is_affine, marks_of, spread
from protmiss.inference.mixed.frames import Frame, prior_frame
from protmiss.inference.mixed.independence import keeps_to_its_rows
from protmiss.inference.mixed.subgraph import Mixture, Subgraph, Variable
from protmiss.inference.mixed.substitution import Substitution, substituted
from protmiss.inference.mixed.tracing import Tracer
from protmiss.models.parts.scale_mixture import ArcsinhTransform, mixture_parameters

_TAIL_DF, _HEAVY_TAIL_DF = 3.0, 1.0
_UNKNOWN = Frame("prior", 0.0, 0.02)  # from so narrow a start, heavy tails reach every scale of a fold change


def add_coefficients(
    tracer: Tracer, graph: Subgraph, model: pm.Model, given: Substitution, seam: Tensor
) -> None:
    """Take the coefficients out of the graph's walked variables, and add the outputs that they need."""
    tracer.add_outputs({keys.SEAM: seam})
    for variable in sorted(graph.walked, key=lambda variable: -variable.width):
        transform, names = model.rvs_to_transforms[model[variable.name]], [c.name for c in graph.coefficients]
        children = [(keys.DENSITY, other) for other in graph.moved if other != variable.name]
        if (
            (transform is None or isinstance(transform, ArcsinhTransform))
            and not variable.is_discrete
            and variable.shape[:1] == (graph.proteins,)
            and len(variable.shape) <= 2
            and variable.name not in graph.program.needs(*children)
            and keeps_to_its_rows(tracer, variable, keys.SEAM)
            and is_affine(tracer, [*names, variable.name], keys.SEAM)
        ):
            graph.coefficients.append(variable)
            graph.walked.remove(variable)
    _add_loadings(tracer, graph, [given(model[own.name]) for own in graph.coefficients], seam)
    priors = [_normal_prior(tracer, graph, model, given, own) for own in graph.coefficients]
    for key, parts in ((keys.MEAN, [mean for mean, _ in priors]), (keys.SD, [sd for _, sd in priors])):
        rows = [_as_rows(part, own) for part, own in zip(parts, graph.coefficients, strict=True)]
        tracer.add_outputs({key: pt.concatenate(rows) if rows else pt.zeros((0, graph.proteins))})
    graph.mixtures = [_with_weights(tracer, graph, mixture) for mixture in graph.mixtures]


def _as_rows(value: Any, variable: Variable) -> Tensor:
    full = pt.broadcast_to(pt.as_tensor(value).astype("float64"), variable.shape)
    return full.T if len(variable.shape) == 2 else full[None]


def _add_loadings(tracer: Tracer, graph: Subgraph, inputs: list[Tensor], seam: Tensor) -> None:
    """The seam is its offset, where all coefficients are zero, plus what each adds when it alone is one."""

    def seam_at(values: dict[Tensor, np.ndarray]) -> Tensor:
        known = {old: old.type.filter_variable(pt.constant(value)) for old, value in values.items()}
        return substituted(seam, known).T

    zeros = {own: np.zeros(c.shape, own.dtype) for own, c in zip(inputs, graph.coefficients, strict=True)}
    offset, entries, loadings = seam_at(zeros), [], []
    columns = [(own, c, k) for own, c in zip(inputs, graph.coefficients, strict=True) for k in range(c.width)]
    for number, (own, coefficient, column) in enumerate(columns):
        unit = np.broadcast_to(np.arange(coefficient.width) == column, coefficient.shape)
        (marks,) = spread(tracer, {coefficient.name: marks_of(unit - 1)}, (keys.SEAM,))
        effects = np.flatnonzero((marks[0] != NONE).any(axis=0))
        entries += [(effect, number) for effect in effects]
        loadings.append(seam_at(zeros | {own: unit.astype(own.dtype)})[effects] - offset[effects])
    joined = pt.concatenate(loadings) if loadings else pt.zeros((0, graph.proteins))
    tracer.add_outputs({keys.OFFSET: offset, keys.LOADINGS: joined})
    graph.entries = np.array(entries, np.int64).reshape(-1, 2)
    graph.own_coefficient = np.full(len(tracer.example(keys.OFFSET)), -1)
    for entry, (effect, number) in enumerate(entries):
        if np.count_nonzero(graph.entries[:, 1] == number) == 1:
            graph.own_coefficient[effect] = entry


def _normal_prior(
    tracer: Tracer, graph: Subgraph, model: pm.Model, given: Substitution, variable: Variable
) -> tuple[Any, Any]:
    """Return a coefficient's mean and standard deviation, given any auxiliary variable, which this adds."""
    value, distribution = given(model[variable.name]), given.distribution(model[variable.name])
    if parameters := mixture_parameters(distribution):
        return _given_class(tracer, graph, variable, value, *parameters)
    frame, family = prior_frame(distribution, None), distribution.owner.op.name
    _, mean, scale = frame or _UNKNOWN
    if family == "normal":
        return mean, scale
    df, name = (
        _TAIL_DF if frame and family != "cauchy" else _HEAVY_TAIL_DF,
        f" log precision of {variable.name}",
    )
    shape, rate = (df + 1) / 2, (df + ((value - mean) / scale) ** 2) / 2
    tracer.add_input(name, log_precision := value.type(), np.zeros(variable.shape))
    term = shape * (pt.log(rate) + log_precision) - rate * pt.exp(log_precision)
    draw = pt.log(pm.Gamma.dist(shape, 1.0, shape=variable.shape) / rate)
    tracer.add_outputs({(keys.TERM, name): term, (keys.DRAW, name): draw})
    graph.terms += ((keys.TERM, name),)
    graph.auxiliary.append(Variable(name, variable.shape, variable.rows, variable.width))
    return mean, scale * pt.exp(-log_precision / 2)


def _given_class(
    tracer: Tracer, graph: Subgraph, variable: Variable, value: Tensor, *parameters: Any
) -> tuple[Tensor, Tensor]:
    weights, scales, means, stretch = parameters
    name, stretch = f" class of {variable.name}", stretch[:, None]
    tracer.add_input(name, classes := pt.lvector(), np.zeros(graph.proteins, np.int64))
    tracer.add_outputs({(keys.WEIGHTS, name): weights})
    count = len(tracer.example((keys.WEIGHTS, name)))
    mean, sd = means[classes] * stretch, scales[classes][:, None] * stretch
    joint = pt.log(weights) - variable.width * pt.log(scales)
    squares = (((value / stretch)[:, None] - means) ** 2).sum(axis=2)
    noise = -pt.log(pm.Exponential.dist(1.0, shape=(graph.proteins, count)))
    outputs: dict[Any, Tensor] = {
        (keys.TERM, variable.name): -pt.log(sd) - ((value - mean) / sd) ** 2 / 2,
        (keys.TERM, name): pt.log(weights)[classes],
        (keys.DRAW, name): pt.argmax(joint - squares / scales**2 / 2 + noise, axis=1),
    }
    tracer.add_outputs(outputs)
    graph.terms += ((keys.TERM, name),)
    graph.auxiliary.append(Variable(name, (graph.proteins,), graph.proteins, 1, is_discrete=True))
    graph.mixtures.append(Mixture(name, count, "", 0, ()))
    return mean, sd


def _with_weights(tracer: Tracer, graph: Subgraph, mixture: Mixture) -> Mixture:
    """Name the simplex behind a mixture's weights, if it reaches the effects in no other way."""
    program, key = graph.program, (keys.WEIGHTS, mixture.classes)
    sources = program.needs(key) - program.needs(keys.SEAM, keys.MEAN, keys.SD)
    for variable in graph.walked:
        is_simplex = variable.shape[-1:] == (mixture.size,) and variable.width == mixture.size - 1
        if (
            variable.name in sources
            and is_simplex
            and np.allclose(graph.start[variable.name].sum(axis=-1), 1)
        ):
            numbers = np.broadcast_to(np.arange(variable.rows)[:, None], (variable.rows, mixture.size))
            (marks,) = spread(tracer, {variable.name: marks_of(numbers.reshape(variable.shape))}, (key,))
            others = [
                k
                for k in graph.terms
                if k != (keys.TERM, mixture.classes) and variable.name in program.needs(k)
            ]
            if program.needs(*others) & {
                own.name for own in graph.coefficients
            }:  # which move with the classes
                return mixture
            return mixture._replace(weights=variable.name, row=int(marks[0].min()), other_terms=tuple(others))
    return mixture
