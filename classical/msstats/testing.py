"""The models of run summaries in MSstats and MSstatsTMT, and the tests of their contrasts."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.classical.least_squares import ratio, t_tests
from protmiss.classical.mixed_model import Fit, cross_products, df_with_groupings_fixed, identifiable, reml
from protmiss.classical.moderation import moderate, variance_prior
from protmiss.classical.msstats.design import random_effects
from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.dataset import is_isobaric, protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.fold_change_table import contrast_table
from protmiss.experiment.result import design_of, experiment_of

logger = logging.getLogger("protmiss")


def estimate_variances(exp: xr.Dataset, design: Design, abundance: np.ndarray, moderated: bool) -> xr.Dataset:
    """Fit every protein's model, and return what later contrasts need besides the summaries.

    ``NAME_ratio`` is a random effect's variance over the residual one, NaN where a protein's model lacks
    it. ``prior_variance`` and ``prior_df`` are those of the moderation; zero without it.
    """
    values = abundance[:, design.is_target]
    effects = random_effects(exp, design, ~np.isnan(values))
    logger.info(
        "Model of the run summaries: %s", " + ".join([design.formula, *map("(1|{})".format, effects.names)])
    )
    is_approximate = bool(effects.names) and is_isobaric(exp)
    ratios, variance = np.empty(effects.wanted.shape), np.empty(len(values))
    df = np.empty(len(values), float if is_approximate else int)
    for rows, sums in cross_products(values, design.matrix[design.is_target], effects.levels):
        active = effects.wanted[rows] & identifiable(sums)
        fit = Fit(sums, reml(sums, active))
        ratios[rows] = np.where(active, fit.ratios, np.nan)
        # A protein seen in one condition only has no model, and no say in pooled variances.
        variance[rows] = np.where(sums.rank > 1, fit.residual_variance, np.nan)
        df[rows] = _omnibus_df(fit, design) if is_approximate else df_with_groupings_fixed(sums, active)

    prior_variance, prior_df = variance_prior(variance, df) if moderated else (0.0, 0.0)
    if np.isinf(prior_df):
        logger.info("The variances differ no more than by chance; as in MSstatsTMT, they are not moderated.")
        prior_variance, prior_df = 0.0, 0.0
    return xr.Dataset(
        {
            "residual_variance": ("protein", variance),
            "residual_df": ("protein", df),
            "prior_variance": prior_variance,
            "prior_df": prior_df,
        }
        | {f"{name}_ratio": ("protein", ratios[:, k]) for k, name in enumerate(effects.names)},
        {"protein": protein_index(exp)[1]},
    )


def _omnibus_df(fit: Fit, design: Design) -> np.ndarray:
    """Return the denominator df of the F test of all fixed effects (Fai and Cornelius 1996)."""
    rows = np.unique(design.matrix[design.is_target], axis=0)[::-1]
    differences = np.vstack([(rows[1:] - rows[0]).T, np.zeros(len(rows) - 1)])
    estimable = differences * ~np.isnan(fit.solution.contrasts(differences)[0])[:, None]
    values, vectors = np.linalg.eigh(estimable.mT @ fit.solution.covariance @ estimable)
    each = np.where(values > 1e-10, fit.satterthwaite(estimable @ vectors), np.nan)
    count = np.sum(~np.isnan(each), axis=1)
    expected = np.nansum(ratio(each, each - 2), axis=1)
    fewest = np.minimum(np.fmax.reduce(each, axis=1), 2)
    pooled = np.where(np.any(each <= 2, axis=1), fewest, ratio(2 * expected, expected - count))
    return np.where(count > 0, pooled, fit.sums.df)


def msstats_contrasts(result: xr.DataTree, contrasts: Sequence[Contrast]) -> pd.DataFrame:
    """Test contrasts of a fit made by `fit_msstats`.

    Returns
    -------
    pandas.DataFrame
        The layout of ``contrasts.tsv``, with ``pvalue`` and ``df``. ``qvalue`` is Benjamini and Hochberg's,
        within each contrast. A contrast that a protein's summaries cannot estimate has only a status.
    """
    exp, design, estimates = experiment_of(result), design_of(result), result["estimates"].to_dataset()
    abundance = result["summary"]["abundance_mean"].to_numpy()
    values = abundance[:, design.is_target]
    effects = random_effects(exp, design, ~np.isnan(values))
    ratios = np.nan_to_num([estimates[f"{name}_ratio"] for name in effects.names]).reshape(-1, len(values)).T
    weights = np.array([[*contrast.weights, 0.0] for contrast in contrasts]).T

    own_df, prior_df = estimates["residual_df"].to_numpy(), float(estimates["prior_df"])
    estimate, factor, df = (np.empty((len(values), len(contrasts))) for _ in range(3))
    for rows, sums in cross_products(values, design.matrix[design.is_target], effects.levels):
        fit = Fit(sums, ratios[rows])
        estimate[rows], factor[rows] = fit.solution.contrasts(weights)
        df[rows] = fit.satterthwaite(weights) if effects.names and is_isobaric(exp) else own_df[rows, None]
    variance = moderate(
        estimates["residual_variance"].to_numpy(), own_df, float(estimates["prior_variance"]), prior_df
    )
    columns = t_tests(estimate, np.sqrt(factor * variance[:, None]), df + prior_df)
    table = contrast_table(exp, design, contrasts, **columns)

    # Features with few values are dropped on the way, so the summaries may have less than the input had.
    sides = np.array([~np.isnan(abundance) @ contrast.sides.T for contrast in contrasts]).sum(axis=2).ravel()
    reason = np.array(["missing", "one_sided", "unmatched"], object)[sides]
    return table.assign(status=table["status"].where(table["log2fc"].notna(), reason))
