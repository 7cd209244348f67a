"""M5, the midpoint mixed model with a missingness mechanism (O'Brien et al., preprint), for two samples.

    y = the peptide's midpoint -/+ the protein's fold change / 2 + noise
    P(detected | y) = Phi(a + b y)

Without the second line it is that paper's M3.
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
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.models.parts.cells import flatten
from protmiss.models.parts.declaration import coordinates, declare, set_priors
from protmiss.models.parts.distributions import SelectedNormal
from protmiss.models.parts.smp_options import add_missing_intensity, check_options


@dataclass(frozen=True)
class Priors:
    """The paper's Table 2. Each variance is inverse gamma, with a shape and a scale."""

    noise_shape: float = 0.001  # the paper's sigma
    noise_scale: float = 0.001
    level_shape: float = 0.001  # xi, for the midpoints
    level_scale: float = 0.001
    effect_shape: float = 0.001  # tau, for the fold changes
    effect_scale: float = 0.001
    level_mean_sd: float = 100.0  # around the mean observed intensity
    fold_change_mean_sd: float = 100.0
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
    selection: bool = True,
    missing: str = "integrated",
) -> pm.Model:
    """Declare M5. The fold change is the second level minus the first.

    Parameters
    ----------
    exp, formula
        The normalised experiment, and one factor with two levels.
    priors
        Values for the fields of `Priors`.
    selection
        False ignores the undetected cells, which gives M3.
    missing
        Undetected intensities are always ``"integrated"`` out; ``"explicit"`` also draws them.
    """
    check_options(missing, selection=selection)
    prior, design, cells = set_priors(Priors(), priors), make_design(exp, formula), flatten(exp)
    if len(design.columns) != 2 or [len(levels) for levels in design.levels.values()] != [2]:
        raise InputError(
            f"m5 compares two conditions and nothing else, but {design.formula!r} has "
            f"{len(design.columns)} columns. Use --model smp or --model robust."
        )
    if design.replicate_df > 0:
        warnings.warn(
            "m5 takes the runs of a condition for one sample, so where samples vary its intervals are too "
            "narrow. Use --model robust.",
            ProtmissWarning,
            stacklevel=2,
        )

    with pm.Model(coords=coordinates(exp, design)) as model:
        level_mean = pm.Normal("level_mean", cells.centre, prior.level_mean_sd)
        level_variance = pm.InverseGamma("level_variance", prior.level_shape, prior.level_scale)
        midpoint = pm.Normal("feature_level", level_mean, pt.sqrt(level_variance), dims="feature")

        change_mean = pm.Normal("fold_change_mean", 0, prior.fold_change_mean_sd)
        change_variance = pm.InverseGamma("fold_change_variance", prior.effect_shape, prior.effect_scale)
        change = pm.Normal("fold_change", change_mean, pt.sqrt(change_variance), dims="protein")
        effect = pm.Deterministic("effect", change[:, None] * np.array([-0.5, 0.5]), dims=("protein", "term"))
        abundance = pm.Deterministic("abundance", effect @ design.matrix.T, dims=("protein", "run"))

        feature, run, protein = cells.indices()
        mean = midpoint[feature] + abundance[protein, run]
        noise_variance = pm.InverseGamma("noise_variance", prior.noise_shape, prior.noise_scale)
        noise_sd = pm.Deterministic("noise_sd", pt.sqrt(noise_variance))

        if selection:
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
        else:
            seen = np.flatnonzero(np.isfinite(cells.value))
            pm.Normal("intensity", mean[seen], noise_sd, observed=cells.value[seen])
    return declare(model, "m5", exp, design, prior, selection=selection, missing=missing)
