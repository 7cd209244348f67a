import gc
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import settings
from scipy import stats

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
gc.set_threshold(200_000)  # as the command does: searching PyTensor's graphs for garbage takes 15% of a fit


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data folder ../shared/data is absent")
    return folder


def _by_element(draws):
    return np.moveaxis(draws.reshape(*draws.shape[:2], -1), 2, 0)


def _mean_and_squared_error(series):
    # The effective size of the ranks would understate the error of a mean with heavy tails.
    return series.mean(axis=(1, 2)), array_stats.mcse(series.astype(float)) ** 2


@pytest.fixture(scope="session")
def assert_same_posterior():
    """Compare two samplers' draws, by name: their locations and spreads, within Monte Carlo error."""

    def compare(first, second):
        scores = {}
        for name in first:
            pair = [_by_element(draws[name]) for draws in (first, second)]
            pair = [np.log(series) if name.endswith("variance") else series for series in pair]
            centre = pair[1].mean(axis=(1, 2), keepdims=True)
            for kind, both in {"mean": pair, "spread": [abs(series - centre) for series in pair]}.items():
                (one, one_error), (two, two_error) = map(_mean_and_squared_error, both)
                scores[f"{kind} of {name}"] = abs(one - two) / np.sqrt(one_error + two_error)
        limit = stats.norm.isf(0.001 / (2 * sum(score.size for score in scores.values())))
        assert {name: score.max() for name, score in scores.items() if not score.max() < limit} == {}

    return compare


@pytest.fixture(scope="session")
def assert_sound_nuts():
    """Check that a run of NUTS can serve as a reference. A stuck chain misjudges its own error."""

    def check(result, draws):
        assert result["sample_stats"]["diverging"].mean() <= 0.01
        sizes = {name: array_stats.ess(_by_element(values).astype(float)) for name, values in draws.items()}
        assert {name: size.min() for name, size in sizes.items() if not size.min() >= 50} == {}

    return check
