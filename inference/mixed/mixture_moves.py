"""The update of a scale mixture's classes, and of its weights with the classes summed out."""

import numpy as np

from protmiss.inference.engine.kernel import Point
from protmiss.inference.mixed.step_sizes import StepSizes
from protmiss.inference.mixed.subgraph import TERM, WEIGHTS, Mixture
from protmiss.inference.mixed.target import Place, Target
from protmiss.inference.updates import mixture_weights

_SLICE_WIDTH = 6.0  # in standard deviations
_MOST_SHRINKAGES = 50


def draw_classes(target: Target, place: Place, mixture: Mixture, steps: StepSizes) -> Place:
    """Draw each protein's class with its scores held. Coupled proteins keep the classes that they have."""
    graph, name, rng = target.graph, mixture.classes, steps.rng
    rows, *others = next(own for own in graph.auxiliary if own.name == name).groups
    if others:
        return place
    own, table = graph.terms.index((TERM, name)), np.empty((mixture.size, graph.proteins))
    for k in range(mixture.size):
        there = target.at(place.point | {name: np.full(graph.proteins, k)}, place.scores, place.shift)
        there.terms[own] = place.terms[own]
        table[k] = target.gain(there, place, rows, graph.proteins)
    likelihood, point = mixture_weights.relative_likelihood(np.nan_to_num(table, nan=-np.inf)), place.point
    if mixture.weights:
        point = _slice_weights(target, point, mixture, likelihood, steps)
    (weights,) = target.evaluate(point, (WEIGHTS, name))
    classes = mixture_weights.draw_components(weights, likelihood, rng).astype(np.int64)
    return target.at(point | {name: classes}, place.scores, place.shift)


def _slice_weights(
    target: Target, point: Point, mixture: Mixture, likelihood: np.ndarray, steps: StepSizes
) -> Point:
    """Slice-sample along directions within the simplex, learnt in tuning (Neal 2003)."""
    name, rng, key = mixture.weights, steps.rng, f"directions of {mixture.classes}"

    def log_density(at: Point) -> float:
        weights, *terms = target.evaluate(at, (WEIGHTS, mixture.classes), *mixture.other_terms)
        return np.log(weights @ likelihood).sum() + sum(term.sum() for term in terms)

    if steps.tuning or key not in steps.state:
        row = point[name].reshape(-1, mixture.size)[mixture.row]
        steps.state[key] = mixture_weights.slice_directions(row, likelihood, np.ones(mixture.size))
    current = log_density(point)
    for direction in steps.state[key]:
        floor, high = current - rng.standard_exponential(), _SLICE_WIDTH * rng.random()
        low = high - _SLICE_WIDTH
        for _ in range(_MOST_SHRINKAGES):
            step, value = rng.uniform(low, high), point[name].copy()
            value.reshape(-1, mixture.size)[mixture.row] += step * direction
            if value.min() > 0 and (proposed := log_density(point | {name: value})) > floor:
                point, current = point | {name: value}, proposed
                break
            low, high = (step, high) if step < 0 else (low, step)
    return point
