"""The gaps inside observed batches: their curve, and the values that fill them for the rest of a sweep."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri_exp

from protmiss.inference.engine.kernel import State
from protmiss.models.badmm import Priors
from protmiss.models.parts.batch_gaps import GapCurve

CURVE = ("gap_threshold", "gap_width", "random_gap_share")

# Observed values are shared between the two nearest nodes, which blurs the curve by 0.01 log2.
_NODES_A_UNIT = 32
_ACCEPTANCE = 0.4


@dataclass(frozen=True)
class Gaps:
    """Where the gaps are, and a histogram of each run's observed values, which are centred.

    Attributes
    ----------
    channels
        As in `Readings`, with the gaps counted as observed.
    """

    feature: np.ndarray
    run: np.ndarray
    channels: np.ndarray
    node_run: np.ndarray
    node_value: np.ndarray
    node_count: np.ndarray


def gaps_of(value: np.ndarray, is_gap: np.ndarray, channels: np.ndarray) -> Gaps:
    """Lay out the gaps of `value`, which is features by runs."""
    runs, nodes, counts = [], [], []
    for run, column in enumerate(value.T):
        place = column[~np.isnan(column)] * _NODES_A_UNIT
        below = np.floor(place)
        own, member = np.unique(np.append(below, below + 1), return_inverse=True)
        runs.append(np.full(len(own), run))
        nodes.append(own / _NODES_A_UNIT)
        counts.append(np.bincount(member, np.append(below + 1 - place, place - below)))
    feature, run_of_gap = np.nonzero(is_gap)
    return Gaps(feature, run_of_gap, channels, *map(np.concatenate, (runs, nodes, counts)))


def curve_of(state: State) -> GapCurve:
    """Return the curve of a state, whose thresholds are centred."""
    return GapCurve(*(state[name] for name in CURVE))


def log_gap(curve: GapCurve, run: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the log probability of a gap in cells with this mean and variance."""
    faint = ndtr((curve.threshold[run] - mean) / np.sqrt(curve.width**2 + variance))
    return np.log(curve.random_share + (1 - curve.random_share) * faint)


def draw_values(
    curve: GapCurve, run: np.ndarray, mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the values of gaps: from their cells' law if lost at random, and otherwise from its lower part."""
    spread = np.sqrt(curve.width**2 + variance)
    log_faint = log_ndtr((curve.threshold[run] - mean) / spread)
    is_faint = rng.random(len(run)) < expit(log_faint - logit(curve.random_share))
    score = ndtri_exp(is_faint * log_faint - rng.standard_exponential(len(run)))
    noise = np.sqrt(variance) * curve.width * rng.standard_normal(len(run))
    return mean + (variance * score + noise) / spread


def update_curve(
    gaps: Gaps,
    prior: Priors,
    state: State,
    mean: np.ndarray,
    variance: np.ndarray,
    rng: np.random.Generator,
    tuning: bool,
) -> None:
    """Take Metropolis steps with the gaps' values integrated out, which leaves those stale."""
    runs = len(state["gap_threshold"])

    def by_run(curve: GapCurve) -> np.ndarray:
        seen = log_ndtr((gaps.node_value - curve.threshold[gaps.node_run]) / curve.width)
        total = np.bincount(gaps.node_run, gaps.node_count * (seen + np.log1p(-curve.random_share)), runs)
        total = total + np.bincount(gaps.run, log_gap(curve, gaps.run, mean, variance), runs)
        return total - 0.5 * ((curve.threshold - prior.gap_threshold_mean) / prior.gap_threshold_sd) ** 2

    def log_prior(curve: GapCurve) -> float:  # of the width's logarithm and the share's logit
        width = math.log(curve.width / prior.gap_width_median) / prior.gap_width_log_sd
        share = prior.random_gap_count * math.log(curve.random_share)
        return share + prior.recorded_count * math.log1p(-curve.random_share) - width**2 / 2

    def adapt(steps: np.ndarray, accepted: np.ndarray | bool) -> None:
        if tuning:
            steps *= np.exp((accepted - _ACCEPTANCE) * 2 / math.sqrt(4 + state["tuned"]))
            np.minimum(steps, 5, out=steps)

    curve, steps = curve_of(state), state.setdefault("gap_steps", np.full(runs + 4, 0.3))
    current = by_run(curve)
    for _ in range(2):
        moved = curve.threshold + steps[:runs] * rng.standard_normal(runs)
        proposed = by_run(curve._replace(threshold=moved))
        accepted = proposed - current > -rng.standard_exponential(runs)
        curve = curve._replace(threshold=np.where(accepted, moved, curve.threshold))
        current = np.where(accepted, proposed, current)
        adapt(steps[:runs], accepted)

    if tuning or "gap_pivot" not in state:
        faintness = 1 - curve.random_share * np.exp(-log_gap(curve, gaps.run, mean, variance))
        state["gap_pivot"] = np.asarray(faintness @ mean / max(faintness.sum(), 1e-9))
    for number, move in enumerate(_joint_moves(float(state["gap_pivot"])), runs):
        candidate, log_volume = move(curve, steps[number] * rng.standard_normal())
        proposed = by_run(candidate)
        gain = np.sum(proposed - current) + log_prior(candidate) - log_prior(curve) + log_volume
        if is_taken := bool(gain > -rng.standard_exponential()):
            curve, current = candidate, proposed
        adapt(steps[number : number + 1], is_taken)
    state |= {name: np.asarray(value) for name, value in zip(CURVE, curve, strict=True)}


def _joint_moves(pivot: float) -> list[Callable[[GapCurve, float], tuple[GapCurve, float]]]:
    """Return moves of the whole curve by one step, each with the log of its Jacobian."""

    def widen(curve: GapCurve, step: float) -> tuple[GapCurve, float]:
        return curve._replace(width=curve.width * math.exp(step)), 0.0

    def turn(curve: GapCurve, step: float) -> tuple[GapCurve, float]:  # about where most faint gaps are
        threshold = pivot + (curve.threshold - pivot) * math.exp(step)
        return widen(curve, step)[0]._replace(threshold=threshold), step * len(threshold)

    def shift(curve: GapCurve, step: float) -> tuple[GapCurve, float]:
        return curve._replace(threshold=curve.threshold + step), 0.0

    def lift(curve: GapCurve, step: float) -> tuple[GapCurve, float]:
        share = np.clip(expit(logit(curve.random_share) + step), 1e-300, 1 - 1e-12)
        return curve._replace(random_share=share), 0.0

    return [widen, turn, shift, lift]
