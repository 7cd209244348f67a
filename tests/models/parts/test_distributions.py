import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from protmiss.models.parts.distributions import BernoulliProbit, ExtendedSkewNormal, SelectedNormal, log_ndtr

# mu, sigma, intercept, slope: from 60 SDs below the detection curve to 60 above it.
CASES = [
    (18.5, 0.55, -9.0, 0.5),
    (0.0, 1.0, 0.0, 1.0),
    (1.0, 2.0, 0.3, -1.5),
    (3.0, 0.7, 0.4, 0.0),
    (42.5, 1.0, 0.0, 1.0),
    (-42.5, 1.0, 0.0, 1.0),
    (20.0, 0.3, 10.0, 3.5),
    (-85.0, 1.0, 0.0, 1.0),
]


def with_gradient(distribution, value_type=pt.dscalar):
    value, parameters = value_type(), pt.dscalars(4)
    logp = pm.logp(distribution.dist(*parameters), value)
    gradient = pt.stack(pt.grad(logp, parameters))
    return pytensor.function([value, *parameters], [logp, gradient], mode="FAST_COMPILE")


def log_joint(y, mu, sigma, intercept, slope, sign=-1):
    return stats.norm.logpdf(y, mu, sigma) + special.log_ndtr(sign * (intercept + slope * y))


def grid_for(case, sign=-1):
    mode = optimize.minimize_scalar(lambda y: -log_joint(y, *case, sign)).x
    return mode + case[1] * np.linspace(-12, 12, 4001)


def log_integral(case, sign=-1):
    """The log probability of missing (or of detection), by the trapezoid rule around the mode."""
    grid = grid_for(case, sign)
    return special.logsumexp(log_joint(grid, *case, sign)) + np.log(grid[1] - grid[0])


def numeric_gradient(function, case):
    steps = 1e-5 * np.eye(4)
    return [(function(case + step) - function(case - step)) / 2e-5 for step in steps]


def draw(distribution, size):
    return pm.draw(distribution, random_seed=1, mode="FAST_COMPILE").reshape(size, -1)


@pytest.fixture(scope="module")
def densities():
    return {
        "skew": with_gradient(ExtendedSkewNormal),
        "selected": with_gradient(SelectedNormal),
        "probit": with_gradient(BernoulliProbit, pt.lscalar),
    }


@pytest.fixture(scope="module")
def log_cdf():
    x = pt.dscalar()
    return pytensor.function([x], [log_ndtr(x), pt.grad(log_ndtr(x), x)], mode="FAST_COMPILE")


@given(x=st.floats(-300, 35))
def test_log_ndtr_and_its_gradient_match_scipy(log_cdf, x):
    value, gradient = log_cdf(x)
    assert value == pytest.approx(special.log_ndtr(x), rel=1e-11, abs=0)
    assert gradient == pytest.approx(np.exp(stats.norm.logpdf(x) - special.log_ndtr(x)), rel=1e-9, abs=0)


@pytest.mark.parametrize("case", CASES)
def test_extended_skew_normal_matches_quadrature(densities, case):
    for y in grid_for(case)[[0, 2000, 2500]]:

        def expected(parameters, y=y):
            return log_joint(y, *parameters) - log_integral(parameters)

        logp, gradient = densities["skew"](y, *case)
        assert logp == pytest.approx(expected(case), abs=1e-7)
        assert gradient == pytest.approx(numeric_gradient(expected, case), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("name", "value", "sign"), [("probit", 0, -1), ("probit", 1, 1), ("selected", -np.inf, -1)]
)
def test_selection_term_matches_quadrature(densities, case, name, value, sign):
    logp, gradient = densities[name](value, *case)
    assert logp == pytest.approx(log_integral(case, sign), abs=1e-7)
    expected = numeric_gradient(lambda parameters: log_integral(parameters, sign), case)
    assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_detected_cell_is_a_normal_times_the_detection_curve(densities, case):
    y = case[0] + 0.4
    logp, gradient = densities["selected"](y, *case)
    assert logp == pytest.approx(log_joint(y, *case, 1))
    expected = numeric_gradient(lambda parameters: log_joint(y, *parameters, 1), case)
    assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_extended_skew_normal_draws_follow_the_density_in_both_tails():
    draws = draw(ExtendedSkewNormal.dist(*np.transpose(CASES), size=(5000, len(CASES))), 5000)
    for case, sample in zip(CASES, draws.T, strict=True):
        grid = grid_for(case)
        mass = special.softmax(log_joint(grid, *case))
        quantiles = np.interp(sample, grid, np.cumsum(mass) - mass / 2)
        assert stats.kstest(quantiles, "uniform").pvalue > 1e-3, case


def test_detections_are_drawn_at_the_stated_rate():
    case, size = CASES[0], 20_000
    intensity = draw(SelectedNormal.dist(*case, size=size), size).ravel()
    detected = draw(BernoulliProbit.dist(*case, size=size), size)
    for count in (np.isfinite(intensity).sum(), detected.sum()):
        assert stats.binomtest(count, size, np.exp(log_integral(case, 1))).pvalue > 1e-3
    grid = grid_for(case, 1)
    mean = grid @ special.softmax(log_joint(grid, *case, 1))
    assert stats.ttest_1samp(intensity[np.isfinite(intensity)], mean).pvalue > 1e-3


def test_selected_normal_is_a_mixture_component():
    values = np.array([-np.inf, 0.7])
    components = [SelectedNormal.dist(np.zeros(2), sigma, 0.5, 1.0) for sigma in (1.0, 4.0)]
    mixture = pm.Mixture.dist([0.9, 0.1], components)
    narrow, wide = (
        np.exp([log_integral((0, sigma, 0.5, 1)), log_joint(0.7, 0, sigma, 0.5, 1, 1)]) for sigma in (1, 4)
    )
    logp = pm.logp(mixture, values).eval(mode="FAST_COMPILE")
    assert logp == pytest.approx(np.log(0.9 * narrow + 0.1 * wide))
    assert draw(mixture, 2).shape == (2, 1)


def test_impossible_values_and_parameters_are_refused(densities):
    assert densities["probit"](2, *CASES[0])[0] == -np.inf
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        densities["skew"](0.0, 0.0, -1.0, 0.0, 1.0)
