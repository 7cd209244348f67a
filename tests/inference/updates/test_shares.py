import numpy as np
from scipy import stats

from protmiss.inference.updates.scoring import Expansion, blank_calibration
from protmiss.inference.updates.shares import Share, step_shares


def test_a_share_that_may_be_zero_keeps_its_beta_posterior():
    def none_in_300(shares):
        (share,) = shares
        return Expansion(300 * np.log1p(-share), np.array([-300 * share]), np.array([[300 * share**2]]))

    rng, posterior = np.random.default_rng(0), stats.beta(1, 500)
    before = posterior.rvs(3000, random_state=rng)
    after = before.copy()
    for k in range(len(after)):
        for _ in range(3):
            share = Share(after[k, ...], 1, 200)
            step_shares([share], none_in_300, np.array([True]), blank_calibration(), rng, False)
    assert abs(stats.spearmanr(before, after).statistic) < 0.5
    assert stats.kstest(after, posterior.cdf).pvalue > 0.001
