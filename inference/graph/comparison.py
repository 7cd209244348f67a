"""The second guard, after the graph's structure: a kernel must have the graph's density at trial points."""

import math
from collections.abc import Collection, Iterator
from types import NoneType

import numpy as np
import pymc as pm
from pymc.logprob.transforms import LogTransform

from protmiss.inference.engine.kernel import Kernel, Point
from protmiss.inference.graph.evaluation import completed, deterministics, free_shapes, log_densities
from protmiss.models.parts.scale_mixture import ArcsinhTransform

# How far each trial point is pushed from the data. A bound or a clipped value shows only away from them.
_SPREADS = (1.0, 0.1, 3.0)
# Beyond this many cells one point exercises every branch of a density.
_MANY_CELLS = 200_000
# PyTensor keeps a constant such as a prior's 100.0 in single precision, and takes its logarithm so.
_PRIOR_TOLERANCE = 1e-6
_DATA_TOLERANCE = 1e-9


def differences(
    model: pm.Model, kernel: Kernel, *, ignore: Collection[str] = (), sweeps: int = 0
) -> list[str]:
    """Compare a graph with a kernel, term by term, at a few random points.

    Parameters
    ----------
    model
        The graph, which its user may have edited.
    kernel
        The compiled sampler of the model that the graph claims to be.
    ignore
        Variables and potentials that another sampler takes care of.
    sweeps
        How many the kernel makes before the points are chosen around its state.

    Returns
    -------
    list of str
        A phrase for each variable that differs, was added or is absent. Empty if the kernel may run.
    """
    rng = np.random.default_rng(0)
    state = kernel.initial_state(rng)
    for _ in range(sweeps):
        kernel.sweep(state, rng, True)
    start, recorded = kernel.to_point(state, rng), list(kernel.record(state))
    stored = {*recorded, *kernel.averaged(state), *ignore}
    shapes = free_shapes(model)
    found = [f"{name} is no longer a free variable" for name in start if name not in shapes]
    found += [
        f"{name} has another shape" for name in start if shapes.get(name) not in (None, start[name].shape)
    ]
    found += [f"{name} was added" for name in shapes if name not in start and name not in ignore]
    found += [f"{name} is absent" for name in recorded if name not in model.named_vars and name not in start]
    found += [f"{v.name} was added" for v in model.deterministics if v.name not in {*stored, *start}]
    if found:
        return found

    derived = [variable.name for variable in model.deterministics if variable.name in stored - {*ignore}]
    graph_density, graph_derived = log_densities(model), deterministics(model, derived)
    start = completed(model, start)
    is_large = kernel.declaration.exp["intensity"].size > _MANY_CELLS
    for spread in _SPREADS[:1] if is_large else _SPREADS:
        point, expected = _trial_point(model, kernel, start, spread, rng)
        found += _density_differences(graph_density(point), expected, point, ignore)
        kernel.set_point(state, point, rng)
        kept = kernel.averaged(state) | kernel.record(state)
        found += [
            f"{name} is computed differently"
            for name, value in graph_derived(point).items()
            if value.shape != np.shape(kept[name]) or not np.allclose(value, kept[name], 1e-6, 1e-8, True)
        ]
    return list(dict.fromkeys(found))


def _trial_point(
    model: pm.Model, kernel: Kernel, start: Point, spread: float, rng: np.random.Generator
) -> tuple[Point, dict[str, float]]:
    """Return a point near `start` and the kernel's density there. An impossible point would prove nothing."""
    for shrinkage in (*0.3 ** np.arange(6), 0.0):
        point = {name: _pushed(model, name, value, spread * shrinkage, rng) for name, value in start.items()}
        with np.errstate(all="ignore"):
            density = kernel.log_density(point)
        if all(map(math.isfinite, density.values())):
            break
    return point, density


def _pushed(
    model: pm.Model, name: str, value: np.ndarray, spread: float, rng: np.random.Generator
) -> np.ndarray:
    """Add noise to a real variable, scale a positive one, and leave any other at its random start."""
    transform = model.rvs_to_transforms[model[name]]
    if isinstance(transform, LogTransform):
        return np.asarray(value * np.exp(min(spread, 1.0) * rng.standard_normal(value.shape)))
    if not isinstance(transform, NoneType | ArcsinhTransform) or "float" not in model[name].dtype:
        return value
    # Heavy tails send a few of an array's values far out.
    return np.asarray(value + spread * (rng.standard_t(3, value.shape) if value.ndim else rng.normal()))


def _density_differences(
    actual: Point, expected: dict[str, float], point: Point, ignore: Collection[str]
) -> Iterator[str]:
    yield from (f"{name} is absent" for name in expected if name not in actual and name not in ignore)
    for name, value in actual.items():
        if name in ignore:
            continue
        if name not in expected:
            yield f"{name} was added"
        elif name != "intensity":
            tolerance = _PRIOR_TOLERANCE * (
                (np.size(point[name]) if name in point else _MANY_CELLS) + abs(expected[name])
            )
            if not abs(value - expected[name]) <= tolerance:
                yield f"{name} has another prior"
        elif not math.isclose(value, expected[name], rel_tol=_DATA_TOLERANCE, abs_tol=1e-4):
            yield f"{name} has another density"
