"""The updates of the curve on which a channel's values go unrecorded, and of the values in those gaps."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_ndtr, logit

from protmiss.inference.kernels.badmm.gaps import CURVE, draw_values, log_gap
from protmiss.inference.kernels.badmm.view import View
from protmiss.inference.updates.edits import is_edited
from protmiss.models.parts.batch_gaps import GapCurve

_ACCEPTANCE = 0.4
_LONGEST_STEP = 5.0


def derive_gap_cells(view: View) -> None:
    """Work out the mean and variance of each gap's cell."""
    offset = view.variables.feature_offset + view.derived.batch_effect
    view.derived.gap_cells = view.data.gap_distribution(view.variables, offset, view.derived.fitted)


def draw_gap_values(view: View) -> None:
    """Draw a value for each gap."""
    assert view.data.gaps is not None
    variables, (mean, variance) = view.variables, view.derived.gap_cells
    variables.gap_value[:] = draw_values(variables.gap_curve, view.data.gaps.run, mean, variance, view.rng)


def update_gap_curve(view: View) -> None:
    """Take Metropolis steps in the curve, with the gaps' values integrated out."""
    gaps, prior, rng, (mean, variance) = view.data.gaps, view.data.prior, view.rng, view.derived.gap_cells
    assert gaps is not None
    curve, tuned = view.variables.gap_curve, view.proposals
    runs, edits = len(curve.threshold), view.edits if is_edited(view.edits, *CURVE) else None
    own_threshold, own_width, own_share = (not is_edited(edits, name) for name in CURVE)

    def by_run(curve: GapCurve) -> np.ndarray:
        seen = log_ndtr((gaps.node_value - curve.threshold[gaps.node_run]) / curve.width)
        total = np.bincount(gaps.node_run, gaps.node_count * (seen + np.log1p(-curve.random_share)), runs)
        total = total + np.bincount(gaps.run, log_gap(curve, gaps.run, mean, variance), runs)
        distance = (curve.threshold - prior.gap_threshold_mean) / prior.gap_threshold_sd
        return total - own_threshold * distance**2 / 2

    def log_prior(curve: GapCurve) -> float:  # of the width's logarithm and the share's logit
        width = math.log(curve.width / prior.gap_width_median) / prior.gap_width_log_sd
        counts = (prior.random_gap_count, prior.recorded_count) if own_share else (1, 1)
        total = counts[0] * math.log(curve.random_share) + counts[1] * math.log1p(-curve.random_share)
        total += -(width**2) / 2 if own_width else math.log(curve.width)
        values = curve._replace(threshold=curve.threshold + view.data.layout.centre)
        return total + (edits.log_prior(dict(zip(CURVE, values, strict=True))) if edits else 0)

    steps = tuned.setdefault("gap_steps", np.full(runs + 4, 0.3))
    if edits and not own_threshold:
        centre = view.data.layout.centre
        curve.threshold[:] = -centre + edits.walk_each(
            "gap_threshold",
            curve.threshold + centre,
            lambda at: by_run(curve._replace(threshold=at - centre)),
        )
    current = by_run(curve)
    for _ in range(2 * own_threshold):
        moved = curve.threshold + steps[:runs] * rng.standard_normal(runs)
        proposed = by_run(curve._replace(threshold=moved))
        accepted = proposed - current > -rng.standard_exponential(runs)
        curve = curve._replace(threshold=np.where(accepted, moved, curve.threshold))
        current = np.where(accepted, proposed, current)
        view.adapt(steps[:runs], accepted - _ACCEPTANCE, _LONGEST_STEP)

    if view.tuning or "gap_pivot" not in tuned:
        faintness = 1 - curve.random_share * np.exp(-log_gap(curve, gaps.run, mean, variance))
        tuned["gap_pivot"] = np.asarray(faintness @ mean / max(faintness.sum(), 1e-9))
    for number, move in enumerate(_joint_moves(float(tuned["gap_pivot"])), runs):
        candidate, log_volume = move(curve, steps[number] * rng.standard_normal())
        proposed = by_run(candidate)
        gain = np.sum(proposed - current) + log_prior(candidate) - log_prior(curve) + log_volume
        if is_taken := bool(gain > -rng.standard_exponential()):
            curve, current = candidate, proposed
        view.adapt(steps[number : number + 1], is_taken - _ACCEPTANCE, _LONGEST_STEP)
    for array, value in zip(view.variables.gap_curve, curve, strict=True):
        array[...] = value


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
