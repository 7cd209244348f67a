import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import norm

from protmiss.classical.two_way import additive_fit, censored_fit, median, median_polish

sizes, seeds = st.integers(1, 7), st.integers(0, 10_000)


def indicators(features, runs):
    return np.hstack([np.eye(features).repeat(runs, axis=0), np.tile(np.eye(runs), (features, 1))])


@given(sizes, sizes, seeds)
def test_additive_fit_is_weighted_least_squares(features, runs, seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=(features, runs)), rng.uniform(0.1, 2, (features, runs))
    design, root = indicators(features, runs), np.sqrt(weights.ravel())
    expected = design @ np.linalg.lstsq(design * root[:, None], values.ravel() * root)[0]
    fitted = additive_fit(weights[None], (weights * values)[None])
    np.testing.assert_allclose(fitted.ravel(), expected, atol=1e-7)


@given(sizes, seeds)
def test_median_skips_gaps(length, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((5, length)) < 0.4, np.nan, rng.normal(size=(5, length)))
    expected = [np.median(row[row == row]) if (row == row).any() else np.nan for row in values]
    np.testing.assert_allclose(median(values, axis=1)[:, 0], expected)


def test_median_polish_ignores_an_outlier():
    runs = np.array([0.0, 1, 3, 2])
    table = np.array([10.0, 12, 15, 11, 13])[:, None] + runs
    table[2, 1] += 9
    np.testing.assert_allclose(median_polish(table[None])[0], 12 + runs)


@pytest.mark.parametrize("shape", [(4, 6), (7, 4)])
def test_censored_fit_maximises_the_likelihood(shape):
    rng = np.random.default_rng(3)
    values = rng.normal(20, 1, (shape[0], 1)) + rng.normal(0, 0.3, shape)
    censored = values < np.sort(values, axis=1)[:, 1:2]
    values = np.where(censored, np.sort(values, axis=1)[:, 1:2] - 0.1, values)
    design = indicators(*shape)

    def loss(point):
        law = norm(20 + design @ point[1:], np.exp(point[0]))
        return -np.where(censored.ravel(), law.logcdf(values.ravel()), law.logpdf(values.ravel())).sum()

    best = minimize(loss, np.zeros(design.shape[1] + 1)).x
    np.testing.assert_allclose(
        censored_fit(values[None], censored[None]).ravel(), 20 + design @ best[1:], atol=1e-4
    )


def test_censored_fit_completes_a_table_that_fits_exactly():
    values = np.array([[[20.0, 18, 15], [17, 15, 14.85]]])
    assert censored_fit(values, values == 14.85)[0, 1, 2] == pytest.approx(12, abs=1e-4)
