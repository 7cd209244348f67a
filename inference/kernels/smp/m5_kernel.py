"""The Gibbs kernel of M5 and M3: one effect for each protein, with a learnt mean and variance."""

from collections.abc import Collection, Mapping

import numpy as np

from protmiss.inference.engine.kernel import Point, State
from protmiss.inference.kernels.smp.base import SelectionKernel, normal_density, variance_density
from protmiss.inference.kernels.smp.proteins import draw_effects, draw_levels
from protmiss.inference.kernels.smp.variances import draw_normal, draw_stretch, draw_variance
from protmiss.models.parts.declaration import Declaration

_HALVES = np.array([[-0.5, 0.5]])


class M5Kernel(SelectionKernel):
    """Samples `protmiss.models.m5`."""

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        rows = declaration.design.matrix @ _HALVES.T
        own_shared = ("fold_change_mean", "fold_change_variance")
        super().__init__(declaration, frozen, rows, np.zeros(len(rows)), ("fold_change",), own_shared)
        self.no_sample_effect = np.zeros((len(self.proteins), 1))

    def initial_effects(self, rng: np.random.Generator) -> State:
        spread = rng.uniform(0.5, 1.5)
        return {
            "fold_change": rng.normal(0, 0.3 * spread, len(self.proteins)),
            "fold_change_mean": np.array(rng.normal(0, 0.2)),
            "fold_change_variance": np.array(spread**2),
        }

    def abundance(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.dot(values["fold_change"][:, None], self.rows.T)

    def update_proteins(self, state: State, scores: np.ndarray, rng: np.random.Generator) -> None:
        shared, change = state["shared"], state["fold_change"][:, None]
        mean, variance = float(state["fold_change_mean"]), float(state["fold_change_variance"])
        totals, gradient, curvature = draw_effects(
            rng, self.layout, shared, scores, self.no_sample_effect, mean, np.array([1 / variance]), change
        )
        deviations = change - mean
        shape, scale = self.prior.effect_shape, self.prior.effect_scale
        if "fold_change_variance" not in self.frozen:
            stretch = draw_stretch(rng, variance, gradient[0], curvature[0, 0], shape, scale)
            gradient -= (stretch - 1) * curvature[0]
            deviations *= stretch
            variance = draw_variance(rng, deviations, shape, scale)
        if "fold_change_mean" in self.frozen:
            change[:] = mean + deviations
        else:
            # The mean moves first with the fold changes in tow, and then alone.
            prior_precision = self.prior.fold_change_mean_sd**-2
            mean += draw_normal(rng, gradient[1] - mean * prior_precision, curvature[1, 1] + prior_precision)
            change[:] = mean + deviations
            mean = draw_normal(rng, change.sum() / variance, len(change) / variance + prior_precision)
        state["fold_change_mean"], state["fold_change_variance"] = np.array(mean), np.array(variance)
        draw_levels(rng, self.layout, shared, totals, change, state["level"])

    def widen(self, state: State, sd: float) -> None:
        state["fold_change_mean"], state["fold_change_variance"] = np.array(0.0), np.array(2 * sd**2)

    def record(self, state: State) -> Point:
        return super().record(state) | {"effect": np.dot(state["fold_change"][:, None], _HALVES)}

    def effect_densities(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        mean, variance = point["fold_change_mean"], point["fold_change_variance"]
        return {
            "fold_change": normal_density(point["fold_change"], mean, variance),
            "fold_change_mean": normal_density(mean, 0.0, self.prior.fold_change_mean_sd**2),
            "fold_change_variance": variance_density(
                variance, self.prior.effect_shape, self.prior.effect_scale
            ),
        }
