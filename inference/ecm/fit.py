"""Fitting the BADMM by maximum likelihood, a row at a time, as Chen et al. (2017) do."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design, make_design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.result import make_result
from protmiss.inference.ecm.features import Channels, Fits, FixedLink, fit_features
from protmiss.inference.ecm.link_estimates import binomial_estimate, least_squares_estimate, link_data
from protmiss.inference.engine.cluster import Cluster, connect
from protmiss.inference.engine.draws import DEFAULT_SEED
from protmiss.models.parts.badmm_layout import refuse_wide
from protmiss.models.parts.batch_design import has_peptide_rows, warn_of_weak_design
from protmiss.models.parts.batch_link import Link, anchored, announce, choose_link
from protmiss.models.parts.batches import (
    Batches,
    batches_of,
    features_as_proteins,
    protein_rows,
    require_flags,
)
from protmiss.models.parts.cells import mean_intensity

LINK_ESTIMATES = ("binomial", "least_squares", "profile")
MAX_PERMUTATIONS = 100_000

_BLOCK_ROWS = 2000
_PROFILE_ROUNDS = 50
_PROFILE_TOLERANCE = 1e-3


def fit_ecm(
    exp: xr.Dataset,
    formula: str = "~ condition",
    *,
    link: str | None = None,
    link_intercept: float | None = None,
    link_slope: float | None = None,
    link_covariates: str | Sequence[str] = (),
    link_estimate: str = "binomial",
    by_feature: bool = False,
    permutations: int = 0,
    seed: int = DEFAULT_SEED,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Fit every protein alone, from a summary of its features, or every feature alone.

    Parameters
    ----------
    exp, formula, link, link_intercept, link_slope, link_covariates, by_feature
        As for `protmiss.models.badmm.build`.
    link_estimate
        ``"binomial"`` and ``"least_squares"`` (equation 15) fit the link at each row's available-case mean.
        ``"profile"`` maximises the likelihood over the link and the rows together.
    permutations, seed
        With more than 0, contrasts get permutation p-values in place of Wald's.
    scheduler
        The address of a Dask scheduler, whose workers then fit blocks of rows.
    """
    require_flags(by_feature=by_feature)
    if link_estimate not in LINK_ESTIMATES:
        raise InputError(
            f"There is no link_estimate {link_estimate!r}. Choose from {', '.join(LINK_ESTIMATES)}."
        )
    if not isinstance(permutations, Integral) or not 0 <= permutations <= MAX_PERMUTATIONS:
        raise InputError(
            f"permutations cannot be {permutations!r}. Give a whole number, 0 to {MAX_PERMUTATIONS}."
        )
    exp = features_as_proteins(exp) if by_feature else exp
    design = make_design(exp, formula)
    refuse_wide(design)
    if has_peptide_rows(exp):
        logging.getLogger("protmiss").info(
            "ECM fits one row a protein, so its features are summarised first."
        )
    rows = rows_of(exp, design)
    chosen = choose_link(exp, rows.batches, link, link_intercept, link_slope, link_covariates)
    if link_estimate == "binomial":
        chosen = anchored(chosen, rows.batches)
    announce(chosen, rows.batches)
    warn_of_weak_design(design, rows.batches)
    if len(np.unique(design.subject[design.is_target])) < design.is_target.sum():
        warnings.warn(
            "ECM has no effect for a subject and takes its runs to be independent, so p-values can be far "
            "too small. Leave out --sampler ecm.",
            ProtmissWarning,
            stacklevel=2,
        )

    with connect(scheduler) as cluster:
        rows = replace(rows, cluster=cluster)
        fixed = estimate_link(rows, chosen, link_estimate)
        fits = rows.fit(fixed)
    if unfitted := np.sum(~fits.is_converged & rows.batches.is_observed.any(axis=1)):
        logging.getLogger("protmiss").info(
            "%d proteins could not be fitted; their status says why.", unfitted
        )
    options = chosen.options
    options |= {"link_covariates": link_covariates, "link_estimate": link_estimate, "by_feature": by_feature}
    coords = {
        "protein": protein_index(exp)[1],
        "coefficient": ["(intercept)", "(reference)", *design.columns],
        "batch_name": rows.batches.names,
    }
    return make_result(
        exp,
        design,
        model="badmm",
        sampler="ecm",
        settings={"options": options | {"permutations": int(permutations)}, "seed": int(seed)},
        estimates=_estimates(fits, fixed).assign_coords(coords),
        summary=_summary(rows, fits).assign_coords(protein=coords["protein"], run=exp["run"].to_numpy()),
    )


@dataclass(frozen=True)
class Rows:
    """One row of values for each protein, with the batches that missed it."""

    values: np.ndarray
    batches: Batches
    channels: Channels
    centre: float
    cluster: Cluster | None = None

    def fit(self, link: FixedLink) -> Fits:
        """Fit every row under a known link, in blocks that are the same with and without a cluster."""
        blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(self.values), _BLOCK_ROWS)]
        tasks = [
            partial(fit_features, self.values[at], self.batches.is_missing[at], self.channels, link)
            for at in blocks
        ]
        fits = self.cluster.map(tasks) if self.cluster else (task() for task in tasks)
        return Fits(*map(np.concatenate, zip(*(vars(block).values() for block in fits), strict=True)))


def rows_of(exp: xr.Dataset, design: Design) -> Rows:
    """Return what ECM fits. The fixed effects are an intercept, one for references, and the design."""
    summarised = protein_rows(exp)
    batches = batches_of(summarised)
    matrix = np.column_stack([np.ones(len(design.matrix)), batches.is_reference, design.matrix])
    channels = Channels(matrix, batches.of_run, batches.is_reference)
    return Rows(summarised["intensity"].to_numpy(), batches, channels, mean_intensity(summarised))


def estimate_link(rows: Rows, link: Link, method: str) -> FixedLink:
    """Return the link with its free parameters estimated; one with no slope if nothing is missing."""
    batches = rows.batches
    if not batches.is_missing.any():
        return FixedLink(link.is_logit, np.ones(len(batches.names)), 0.0)
    available_case = np.broadcast_to(batches.feature_mean[:, None], batches.mean.shape)
    data = link_data(link, batches, rows.centre, available_case, np.zeros(batches.mean.shape))
    estimate = least_squares_estimate if method == "least_squares" else binomial_estimate
    parameters = estimate(link, batches, rows.centre)

    def fixed() -> FixedLink:
        return FixedLink(link.is_logit, data.levels(parameters), float(parameters[1]))

    if method != "profile":
        return fixed()
    # Maximising over the rows and over the link in turn ends where the profile likelihood is greatest.
    for _ in range(_PROFILE_ROUNDS):
        mean, sd = _batch_distributions(rows, rows.fit(fixed()))
        data = link_data(link, batches, rows.centre, np.where(np.isnan(mean), available_case, mean), sd)
        previous, parameters = parameters, data.maximise()
        if np.abs(parameters - previous).max() < _PROFILE_TOLERANCE:
            return fixed()
    warnings.warn(
        "The profile estimate of the link did not settle: these data say little about it. "
        "Use link_estimate=binomial.",
        ProtmissWarning,
        stacklevel=3,
    )
    return fixed()


def _batch_distributions(rows: Rows, fits: Fits) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, NaN if the fit has none, and the standard deviation of each batch's mean."""
    batches = rows.batches
    mean = batches.totals(fits.coefficients @ rows.channels.design.T) / batches.size
    variance = batches.totals(fits.variances[:, batches.is_reference.astype(int)]) / batches.size**2
    mean[np.isnan(fits.batch_effect)] = np.nan
    return mean, np.sqrt(np.nan_to_num(variance + fits.variances[:, 2:]))


def _estimates(fits: Fits, link: FixedLink) -> xr.Dataset:
    square = ("protein", "coefficient", "other_coefficient")
    noise, reference, batch = np.sqrt(fits.variances).T
    by_protein = {"noise_sd": noise, "reference_sd": reference, "batch_sd": batch, "steps": fits.steps}
    by_protein |= {"log_likelihood": fits.log_likelihood}
    strata = ("protein", "stratum")
    return xr.Dataset(
        {
            "coefficients": (square[:2], fits.coefficients),
            "covariance": (square, fits.covariance),
            "estimable": (square, fits.estimable),
            "batch_effect": (("protein", "batch_name"), fits.batch_effect),
            "count": (strata, fits.count),
            "df": (strata, fits.df),
            "link_intercept": link.level.mean(),
            "link_by_batch": ("batch_name", link.level),
            "link_slope": link.slope,
            **{name: ("protein", values) for name, values in by_protein.items()},
        },
        {"stratum": ["within batches", "between batches"]},
    )


def _summary(rows: Rows, fits: Fits) -> xr.Dataset:
    """Return the values less their batch effects and their mean, with the doubt about those (equation 4)."""
    batches = rows.batches
    corrected = pd.DataFrame(rows.values - fits.batch_effect[:, batches.of_run])
    weight = ~np.isnan(rows.values) / fits.variances[:, batches.is_reference.astype(int)].clip(1e-9)
    between = fits.variances[:, 2:]
    sd = np.sqrt(between / (1 + between * batches.totals(weight)))[:, batches.of_run]
    cells = ("protein", "run")
    abundance = corrected.sub(corrected.mean(axis=1), axis=0).to_numpy()
    return xr.Dataset({"abundance_mean": (cells, abundance), "abundance_sd": (cells, sd + 0 * abundance)})
