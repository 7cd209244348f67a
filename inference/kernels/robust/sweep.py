"""What every update of the robust model is handed."""

from dataclasses import dataclass

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.robust.data import Data, repeat_by_feature
from protmiss.models.parts.robust_terms import SMALLEST_NOISE_SD

_LEARNING_INTERVAL = 6
_LAST_LEARNING = 96  # learning holds a chain off its posterior, so the rest of tuning is plain burn-in
_MANY_RUNS = 12
_SETTLING = 30


@dataclass(frozen=True)
class Sweep:
    """One sweep of one chain. `state` holds centred values, with proteins or features on the last axis.

    Indexing a sweep gets and sets the scalars of its state.
    """

    data: Data
    state: State
    rng: np.random.Generator
    frozen: frozenset[str]
    tuning: bool

    def __getitem__(self, name: str) -> float:
        return float(self.state[name])

    def __setitem__(self, name: str, value: float) -> None:
        self.state[name] = np.asarray(value)

    @property
    def learns(self) -> bool:
        """Whether proposals are refitted in this sweep."""
        return self.tuning and self["sweeps"] <= _LAST_LEARNING and self.every(_LEARNING_INTERVAL)

    @property
    def settles(self) -> bool:
        """Whether the chain is still on its way from the start to the data."""
        return self.tuning and self["sweeps"] < _SETTLING

    @property
    def sign(self) -> np.ndarray:
        """The data's signs, with 0 also for a false match and for a sample that lacks the protein."""
        return self.state.get("sign", self.data.sign)

    @property
    def updates_variances(self) -> bool:
        """Whether variances move in this sweep. With many runs they mix fast enough to take every second."""
        return len(self.data.intensity) < _MANY_RUNS or self.every(2)

    def every(self, interval: int, turn: int = 0) -> bool:
        """Tell whether it is the turn of an update that runs once in `interval` sweeps."""
        return self["sweeps"] % interval == turn

    def moves(self, name: str) -> bool:
        """Tell whether the model has this shared variable, and the sweep may change it."""
        return name in self.state and name not in self.frozen

    def scratch(self, name: str) -> np.ndarray:
        """Return a reusable array with a value for each cell. A checkpoint need not keep it."""
        if f"_{name}" not in self.state:
            self.state[f"_{name}"] = np.zeros(self.data.intensity.shape, np.float32)
        return self.state[f"_{name}"]

    def by_feature(self, values: np.ndarray) -> np.ndarray:
        """Repeat rows of values by protein, in single precision, for each protein's features."""
        rows = np.ascontiguousarray(np.atleast_2d(values), np.float32)
        return repeat_by_feature(
            rows, self.data.layers, np.empty((len(rows), len(self.data.protein)), np.float32)
        )

    def noise(self) -> tuple[np.ndarray, np.ndarray, np.float32]:
        """Return each feature's noise variance, each run's multiple of it, and an outlier's multiple."""
        by_feature = np.exp(2 * self.state["noise_log_sds"], dtype=np.float32)
        by_run = np.exp(2 * (self.state["run_noise"] - self.state["run_noise"].mean()), dtype=np.float32)
        return (
            np.maximum(by_feature, SMALLEST_NOISE_SD**2),
            by_run,
            np.float32(self.data.priors.outlier_factor**2),
        )

    def curve(self) -> tuple[np.ndarray, np.ndarray, np.float32]:
        """Return the detection curve's intercepts by feature and by run, and its slope."""
        state, (runs, features) = self.state, self.data.intensity.shape
        if not self.data.terms.has_gaps:
            return np.zeros(features, np.float32), np.zeros(runs, np.float32), np.float32(0)
        slope = np.float32(state.get("detection_slope", self.data.priors.fixed_slope))
        return state["detectability"].astype(np.float32), state["run_detection"].astype(np.float32), slope
