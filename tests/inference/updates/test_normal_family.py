"""The updates of shared variables, against quadrature and closed forms."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats

from protmiss.inference.updates import family_lattice, family_surrogate
from protmiss.inference.updates.normal_family import Family, Hyperprior
from protmiss.inference.updates.scoring import Expansion, blank_calibration, scoring_step

TUNE, DRAWS, SIZE = 100, 2000, 300


def assert_moments(draws, grid, density):
    """Compare the mean and the variance, each within four Monte Carlo errors."""
    mean = np.average(grid, weights=density)
    for values, on_grid in ((draws, grid), ((draws - mean) ** 2, (grid - mean) ** 2)):
        error = array_stats.mcse(values[None], method="mean")
        assert abs(values.mean() - np.average(on_grid, weights=density)) < 4 * error


@pytest.mark.parametrize("count", [1, 3, 500])
def test_scoring_steps_sample_a_skewed_density_even_with_the_wrong_information(count):
    rng, calibration, at, draws = np.random.default_rng(count), blank_calibration(), 4.0, []

    def expand(step):  # the log of a gamma variable whose mean is 1; the second variable is held
        x = at + step[0]
        assert step[1] == 0
        gradient, information = np.array([count * (1 - np.exp(x)), 7]), np.diag([count * (1 + np.exp(x)), 1])
        return Expansion(count * (x - np.exp(x)), gradient, information, x)

    for sweep in range(TUNE + 3 * DRAWS):
        draws.append(at := scoring_step(expand, np.array([True, False]), calibration, rng, sweep < TUNE))
    grid = np.linspace(-20, 4, 20001)
    assert_moments(np.array(draws[TUNE:]), grid, stats.loggamma.pdf(grid + np.log(count), count))


@pytest.mark.parametrize(("method", "tail_df"), [("lattice", 0), ("lattice", 5), ("surrogate", 0)])
def test_a_familys_hyperparameters_have_their_posterior(method, tail_df):
    rng, prior = np.random.default_rng(1), stats.t(tail_df) if tail_df else stats.norm()
    error = rng.lognormal(-0.5, 0.7, SIZE).astype(np.float32)  # some values are well informed, and some not
    seen = (0.5 * prior.rvs(SIZE, random_state=rng) + rng.normal(0, error)).astype(np.float32)
    family = Family(
        values=np.zeros(SIZE, np.float32),
        covariate=np.zeros(SIZE, np.float32),
        hyperparameters=np.array([1.0, 0, 1]),
        hyperprior=Hyperprior(np.zeros(3), np.ones(3)),
        free=np.array([True, False, True]),
        calibration=blank_calibration(),
        tail_df=float(tail_df),
    )
    window, surrogate, draws = np.ones(3), np.zeros((3, SIZE), np.float32), []

    def likelihood(values):
        return -np.square((values - seen) / error) / 2

    def differentiate(values, _):
        gradient, none = (seen - values) / error**2, np.zeros_like(values)
        return family_surrogate.Derivatives(likelihood(values), gradient, none, error**-2, none)

    for sweep in range(TUNE + DRAWS):
        if method == "lattice":
            family_lattice.update_on_lattice(family, likelihood, window, rng, sweep < TUNE)
        else:
            here = family_surrogate.step_hyperparameters(family, differentiate, surrogate, rng, sweep < TUNE)
            family_surrogate.step_values(family, differentiate, surrogate, here, rng)
        draws.append(family.hyperparameters.copy())

    locations, log_spreads = np.linspace(-0.3, 0.3, 41), np.linspace(-1.3, -0.2, 41)
    nodes = np.linspace(-12, 12, 1201)
    table = np.exp(likelihood(nodes[:, None]))
    by_node = prior.pdf((nodes - locations[:, None, None]) / np.exp(log_spreads)[:, None])
    log_density = np.log(by_node @ table).sum(axis=2) - SIZE * log_spreads
    density = special.softmax(log_density - (locations[:, None] ** 2 + log_spreads**2) / 2)
    draws = np.array(draws[TUNE:])
    assert_moments(draws[:, 0], locations, density.sum(axis=1))
    assert_moments(np.log(draws[:, 2]), log_spreads, density.sum(axis=0))
