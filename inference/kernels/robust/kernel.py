"""The robust model's kernel: its table of updates, and its state as the engine sees it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from protmiss.inference.engine.kernel import Kernel, Point, State
from protmiss.inference.kernels.robust import density, points
from protmiss.inference.kernels.robust.data import lay_out
from protmiss.inference.kernels.robust.scales import variability_of
from protmiss.inference.kernels.robust.start import starting_arrays
from protmiss.inference.kernels.robust.state import set_precision, shared_arrays, view
from protmiss.inference.kernels.robust.sweep import Sweep, make_work
from protmiss.inference.kernels.robust.table import schedule_for
from protmiss.inference.updates.edits import Edits
from protmiss.models.parts.declaration import Declaration

_SETTLING = 30  # sweeps in which a chain is still on its way from the start to the data


class RobustKernel(Kernel):
    """Partially collapsed Gibbs and Metropolis steps for `protmiss.models.robust`."""

    default_tune = 250
    default_draws = 800

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        super().__init__(declaration, frozen)
        self.data = lay_out(declaration)
        self.shared = self.data.shared
        self.blocks = tuple(f"effect_{k}" for k in range(len(declaration.design.terms)))
        self.variability = self.data.terms.variability and f"{self.data.terms.variability}_sd"
        self.moving = frozenset(self.shared) - self.frozen
        self.schedule, self.settling = (schedule_for(self.data, settles) for settles in (False, True))

    def initial_state(self, rng: np.random.Generator) -> State:
        return starting_arrays(self.data, rng)

    def sweep(self, state: State, rng: np.random.Generator, tuning: bool, edits: Edits | None = None) -> None:
        scratch: dict[str, Any] = state
        if "_work" not in scratch:
            set_precision(self.data, state, np.float32)
            scratch["_work"] = make_work(self.data)
        number = int(state["sweeps"])
        schedule = self.settling if tuning and number < _SETTLING else self.schedule
        chain = view(self.data, state), scratch["_work"], rng, self.moving, tuning
        schedule.run(Sweep(self.data, *chain, edits, self.blocks[0] in self.frozen), number)
        state["sweeps"][...] = number + 1

    def to_point(self, state: State, rng: np.random.Generator) -> Point:
        return points.to_point(self.data, view(self.data, state))

    def set_point(self, state: State, point: Mapping[str, np.ndarray], rng: np.random.Generator) -> None:
        state.pop("_work", None)
        points.set_point(self.data, state, point)
        density.draw_classes(self.declaration.exp, self.data, view(self.data, state), rng)

    def log_density(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        return density.log_density(self.declaration.exp, self.data, point)

    def record(self, state: State) -> Point:
        return points.recorded(self.data, view(self.data, state))

    def averaged(self, state: State) -> Point:
        return points.averaged(self.data, view(self.data, state))

    def shared_values(self, state: State) -> Point:
        return shared_arrays(self.data, view(self.data, state))

    def variability_values(self, state: State) -> np.ndarray:
        return variability_of(self.data, state[f"{self.data.terms.variability}_log_sds"])

    def wide_priors(self, sd: float) -> Any:
        priors = self.declaration.priors
        off = {
            name: 0.0 for name in ("lean_limit", "effect_stretch", "imbalance_sd") if hasattr(priors, name)
        }
        return replace(priors, effect_scales=(sd,), effect_concentration=(1.0,), **off)

    def widen(self, state: State, sd: float) -> None:
        state["effect_weights"] = np.ones((len(state["effect_weights"]), 1))
        state["scale_class"][:] = 0
