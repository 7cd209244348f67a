"""The Gibbs kernel of M5 and M3: one effect for each protein, with a learnt mean and variance."""

from collections.abc import Collection, Mapping

import numpy as np

from protmiss.inference.engine.kernel import Point, State
from protmiss.inference.kernels.smp.base import SelectionKernel, normal_density, variance_density
from protmiss.inference.kernels.smp.variables import Variables
from protmiss.models.parts.declaration import Declaration

_HALVES = np.array([[-0.5, 0.5]])


class M5Kernel(SelectionKernel):
    """Samples `protmiss.models.m5`."""

    blocks, width = ("fold_change",), 1

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        rows = declaration.design.matrix @ _HALVES.T
        families = [(slice(0, 1), "fold_change_variance")]
        super().__init__(declaration, frozen, rows, np.zeros(len(rows), int), families)

    def named_effects(self, variables: Variables) -> Point:
        return {
            "fold_change": variables.block[:, 0],
            "fold_change_mean": variables.block_mean[0, ...],
            "fold_change_variance": variables.block_variance[0, ...],
        }

    def initial_effects(self, rng: np.random.Generator) -> Point:
        spread = rng.uniform(0.5, 1.5)
        return {
            "fold_change": rng.normal(0, 0.3 * spread, len(self.proteins)),
            "fold_change_mean": np.array(rng.normal(0, 0.2)),
            "fold_change_variance": np.array(spread**2),
        }

    def widen(self, state: State, sd: float) -> None:
        state["block_mean"][:], state["block_variance"][:] = 0.0, 2 * sd**2

    def record(self, state: State) -> Point:
        return super().record(state) | {"effect": np.dot(state["block"], _HALVES)}

    def effect_densities(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        mean, variance = point["fold_change_mean"], point["fold_change_variance"]
        return {
            "fold_change": normal_density(point["fold_change"], mean, variance),
            "fold_change_mean": normal_density(mean, 0.0, self.prior.fold_change_mean_sd**2),
            "fold_change_variance": variance_density(
                variance, self.prior.effect_shape, self.prior.effect_scale
            ),
        }
