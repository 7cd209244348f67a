"""What every update of the robust model is handed."""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.cells import NEVER, Cells, Chances, Curve, Mixture, Noise
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.state import RobustState
from protmiss.inference.numerics.vector_math import stream
from protmiss.inference.updates.edits import Edits, is_edited


class Evidence(NamedTuple):
    """Gaussian evidence on some means: a precision, and that times the distance from the present mean.

    In this form it adds up, and a cell that says nothing needs no special case.
    """

    precision: np.ndarray
    information: np.ndarray


class Imputed(NamedTuple):
    """Sums over the undetected intensities, which are all that the noise's updates need of those.

    Attributes
    ----------
    by_run
        Their number, and the sum of their squared standardised residuals.
    by_feature
        The sums of their residuals times the scores' surprises, and of their squared residuals.
    """

    by_run: np.ndarray
    by_feature: np.ndarray


class Work(NamedTuple):
    """What one update leaves for another. Each array has one meaning, and none outlasts a sweep.

    Attributes
    ----------
    sign
        The data's signs, with 0 also for a false match and for a sample that lacks the protein.
    surprise
        Each undetected cell's detection score less its expectation, in the order of `Gaps`.
    by_run, by_sample
        The evidence on each feature. Without technical replicates the two are the same arrays.
    """

    mean: np.ndarray
    chances: Chances
    sign: np.ndarray
    surprise: np.ndarray
    imputed: Imputed
    by_run: Evidence
    by_sample: Evidence


def make_work(data: Data) -> Work:
    """Allocate a chain's work arrays."""
    (runs, features), samples = data.intensity.shape, len(data.sample_run)

    def rows(count: int) -> np.ndarray:
        return np.zeros((count, features), np.float32)

    by_run = Evidence(rows(runs), rows(runs))
    return Work(
        mean=rows(runs),
        chances=Chances(rows(runs), rows(runs)),
        sign=data.sign.copy(),
        surprise=np.zeros(len(data.gaps.feature), np.float32),
        imputed=Imputed(np.zeros((2, runs)), rows(2)),
        by_run=by_run,
        by_sample=by_run if samples == runs else Evidence(rows(samples), rows(samples)),
    )


class Sweep(NamedTuple):
    """One sweep of one chain. `moving` names the shared variables that the model has and that may change.

    With `holds_effects`, the effects and all above them are those of the edited graph behind `edits`.
    """

    data: Data
    state: RobustState
    work: Work
    rng: np.random.Generator
    moving: frozenset[str]
    tuning: bool
    edits: Edits | None = None
    holds_effects: bool = False

    def key(self) -> np.uint64:
        """Return a fresh stream of random numbers for a compiled function."""
        return stream(self.rng)

    def free(self, *names: str) -> np.ndarray:
        """Tell which of these shared variables may change."""
        return np.array([name in self.moving for name in names])

    def edits_of(self, *names: str) -> Edits | None:
        """Return the edited graph, if it has the prior of any of these shared variables."""
        return self.edits if is_edited(self.edits, *names) else None

    def affordable(self, is_wanted: np.ndarray, copies: int) -> np.ndarray:
        """Return the wanted features, or a random few of them if so many copies would cost too much."""
        chosen, most = np.flatnonzero(is_wanted), self.data.affordable_features(copies)
        return chosen if len(chosen) <= most else np.sort(self.rng.permutation(chosen)[:most])

    def cells(self, *, own: bool) -> Cells:
        """Return all cells, or with `own` only those that hold the protein's own value or its gap."""
        sign = self.work.sign if own else self.data.sign
        return Cells(self.data.intensity, sign, self.work.mean, self.state.outlier)

    def present_cells(self, features: np.ndarray) -> Cells:
        """Return a copy of some features' cells, in which those of an absent protein say nothing."""
        cells = self.cells(own=False).take(features)
        cells.sign[:] *= (
            self.state.absent.take(self.data.protein[features], axis=1)[self.data.terms.sample] == 0
        )
        return cells

    def noise(self) -> Noise:
        """Return the present noise."""
        by_run = self.state.run_noise
        multiples = np.exp(2 * (by_run - by_run.sum() / len(by_run)), dtype=np.float32)
        return Noise(
            self.state.scales["noise"].log_sds, multiples, np.float32(self.data.priors.outlier_factor**2)
        )

    def curve(self) -> Curve:
        """Return the present detection curve."""
        state = self.state
        return Curve(
            state.detectability, state.run_detection.astype(np.float32), np.float32(state.detection_slope)
        )

    def mixture(self) -> Mixture:
        """Return the present shares of the cells' classes."""
        share, sd = float(self.state.false_match_share), getattr(self.data.priors, "false_match_sd", 1)
        log_odds = math.log(share / (1 - share)) if share else NEVER
        return Mixture(np.float32(self.state.outlier_share), np.float32(log_odds), np.float32(sd))
