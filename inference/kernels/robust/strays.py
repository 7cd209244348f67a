"""A joint move of a feature's level, noise and detectability, with false matches and outliers summed out.

A feature with stray values is noisy, or quiet around one cluster of its values with the others false. A few
values among many gaps are true, or all false with the level far below. No update of one variable crosses
between such readings, so the share of false matches would drift for thousands of sweeps.
"""

from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.cells import Cells, Curve, log_likelihood
from protmiss.inference.kernels.robust.scales import with_effect_prior
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import inlined, vectorised
from protmiss.inference.numerics.vector_math import (
    HALF,
    ONE,
    TWO,
    ZERO,
    exp,
    log,
    mills_ratio,
    substream,
    uniform_at,
)
from protmiss.inference.updates.mixture_weights import choose_rows

# A feature is tried if the log of its spread exceeds its typical noise by one of these, chosen at random.
_SUSPECT = (0.8, 0.8, 0.2)
_STRAY_DENSITY = np.float32(0.003)  # roughly that of false matches, on the scale of an unnormalised normal
_READINGS, _STEPS, _PROPOSALS = 3, 3, 4  # the first reading is the noisy one
_LOGISTIC = np.float32(0.65)  # the scale of a logistic distribution a little wider than a standard normal one
_FREE_WIDTH = np.float32(0.75)  # of a level that no value holds, in the prior's standard deviations
_FARTHEST = np.float32(25)
_LEVEL, _LOG_SD, _DETECTABILITY = range(3)


class _Readings(NamedTuple):
    """Each variable's centre and width, by reading and feature, as distances from the prior's mean."""

    centres: np.ndarray
    widths: np.ndarray


def update_strays(sweep: Sweep) -> None:
    """Resample the suspect features from their present place and from proposals around their readings.

    Neither the choice of features nor the readings depend on the variables that move.
    """
    data, state = sweep.data, sweep.state
    cells, noise, curve, sample = sweep.cells(own=False), sweep.noise(), sweep.curve(), data.terms.sample
    levels, level_mean, level_sd = state.feature_offset, 0.0, float(state.feature_sd)
    if not data.terms.has_features:
        levels, level_mean, level_sd = state.protein_level, float(state.mean_level), float(state.protein_sd)
    location, trend, spread = state.scales["noise"].hyperparameters.tolist()
    typical = location + trend * data.brightness
    limit = typical + _SUSPECT[int(sweep.rng.random() * len(_SUSPECT))]
    is_easy_to_see = curve.by_run.mean() + curve.slope * data.brightness > 1
    is_suspect = _suspects(cells, limit, np.where(is_easy_to_see, np.float32(_few(len(sample))), ONE))
    if not len(chosen := sweep.affordable(is_suspect, _PROPOSALS + 1)):
        return
    own, typical = sweep.present_cells(chosen), typical[chosen]
    present = np.array(
        [levels[chosen] - level_mean, noise.log_sds[chosen] - typical, curve.by_feature[chosen]], np.float32
    )
    own.mean[:] -= present[_LEVEL]
    prior_sds = np.array([level_sd, spread, state.detectability_sd][: 2 + data.terms.has_gaps], np.float32)
    readings = _read(own, curve, typical, prior_sds, sweep.key())
    places, log_weights = _propose(readings, present, prior_sds, sweep.key())

    copies, log_sds = own.repeated(_PROPOSALS + 1), places[_LOG_SD] + typical
    copies.mean[:] += places[_LEVEL].ravel()
    tried = noise._replace(log_sds=log_sds.ravel()), curve._replace(by_feature=places[_DETECTABILITY].ravel())
    fit = log_likelihood(copies, *tried, sweep.mixture(), np.zeros_like(sample)).reshape(log_sds.shape)
    log_weights += with_effect_prior(sweep, "noise", lambda _: fit, chosen)(log_sds)

    taken = choose_rows(np.exp(log_weights - log_weights.max(axis=0)), sweep.key())
    moved = np.flatnonzero(taken)
    features, change = chosen[moved], places[:, taken[moved], moved] - present[:, moved]
    for values, own_change in zip((levels, noise.log_sds, curve.by_feature), change, strict=True):
        values[features] += own_change
    cells.mean[:, features] += change[_LEVEL]


@inlined
def _few(runs: int) -> np.float32:
    """Return the most values that a reading takes to be all false."""
    return np.float32(min(max(runs // 3, 1), 4))


@vectorised
def _suspects(cells: Cells, limit: np.ndarray, few: np.ndarray) -> np.ndarray:
    """Tell which features have only `few` values, or values whose log standard deviation is over `limit`."""
    runs, features = cells.mean.shape
    count = np.zeros(features, np.float32)
    total = np.zeros(features, np.float32)
    squares = np.zeros(features, np.float32)
    for r in range(runs):
        for j in range(features):
            seen, residual = np.float32(cells.sign[r, j] > 0), cells.intensity[r, j] - cells.mean[r, j]
            count[j] += seen
            total[j] += seen * residual
            squares[j] += seen * residual * residual
    for j in range(features):
        excess = (
            squares[j] * count[j] - np.square(total[j]) - count[j] * (count[j] - ONE) * exp(TWO * limit[j])
        )
        count[j] = (excess > 0) | ((count[j] > 0) & (count[j] <= few[j]))
    return count


@vectorised
def _read(
    cells: Cells, curve: Curve, typical: np.ndarray, prior_sds: np.ndarray, key: np.uint64
) -> _Readings:
    """Approximate the posterior under each reading. A quiet one is found by EM from a random value."""
    runs, features = cells.mean.shape
    centres = np.zeros((3, _READINGS, features), np.float32)
    widths = np.empty((3, _READINGS, features), np.float32)
    prior_count = HALF / np.square(prior_sds[_LOG_SD])  # the noise's prior is worth about so many values
    gaps, height = np.zeros(features, np.float32), np.zeros(features, np.float32)
    for r in range(runs):
        for j in range(features):
            gaps[j] += np.float32(cells.sign[r, j] < 0)
            height[j] += (curve.by_run[r] + curve.slope * cells.mean[r, j]) / np.float32(runs)
    for k in range(_READINGS):
        values = np.zeros(features, np.float32)
        centre = np.zeros(features, np.float32)
        variance = np.ones(features, np.float32)
        for r in range(runs):
            own = substream(key, k * runs + r)
            for j in range(features):  # reservoir sampling
                seen = cells.sign[r, j] > 0
                residual = cells.intensity[r, j] - cells.mean[r, j]
                kept = centre[j]
                values[j] += np.float32(seen)
                centre[j] = residual if seen & (uniform_at(own, j) * values[j] < ONE) else kept
        for j in range(features):
            variance[j] = exp(TWO * typical[j])
        for _ in range(_STEPS if k else 1):
            count = np.zeros(features, np.float32)
            total = np.zeros(features, np.float32)
            squares = np.zeros(features, np.float32)
            floor = _STRAY_DENSITY if k else ZERO
            for r in range(runs):
                for j in range(features):
                    distance = cells.intensity[r, j] - cells.mean[r, j] - centre[j]
                    density = exp(-HALF * distance * distance / variance[j])
                    weight = np.float32(cells.sign[r, j] > 0) * density / (density + floor)
                    count[j] += weight
                    total[j] += weight * distance
                    squares[j] += weight * distance * distance
            for j in range(features):
                size = max(count[j], ONE)
                scatter = max(squares[j] - np.square(total[j]) / size, ZERO) + prior_count * exp(
                    TWO * typical[j]
                )
                centre[j], variance[j] = centre[j] + total[j] / size, scatter / (size - ONE + prior_count)
        for j in range(features):
            size, sd = max(count[j], ONE), np.sqrt(variance[j])
            lowering = variance[j] / (ONE + sd) * gaps[j] / (size + gaps[j])  # gaps hide the lowest values
            is_free = values[j] < HALF + (_few(runs) if k == _READINGS - 1 else ZERO)  # all values are false
            gain = curve.slope * np.square(prior_sds[_LEVEL])
            below = -max(height[j] + TWO, ZERO) * gain / (curve.slope * gain + np.square(prior_sds[-1]))
            centres[_LEVEL, k, j] = below if is_free else centre[j] - lowering
            widths[_LEVEL, k, j] = (
                _FREE_WIDTH * prior_sds[_LEVEL] if is_free else sd / np.sqrt(size) + lowering
            )
            centres[_LOG_SD, k, j], widths[_LOG_SD, k, j] = (
                log(sd) - typical[j],
                ONE / np.sqrt(TWO * (size - ONE + prior_count)),
            )
            count[j], gain = (
                ZERO if is_free else count[j],
                ONE / np.sqrt(ONE + np.square(curve.slope) * variance[j]),
            )
            total[j], squares[j], centre[j] = height[j] + curve.slope * centres[_LEVEL, k, j], gain, ZERO
        prior = ONE / np.square(prior_sds[-1])
        for _ in range(
            _STEPS if len(prior_sds) > _DETECTABILITY else 0
        ):  # Newton's, on the counts of values and gaps
            for j in range(features):
                gain, score = squares[j], squares[j] * (total[j] + centre[j])
                up, down = mills_ratio(score), mills_ratio(-score)
                precision = prior + gain * gain * max(
                    count[j] * up * (up + score) + gaps[j] * down * (down - score), ZERO
                )
                centre[j] += (gain * (count[j] * up - gaps[j] * down) - prior * centre[j]) / precision
                centres[_DETECTABILITY, k, j], widths[_DETECTABILITY, k, j] = (
                    centre[j],
                    ONE / np.sqrt(precision),
                )
    return _Readings(centres, widths)


@vectorised
def _propose(
    readings: _Readings, present: np.ndarray, prior_sds: np.ndarray, key: np.uint64
) -> tuple[np.ndarray, np.ndarray]:
    """Return the present place and other candidates, and the log of their prior over their proposal.

    Proposals are logistic, whose tails are heavy enough and whose quantiles are cheap.
    """
    (centres, widths), features = readings, present.shape[1]
    places = np.zeros((3, _PROPOSALS + 1, features), np.float32)
    log_weights = np.zeros((_PROPOSALS + 1, features), np.float32)
    for c in range(_PROPOSALS + 1):
        densities, of_reading = np.ones((_READINGS, features), np.float32), substream(key, 4 * c + 3)
        for axis in range(len(prior_sds)):
            own, sd = substream(key, 4 * c + axis), prior_sds[axis]
            for k in range(_READINGS):
                for j in range(features):
                    uniform, kept = uniform_at(own, j), places[axis, c, j]
                    drawn = centres[axis, k, j] + _LOGISTIC * widths[axis, k, j] * log(
                        uniform / (ONE - uniform)
                    )
                    places[axis, c, j] = (
                        drawn if uniform_at(of_reading, j) * np.float32(_READINGS) >= k else kept
                    )
            for j in range(features):
                places[axis, c, j] = place = places[axis, c, j] * np.float32(c > 0) + present[
                    axis, j
                ] * np.float32(c == 0)
                log_weights[c, j] -= HALF * np.square(place / sd)
            for k in range(_READINGS):
                for j in range(features):
                    scale = _LOGISTIC * widths[axis, k, j]
                    tail = exp(-min(abs(places[axis, c, j] - centres[axis, k, j]) / scale, _FARTHEST))
                    densities[k, j] *= tail / (scale * np.square(ONE + tail))
        for k in range(1, _READINGS):
            for j in range(features):
                densities[0, j] += densities[k, j]
        for j in range(features):
            log_weights[c, j] -= log(densities[0, j])
    return places, log_weights
