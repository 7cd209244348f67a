"""Random starts for NUTS: near the data if the graph allows that, and otherwise wherever it does."""

from collections.abc import Iterator

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_expression

from protmiss.inference.engine.kernel import Point, kernel_for
from protmiss.inference.graph.evaluation import (
    completed,
    free_shapes,
    from_unconstrained,
    numpy_function,
    to_unconstrained,
)
from protmiss.models.parts.declaration import declaration_of

_BLENDED = 8
_TRIES_OF_A_KIND = 25


class Starts:
    """The starts of one graph, as PyMC's points, which are unconstrained."""

    def __init__(self, model: pm.Model, seed: int) -> None:
        self.model, self.natural = model, from_unconstrained(model)
        self._unconstrain = to_unconstrained(model)
        self._default = completed(model, {})
        self._proposed, self._shared = _kernel_starts(model, seed)

    def candidates(self, seed: int) -> Iterator[Point]:
        """Yield starts, the most promising kind first.

        Vague priors put PyMC's own start far from the data, so the kernel's comes first. An edit may rule
        that out, though, and a bound may leave no room for a whole unit of jitter.
        """
        rng = np.random.default_rng(seed)
        for attempt in range(_TRIES_OF_A_KIND):
            near = self._default | self._near_data(rng)
            yield self._jittered(near, rng, 0.5**attempt, steady=self._shared)
        for attempt in range(_TRIES_OF_A_KIND):
            yield self._jittered(self._default | self._near_data(rng), rng, 1 + attempt / 8)
        for attempt in range(_TRIES_OF_A_KIND):
            yield self._jittered(self._default, rng, 0.5**attempt)
        for drawn in self._from_prior(seed):
            yield self._jittered(drawn, rng, 0)

    def _near_data(self, rng: np.random.Generator) -> Point:
        """Blend the kernel's starts of the shared variables, which are too sensitive to be jittered."""
        point = {}
        for name, values in self._proposed.items():
            weights = np.exp(rng.normal(0, 3, len(values)))  # uneven, or blends would be alike
            point[name] = np.average(values, axis=0, weights=weights) if name in self._shared else values[0]
        return point

    def _from_prior(self, seed: int) -> Iterator[Point]:
        model = self.model
        drawn = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=dict.fromkeys(model.free_RVs, "prior"),
        )
        try:
            draw = numpy_function([], drawn, seed)
            for _ in range(_TRIES_OF_A_KIND):
                yield dict(zip(self._default, draw({}), strict=True))
        except (NotImplementedError, ValueError):  # a flat prior, or one with an impossible parameter
            return

    def _jittered(
        self, point: Point, rng: np.random.Generator, width: float, steady: frozenset[str] = frozenset()
    ) -> Point:
        moved, default = self._unconstrain(point), self._unconstrain(self._default)
        for variable in self.model.free_RVs:
            name = self.model.rvs_to_values[variable].name
            if "float" not in variable.dtype:
                continue
            jitter, is_allowed = rng.uniform(-width, width, moved[name].shape), np.isfinite(moved[name])
            if not is_allowed.all():  # beyond an edited bound
                moved[name] = np.where(
                    is_allowed, moved[name], np.where(np.isfinite(default[name]), default[name], 0)
                )
            if variable.name not in steady or not is_allowed.all():
                moved[name] = moved[name] + jitter
        return moved


def _kernel_starts(model: pm.Model, seed: int) -> tuple[Point, frozenset[str]]:
    """Return several starts of the variables that the model's kernel knows, and which of these are shared."""
    declaration = declaration_of(model)
    try:
        kernel = kernel_for(declaration) if declaration else None
    except AttributeError:  # the analyst's Priors lack a field
        kernel = None
    if kernel is None:
        return {}, frozenset()
    rng, shapes = np.random.default_rng(seed), free_shapes(model)
    points = [kernel.to_point(kernel.initial_state(rng), rng) for _ in range(_BLENDED)]
    proposed = {
        name: np.stack([point[name] for point in points])
        for name, value in points[0].items()
        if shapes.get(name) == value.shape and model.rvs_to_initial_values[model[name]] is None
    }
    return proposed, frozenset(kernel.shared).intersection(proposed)
