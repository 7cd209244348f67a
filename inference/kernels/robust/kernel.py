"""The robust model's sweep, and the translation between its state and the graph's variables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from protmiss.inference.engine.kernel import Kernel, Point, State
from protmiss.inference.kernels.robust import density, evidence, points
from protmiss.inference.kernels.robust.absent import update_absent
from protmiss.inference.kernels.robust.data import lay_out
from protmiss.inference.kernels.robust.detection import update_feature_detection, update_run_detection
from protmiss.inference.kernels.robust.features import update_features, update_level_priors
from protmiss.inference.kernels.robust.matching import update_matching
from protmiss.inference.kernels.robust.noise import update_feature_noise, update_outliers
from protmiss.inference.kernels.robust.noise_jump import jump_feature_noise
from protmiss.inference.kernels.robust.samples import technical_replicates_merged, update_samples
from protmiss.inference.kernels.robust.sharpness import update_sharpness
from protmiss.inference.kernels.robust.sporadic import update_sporadic
from protmiss.inference.kernels.robust.start import starting_state
from protmiss.inference.kernels.robust.strays import update_strays
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.vector_math import standard_normal
from protmiss.models.parts.declaration import Declaration


class RobustKernel(Kernel):
    """Partially collapsed Gibbs and Metropolis steps for `protmiss.models.robust`."""

    default_tune = 250
    default_draws = 800

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        super().__init__(declaration, frozen)
        self.data = lay_out(declaration)
        self.shared = points.shared_names(self.data)

    def initial_state(self, rng: np.random.Generator) -> State:
        return starting_state(self.data, rng)

    def sweep(self, state: State, rng: np.random.Generator, tuning: bool) -> None:
        sweep = Sweep(self.data, state, rng, self.frozen, tuning)
        if "_mean" not in state:  # a new state, perhaps in the graph's double precision
            for name in self.data.terms.by_protein | self.data.terms.by_feature:
                state[name] = state[name].astype(np.float32)
            evidence.fill_means(sweep)
        has_gaps = self.data.terms.has_gaps
        if has_gaps and sweep.every(4, 1) and not sweep.settles:
            update_strays(sweep)
        if has_gaps and (sweep.every(2, 1) or sweep.settles):
            update_absent(sweep)  # this and the next sum out what the third draws
            update_sporadic(sweep)
            update_matching(sweep)
        _update_means(sweep, *evidence.cell_evidence(sweep))
        update_level_priors(sweep)
        evidence.fill_means(sweep)
        if sweep.updates_variances:
            if sweep.every(4):
                jump_feature_noise(sweep)
            update_outliers(sweep)
            update_feature_noise(sweep)
        if has_gaps and sweep.every(2):
            update_feature_detection(sweep)
        if has_gaps and sweep.every(4):
            update_run_detection(sweep)
        if has_gaps and sweep.every(2):
            update_sharpness(sweep)
        _draw_imbalance(sweep)
        state["sweeps"] = np.asarray(state["sweeps"] + 1)

    def to_point(self, state: State, rng: np.random.Generator) -> Point:
        return points.to_point(self.data, state)

    def set_point(self, state: State, point: Mapping[str, np.ndarray], rng: np.random.Generator) -> None:
        state.update(points.from_point(self.data, point))
        state.pop("_mean", None)
        density.draw_classes(self.declaration.exp, self.data, state, rng)

    def log_density(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        return density.log_density(self.declaration.exp, self.data, point)

    def record(self, state: State) -> Point:
        return points.recorded(self.data, state)

    def averaged(self, state: State) -> Point:
        return points.averaged(self.data, state)

    def wide_priors(self, sd: float) -> Any:
        priors = self.declaration.priors
        off = {
            name: 0.0 for name in ("lean_limit", "effect_stretch", "imbalance_sd") if hasattr(priors, name)
        }
        return replace(priors, effect_scales=(sd,), effect_concentration=(1.0,), **off)

    def widen(self, state: State, sd: float) -> None:
        for name in ("lean", "imbalance", "imbalance_z"):
            state.pop(name, None)
        state["effect_weights"] = np.ones((len(state["effect_weights"]), 1))
        state["scale_class"][:] = 0


def _draw_imbalance(sweep: Sweep) -> None:
    """Draw the chance imbalance from its prior: the data see only its sum with the effects."""
    if "imbalance" in sweep.state:
        sweep.state["imbalance_z"] = standard_normal(sweep.rng, sweep.state["effect"].shape)
    if sweep.moves("imbalance"):
        sweep["imbalance"] = sweep.data.priors.imbalance_sd * abs(sweep.rng.standard_normal())


def _update_means(sweep: Sweep, precision: np.ndarray, pull: np.ndarray) -> None:
    """Update every term of the cells' means, which given the evidence are a Gaussian linear model."""
    if "feature_sample" not in sweep.state:
        update_features(sweep, precision, pull)
        update_samples(sweep, precision, pull)
        return
    with technical_replicates_merged(sweep, precision, pull) as (precision, pull):
        update_features(sweep, precision, pull)
        pull -= precision * sweep.by_feature(update_samples(sweep, precision, pull))
