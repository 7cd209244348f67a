"""One chain's side of an edited graph: the answers to what a kernel's updates ask of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from protmiss.inference.engine.kernel import Kernel, Point, State
from protmiss.inference.mixed import subgraph as keys
from protmiss.inference.mixed.moves import Moves
from protmiss.inference.mixed.program import GENERATOR, Evaluation
from protmiss.inference.mixed.step_sizes import StepSizes
from protmiss.inference.mixed.subgraph import LOADINGS, OFFSET, SEAM, VARIABILITY_INPUT, Subgraph, Unsupported
from protmiss.inference.mixed.target import Target, stacked, sum_by_owner, unstacked
from protmiss.inference.updates.edits import EffectEvidence, Trial, Values

_WAITING, _SETTLING = 30, 100  # updates
_JUMPS = 3
# As logarithms: from about the error of a group's mean to the range of an instrument.
_SHORTEST_JUMP, _LONGEST_JUMP = np.log([0.2, 6.0])
_TOLERANCE = 1e-6


def key_of(name: str) -> str:
    """Return where a chain's state holds one of the graph's inputs."""
    return f"graph's {name}"


def evaluation_of(graph: Subgraph, state: State) -> Evaluation:
    """Return a chain's evaluation, which is scratch."""
    scratch: dict[str, Any] = state
    if "_evaluation" not in scratch:
        scratch["_evaluation"] = Evaluation(graph.program)
    return scratch["_evaluation"]


class GraphChain:
    """Implements `Edits` for one sweep. The graph's variables in `state` are replaced, never altered."""

    def __init__(
        self, graph: Subgraph, kernel: Kernel, state: State, rng: np.random.Generator, tuning: bool
    ) -> None:
        self.graph, self.kernel, self.state, self.rng = graph, kernel, state, rng
        self.evaluate, self.steps = evaluation_of(graph, state), StepSizes(state, rng, tuning)
        self.shared = frozenset(graph.shared)
        self.uses_variability = graph.uses_variability
        # The order in memory decides how sums are rounded, and must not depend on where a chain has been.
        self.point = {name: np.array(state[key_of(name)], order="F") for name in graph.carried}

    def log_prior(self, values: Values) -> float:
        point = self._present() | {name: np.array(values[name], float) for name in self.shared & {*values}}
        return float(sum(term.sum() for term in self.evaluate(point, *self.graph.shared_terms)))

    def learnt(self, label: str, first: np.ndarray) -> np.ndarray:
        return self.state.setdefault(label, first)

    def walk(self, label: str, trial: Trial, steps: int = 1) -> Any:
        place, (values, current, kept) = 0.0, trial(0.0)
        current += self.log_prior(values)
        for _ in range(steps):
            values, proposed, there = trial(step := place + self.steps.strides(label, 1).item())
            proposed += self.log_prior(values)
            if self.steps.judge(label, np.array([proposed - current]))[0]:
                place, current, kept = step, proposed, there
        return kept

    def walk_each(
        self, name: str, value: np.ndarray, likelihood: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        proposal = value + self.steps.strides(name, len(value))
        gain, current = likelihood(proposal) - likelihood(value), self.log_prior({name: value})
        for k in range(len(value)):
            moved = np.where(np.arange(len(value)) == k, proposal, value)
            gain[k] += (proposed := self.log_prior({name: moved})) - current
            if self.steps.accepts(gain[k : k + 1])[0]:
                value, current = moved, proposed
        self.steps.learn(name, gain)
        return value

    def draw_effects(self, evidence: EffectEvidence) -> tuple[np.ndarray, np.ndarray]:
        precision, information = (np.array(part, float, order="C") for part in evidence[:2])
        shift = self.update(EffectEvidence(precision, information, evidence.shift_prior))
        return self._effects(self.point), shift

    def update(self, evidence: EffectEvidence | None) -> np.ndarray:
        """Move every variable on which the data bear, and return the effects' shift."""
        number = int(self.state["updates of the graph"])
        target, point = Target(self.graph, self.evaluate, evidence), self._present()
        # Scales that shrank at once would leave real changes to be taken for noise, and never grow back. So
        # they wait until the noise is known, and then settle together on evidence that they have not shaped.
        is_early = self.steps.tuning and evidence is not None and number < _WAITING
        for turn in range(_SETTLING if self.steps.tuning and evidence and number == _WAITING else 0):
            point = Moves(target.without_shift(), self.steps, point, turn).run().point
        place = Moves(target, self.steps, point, number).run(only_proteins=is_early)
        self.point = {name: np.array(place.point[name], order="F") for name in self.point}
        self.state["updates of the graph"] = np.asarray(number + 1)
        return place.shift

    def effect_prior(self, variability: np.ndarray) -> np.ndarray:
        point, log_jacobian = self.with_variability(self._with_shared(), variability)
        density = self._by_protein(point) + log_jacobian
        return np.where(density < np.inf, density, -np.inf)

    def jump(self, is_free: np.ndarray, likelihood: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        graph, rng, change = self.graph, self.rng, np.zeros(is_free.shape)
        is_free = is_free & (graph.own_coefficient >= 0)[:, None]
        if graph.by_protein is None or not len(proteins := np.flatnonzero(is_free.any(axis=0))):
            return change
        point = self._present()
        values, loadings = stacked(graph, point), self.evaluate(point, LOADINGS)[0]
        current = (self._by_protein(point) + likelihood(change))[proteins]
        for _ in range(_JUMPS):
            effect = np.argmax(is_free[:, proteins] * (1 + rng.random((len(is_free), len(proteins)))), axis=0)
            steps = np.exp(rng.uniform(_SHORTEST_JUMP, _LONGEST_JUMP, len(proteins))) * rng.standard_normal(
                len(proteins)
            )
            entry, new_values, new_change = graph.own_coefficient[effect], values.copy(), change.copy()
            new_values[graph.entries[entry, 1], proteins] += steps / loadings[entry, proteins]
            new_change[effect, proteins] += steps
            proposed = (self._by_protein(point | unstacked(graph, new_values)) + likelihood(new_change))[
                proteins
            ]
            taken = proteins[accepted := self.steps.accepts(proposed - current)]
            values[:, taken], change[:, taken] = new_values[:, taken], new_change[:, taken]
            current = np.where(accepted, proposed, current)
        self.point |= unstacked(graph, values)
        return change

    def finish(self) -> None:
        """Draw the variables on which no data bear, and put the graph's in the state."""
        point = self._present()
        for name in self.graph.drawn:
            point[name] = self.evaluate(point | {GENERATOR: (self.rng,)}, (keys.DRAW, name))[0]
        self.state.update({key_of(name): point[name] for name in (*self.graph.carried, *self.graph.drawn)})

    def with_variability(self, point: Point, variability: np.ndarray) -> tuple[Point, np.ndarray | float]:
        """Return the point with the same effects at another variability, and each protein's log Jacobian.

        If the effects are computed from the variability, the coefficients make up for its change.
        """
        graph, moved = self.graph, point | {VARIABILITY_INPUT: variability}
        if not graph.is_stretched:
            return moved, 0.0
        effects, (offset, loadings) = self._effects(point), self.evaluate(point, OFFSET, LOADINGS)
        values, reached = stacked(graph, point), self._effects(moved)
        if (own := graph.own_coefficient).min() >= 0:
            new_loadings = self.evaluate(moved, LOADINGS)[0][own]
            is_used = new_loadings != 0
            values[graph.entries[own, 1]] += np.where(is_used, (effects - reached) / new_loadings, 0)
            log_jacobian = np.log(np.abs(np.where(is_used, loadings[own] / new_loadings, 1))).sum(axis=0)
        else:
            sizes = [np.abs(seam - offset).sum(axis=0) for seam in (effects, reached)]
            values *= (ratio := np.where(sizes[1] > 0, sizes[0] / sizes[1], 1))
            log_jacobian = len(values) * np.log(ratio)
        moved |= unstacked(graph, values)
        if np.any(np.abs(self._effects(moved) - effects) > _TOLERANCE * (1 + np.abs(effects))):
            raise Unsupported("the effects are computed from the variability in a way that cannot be undone")
        return moved, log_jacobian

    def _with_shared(self) -> Point:
        values = self.kernel.shared_values(self.state) if self.shared else {}
        return self.point | {name: np.array(values[name], float) for name in self.shared}

    def _present(self) -> Point:
        """Return the graph's inputs, having caught up with any change that the kernel made."""
        point = self._with_shared()
        if self.uses_variability:
            variability = self.kernel.variability_values(self.state)
            if not np.array_equal(variability, point[VARIABILITY_INPUT]):
                point = self.with_variability(point, variability)[0]
                self.point = {name: point[name] for name in self.point}
        return point

    def _effects(self, point: Point) -> np.ndarray:
        return self.evaluate(point, SEAM)[0].T

    def _by_protein(self, point: Point) -> np.ndarray:
        owners, count = self.graph.by_protein or {}, self.graph.proteins
        terms = zip(self.evaluate(point, *owners), owners.values(), strict=True)
        return sum((sum_by_owner(term, own, count) for term, own in terms), np.zeros(count))
