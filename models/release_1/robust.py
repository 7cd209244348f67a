"""The default model for label-free and SILAC data: probit selection on a robust hierarchical mean.

    y = feature level + run offset + (design row) . (the protein's effects)
        + the protein's random terms + the feature's random terms + noise
    P(detected | y) = Phi(run's intercept + feature's detectability + slope * y)

Levels and intercepts are relative to the mean observed intensity. docs/robust.md has the reasons.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from protmiss.experiment.design import make_design
from protmiss.models.cells import flatten
from protmiss.models.declaration import coordinates, declare, set_priors
from protmiss.models.distributions import SelectedNormal
from protmiss.models.robust_terms import SMALLEST_NOISE_SD, TERM_LOG_SD_RANGE, announce, supported_terms
from protmiss.models.scale_mixture import ScaleMixtureNormal


@dataclass(frozen=True)
class Priors:
    """All in log2 units. Changing a value, here or by argument, keeps the compiled sampler."""

    effect_scales: tuple[float, ...] = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)  # each protein has one
    effect_concentration: tuple[float, ...] = (10, 1, 1, 1, 1, 1, 0.3, 0.1)  # Dirichlet, on their shares
    lean_limit: float = 1.5  # uniform, on how far a condition's effects lean one way, in scales
    least_leaning_scale: float = 0.2  # proteins on smaller scales stay centred, and so define zero
    mean_level_sd: float = 5.0
    level_sd: float = 3.0  # half-normal, on the spreads of protein levels and of feature levels
    run_offset_sd: float = 1.0
    run_noise_sd: float = 0.3  # of the log of a run's multiple of the noise
    noise_log_sd_mean: float = -1.2  # normal, on the typical log standard deviation of the noise
    noise_log_sd_sd: float = 1.0
    noise_trend_sd: float = 0.2  # on its slope in a feature's mean intensity
    noise_spread_median: float = 0.5  # log-normal, on how far features depart from that line
    noise_spread_log_sd: float = 0.3
    term_log_sd_mean: float = -1.5  # normal, on the typical log standard deviation of a random term
    term_log_sd_sd: float = 0.6
    term_spread: float = 0.5  # Student's t, on how far proteins depart from that
    term_tail_df: float = 5.0
    outlier_factor: float = 3.0  # an outlier's multiple of the noise
    outlier_count: float = 1.0  # beta, on the share of outliers
    inlier_count: float = 20.0
    detection_sd: float = 3.0  # on each run's intercept
    detectability_sd: float = 1.0  # half-normal, on the spread of features around the curve
    slope_mean: float = 0.5
    slope_sd: float = 1.0
    fixed_slope: float | None = None


def build(
    exp: xr.Dataset, formula: str = "~ condition", *, priors: Mapping[str, Any] | None = None
) -> pm.Model:
    """Declare the model for a normalised experiment and a design; `priors` sets fields of `Priors`."""
    prior, design, cells = set_priors(Priors(), priors), make_design(exp, formula), flatten(exp)
    terms = announce(supported_terms(exp, design), prior)
    feature, run, protein = cells.indices()
    protein_of = pt.constant(terms.protein)

    def random_term(name: str, unit: str) -> Any:
        """An effect for each protein or feature and each level of a term. Some proteins vary far more."""
        owner = "feature" if name == "feature_sample" else "protein"
        log_sd = pm.Normal(f"{name}_log_sd", prior.term_log_sd_mean, prior.term_log_sd_sd)
        log_sd += prior.term_spread * pm.StudentT(f"{name}_sd_z", prior.term_tail_df, dims=owner)
        sd = pm.Deterministic(f"{name}_sd", pt.exp(pt.clip(log_sd, *TERM_LOG_SD_RANGE)), dims=owner)
        sd = sd if owner == unit else sd[protein_of]
        return sd[:, None] * pm.Normal(f"{name}_z", dims=(unit, f"{name}_level"))

    with pm.Model(coords=coordinates(exp, design) | terms.coords | {"scale": prior.effect_scales}) as model:
        # Effects: most proteins have a tiny scale, and the data say how many have each larger one.
        counts, scales = np.array(prior.effect_concentration, float), np.array(prior.effect_scales)
        weights = pm.Dirichlet("effect_weights", counts, dims=("formula_term", "scale"))
        blocks = []
        for k, term in enumerate(design.terms):
            lean, dims = pt.zeros(1), ("protein", f"term_{k}")
            if term == design.factor:  # changes may mostly go one way, or follow one pattern
                lean = pm.Uniform("lean", -prior.lean_limit, prior.lean_limit, dims=dims[1])
            means = (lean - lean.mean()) * np.where(scales < prior.least_leaning_scale, 0, scales)[:, None]
            blocks.append(ScaleMixtureNormal(f"effect_{k}", weights[k], scales, means=means, dims=dims))
        effect = pm.Deterministic("effect", pt.concatenate(blocks, axis=1), dims=("protein", "term"))
        amount = effect @ design.matrix.T
        for name, codes in terms.by_protein.items():  # replicates and subjects
            amount += random_term(name, "protein")[:, codes]

        offset = pt.zeros(exp.sizes["run"])
        if terms.has_run_offsets:
            offset = pm.Normal("run_offset", 0, prior.run_offset_sd, dims="run")

        # The data see only differences between runs. Moving the means into the levels spares NUTS a ridge.
        abundance = pm.Deterministic(
            "abundance", amount - amount.mean(axis=1)[:, None], dims=("protein", "run")
        )
        expected = pm.Normal("mean_level", 0, prior.mean_level_sd) + amount.mean(axis=1) + offset.mean()
        level = pm.Normal(
            "protein_level", expected, pm.HalfNormal("protein_sd", prior.level_sd), dims="protein"
        )
        if terms.has_features:
            feature_sd = pm.HalfNormal("feature_sd", prior.level_sd)
            level = pm.Normal("level", level[protein_of], feature_sd, dims="feature")
        level = pm.Deterministic("feature_level", cells.centre + level, dims="feature")
        mean = level[feature] + (offset - offset.mean())[run] + abundance[protein, run]
        for name, codes in terms.by_feature.items():  # a feature's own response to conditions and blocks
            mean += random_term(name, "feature")[feature, pt.constant(codes)[run]]

        # Noise: log-normal around a line in brightness, with a multiple for each run, and rare outliers.
        log_sd = pm.Normal("noise_log_sd", prior.noise_log_sd_mean, prior.noise_log_sd_sd)
        log_sd += pm.Normal("noise_trend", 0, prior.noise_trend_sd) * terms.brightness
        spread = pm.LogNormal("noise_spread", np.log(prior.noise_spread_median), prior.noise_spread_log_sd)
        log_sd += spread * pm.Normal("noise_sd_z", dims="feature")
        noise_sd = pm.Deterministic("noise_sd", pt.maximum(pt.exp(log_sd), SMALLEST_NOISE_SD), dims="feature")
        run_noise = pm.Normal("run_noise", 0, prior.run_noise_sd, dims="run")
        sd = noise_sd[feature] * pt.exp(run_noise - run_noise.mean())[run]
        share = pm.Beta("outlier_share", prior.outlier_count, prior.inlier_count)

        # Detection, unless nothing is missing.
        if terms.has_gaps:
            slope = prior.fixed_slope
            slope = pm.Normal("detection_slope", prior.slope_mean, prior.slope_sd) if slope is None else slope
            by_run = pm.Normal("run_detection", 0, prior.detection_sd, dims="run")
            by_run = pm.Deterministic("detection_intercept", by_run - slope * cells.centre, dims="run")
            by_feature = pm.Normal("detectability_z", dims="feature")
            by_feature *= pm.HalfNormal("detectability_sd", prior.detectability_sd)
            intercept = by_run[run] + pm.Deterministic("detectability", by_feature, dims="feature")[feature]
            laws = [SelectedNormal.dist(mean, k * sd, intercept, slope) for k in (1, prior.outlier_factor)]
        else:
            laws = [pm.Normal.dist(mean, k * sd) for k in (1, prior.outlier_factor)]
        pm.Mixture("intensity", pt.stack([1 - share, share]), laws, observed=cells.value)
    return declare(model, "robust", exp, design, prior)
