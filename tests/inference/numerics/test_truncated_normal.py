import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from protmiss.inference.numerics.truncated_normal import log_normal_cdf, normal_above


@pytest.mark.parametrize("lower", [-30.0, -1.0, -0.01, 0.0, 0.49, 0.5, 2.0, 30.0, 1000.0])
def test_draws_follow_the_truncated_normal(lower):
    rng = np.random.default_rng(1)
    draws = np.array([normal_above(rng, lower) for _ in range(4000)])
    survival = np.exp(special.log_ndtr(-draws) - special.log_ndtr(-lower))
    assert draws.min() > lower
    assert stats.kstest(survival, "uniform").pvalue > 1e-3


def test_an_impossible_bound_does_not_hang():
    rng = np.random.default_rng(1)
    assert np.isnan(normal_above(rng, np.nan))
    assert normal_above(rng, np.inf) == np.inf


@given(st.floats(-200, 35))
def test_log_cdf_matches_scipy(x):
    assert log_normal_cdf(x) == pytest.approx(special.log_ndtr(x), rel=1e-11, abs=0)
