"""SMP, the selection model for proteomics (O'Brien et al. 2018).

    y = feature level + (design row) . (the protein's effects) + noise
    P(detected | y) = Phi(a + b y)

The population form adds an effect for each protein and biological sample, so that the effects describe
the population from which the samples came.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from protmiss.experiment.design import make_design
from protmiss.experiment.errors import ProtmissWarning
from protmiss.models.parts.cells import flatten
from protmiss.models.parts.declaration import coordinates, declare, set_priors
from protmiss.models.parts.distributions import SelectedNormal
from protmiss.models.parts.smp_options import add_missing_intensity, check_options, group_names


@dataclass(frozen=True)
class Priors:
    """The authors' vague priors. Each variance is inverse gamma, with a shape and a scale."""

    noise_shape: float = 0.001
    noise_scale: float = 0.001
    level_shape: float = 0.001
    level_scale: float = 0.001
    effect_shape: float = 0.001  # for each term of the formula, and for subjects and samples
    effect_scale: float = 0.001
    level_mean_sd: float = 100.0  # around the mean observed intensity
    offset_mean: float = 0.0  # the offset is a + b y at the mean observed intensity
    offset_sd: float = 100.0
    slope_mean: float = 0.0
    slope_sd: float = 100.0
    fixed_slope: float | None = None


def build(
    exp: xr.Dataset,
    formula: str = "~ condition",
    *,
    priors: Mapping[str, Any] | None = None,
    population: bool = False,
    paired: bool = True,
    missing: str = "integrated",
) -> pm.Model:
    """Declare SMP.

    Parameters
    ----------
    exp, formula
        The normalised experiment, and its design.
    priors
        Values for the fields of `Priors`.
    population
        Give each protein an effect in each biological sample.
    paired
        Give each protein an effect in each subject, if subjects gave several samples and the formula
        does not name them.
    missing
        Undetected intensities are always ``"integrated"`` out; ``"explicit"`` also draws them.
    """
    check_options(missing, population=population, paired=paired)
    prior, design, cells = set_priors(Priors(), priors), make_design(exp, formula), flatten(exp)
    paired = paired and design.has_repeated_measures and "subject" not in design.variables
    if not population:
        warnings.warn(
            "smp treats a protein's peptides as independent replicates, so where samples vary its "
            "intervals are too narrow and many of its calls are false. Use --option population=true, or "
            "--model robust.",
            ProtmissWarning,
            stacklevel=2,
        )
    term_of_column = np.repeat(range(len(design.terms)), [s.stop - s.start for s in design.terms.values()])

    with pm.Model(coords=coordinates(exp, design) | {"formula_term": list(design.terms)}) as model:
        level_mean = pm.Normal("level_mean", cells.centre, prior.level_mean_sd)
        level_variance = pm.InverseGamma("level_variance", prior.level_shape, prior.level_scale)
        level = pm.Normal("feature_level", level_mean, pt.sqrt(level_variance), dims="feature")

        variance = pm.InverseGamma(
            "effect_variance", prior.effect_shape, prior.effect_scale, dims="formula_term"
        )
        effect = pm.Normal("effect", 0, pt.sqrt(variance)[term_of_column], dims=("protein", "term"))
        abundance = effect @ design.matrix.T
        for name, codes, wanted in [
            ("subject", design.subject, paired),
            ("sample", design.sample, population),
        ]:
            if wanted:
                model.add_coord(f"{name}_name", group_names(design, name))
                variance = pm.InverseGamma(f"{name}_variance", prior.effect_shape, prior.effect_scale)
                own = pm.Normal(f"{name}_effect", 0, pt.sqrt(variance), dims=("protein", f"{name}_name"))
                abundance += own[:, codes]
        abundance = pm.Deterministic("abundance", abundance, dims=("protein", "run"))

        feature, run, protein = cells.indices()
        mean = level[feature] + abundance[protein, run]
        noise_variance = pm.InverseGamma("noise_variance", prior.noise_shape, prior.noise_scale)
        noise_sd = pm.Deterministic("noise_sd", pt.sqrt(noise_variance))

        if prior.fixed_slope is None:
            slope = pm.Normal("detection_slope", prior.slope_mean, prior.slope_sd)
        else:
            slope = pm.Deterministic("detection_slope", pt.constant(prior.fixed_slope, dtype="float64"))
        offset = pm.Normal("detection_offset", prior.offset_mean, prior.offset_sd)
        intercept = pm.Deterministic("detection_intercept", offset - slope * cells.centre)
        # A gap is minus infinity in cells.value, to which an ordinary distribution gives no density.
        SelectedNormal("intensity", mean, noise_sd, intercept, slope, observed=cells.value)
        if missing == "explicit":
            add_missing_intensity(exp, cells, mean, noise_sd, intercept, slope)
    return declare(model, "smp", exp, design, prior, population=population, paired=paired, missing=missing)
