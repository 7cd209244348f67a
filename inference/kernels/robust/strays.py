"""A joint move of a feature's level and noise, with false matches and outliers summed out.

A feature with several stray values is either noisy, or quiet at another level with false matches. No update
of one variable crosses between the two, so the share of false matches would drift for thousands of sweeps.
"""

from typing import Any

import numpy as np

from protmiss.inference.engine.memory import STRAY_BLOCK_CELLS
from protmiss.inference.kernels.robust.matching import false_match_law, weigh_cells
from protmiss.inference.kernels.robust.scales import line_of
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.models.parts.robust_terms import SMALLEST_NOISE_SD

_FEWEST_VALUES = 5
_LEAST_SD = 0.3  # a quieter feature has no strays worth the cost
_QUIETER = 0.6  # without its strays, a feature's standard deviation must fall to this share
_STRAY_DISTANCE = 4.5  # median absolute deviations, or three standard deviations
_TAIL_DF = 4
_PROPOSALS = 3


def update_strays(sweep: Sweep) -> None:
    """Move the features that have two readings, given the absences. The classes must be drawn next."""
    data, terms = sweep.data, sweep.data.terms
    if "false_match_share" not in sweep.state or not terms.has_features or terms.variability == "noise":
        return
    is_present = sweep.by_feature(sweep.state["absent"]) == 0
    step = max(STRAY_BLOCK_CELLS // len(data.intensity), 1)
    for start in range(0, len(data.protein), step):
        block = slice(start, start + step)
        is_seen = (data.sign[:, block] > 0) & is_present[:, block][terms.sample]
        residuals = data.intensity[:, block] - sweep.scratch("mean")[:, block]
        chosen, centres, widths = _readings(residuals, is_seen)
        if len(chosen := chosen + start):
            centres[:, 0] += sweep.state["level"][chosen]
            _jump(sweep, chosen, is_present[:, chosen], centres, widths)


def _moments(residuals: np.ndarray, is_counted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = np.maximum(is_counted.sum(axis=0), 2).astype(np.float32)
    mean = (residuals * is_counted).sum(axis=0) / count
    return count, mean, np.sqrt(np.square((residuals - mean) * is_counted).sum(axis=0) / (count - 1))


def _median(values: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(np.where(is_counted, values, np.inf), axis=0), is_counted.sum(axis=0)
    return np.take_along_axis(ordered, np.array([(count - 1) // 2, count // 2]), axis=0).mean(axis=0)


def _readings(residuals: np.ndarray, is_seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose features, and return the centres and widths of the noisy and the quiet proposal for each.

    Those are shaped readings by (shift of the level, log noise) by features. Neither the choice nor the
    proposed places depend on the present level and noise, so the move is an independence sampler.
    """
    count, _, sd = _moments(residuals, is_seen)
    chosen = np.flatnonzero((count >= _FEWEST_VALUES) & (sd > _LEAST_SD))
    residuals, is_seen = residuals[:, chosen], is_seen[:, chosen]
    distance = np.abs(residuals - _median(residuals, is_seen))
    is_own = is_seen & (distance <= _STRAY_DISTANCE * _median(distance, is_seen))
    count, mean, sd = np.array([_moments(residuals, is_seen), _moments(residuals, is_own)]).swapaxes(0, 1)
    sd = np.maximum(sd, SMALLEST_NOISE_SD)
    # Gaps put a noisy feature's level below the mean of what was seen.
    lowering = np.square(sd) / (1 + sd) * (1 - is_seen.mean(axis=0))
    centres = np.stack([mean - lowering, np.log(sd)], axis=1)
    widths = np.stack([sd / np.sqrt(count) + lowering, 0.1 + 1 / np.sqrt(2 * count)], axis=1)
    has_two = sd[1] < _QUIETER * sd[0]
    return chosen[has_two], centres[..., has_two].astype(float), widths[..., has_two].astype(float)


def _jump(
    sweep: Sweep, chosen: np.ndarray, is_present: np.ndarray, centres: np.ndarray, widths: np.ndarray
) -> None:
    data, state, rng = sweep.data, sweep.state, sweep.rng
    intensity, sign, mean = (
        cells.take(chosen, axis=1) for cells in (data.intensity, data.sign, sweep.scratch("mean"))
    )
    (_, *by_run), (detectability, *curve) = sweep.noise(), sweep.curve()
    laws = [*by_run, detectability[chosen], *curve, np.float32(sweep["outlier_share"])]
    laws += [*false_match_law(sweep), data.terms.sample, np.empty_like(mean), np.empty_like(mean)]
    typical, trend, spread = line_of(data, state, "noise")
    prior_mean = np.array(
        [state["protein_level"][data.protein[chosen]], typical + trend * data.brightness[chosen]]
    )
    prior_sd = np.array([[sweep["feature_sd"]], [spread]])
    first = place = np.array([state["level"][chosen], state["noise_log_sds"][chosen]])

    def log_weight(at: np.ndarray) -> np.ndarray:
        """Return the posterior's log density less the proposal's."""
        noise = np.exp(2 * at[1].clip(np.log(SMALLEST_NOISE_SD), 10), dtype=np.float32)
        given: list[Any] = [intensity, sign, mean + (at[0] - first[0]).astype(np.float32), noise, *laws]
        # The likelihood of an absence does not depend on `at`, so the ratio to it will serve.
        fit = -(weigh_cells(*given) * is_present).sum(axis=0, dtype=float)
        tails = (_TAIL_DF + 1) / 2 * np.log1p(np.square((at - centres) / widths) / _TAIL_DF)
        proposal = np.logaddexp(*-(tails + np.log(widths)).sum(axis=1))
        return fit - np.square((at - prior_mean) / prior_sd).sum(axis=0) / 2 - proposal

    weight = log_weight(place)
    for _ in range(_PROPOSALS):
        both = centres + widths * rng.standard_t(_TAIL_DF, place.shape)
        proposed = np.where(rng.random(len(chosen)) < 0.5, *both)
        proposed_weight = log_weight(proposed)
        taken = proposed_weight - weight > -rng.standard_exponential(len(chosen))
        place, weight = np.where(taken, proposed, place), np.where(taken, proposed_weight, weight)
    state["level"][chosen], state["noise_log_sds"][chosen] = place
    sweep.scratch("mean")[:, chosen] = mean + (place[0] - first[0])
