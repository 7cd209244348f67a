import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from protmiss.diagnostics.fold_changes import qvalues
from protmiss.inference.engine.mixing import rhat_and_ess


@pytest.mark.parametrize(("chains", "length"), [(2, 200), (3, 51), (2, 8)])
def test_the_compiled_diagnostics_equal_arviz(chains, length):
    rng = np.random.default_rng(0)
    draws = np.array(
        [lfilter([1], [1, -a], rng.normal(size=(chains, length))) for a in np.linspace(-0.9, 1, 210)]
    )
    draws[::3] = draws[::3].round()  # ties
    draws[::5, 0] *= 3
    rhat, ess = rhat_and_ess(draws)
    np.testing.assert_allclose(rhat, array_stats.rhat(draws), rtol=1e-9)
    np.testing.assert_allclose(ess, array_stats.ess(draws, method="bulk"), rtol=1e-9)


def test_a_qvalue_is_the_mean_chance_of_error_down_to_it_and_ties_share_it():
    np.testing.assert_allclose(qvalues(np.array([0.6, 1, 0.9, 0.9])), [0.15, 0, 0.2 / 3, 0.2 / 3])
