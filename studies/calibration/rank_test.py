"""Whether ranks are uniform, by simultaneous bands for their ECDF (Säilynoja, Bürkner and Vehtari 2022)."""

import numpy as np
from scipy import stats

_SIMULATIONS = 50_000


class RankTest:
    """The test for `replicates` ranks, each from 0 to `draws`.

    Its statistic is the least binomial tail probability of the ECDF over all ranks, and its distribution
    under uniformity is simulated.
    """

    def __init__(self, replicates: int, draws: int) -> None:
        self.replicates = replicates
        self.expected = np.arange(1, draws + 1) / (draws + 1)
        counts = np.arange(replicates + 1)[:, None]
        binomial = stats.binom(replicates, self.expected)
        self._tails = np.minimum(binomial.cdf(counts), binomial.sf(counts - 1))
        uniform = np.random.default_rng(0).multinomial(
            replicates, [1 / (draws + 1)] * (draws + 1), _SIMULATIONS
        )
        self._null = np.sort(self._statistic(uniform.cumsum(axis=1)[:, :-1]))

    def counts(self, ranks: np.ndarray) -> np.ndarray:
        """Return how many ranks are at most 0, at most 1, and so on."""
        return np.bincount(ranks, minlength=len(self.expected) + 1).cumsum()[:-1]

    def pvalue(self, ranks: np.ndarray) -> float:
        """Return the probability that uniform ranks stray as far."""
        as_far = np.searchsorted(self._null, self._statistic(self.counts(ranks)), side="right")
        return float((as_far + 1) / (_SIMULATIONS + 1))

    def band(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most counts that the test accepts at `level`."""
        accepted = self._tails >= self._null[int(level * _SIMULATIONS)]
        return accepted.argmax(axis=0), self.replicates - accepted[::-1].argmax(axis=0)

    def _statistic(self, counts: np.ndarray) -> np.ndarray:
        return self._tails[counts, np.arange(len(self.expected))].min(axis=-1)
