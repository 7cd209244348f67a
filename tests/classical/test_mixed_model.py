import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import false_discovery_control
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from protmiss.classical.mixed_model import Fit, cross_products, df_with_groupings_fixed, identifiable, reml
from protmiss.classical.moderation import variance_prior
from protmiss.experiment.fold_change_table import benjamini_hochberg

CONDITION = np.tile([0, 0, 1, 1, 2, 2], 5)
SUBJECT = np.arange(5).repeat(6)
NESTED = np.column_stack([SUBJECT, SUBJECT * 3 + CONDITION])
CROSSED = np.column_stack([SUBJECT, np.arange(30) % 4])


def unbalanced(groupings, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(20, 0.5, 30) + sum(rng.normal(size=30)[codes] for codes in groupings.T)
    values[rng.choice(30, 6, replace=False)] = np.nan
    return values, next(cross_products(values[None], np.eye(3)[CONDITION], groupings))[1]


def dense(values, groupings, variances):
    """Return the textbook REML deviance, and the estimate and variance of the first contrast."""
    seen = ~np.isnan(values)
    y, x = values[seen], np.eye(3)[CONDITION[seen]]
    parts = [np.eye(len(y)), *(codes[:, None] == codes for codes in groupings[seen].T)]
    inverse = np.linalg.inv(np.tensordot(variances, parts, 1))
    covariance = np.linalg.inv(x.T @ inverse @ x)
    means, weights = covariance @ x.T @ inverse @ y, np.array([-1, 1, 0])
    misfit = (y - x @ means) @ inverse @ (y - x @ means)
    deviance = misfit - np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(covariance)[1]
    return deviance, weights @ means, weights @ covariance @ weights


@settings(max_examples=12)
@given(st.sampled_from([NESTED, CROSSED]), st.integers(0, 10_000))
def test_reml_is_no_worse_than_a_general_optimiser(groupings, seed):
    values, sums = unbalanced(groupings, seed)
    fit = Fit(sums, reml(sums, identifiable(sums)))
    deviance, estimate, variance = dense(values, groupings, fit.residual_variance * np.append(1, fit.ratios))
    rival = minimize(lambda point: dense(values, groupings, point)[0], np.ones(3), bounds=[(1e-4, 50)] * 3)
    assert deviance <= rival.fun + 1e-7
    ours, factor = fit.solution.contrasts(np.array([[-1.0], [1], [0], [0]]))
    assert (ours.item(), (factor * fit.residual_variance).item()) == pytest.approx((estimate, variance))


@pytest.mark.parametrize("groupings", [NESTED, CROSSED])
def test_satterthwaite_matches_numerical_derivatives(groupings):
    values, sums = unbalanced(groupings, 1)
    fit = Fit(sums, reml(sums, identifiable(sums)))
    assert fit.ratios.all()
    best = fit.residual_variance * np.append(1, fit.ratios)
    curvature = approx_hess(best, lambda point: dense(values, groupings, point)[0])
    slope = approx_fprime(best, lambda point: dense(values, groupings, point)[2], centered=True)
    expected = dense(values, groupings, best)[2] ** 2 / (slope @ np.linalg.solve(curvature, slope))
    assert fit.satterthwaite(np.array([[-1.0], [1], [0], [0]])).item() == pytest.approx(expected, rel=1e-3)


@given(st.sampled_from([NESTED, CROSSED]), st.integers(0, 10_000))
def test_df_is_that_of_the_fixed_model(groupings, seed):
    values, sums = unbalanced(groupings, seed)
    design = np.hstack([np.eye(30)[codes] for codes in (CONDITION, *groupings.T)])[~np.isnan(values)]
    assert df_with_groupings_fixed(sums, np.ones((1, 2), bool)) == 24 - np.linalg.matrix_rank(design)


def test_groupings_that_mirror_the_conditions_or_the_runs_are_not_identifiable():
    _, sums = unbalanced(np.column_stack([CONDITION, np.arange(30), SUBJECT]), 0)
    assert identifiable(sums).tolist() == [[False, False, True]]


@given(st.lists(st.floats(0, 1), min_size=1))
def test_benjamini_hochberg_ignores_gaps(pvalues):
    adjusted = benjamini_hochberg(np.array([[np.nan, *pvalues], [*pvalues, np.nan]]).T)
    expected = false_discovery_control(pvalues)
    np.testing.assert_allclose(adjusted.T, [[np.nan, *expected], [*expected, np.nan]])


@pytest.mark.parametrize("df", [np.full(20_000, 6), np.tile([4.0, 9.0], 10_000)])
def test_variance_prior_is_recovered(df):
    rng = np.random.default_rng(0)
    assert variance_prior(0.3 * rng.f(df, 5), df) == pytest.approx((0.3, 5), rel=0.06)
