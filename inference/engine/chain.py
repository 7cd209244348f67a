"""One Gibbs chain: its state, its generator, and what it has recorded."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from protmiss.inference.engine.kernel import Kernel, Point, State

EFFECT_TYPE = np.float32  # far finer than Monte Carlo error, at half the memory
_AVERAGED_DRAWS = 200
_POINTS = 3
_LARGE_SIZE = 10_000


@dataclass
class Chain:
    """A chain that can stop after any sweep and carry on to the same draws.

    Attributes
    ----------
    tune, draws, thin
        The plan: `tune` sweeps, then `draws` draws that are `thin` sweeps apart on average.
    sweeps
        How many sweeps are done.
    sums, squares, averaged
        Running totals of the kernel's averaged variables, and their weight in draws at the present `thin`.
    unshrunk
        Once the chain is done, further draws of the effects under a wide prior.
    """

    state: State
    rng: np.random.Generator
    point_rng: np.random.Generator
    tune: int
    draws: int
    keep_all: bool
    thin: float = 1
    sweeps: int = 0
    recorded: dict[str, np.ndarray] = field(default_factory=dict)
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    squares: dict[str, np.ndarray] = field(default_factory=dict)
    averaged: float = 0
    points: list[Point] = field(default_factory=list)
    unshrunk: np.ndarray | None = None

    @classmethod
    def start(
        cls, kernel: Kernel, seed: np.random.SeedSequence, tune: int, draws: int, keep_all: bool
    ) -> "Chain":
        """Begin a chain. Whole points have a generator of their own, so storing them changes no draw."""
        rng, point_rng = (np.random.Generator(np.random.SFC64(child)) for child in seed.spawn(2))
        return cls(kernel.initial_state(rng), rng, point_rng, tune, draws, keep_all)

    @property
    def planned_sweeps(self) -> int:
        """The number of sweeps after which the chain is done."""
        return self.tune + math.ceil(self.draws * self.thin)

    @property
    def sweeps_left(self) -> int:
        """The number of sweeps still to do."""
        return self.planned_sweeps - self.sweeps

    @property
    def draws_due(self) -> int:
        """The number of draws that the sweeps so far have given."""
        return int(max(self.sweeps - self.tune, 0) // self.thin)

    def advance(self, kernel: Kernel, carry_on: Callable[[], bool]) -> None:
        """Sweep until the chain is done, or until `carry_on`, asked after each sweep, says to stop."""
        while self.sweeps_left:
            kernel.sweep(self.state, self.rng, self.sweeps < self.tune)
            draw = self.draws_due
            self.sweeps += 1
            if self.draws_due > draw:
                self._record(kernel, draw)
            if not carry_on():
                return
        self.state = self.without_scratch().state

    def without_scratch(self) -> "Chain":
        """Return the chain without the part of its state that the next sweep can make again."""
        return replace(self, state={name: v for name, v in self.state.items() if not name.startswith("_")})

    def lengthen(self, thin: float) -> None:
        """Plan a finished chain anew, dropping draws evenly so that the result does not grow."""
        weight, self.thin = self.thin / thin, thin  # each earlier draw stood for fewer sweeps
        self.sums, self.squares = ({k: weight * v for k, v in t.items()} for t in (self.sums, self.squares))
        self.averaged *= weight
        kept = self.draws_due
        chosen = np.rint(np.arange(1, kept + 1) * self.draws / max(kept, 1)).astype(int) - 1
        for values in self.recorded.values():
            values[:kept] = values[chosen]

    def _record(self, kernel: Kernel, draw: int) -> None:
        values = kernel.record(self.state)
        if self.keep_all:
            values = kernel.to_point(self.state, self.point_rng) | values
        for name, value in values.items():
            if name not in self.recorded:
                dtype = EFFECT_TYPE if name == "effect" else np.asarray(value).dtype
                self.recorded[name] = np.zeros((self.draws, *np.shape(value)), dtype)
            self.recorded[name][draw] = value
        left = self.draws - 1 - draw
        if left % max(self.draws // _AVERAGED_DRAWS, 1) == 0:
            for name, value in kernel.averaged(self.state).items():
                self.sums[name] = self.sums.get(name, 0.0) + value
                self.squares[name] = self.squares.get(name, 0.0) + value**2
            self.averaged += 1
        spacing = max(self.draws // (2 * _POINTS), 1)
        if left % spacing == 0 and left < _POINTS * spacing:
            point = kernel.to_point(self.state, self.point_rng)
            point |= {name: v.astype(np.float32) for name, v in point.items() if np.size(v) > _LARGE_SIZE}
            self.points = [*self.points[1 - _POINTS :], point]
