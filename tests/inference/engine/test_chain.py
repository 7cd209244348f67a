import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from protmiss.inference.engine.chain import Chain

LENGTHS = (1.25, 1.5, 1.875, 2.375, 3, 3.75, 7.5, 9.375, 16)


class Counter:
    """A kernel whose only variable is the number of the sweep."""

    def initial_state(self, rng):
        return {"sweep": np.asarray(0)}

    def sweep(self, state, rng, tuning):
        state["sweep"] = state["sweep"] + 1

    def record(self, state, rng=None):
        return dict(state)

    to_point = averaged = record


@given(st.integers(0, 20), st.integers(1, 300))
def test_a_lengthened_chain_spreads_its_draws_over_all_its_sweeps(tune, draws):
    kernel = Counter()
    chain = Chain.start(kernel, np.random.SeedSequence(1), tune, draws, False)
    chain.advance(kernel, lambda: True)
    assert chain.recorded["sweep"].tolist() == list(range(tune + 1, tune + draws + 1))
    for length in LENGTHS:
        chain.lengthen(length)
        chain.advance(kernel, lambda: True)
        sweeps = chain.recorded["sweep"] - tune
        assert sweeps[-1] == math.ceil(draws * length)
        assert np.diff(sweeps, prepend=0).min() >= 1
        assert np.abs(sweeps / length - np.arange(1, draws + 1)).max() < 3


def test_the_averages_of_a_lengthened_chain_weigh_every_sweep_alike():
    kernel = Counter()
    chain = Chain.start(kernel, np.random.SeedSequence(1), 0, 800, False)
    for length in (1, *LENGTHS):
        chain.lengthen(length)
        chain.advance(kernel, lambda: True)
    sweeps = np.arange(1, 800 * 16 + 1)
    np.testing.assert_allclose(chain.sums["sweep"] / chain.averaged, sweeps.mean(), rtol=0.01)
    np.testing.assert_allclose(chain.squares["sweep"] / chain.averaged, np.mean(sweeps**2), rtol=0.01)
