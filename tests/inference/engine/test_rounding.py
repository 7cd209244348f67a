import itertools

import numpy as np

from protmiss.inference.engine.rounding import round_effects


def test_rounding_is_far_below_monte_carlo_error_for_every_protein_and_pair():
    rng = np.random.default_rng(0)
    sd = np.geomspace(1e-4, 10, 100)[:, None] * [1, 50, 1]  # the tight pair are not neighbours
    shift = rng.normal(3, 1, (2, 800, 100, 1))  # shared by a protein's terms, so it cancels in contrasts
    exact = (shift + sd * rng.normal(size=(2, 800, 100, 3))).astype(np.float32)
    round_effects(rounded := exact.copy())
    for one, other in itertools.combinations(range(3), 2):
        before, after = (values[..., one].astype(float) - values[..., other] for values in (exact, rounded))
        error = before.std(axis=(0, 1)) / np.sqrt(1600)
        assert np.all(np.abs((after - before).mean(axis=(0, 1))) < error / 20)
        assert np.all(np.abs(after - before) < 2.67 * error / 2)  # that of a 2.5% quantile is 2.67 times
    # Nor is any protein's step needlessly fine.
    assert np.all(np.abs(rounded - exact).max(axis=(0, 1, 3)) > sd[:, 0] / 400)
