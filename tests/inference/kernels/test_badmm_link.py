import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from protmiss.inference.ecm.link_estimates import binomial_estimate, least_squares_estimate
from protmiss.inference.kernels.badmm.link import draw_precisions, missing_moments
from protmiss.models.parts.badmm_likelihood import log_missing
from protmiss.models.parts.batch_link import LINKS, choose_link, missing_chance
from protmiss.models.parts.batches import batches_of
from protmiss.models.simulate.badmm import simulate


def brute_force(link, score, sd, power=0):
    def integrand(z):
        return z**power * missing_chance(link, score + sd * z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    kink = np.clip(-score / sd, -13, 13)
    return integrate.quad(integrand, -14, 14, points=[kink, -sd], epsabs=1e-11, limit=200)[0]


@pytest.mark.parametrize("link", LINKS)
@given(score=st.floats(-6, 8), sd=st.floats(0.01, 2.5), sign=st.sampled_from([-1, 1]))
def test_missing_batch_matches_brute_force_integration(link, score, sd, sign):
    chance, first, second = (brute_force(link, score, sign * sd, power) for power in range(3))
    expected = np.log(chance), first / chance, second / chance - (first / chance) ** 2
    tolerance = 1e-3 if link == "logit" else 1e-6
    assert missing_moments(link == "logit", score, sign * sd) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("link", LINKS)
def test_graph_term_matches_brute_force_integration(link):
    score, sd = (grid.ravel() for grid in np.meshgrid([-8.0, -1, 0, 0.3, 2, 9], [0.05, 0.6, -1.5]))
    actual = log_missing(link, pt.as_tensor(score), pt.as_tensor(sd)).eval(mode="FAST_COMPILE")
    expected = [np.log(brute_force(link, *pair)) for pair in zip(score, sd, strict=True)]
    np.testing.assert_allclose(actual, expected, atol=1e-6)


@pytest.mark.parametrize("is_logit", [False, True])
def test_chance_stays_a_probability_far_into_the_tails(is_logit):
    assert missing_moments(is_logit, 900.0, 1.0)[0] == pytest.approx(-899.5)
    assert missing_moments(is_logit, -900.0, 1.0)[0] == pytest.approx(0, abs=1e-12)
    assert missing_moments(is_logit, 1.0, 30.0)[0] < 0


@pytest.mark.parametrize("is_logit", [False, True])
@pytest.mark.parametrize(("score", "sd"), [(-2.0, 0.5), (0.2, 1.5), (5.0, 1.0)])
def test_pseudo_observation_gives_the_distribution_of_a_missing_batch(is_logit, score, sd):
    rng, count = np.random.default_rng(0), 40_000
    precision = draw_precisions(rng, is_logit, np.full(count, score), np.full(count, sd))
    variance = 1 / (precision + sd**-2)
    z = (rng.normal(variance * (score / sd**2 - 0.5), np.sqrt(variance)) - score) / sd
    _, mean, spread = missing_moments(is_logit, score, sd)
    assert z.mean() == pytest.approx(mean, abs=4 * stats.sem(z))
    assert z.var() == pytest.approx(spread, abs=4 * stats.sem((z - mean) ** 2))


def test_logit_precisions_have_the_polya_gamma_mean():
    precision = draw_precisions(np.random.default_rng(0), True, np.full(40_000, 1.3), np.zeros(40_000))
    assert precision.mean() == pytest.approx(np.tanh(0.65) / 2.6, abs=4 * stats.sem(precision))


@pytest.mark.parametrize("link", LINKS)
def test_binomial_estimate_recovers_the_link(link):
    exp, truth = simulate(1500, features=1, batches=20, channels=3, batch_sd=0.3, link=link)
    batches = batches_of(exp)
    level, slope = binomial_estimate(choose_link(exp, batches, link), batches, 18.0)
    assert slope == pytest.approx(truth.link_slope, rel=0.1)
    assert level == pytest.approx(truth.link_intercept + 18 * truth.link_slope, abs=0.1)


def test_least_squares_estimate_is_equation_15():
    exp = simulate(200, features=1, batches=12)[0]
    batches = batches_of(exp)
    share = batches.is_missing.mean(axis=1)
    used = (share > 0) & (share < 1)
    line = stats.linregress(batches.feature_mean[used], -np.log(share[used]))
    estimate = least_squares_estimate(choose_link(exp, batches), batches, 0.0)
    assert estimate == pytest.approx([line.intercept, line.slope])
