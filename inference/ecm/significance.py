"""The Wald and permutation tests of an ECM fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.fold_change_table import benjamini_hochberg, contrast_table
from protmiss.experiment.result import design_of, experiment_of, settings_of
from protmiss.inference.ecm.features import Channels, FixedLink, fit_features
from protmiss.inference.ecm.fit import Rows, rows_of
from protmiss.inference.ecm.steps import MAX_STEPS
from protmiss.models.parts.batch_design import batch_status


def ecm_contrasts(result: xr.DataTree, contrasts: Sequence[Contrast]) -> pd.DataFrame:
    """Return the table of ``contrasts.tsv``, with the standard errors of equation 14.

    Maximum likelihood understates variances, so the Wald statistic is referred to the t distribution that it
    has in a linear model. That tends to the paper's normal as batches are added.
    """
    exp, design, fitted = experiment_of(result), design_of(result), result["estimates"].to_dataset()
    weights = np.pad([contrast.weights for contrast in contrasts], ((0, 0), (2, 0))).T
    fields = {name: fitted[name].to_numpy() for name in ("coefficients", "covariance", "estimable")}
    estimate, sd = wald(**fields, weights=weights)

    status, rows = batch_status(exp, design, contrasts), rows_of(exp, design)
    stratum = (status == "unmatched").astype(int)
    count, df = (np.take_along_axis(fitted[name].to_numpy(), stratum, axis=1) for name in ("count", "df"))
    too_few = (rows.batches.is_observed.sum(axis=1) < min(rows.channels.batches, 2))[:, None]
    is_stuck = ((fitted["steps"] >= MAX_STEPS) | np.isnan(fitted["log_likelihood"])).to_numpy()[:, None]
    failures = {
        "too_few_batches": too_few | (stratum == 1) & (df < 1),
        "too_few_values": np.isnan(df),
        "not_converged": is_stuck,
    }
    failure = np.select(
        [np.broadcast_to(flags, status.shape) for flags in failures.values()], list(failures), ""
    )
    status = np.where((failure == "") | np.isin(status, ["one_sided", "missing"]), status, failure)
    estimate, sd, df = (
        np.where((failure == "") & ~np.isnan(estimate), x, np.nan) for x in (estimate, sd, df)
    )

    scale = sd * np.sqrt(count / df)
    pvalue, margin = 2 * stats.t.sf(np.abs(estimate) / scale, df), stats.t.ppf(0.975, df) * scale
    settings = settings_of(result)
    if permutations := settings["options"]["permutations"]:
        is_logit = settings["options"]["link"] == "logit"
        link = FixedLink(is_logit, fitted["link_by_batch"].to_numpy(), float(fitted["link_slope"]))
        rng = np.random.default_rng(settings["seed"])
        pvalue = _permutation_test(rows, link, weights, np.abs(estimate) / sd, permutations, rng)
    qvalue = benjamini_hochberg(pvalue)
    interval = {"log2fc": estimate, "sd": sd, "lower": estimate - margin, "upper": estimate + margin}
    return contrast_table(
        exp, design, contrasts, **interval, qvalue=qvalue, status=status, pvalue=pvalue, df=df
    )


def wald(
    coefficients: np.ndarray, covariance: np.ndarray, estimable: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column of `weights` as an estimate, NaN if it is not estimable, and a standard error."""
    is_estimable = np.abs(estimable @ weights - weights).max(axis=1) < 1e-6 * np.abs(weights).max(axis=0)
    variance = np.sum(covariance @ weights * weights, axis=1)
    return np.where(is_estimable, coefficients @ weights, np.nan), np.sqrt(
        np.where(is_estimable, variance, np.nan)
    )


def permuted(channels: Channels, rng: np.random.Generator) -> Channels:
    """Return the channels with the design rows of the targets dealt out afresh, a batch at a time.

    The paper permutes whole batches, which here trade places with those of as many targets. The channels of
    each are shuffled too, or a design that lays out every batch alike could never change.
    """
    targets = np.flatnonzero(~channels.is_reference)
    batch = channels.batch[targets]
    size = np.bincount(batch, minlength=channels.batches)[batch]
    places = np.lexsort((batch, size))
    donors = np.lexsort((rng.random(len(batch)), rng.permutation(channels.batches)[batch], size))
    design = channels.design.copy()
    design[targets[places]] = channels.design[targets[donors]]
    return Channels(design, channels.batch, channels.is_reference)


def _permutation_test(
    rows: Rows,
    link: FixedLink,
    weights: np.ndarray,
    observed: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the share of arrangements, the real one among them, with as large a Wald statistic."""
    as_large, usable = np.ones(observed.shape), np.ones(observed.shape)
    for _ in range(count):
        fits = fit_features(rows.values, rows.batches.is_missing, permuted(rows.channels, rng), link)
        estimate, sd = wald(fits.coefficients, fits.covariance, fits.estimable, weights)
        # An arrangement equal to the real one must count, whatever the rounding.
        as_large += np.abs(estimate) / sd >= observed * (1 - 1e-4)
        usable += ~np.isnan(estimate)
    return np.where(np.isnan(observed), np.nan, as_large / usable)
