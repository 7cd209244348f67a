import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.inference import net_change
from protmiss.inference.net_change import NOISE_WEIGHTS, SCALES, Likelihood

DRAWS = 200_000
SHARES = np.array([0.4, 0.2, 0.1, 0.05, 0.05, 0.1, 0.07, 0.03])


def drawn(likelihood, terms, shares):
    rng, size = np.random.default_rng(0), likelihood.mean.shape[1]
    normals = rng.standard_normal((1, size, DRAWS), np.float32)
    return net_change.draw_net(likelihood, terms, shares, normals, rng.random((1, len(terms), DRAWS)))[0]


def assert_same_moments(draws, points, weights):
    for statistic in (lambda x: x[0], lambda x: x[1], lambda x: x[0] * x[1], lambda x: np.abs(x[1])):
        exact = np.sum(statistic(points) * weights) / weights.sum()
        assert abs(statistic(draws).mean() - exact) < 4.5 * stats.sem(statistic(draws))


@pytest.fixture(scope="module")
def grid():
    axis = 0.02 * np.sinh(np.linspace(-6.5, 6.5, 500))  # fine enough for the narrowest scale
    points = np.array(np.meshgrid(axis, axis)).reshape(2, -1)
    return points, np.outer(np.gradient(axis), np.gradient(axis)).ravel()


def test_one_terms_draws_agree_with_quadrature(grid):
    points, area = grid
    mean, covariance = np.array([1.2, -0.5]), np.array([[0.2, 0.1], [0.1, 0.3]])
    likelihood = Likelihood(mean[None], covariance[None], np.array([0.4]))
    noises = zip(NOISE_WEIGHTS, likelihood.multiples[0], strict=True)
    fit = sum(w * stats.multivariate_normal(mean, c * covariance).pdf(points.T) for w, c in noises)
    prior = sum(w * stats.norm(0, sd).pdf(points).prod(axis=0) for w, sd in zip(SHARES, SCALES, strict=True))
    assert_same_moments(drawn(likelihood, [slice(0, 2)], SHARES[None]), points, fit * prior * area)


def test_a_later_term_is_drawn_given_the_first(grid):
    points, area = grid
    mean, covariance = np.array([1.2, -0.9]), np.array([[0.2, 0.15], [0.15, 0.3]])
    prior = sum(w * stats.norm(0, sd).pdf(points) for w, sd in zip(SHARES, SCALES, strict=True))
    joint = (stats.multivariate_normal(mean, covariance).pdf(points.T) * prior[1] * area).reshape(500, 500)
    first = (stats.norm(mean[0], 0.2**0.5).pdf(points[0]) * prior[0] * area).reshape(500, 500).sum(axis=0)
    weights = joint * first / np.maximum(joint.sum(axis=0), 1e-300)
    likelihood = Likelihood(mean[None], covariance[None], np.zeros(1))
    draws = drawn(likelihood, [slice(0, 1), slice(1, 2)], np.array([SHARES] * 2))
    assert_same_moments(draws, points, weights.ravel())


def test_the_share_of_sites_that_depart_is_learnt():
    rng, count = np.random.default_rng(0), 4000
    mean = rng.normal(0, np.hypot(0.1, np.where(np.arange(count) < 800, 1.6, 0))[:, None], (count, 3))
    likelihood = Likelihood(mean, np.tile(0.01 * np.eye(3), (count, 1, 1)), np.zeros(count))
    shares = net_change.learn_shares(net_change.scale_log_likelihoods(likelihood, [slice(0, 3)]))[0]
    assert shares[SCALES >= 0.4].sum() == pytest.approx(0.2, abs=4 * (0.2 * 0.8 / count) ** 0.5)


@given(
    st.sampled_from(["~ a", "~ a + b", "~ a * b", "~ a:b", "~ a * ns(t, 2)", "~ b + t", "~ poly(t, 2) + a"]),
    st.integers(0, 1000),
)
def test_coordinates_keep_every_difference_between_runs_and_nothing_twice(formula, seed):
    rng = np.random.default_rng(seed)
    samples = pd.MultiIndex.from_product([[*"ABC"], [*"xy"], [0, 1, 4, 9]], names=[*"abt"]).to_frame(False)
    samples = samples.sample(22, random_state=seed).assign(run=[f"r{k}" for k in range(22)])
    design = make_design(make_experiment(np.zeros((1, 22)), ["P"], ["f"], samples), formula)
    basis, from_runs, _ = net_change.coordinates_of(design)
    fitted = design.matrix @ rng.normal(size=len(design.columns))
    assert np.ptp(design.matrix @ basis @ from_runs @ fitted - fitted) < 1e-9
    assert np.allclose(basis.T @ basis, np.eye(21 - design.replicate_df))
