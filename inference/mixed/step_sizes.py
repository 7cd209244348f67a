"""The lengths of Metropolis steps, which a chain keeps in its state and learns while tuning."""

import numpy as np

from protmiss.inference.engine.kernel import State

_ACCEPTANCE = 0.33
_FIRST, _SHORTEST, _LONGEST = 0.5, 1e-12, 30.0
_ODD_SHARE = 0.15


class StepSizes:
    """One chain's, during one sweep."""

    def __init__(self, state: State, rng: np.random.Generator, tuning: bool) -> None:
        self.state, self.rng, self.tuning = state, rng, tuning

    def lengths(self, label: str, count: int) -> np.ndarray:
        """Return the typical length of each of `count` steps."""
        if (key := f"length of {label}") not in self.state:
            self.state[key], self.state[f"tries of {label}"] = np.full(count, _FIRST), np.asarray(0)
        return self.state[key]

    def strides(self, label: str, count: int) -> np.ndarray:
        """Draw symmetric steps. Most are near the typical length, which mixes best (Yang and Rodríguez 2013).

        The rest are far shorter or longer, for a density whose width differs from place to place.
        """
        side, odd = self.rng.random((2, count))
        side = 2 * side - 1
        multiple = np.where(odd < _ODD_SHARE, np.exp(odd * (5 / _ODD_SHARE) - 3.5), 1)
        return self.lengths(label, count) * (side + np.copysign(0.5, side)) * multiple

    def judge(self, label: str, gain: np.ndarray, tried: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Accept or refuse steps by their `gain` in log density, and learn from those that were `tried`."""
        self.learn(label, gain, tried)
        return self.accepts(gain)

    def learn(self, label: str, gain: np.ndarray, tried: np.ndarray | slice = slice(None)) -> None:
        """While tuning, lengthen the steps that were likely to be accepted, and shorten the others."""
        if self.tuning:
            lengths, tries = self.lengths(label, len(gain)), self.state[f"tries of {label}"]
            chance = np.exp(np.minimum(np.where(gain < np.inf, gain, -np.inf)[tried], 0))
            grown = lengths[tried] * np.exp((chance - _ACCEPTANCE) * 4 / np.sqrt(4 + tries))
            lengths[tried] = grown.clip(_SHORTEST, _LONGEST)
            tries += 1

    def accepts(self, gain: np.ndarray) -> np.ndarray:
        """Apply Metropolis's rule. An infinite density is an overflow, and is refused as NaN is."""
        return (gain > -self.rng.standard_exponential(len(gain))) & (gain < np.inf)
