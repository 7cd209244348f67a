import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from protmiss.models.parts.distributions import SelectedNormal
from protmiss.models.parts.recorded_intensity import RecordedIntensity

PROTEIN, SAMPLE = np.array([0, 0, 0, 0, 1, 1]), np.array([0, 0, 1, 1, 0, 1])
MEAN, SD, INTERCEPT, SLOPE = np.array([1.0, 0.2, 0.5, -0.4, 0.0, 2.0]), 0.6, 0.3, 0.9
WEIGHTS, SHARES, FALSE_SHARE, FALSE_SD = [0.7, 0.3], [0.1, 0.6], 0.05, 3.0


def law():
    own = SelectedNormal.dist(MEAN, SD, INTERCEPT, SLOPE)
    numbers = {"weights": WEIGHTS, "absent_shares": SHARES, "false_share": FALSE_SHARE}
    return RecordedIntensity.dist(own, PROTEIN, SAMPLE, **numbers, false_mean=0.0, false_sd=FALSE_SD)


def enumerated(value):
    """The density, summed over each protein's share and each sample's absence."""
    seen = np.isfinite(value)
    lost = stats.norm.cdf(-(INTERCEPT + SLOPE * MEAN) / np.hypot(1, SLOPE * SD))
    own = np.where(seen, stats.norm.pdf(value, MEAN, SD) * stats.norm.cdf(INTERCEPT + SLOPE * value), lost)
    total = 0.0
    for classes, absent in itertools.product(np.ndindex(2, 2), np.ndindex(2, 2, 2, 2)):
        absent, share = np.reshape(absent, (2, 2)), np.take(SHARES, classes)[:, None]
        cells = FALSE_SHARE * stats.norm.pdf(value, 0, FALSE_SD)
        cells += (1 - FALSE_SHARE) * np.where(absent[PROTEIN, SAMPLE], ~seen, own)
        total += np.take(WEIGHTS, classes).prod() * np.where(absent, share, 1 - share).prod() * cells.prod()
    return total


@pytest.mark.parametrize(
    "value", [[1.1, 0.4, -np.inf, -np.inf, -np.inf, 2.2], [-np.inf, 7.0, 0.1, 0.3, -np.inf, -np.inf]]
)
def test_the_density_is_the_sum_over_every_hidden_choice(value):
    total = pm.logp(law(), np.array(value)).sum().eval(mode="FAST_COMPILE")
    assert total == pytest.approx(np.log(enumerated(np.array(value))))


def test_draws_are_as_often_empty_as_the_density_says():
    draws = pm.draw(law(), 3000, random_seed=1, mode="FAST_COMPILE")
    empty = np.isneginf(draws).all(axis=1).sum()
    assert stats.binomtest(empty, len(draws), enumerated(np.full(6, -np.inf))).pvalue > 1e-3
