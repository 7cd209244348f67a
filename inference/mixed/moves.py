"""The Metropolis steps of one update of the graph's variables. Rows that are independent move at once."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from protmiss.inference.engine.kernel import Point
from protmiss.inference.mixed import subgraph as keys
from protmiss.inference.mixed.mixture_moves import draw_classes
from protmiss.inference.mixed.program import GENERATOR
from protmiss.inference.mixed.step_sizes import StepSizes
from protmiss.inference.mixed.subgraph import Rows, Variable
from protmiss.inference.mixed.target import Place, Target, choose_rows
from protmiss.inference.updates.edits import axes_and_diagonal

_MOST_STEPS = 3  # of a variable with a row for each protein, in one update; four times as many for any other
_FEWEST_STEPS = 2
_WHOLE = Rows(np.zeros(1, int))


class Moves:
    """Carries a chain's place through the update of this `number`."""

    def __init__(self, target: Target, steps: StepSizes, point: Point, number: int) -> None:
        self.target, self.graph, self.evaluate = target, target.graph, target.evaluate
        self.steps, self.rng, self.number = steps, steps.rng, number
        for variable in self.graph.auxiliary:
            point = point | {variable.name: self._drawn(point, variable)}
        self.place = target.start(point)

    def run(self, only_proteins: bool = False) -> Place:
        """Move everything, or all but the variables that proteins share, and return the new place."""
        graph = self.graph
        for mixture in graph.mixtures if self.number % 2 == 0 else ():
            self.place = draw_classes(self.target, self.place, mixture, self.steps)
        for variable in graph.auxiliary:
            if not variable.is_discrete:
                self._walk(variable)
        for variable in graph.walked:
            if only_proteins and variable.rows != graph.proteins:
                continue
            self._walk(variable)
            if graph.has(keys.DRAW, variable.name) and (variable.is_discrete or self.number % 4 == 0):
                self._redraw(variable, variable.groups[self.number // 4 % len(variable.groups)])
        if self.target.evidence and self.target.evidence.shift_prior:
            self._shift(*self.target.evidence.shift_prior)
        for rows in _in_turn(graph.independent, self.number, 4 * _MOST_STEPS):
            self._refresh(rows)
        return self.place

    def _walk(self, variable: Variable) -> None:
        """Step along each axis of the rows, and along all at once, which the data often leave free."""
        directions = axes_and_diagonal(variable.width) if variable.width > 1 else np.ones((1, 1))
        carrying = (False, True) if variable.followers and variable.groups[0].of_terms is None else (False,)
        steps = list(itertools.product(enumerate(directions), enumerate(variable.groups), carrying))
        steps *= math.ceil(_FEWEST_STEPS / len(steps))
        most = _MOST_STEPS * (1 if variable.rows == self.graph.proteins else 4)
        for (axis, direction), (group, rows), carries in _in_turn(steps, self.number, most):
            label = f"{variable.name} {axis}{' with followers' * carries}"
            strides = np.zeros(variable.rows)
            strides[rows.chosen] = self.steps.strides(f"{label} {group}", len(rows.chosen))
            point, volume = self._stepped(variable, np.outer(direction, strides).T)
            for follower in variable.followers if carries and rows.of_terms is None else ():
                point, change = self._followed(point, follower)
                volume = volume + change
            self._settle(variable, rows, point, volume, f"{label} {group}")

    def _stepped(self, variable: Variable, steps: np.ndarray) -> tuple[Point, np.ndarray | float]:
        """Return the point after steps on the unconstrained scale, and each row's change in log Jacobian."""
        point, name = self.place.point, variable.name
        if variable.is_discrete:
            whole = (np.sign(steps) * np.ceil(np.abs(steps) / 3)).reshape(variable.shape)
            return self._possible(variable, (point[name] + whole).astype(point[name].dtype)), 0.0
        free = self._free(point, name)
        steps = steps.reshape(free.shape)
        if variable.frame == "prior":
            steps = steps * self.evaluate(point, (keys.SCALE, name))[0]
        value, volume = self._natural(point, name, free + steps)
        volume = _row_sums(volume - self._natural(point, name, free)[1], variable.rows)
        is_moved = _row_sums(steps != 0, variable.rows) > 0
        return point | {name: choose_rows(is_moved, value, point[name])}, volume

    def _followed(self, point: Point, name: str) -> tuple[Point, float]:
        """Keep a follower's rows at their place in its frame, as far as that is likely to be accepted.

        Rows that take long steps are held by their prior alone, and must follow it; the data hold the rest.
        """
        follower, before = next(own for own in self.graph.walked if own.name == name), self.place.point
        frame = (keys.LOCATION, name), (keys.SCALE, name)
        (location, scale), free = self.evaluate(before, *frame), self._free(before, name)
        volume = self._natural(before, name, free)[1]
        new_location, new_scale = self.evaluate(point, *frame)
        is_loose = np.zeros(follower.rows, bool)
        for group, rows in enumerate(follower.groups):
            is_loose[rows.chosen] = self.steps.lengths(f"{name} 0 {group}", len(rows.chosen)) > 1
        follows = is_loose if follower.frame == "prior" else ~is_loose
        ratio = choose_rows(follows, np.broadcast_to(new_scale / scale, free.shape), np.ones(free.shape))
        moved = choose_rows(follows, new_location + ratio * (free - location), free)
        value, new_volume = self._natural(point, name, moved)
        return point | {name: value}, np.sum(new_volume - volume) + np.log(ratio).sum()

    def _redraw(self, variable: Variable, rows: Rows) -> None:
        """Propose rows from their prior, which crosses between modes."""
        point, name, key = self.place.point, variable.name, (keys.DENSITY, variable.name)
        (before,) = self.evaluate(point, key)
        is_chosen = np.zeros(variable.rows, bool)
        is_chosen[rows.chosen] = True
        point = point | {name: choose_rows(is_chosen, self._drawn(point, variable), point[name])}
        self._settle(variable, rows, point, _row_sums(before - self.evaluate(point, key)[0], variable.rows))

    def _shift(self, precision: np.ndarray, information: np.ndarray) -> None:
        """Shift one term of all proteins' effects: alone, and against each variable that may offset it."""
        size = len(information)
        carried = [
            v
            for v in self.graph.walked
            if v.frame and v.shape[-1:] == (size,) and v.rows != self.graph.proteins
        ]
        carried = [v for v in carried if not self.graph.has(keys.FREE, v.name)]
        for term, variable in itertools.product(_in_turn(range(size), self.number, 2), [None, *carried]):
            old, label = self.place, f"shift {term} {variable.name if variable else ''}"
            step = np.eye(size)[term] * self.steps.strides(label, 1)
            point, shift = old.point, old.shift + step
            if variable:
                unit = self.evaluate(point, (keys.SCALE, variable.name))[0] if variable.frame == "use" else 1
                point = point | {variable.name: point[variable.name] - step * unit}
            new = self.target.at(point, old.scores, shift)
            prior = step @ (information - precision @ (old.shift + shift) / 2)
            if self.steps.judge(label, self.target.gain(new, old, _WHOLE, 1) + prior)[0]:
                self.place = new

    def _refresh(self, rows: Rows) -> None:
        """Draw new scores or, where that is seldom accepted, turn towards them (Cotter et al. 2013)."""
        old, count = self.place, self.graph.proteins
        turn = np.zeros(count)
        turn[rows.chosen] = np.minimum(np.abs(self.steps.strides("scores", count)[rows.chosen]), 1)
        scores = np.sqrt(1 - turn**2) * old.scores + turn * self.rng.standard_normal(old.scores.shape)
        new = self.target.at(old.point, scores, old.shift)
        gain = self.target.gain(new, old, rows, count) + np.sum(scores**2 - old.scores**2, axis=0) / 2
        self.place = self.target.merged(new, old, rows, self.steps.judge("scores", gain, rows.chosen), None)

    def _settle(
        self, variable: Variable, rows: Rows, point: Point, extra: np.ndarray | float, label: str = ""
    ) -> None:
        old, accepted = self.place, np.zeros(variable.rows, bool)
        new = self.target.at(point, old.scores, old.shift)
        gain = (self.target.gain(new, old, rows, variable.rows) + extra)[rows.chosen]
        is_learnt = label and not variable.is_discrete
        accepted[rows.chosen] = self.steps.judge(label, gain) if is_learnt else self.steps.accepts(gain)
        self.place = self.target.merged(new, old, rows, accepted, variable.name)

    def _possible(self, variable: Variable, value: np.ndarray) -> Point:
        """Leave impossible whole numbers untried, for the graph may use them as indices."""
        point, name = self.place.point, variable.name
        (density,) = self.evaluate(point | {name: value}, (keys.DENSITY, name))
        return point | {name: choose_rows(np.isfinite(_row_sums(density, variable.rows)), value, point[name])}

    def _drawn(self, point: Point, variable: Variable) -> np.ndarray:
        return np.array(
            self.evaluate(point | {GENERATOR: (self.rng,)}, (keys.DRAW, variable.name))[0], order="F"
        )

    def _free(self, point: Point, name: str) -> np.ndarray:
        return self.evaluate(point, (keys.FREE, name))[0] if self.graph.has(keys.FREE, name) else point[name]

    def _natural(self, point: Point, name: str, free: np.ndarray) -> list[np.ndarray]:
        if not self.graph.has(keys.FREE, name):
            return [free, np.zeros(())]
        return self.evaluate(point | {keys.free_input(name): free}, (keys.NATURAL, name), (keys.VOLUME, name))


def _in_turn(choices: "list | range", number: int, most: int) -> Iterator:
    """Yield all `choices`, or else the next `most` of them in a round that goes on from update to update."""
    first = number * most if len(choices) > most else 0
    return (choices[(first + k) % len(choices)] for k in range(min(most, len(choices))))


def _row_sums(values: np.ndarray, rows: int) -> np.ndarray:
    """Sum each row. What has no such rows belongs to every one."""
    if rows > 1 and values.shape[:1] == (rows,):
        return values.sum(axis=tuple(range(1, values.ndim)))
    return np.full(rows, values.sum())
