"""The Gibbs kernel of SMP, for any design, with or without effects of subjects and of samples."""

from collections.abc import Collection, Mapping

import numpy as np

from protmiss.inference.engine.kernel import Point, State
from protmiss.inference.kernels.smp.base import SelectionKernel, normal_density, variance_density
from protmiss.inference.kernels.smp.proteins import draw_effects, draw_levels, draw_sample_effects
from protmiss.inference.kernels.smp.variances import draw_stretch, draw_variance
from protmiss.models.parts.declaration import Declaration


class SmpKernel(SelectionKernel):
    """Samples `protmiss.models.smp`.

    A protein's block holds its effects and then its subject effects. Sample effects stay outside it,
    so that the population form costs no more for each cell in a large cohort.
    """

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        design = declaration.design
        self.is_paired = declaration.options.get("paired", False)
        self.is_population = declaration.options.get("population", False)
        self.width = len(design.columns)
        self.term_of_column = np.repeat(
            range(len(design.terms)), [s.stop - s.start for s in design.terms.values()]
        )
        # The columns of the block that share a variance, and the variable and position of that variance.
        self.families = [(columns, "effect_variance", k) for k, columns in enumerate(design.terms.values())]
        rows = design.matrix
        if self.is_paired:
            rows = np.hstack([rows, np.eye(design.subject.max() + 1)[design.subject]])
            self.families.append((slice(self.width, rows.shape[1]), "subject_variance", 0))
        sample = design.sample if self.is_population else np.zeros(len(rows), int)
        self.sample_rows = np.ascontiguousarray(rows[np.unique(sample, return_index=True)[1]])
        self.groups = ["subject"] * self.is_paired + ["sample"] * self.is_population
        own = ("effect", *(f"{group}_effect" for group in self.groups))
        own_shared = ("effect_variance", *(f"{group}_variance" for group in self.groups))
        super().__init__(declaration, frozen, rows, sample, own, own_shared)

    def initial_effects(self, rng: np.random.Generator) -> State:
        design, proteins = self.declaration.design, len(self.proteins)
        state = {
            "effect": rng.normal(0, 0.2, (proteins, self.width)),
            "effect_variance": rng.uniform(0.3, 1.0, len(design.terms)) ** 2,
            "sample_effect": np.zeros((proteins, 1)),
        }
        for group in self.groups:
            state[f"{group}_effect"] = rng.normal(0, 0.1, (proteins, getattr(design, group).max() + 1))
            state[f"{group}_variance"] = np.array(rng.uniform(0.2, 0.6) ** 2)
        return state

    def abundance(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        design = self.declaration.design
        abundance = np.dot(values["effect"], design.matrix.T)
        for group in self.groups:
            abundance += values[f"{group}_effect"][:, getattr(design, group)]
        return abundance

    def update_proteins(self, state: State, scores: np.ndarray, rng: np.random.Generator) -> None:
        data, shared = self.layout, state["shared"]
        block = np.empty((len(self.proteins), self.rows.shape[1]))
        totals, gradient, curvature = draw_effects(
            rng, data, shared, scores, state["sample_effect"], 0.0, self._prior_precision(state), block
        )
        for columns, name, position in self.families:
            own = gradient[columns].sum(), curvature[columns, columns].sum()
            stretch = self._update_variance(state, name, position, block[:, columns], *own, rng)
            gradient -= (stretch - 1) * curvature[:, columns].sum(axis=1)
        draw_levels(rng, data, shared, totals, block, state["level"])
        if self.is_population:
            effects = state["sample_effect"]
            priors = float(state["sample_variance"]), self._prior_precision(state)
            own = draw_sample_effects(
                rng, data, shared, scores, self.sample_rows, *priors, state["level"], block, effects
            )
            self._update_variance(state, "sample_variance", 0, effects, *own, rng)
        state["effect"] = block[:, : self.width]
        if self.is_paired:
            state["subject_effect"] = block[:, self.width :]

    def _prior_precision(self, state: State) -> np.ndarray:
        precision = np.empty(self.rows.shape[1])
        for columns, name, position in self.families:
            precision[columns] = 1 / state[name].flat[position]
        return precision

    def _update_variance(
        self,
        state: State,
        name: str,
        position: int,
        effects: np.ndarray,
        gradient: float,
        curvature: float,
        rng: np.random.Generator,
    ) -> float:
        """Stretch a family of effects in place, draw its variance, and return the stretch."""
        if name in self.frozen:
            return 1.0
        prior = self.prior.effect_shape, self.prior.effect_scale
        stretch = draw_stretch(rng, state[name].flat[position], gradient, curvature, *prior)
        effects *= stretch
        state[name].flat[position] = draw_variance(rng, effects, *prior)
        return stretch

    def widen(self, state: State, sd: float) -> None:
        state["effect_variance"][:] = sd**2

    def record(self, state: State) -> Point:
        return super().record(state) | {"effect": state["effect"].copy()}

    def effect_densities(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        prior = self.prior.effect_shape, self.prior.effect_scale
        terms = {
            "effect": normal_density(point["effect"], 0.0, point["effect_variance"][self.term_of_column]),
            "effect_variance": variance_density(point["effect_variance"], *prior),
        }
        for group in self.groups:
            variance = point[f"{group}_variance"]
            terms[f"{group}_effect"] = normal_density(point[f"{group}_effect"], 0.0, variance)
            terms[f"{group}_variance"] = variance_density(variance, *prior)
        return terms
