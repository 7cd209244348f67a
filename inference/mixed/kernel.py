"""A compiled kernel and the edited part of a graph, as one kernel that the engine runs like any other."""

import hashlib
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from protmiss.inference.engine.kernel import Kernel, Point, State
from protmiss.inference.mixed import subgraph as keys
from protmiss.inference.mixed.graph_chain import GraphChain, evaluation_of, key_of
from protmiss.inference.mixed.program import Evaluation
from protmiss.inference.mixed.subgraph import SEAM, VARIABILITY, VARIABILITY_INPUT, Subgraph

_JITTER = 0.3
_LONGER_TUNING = 1.6  # the graph starts far from the data, and has the lengths of its steps to learn


class MixedKernel(Kernel):
    """Samples an edited graph.

    Parameters
    ----------
    compiled
        The built-in model's kernel, with all that the graph has taken over frozen.
    graph
        What the graph has taken over.
    """

    def __init__(self, compiled: Kernel, graph: Subgraph) -> None:
        super().__init__(compiled.declaration)
        self.compiled, self.graph = compiled, graph
        self.by_protein = ("effect", *graph.local)
        own = [name for name in graph.start if name in graph.recorded and name not in graph.local]
        self.shared = (*(name for name in compiled.shared if name in graph.from_kernel), *own)
        self.default_tune = round(compiled.default_tune * (_LONGER_TUNING if graph.has_effects else 1))
        self.default_draws = compiled.default_draws

    def initial_state(self, rng: np.random.Generator) -> State:
        graph, state = self.graph, self.compiled.initial_state(rng)
        evaluate = Evaluation(graph.program)
        point = graph.start | graph.shared_start | self._variability(state)
        near = {name: np.array(value) for name, value in self.compiled.shared_values(state).items()}
        for name in graph.shared:  # near the data, unless the new prior rules that out
            point = self._if_possible(evaluate, point, name, near[name])
        if moved := {name: point[name] for name in graph.shared if point[name] is not near[name]}:
            self.compiled.set_point(state, self.compiled.to_point(state, rng) | moved, rng)
            point |= self._variability(state)
        for variable in graph.walked:
            if not variable.is_discrete:
                point = self._if_possible(
                    evaluate, point, variable.name, self._jittered(evaluate, point, variable.name, rng)
                )
        self._keep(state, point)
        return state | {"updates of the graph": np.asarray(0)}

    def sweep(self, state: State, rng: np.random.Generator, tuning: bool, edits: Any = None) -> None:
        with np.errstate(all="ignore"):  # a wild proposal overflows, and is refused
            chain = GraphChain(self.graph, self.compiled, state, rng, tuning)
            self.compiled.sweep(state, rng, tuning, chain)
            if self.graph.walked and not self.graph.has_effects:
                chain.update(None)
            chain.finish()

    def to_point(self, state: State, rng: np.random.Generator) -> Point:
        own = {name: np.array(state[key_of(name)]) for name in self.graph.start}
        return self._own_part(self.compiled.to_point(state, rng)) | own

    def set_point(self, state: State, point: Mapping[str, np.ndarray], rng: np.random.Generator) -> None:
        inputs, compiled = self._both_points(point, state)
        self.compiled.set_point(state, compiled, rng)
        self._keep(state, inputs)

    def log_density(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        inputs, compiled = self._both_points(point, self.compiled.initial_state(np.random.default_rng(0)))
        names = [*(name for _, name in self.graph.densities), *self.graph.drawn]
        with np.errstate(all="ignore"):
            terms = Evaluation(self.graph.program)(inputs, *((keys.DENSITY, name) for name in names))
        own = {name: float(term.sum()) for name, term in zip(names, terms, strict=True)}
        return self._own_part(self.compiled.log_density(compiled)) | own

    def record(self, state: State) -> Point:
        values = self._stored(state, self.graph.recorded)
        values |= {
            n: v.astype(np.float32) for n, v in values.items() if n in self.graph.local and v.dtype == float
        }
        return self._own_part(self.compiled.record(state)) | values

    def averaged(self, state: State) -> Point:
        return self._own_part(self.compiled.averaged(state)) | self._stored(state, self.graph.averaged)

    def shared_values(self, state: State) -> Point:
        return self.compiled.shared_values(state)

    def built_in(self) -> Kernel:
        return self.compiled

    def for_data(self, exp: xr.Dataset) -> Kernel:
        """The graph's part knows its proteins, so they must be the same."""
        return MixedKernel(self.compiled.for_data(exp), self.graph)

    def recipe(self) -> "partial[Kernel]":
        return partial(_joined, self.compiled.recipe(), self.graph)

    def fingerprint(self) -> str:
        """Return a digest of the graph's part, which changes with any of its operations or numbers."""
        program, digest = self.graph.program, hashlib.sha256(self.graph.operations.encode())
        digest.update(
            repr([program.inputs, program.outputs, [step.arguments for step in program.steps]]).encode()
        )
        for constant in program.constants:
            digest.update(constant.tobytes() if isinstance(constant, np.ndarray | np.generic) else b"-")
        return digest.hexdigest()

    def _own_part(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in self.graph.from_kernel}

    def _variability(self, state: State) -> Point:
        return (
            {VARIABILITY_INPUT: self.compiled.variability_values(state)}
            if self.graph.uses_variability
            else {}
        )

    def _keep(self, state: State, point: Point) -> None:
        state.update(
            {key_of(name): np.array(point[name]) for name in (*self.graph.carried, *self.graph.drawn)}
        )

    def _if_possible(self, evaluate: Evaluation, point: Point, name: str, value: np.ndarray) -> Point:
        with np.errstate(all="ignore"):
            outputs = evaluate(point | {name: value}, *self.graph.densities, *[SEAM] * self.graph.has_effects)
        return point | {name: value} if all(np.isfinite(output).all() for output in outputs) else point

    def _jittered(
        self, evaluate: Evaluation, point: Point, name: str, rng: np.random.Generator
    ) -> np.ndarray:
        if not self.graph.has(keys.FREE, name):
            return point[name] + _JITTER * rng.standard_normal(point[name].shape)
        (free,) = evaluate(point, (keys.FREE, name))
        free = free + _JITTER * rng.standard_normal(free.shape)
        return evaluate(point | {keys.free_input(name): free}, (keys.NATURAL, name))[0]

    def _stored(self, state: State, names: tuple[str, ...]) -> Point:
        if not names:
            return {}
        graph, outputs = self.graph, tuple[Hashable, ...]((keys.VALUE, name) for name in names)
        needs, point = graph.stored_needs[names], {}
        if needs - {*graph.start, VARIABILITY_INPUT}:
            point = self.compiled.to_point(state, np.random.default_rng(0))
        if VARIABILITY_INPUT in needs:
            point[VARIABILITY_INPUT] = self.compiled.variability_values(state)
        point |= {name: state[key_of(name)] for name in graph.start}
        with np.errstate(all="ignore"):
            return dict(zip(names, map(np.array, evaluation_of(graph, state)(point, *outputs)), strict=True))

    def _both_points(self, point: Mapping[str, np.ndarray], state: State) -> tuple[Point, Point]:
        """Return the program's inputs, and the compiled kernel's point. It keeps what the graph lacks."""
        inputs, evaluate = dict(point), Evaluation(self.graph.program)
        compiled = self.compiled.to_point(state, np.random.default_rng(0)) | self._own_part(point)
        with np.errstate(all="ignore"):
            if VARIABILITY in self.graph.program.outputs:
                inputs[VARIABILITY_INPUT] = evaluate(inputs, VARIABILITY)[0]
            if self.graph.has_effects:
                (seam,), blocks = evaluate(inputs, SEAM), self.compiled.blocks
                ends = np.cumsum([compiled[name].size // len(seam) for name in blocks])
                for name, values in zip(blocks, np.split(seam, ends[:-1], axis=1), strict=True):
                    compiled[name] = values.reshape(compiled[name].shape)
        return inputs, compiled


def _joined(compiled: "partial[Kernel]", graph: Subgraph) -> Kernel:
    return MixedKernel(compiled(), graph)
