"""The default model for label-free and SILAC data: probit selection on a robust hierarchical mean.

    y = feature level + run offset + (design row) . (the protein's effects)
        + the protein's random terms + the feature's random terms + noise
    P(detected | y) = Phi(run's intercept + feature's detectability + slope * y)

A protein may also be absent from a sample, and a value may be a false match. Levels and intercepts are
relative to the mean observed intensity. docs/robust.md has the reasons.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from protmiss.experiment.annotations import annotations_of, membership  # noqa: F401 - for edits of `changes`
from protmiss.experiment.design import Design, make_design
from protmiss.models.parts.cells import Cells, flatten
from protmiss.models.parts.declaration import coordinates, declare, set_priors, switch
from protmiss.models.parts.distributions import SelectedNormal
from protmiss.models.parts.individuals import beyond_chance, error_of_one_sd, stretch_of
from protmiss.models.parts.recorded_intensity import RecordedIntensity
from protmiss.models.parts.robust_terms import (
    SMALLEST_NOISE_SD,
    TERM_LOG_SD_RANGE,
    Terms,
    announce,
    supported_terms,
    with_offset_sd,
)
from protmiss.models.parts.scale_mixture import ScaleMixtureNormal


@dataclass(frozen=True)
class Priors:
    """All in log2 units. Changing a value keeps the compiled sampler; at 0 a `switch` drops its part."""

    effect_scales: tuple[float, ...] = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)  # each protein has one
    effect_concentration: tuple[float, ...] = (1, 1, 1, 1, 1, 1, 1, 1)  # Dirichlet, on their shares
    lean_limit: float = switch(0.0)  # uniform, on how far a condition's effects lean one way, in scales
    least_leaning_scale: float = 0.2  # proteins on smaller scales stay centred, and so define zero
    mean_level_sd: float = 5.0
    level_sd: float = 3.0  # half-normal, on the spreads of protein levels and of feature levels
    run_offset_sd: float | None = None  # 0.03 after the default normalisation, and otherwise 1
    run_noise_sd: float = 0.3  # of the log of a run's multiple of the noise
    noise_log_sd_mean: float = -1.2  # normal, on the typical log standard deviation of the noise
    noise_log_sd_sd: float = 1.0
    noise_trend_sd: float = 0.2  # on its slope in a feature's mean intensity
    noise_spread_median: float = 0.5  # log-normal, on how far features depart from that trend
    noise_spread_log_sd: float = 0.3
    term_log_sd_mean: float = -1.5  # normal, on the typical log standard deviation of a random term
    term_log_sd_sd: float = 0.6
    term_spread: float = 0.4  # Student's t, on how far proteins and features depart from that
    term_tail_df: float = 5.0
    outlier_factor: float = 3.0  # an outlier's multiple of the noise
    outlier_count: float = 1.0  # beta, on the share of outliers
    inlier_count: float = 20.0
    detection_sd: float = 3.0  # on each run's intercept
    detectability_sd: float = 1.0  # half-normal, on the spread of features around the curve
    slope_mean: float = 0.5
    slope_sd: float = 1.0
    fixed_slope: float | None = None
    effect_stretch: float = switch(3.0)  # a scale is multiplied by hypot(1, this * the replicates' SD)
    imbalance_sd: float = switch(1.0)  # half-normal, on the groups' chance imbalance, in standard errors
    sd_by_feature: bool = True  # a feature's random terms have its own SD, and not its protein's
    absent_count: float = switch(1.0)  # beta, on the share of samples from which a protein is absent
    present_count: float = 200.0
    sporadic_shares: tuple[float, ...] = (0.2, 0.5, 0.8)  # of the samples that lack a sporadic protein
    false_match_count: float = switch(1.0)  # beta, on the share of cells that hold another ion's value
    true_match_count: float = 200.0
    false_match_sd: float = 3.0  # of those values, around the mean observed intensity


def build(
    exp: xr.Dataset, formula: str = "~ condition", *, priors: Mapping[str, Any] | None = None
) -> pm.Model:
    """Declare the model for a normalised experiment and a design; `priors` sets fields of `Priors`."""
    prior, design = with_offset_sd(set_priors(Priors(), priors), exp), make_design(exp, formula)
    terms, cells = announce(supported_terms(exp, design), prior), flatten(exp)

    with pm.Model(coords=coordinates(exp, design) | terms.coords | {"scale": prior.effect_scales}) as model:
        sds = {name: term_sd(name, terms, prior) for name in terms.by_protein | terms.by_feature}
        sds["noise"] = noise_sd(terms, prior)
        variability, stretch = sds.get(terms.variability), pt.ones(len(model.coords["protein"]))
        stretch = stretch if variability is None else stretch_of(variability, prior.effect_stretch)
        difference = changes(exp, design, stretch, prior)
        effects(difference, variability, design, terms, prior)
        typical, by_sample = samples(difference @ design.matrix.T, sds, cells, terms, prior)
        mean = by_sample + features(typical, sds, cells, terms, prior)
        own = detection(mean, *noise(sds["noise"], cells, prior), cells, terms, prior)
        observe(own, cells, terms, prior)
    return declare(model, "robust", exp, design, prior)


def term_sd(name: str, terms: Terms, prior: Priors) -> Any:
    """Return a random term's standard deviation for each of its proteins or features. Some vary far more."""
    owner = terms.sd_owner(name, prior.sd_by_feature)
    log_sd = pm.Normal(f"{name}_log_sd", prior.term_log_sd_mean, prior.term_log_sd_sd)
    log_sd += prior.term_spread * pm.StudentT(f"{name}_sd_z", prior.term_tail_df, dims=owner)
    sd = pm.Deterministic(f"{name}_sd", pt.exp(pt.clip(log_sd, *TERM_LOG_SD_RANGE)), dims=owner)
    return sd[pt.constant(terms.protein)] if owner == "protein" and name in terms.by_feature else sd


def noise_sd(terms: Terms, prior: Priors) -> Any:
    """Return each feature's noise, which is log-normal around a trend in its brightness."""
    log_sd = pm.Normal("noise_log_sd", prior.noise_log_sd_mean, prior.noise_log_sd_sd)
    log_sd += pm.Normal("noise_trend", 0, prior.noise_trend_sd) * terms.brightness
    spread = pm.LogNormal("noise_spread", np.log(prior.noise_spread_median), prior.noise_spread_log_sd)
    log_sd += spread * pm.Normal("noise_sd_z", dims="feature")
    return pm.Deterministic("noise_sd", pt.maximum(pt.exp(log_sd), SMALLEST_NOISE_SD), dims="feature")


def changes(exp: xr.Dataset, design: Design, stretch: Any, prior: Priors) -> Any:
    """Return how the groups of samples differ, by protein and term. Any prior here keeps the fit fast.

    Most proteins have a tiny scale, and the data say how many have each larger one. Each scale is multiplied
    by the protein's `stretch`, for those that vary most between replicates also change most. The sample table
    is ``design.samples``, and ``membership(exp, "pathway")`` reads a column of the table of --annotations.
    """
    counts, scales = np.array(prior.effect_concentration, float), np.array(prior.effect_scales)
    weights = pm.Dirichlet("effect_weights", counts, dims=("formula_term", "scale"))
    blocks = []
    for k, term in enumerate(design.terms):
        lean, dims = pt.zeros(1), ("protein", f"term_{k}")
        if prior.lean_limit and term == design.factor:  # changes may mostly go one way
            lean = pm.Uniform("lean", -prior.lean_limit, prior.lean_limit, dims=dims[1])
        means = (lean - lean.mean()) * np.where(scales < prior.least_leaning_scale, 0, scales)[:, None]
        blocks.append(
            ScaleMixtureNormal(f"effect_{k}", weights[k], scales, means=means, stretch=stretch, dims=dims)
        )
    return pt.concatenate(blocks, axis=1)


def effects(difference: Any, variability: Any, design: Design, terms: Terms, prior: Priors) -> None:
    """Declare ``effect``: the `difference`, less what chance would put between groups of few individuals.

    `variability` is each protein's standard deviation between replicates, or None if there are none.
    """
    effect = difference
    if prior.imbalance_sd and variability is not None:
        error = variability[:, None] * error_of_one_sd(design, terms.sample)
        chance_sd = pm.HalfNormal("imbalance", prior.imbalance_sd) * error
        effect = beyond_chance(
            difference, chance_sd, pm.Normal("imbalance_z", dims=("protein", "term")), design
        )
    pm.Deterministic("effect", effect, dims=("protein", "term"))


def samples(amount: Any, sds: dict[str, Any], cells: Cells, terms: Terms, prior: Priors) -> tuple[Any, Any]:
    """Declare ``abundance``: the `amount` that the design predicts, plus replicates and subjects.

    Return each protein's mean over the runs, and each cell's departure from it, run offsets included.
    """
    for name, codes in terms.by_protein.items():
        scores = pm.Normal(f"{name}_z", dims=("protein", f"{name}_level"))
        amount += (sds[name][:, None] * scores)[:, codes]
    offset = pt.zeros(len(terms.sample))
    if terms.has_run_offsets:
        offset = pm.Normal("run_offset", 0, prior.run_offset_sd, dims="run")
    # The data see only differences between runs. Moving the means into the levels spares NUTS a ridge.
    abundance = pm.Deterministic("abundance", amount - amount.mean(axis=1)[:, None], dims=("protein", "run"))
    _, run, protein = cells.indices()
    return amount.mean(axis=1) + offset.mean(), (offset - offset.mean())[run] + abundance[protein, run]


def features(typical: Any, sds: dict[str, Any], cells: Cells, terms: Terms, prior: Priors) -> Any:
    """Return the feature's part of each cell: its level, and its own response to conditions and blocks.

    A feature's level is around its protein's, which is around a common mean plus its `typical` amount.
    """
    feature, run, _ = cells.indices()
    expected = pm.Normal("mean_level", 0, prior.mean_level_sd) + typical
    level = pm.Normal("protein_level", expected, pm.HalfNormal("protein_sd", prior.level_sd), dims="protein")
    if terms.has_features:
        feature_sd = pm.HalfNormal("feature_sd", prior.level_sd)
        level = pm.Normal("level", level[pt.constant(terms.protein)], feature_sd, dims="feature")
    part = pm.Deterministic("feature_level", cells.centre + level, dims="feature")[feature]
    for name, codes in terms.by_feature.items():
        own = sds[name][:, None] * pm.Normal(f"{name}_z", dims=("feature", f"{name}_level"))
        part += own[feature, pt.constant(codes)[run]]
    return part


def noise(feature_sd: Any, cells: Cells, prior: Priors) -> tuple[Any, list[Any]]:
    """Return the shares of ordinary values and of outliers, and each cell's standard deviation as either."""
    feature, run, _ = cells.indices()
    run_noise = pm.Normal("run_noise", 0, prior.run_noise_sd, dims="run")
    sd = feature_sd[feature] * pt.exp(run_noise - run_noise.mean())[run]
    share = pm.Beta("outlier_share", prior.outlier_count, prior.inlier_count)
    return pt.stack([1 - share, share]), [sd, prior.outlier_factor * sd]


def detection_slope(prior: Priors) -> Any:
    """Return how much a doubling of the intensity adds to the probit of being detected."""
    return pm.Normal("detection_slope", prior.slope_mean, prior.slope_sd)


def detection(mean: Any, weights: Any, sds: list[Any], cells: Cells, terms: Terms, prior: Priors) -> Any:
    """Return the distribution of a protein's own value in each cell, which is more often lost when faint."""
    if not terms.has_gaps:
        return pm.Mixture.dist(weights, [pm.Normal.dist(mean, sd) for sd in sds])
    feature, run, _ = cells.indices()
    slope = detection_slope(prior) if prior.fixed_slope is None else prior.fixed_slope
    by_run = pm.Normal("run_detection", 0, prior.detection_sd, dims="run")
    by_run = pm.Deterministic("detection_intercept", by_run - slope * cells.centre, dims="run")
    by_feature = pm.Normal("detectability_z", dims="feature")
    by_feature *= pm.HalfNormal("detectability_sd", prior.detectability_sd)
    intercept = by_run[run] + pm.Deterministic("detectability", by_feature, dims="feature")[feature]
    return pm.Mixture.dist(weights, [SelectedNormal.dist(mean, sd, intercept, slope) for sd in sds])


def observe(own: Any, cells: Cells, terms: Terms, prior: Priors) -> None:
    """Declare the data. A protein may be absent from a sample, and a value may be a false match."""
    # A gap is minus infinity in cells.value, not NaN, which PyMC would impute. SelectedNormal gives it the
    # chance of going undetected. An ordinary distribution, such as pm.StudentT, would give it no density.
    absent_share = false_share = 0.0
    if prior.absent_count and terms.may_be_absent:
        absent_share = pm.Beta("absent_share", prior.absent_count, prior.present_count)
    if prior.false_match_count and terms.has_gaps:
        false_share = pm.Beta("false_match_share", prior.false_match_count, prior.true_match_count)
    sporadic = np.array(prior.sporadic_shares)
    RecordedIntensity(
        "intensity",
        own,
        cells.protein,
        terms.sample[cells.run],
        weights=pt.stack([1 - absent_share, *[absent_share / len(sporadic)] * len(sporadic)]),
        absent_shares=pt.stack([absent_share, *sporadic]),
        false_share=false_share,
        false_mean=np.float64(cells.centre),
        false_sd=prior.false_match_sd,
        observed=cells.value,
    )
