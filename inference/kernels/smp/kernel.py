"""The Gibbs kernel of SMP, for any design, with or without effects of subjects and of samples."""

from collections.abc import Collection, Mapping

import numpy as np

from protmiss.inference.engine.kernel import Point, State
from protmiss.inference.kernels.smp.base import SelectionKernel, normal_density, variance_density
from protmiss.inference.kernels.smp.variables import Variables
from protmiss.models.parts.declaration import Declaration

_GROUPS = {"subject": "paired", "sample": "population"}  # and the option that gives each its effects


class SmpKernel(SelectionKernel):
    """Samples `protmiss.models.smp`.

    A protein's block holds its effects and then its subject effects. Sample effects stay outside it,
    so that the population form costs no more for each cell in a large cohort.
    """

    blocks = ("effect",)

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        design = declaration.design
        self.groups = [group for group, option in _GROUPS.items() if declaration.options.get(option, False)]
        self.width, self.terms = len(design.columns), len(design.terms)
        rows, families = design.matrix, [(columns, "effect_variance") for columns in design.terms.values()]
        if "subject" in self.groups:
            rows = np.hstack([rows, np.eye(design.subject.max() + 1)[design.subject]])
            families.append((slice(self.width, rows.shape[1]), "subject_variance"))
        sample = design.sample if "sample" in self.groups else np.zeros(len(rows), int)
        super().__init__(declaration, frozen, rows, sample, families)

    def named_effects(self, variables: Variables) -> Point:
        block, variance = variables.block, variables.block_variance
        named = {"effect": block[:, : self.width], "effect_variance": variance[: self.terms]}
        if "subject" in self.groups:
            named |= {"subject_effect": block[:, self.width :], "subject_variance": variance[-1, ...]}
        if "sample" in self.groups:
            named["sample_effect"] = variables.sample_effect
            named["sample_variance"] = variables.sample_variance[0, ...]
        return named

    def initial_effects(self, rng: np.random.Generator) -> Point:
        design, proteins = self.declaration.design, len(self.proteins)
        point = {
            "effect": rng.normal(0, 0.2, (proteins, self.width)),
            "effect_variance": rng.uniform(0.3, 1.0, self.terms) ** 2,
        }
        for group in self.groups:
            point[f"{group}_effect"] = rng.normal(0, 0.1, (proteins, getattr(design, group).max() + 1))
            point[f"{group}_variance"] = np.array(rng.uniform(0.2, 0.6) ** 2)
        return point

    def widen(self, state: State, sd: float) -> None:
        state["block_variance"][: self.terms] = sd**2

    def effect_densities(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        prior = self.prior.effect_shape, self.prior.effect_scale
        widths = [columns.stop - columns.start for columns in self.declaration.design.terms.values()]
        terms = {
            "effect": normal_density(point["effect"], 0.0, np.repeat(point["effect_variance"], widths)),
            "effect_variance": variance_density(point["effect_variance"], *prior),
        }
        for group in self.groups:
            variance = point[f"{group}_variance"]
            terms[f"{group}_effect"] = normal_density(point[f"{group}_effect"], 0.0, variance)
            terms[f"{group}_variance"] = variance_density(variance, *prior)
        return terms
