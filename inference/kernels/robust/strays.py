"""A joint move of a feature's level and noise, with false matches and outliers summed out.

A feature with stray values is noisy, or quiet around one cluster of its values with the others false. A lone
value is true, or false with the level anywhere below. No update of one variable crosses between such
readings, so the share of false matches would drift for thousands of sweeps.
"""

import numpy as np

from protmiss.inference.kernels.robust.cells import Cells, log_likelihood
from protmiss.inference.kernels.robust.scales import with_effect_prior
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, TWO, ZERO, exp, log, substream, uniform_at
from protmiss.inference.updates.mixture_weights import choose_rows

_SUSPECT = np.float32(2.5)  # a feature is tried if its values spread this many times its typical noise
_STRAY_DENSITY = np.float32(0.003)  # roughly that of false matches, on the scale of an unnormalised normal
_READINGS, _EM_STEPS = 3, 3  # the first reading is the noisy one
_PROPOSALS = 3
_LOGISTIC = np.float32(0.7)  # the scale of a logistic distribution a little wider than a standard normal one
_FARTHEST = np.float32(35)
_LEVEL, _LOG_SD = range(2)


def update_strays(sweep: Sweep) -> None:
    """Resample the suspect features from their present place and proposals around their readings.

    Neither the choice of features nor the readings depend on the present level and noise.
    """
    data, state = sweep.data, sweep.state
    cells, noise, curve, sample = sweep.cells(own=False), sweep.noise(), sweep.curve(), data.terms.sample
    levels, level_mean, level_sd = state.feature_offset, 0.0, float(state.feature_sd)
    if not data.terms.has_features:
        levels, level_mean, level_sd = state.protein_level, float(state.mean_level), float(state.protein_sd)
    location, trend, spread = state.scales["noise"].hyperparameters.tolist()
    typical = location + trend * data.brightness
    if not len(chosen := np.flatnonzero(_suspects(cells, typical))):
        return
    own = cells.take(chosen)
    own.sign[:] *= state.absent.take(data.protein[chosen], axis=1)[sample] == 0
    present = np.array([levels[chosen] - level_mean, noise.log_sds[chosen] - typical[chosen]], np.float32)
    prior_sds = np.array([level_sd, spread], np.float32)
    places, log_weights = _propose(own, present, typical[chosen], prior_sds, sweep.key())

    shifts, log_sds = places[_LEVEL] - present[_LEVEL], places[_LOG_SD] + typical[chosen]
    copies = own.take(copy_of := np.tile(np.arange(len(chosen)), len(shifts)))
    copies.mean[:] += shifts.ravel()
    tried = noise._replace(log_sds=log_sds.ravel()), curve._replace(by_feature=curve.by_feature[chosen][copy_of])
    alone = np.array([0, len(copy_of)], np.uint64)
    fit = log_likelihood(copies, *tried, sweep.mixture(), np.zeros_like(sample), alone).reshape(shifts.shape)
    log_weights += with_effect_prior(sweep, "noise", lambda _: fit, chosen)(log_sds)

    taken = choose_rows(np.exp(log_weights - log_weights.max(axis=0)), sweep.key())
    moved = np.flatnonzero(taken)
    features, taken = chosen[moved], (taken[moved], moved)
    levels[features] += shifts[taken]
    noise.log_sds[features] = log_sds[taken]
    cells.mean[:, features] += shifts[taken]


@vectorised
def _suspects(cells: Cells, typical: np.ndarray) -> np.ndarray:
    """Tell which features have one value, or values that spread far more than is typical."""
    runs, features = cells.mean.shape
    count, total, squares = np.zeros(features, np.float32), np.zeros(features, np.float32), np.zeros(features, np.float32)
    for r in range(runs):
        for j in range(features):
            seen, residual = np.float32(cells.sign[r, j] > 0), cells.intensity[r, j] - cells.mean[r, j]
            count[j] += seen
            total[j] += seen * residual
            squares[j] += seen * residual * residual
    for j in range(features):
        excess = squares[j] * count[j] - np.square(total[j]) - count[j] * (count[j] - ONE) * np.square(_SUSPECT * exp(typical[j]))
        count[j] = (excess > 0) | (count[j] == 1)
    return count


@vectorised
def _propose(
    cells: Cells, present: np.ndarray, typical: np.ndarray, prior_sds: np.ndarray, key: np.uint64
) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates, as distances from the prior's mean, and the log of their prior over their proposal.

    The first candidate is the present place. A quiet reading is found by EM from a random one of the values.
    """
    runs, features = cells.mean.shape
    centres, widths = np.empty((2, _READINGS, features), np.float32), np.empty((2, _READINGS, features), np.float32)
    prior_count = HALF / np.square(prior_sds[_LOG_SD])  # the noise's prior is worth about so many values
    seen_count, centre, variance = np.zeros(features, np.float32), np.zeros(features, np.float32), np.empty(features, np.float32)
    for k in range(_READINGS):
        for j in range(features):
            seen_count[j], variance[j] = 0, exp(TWO * typical[j])
        for r in range(runs):
            own = substream(key, k * runs + r)
            for j in range(features):  # reservoir sampling
                seen, residual, kept = cells.sign[r, j] > 0, cells.intensity[r, j] - cells.mean[r, j], centre[j]
                seen_count[j] += np.float32(seen)
                centre[j] = residual if seen & (uniform_at(own, j) * seen_count[j] < ONE) else kept
        for _ in range(_EM_STEPS if k else 1):
            count, total, squares = np.zeros(features, np.float32), np.zeros(features, np.float32), np.zeros(features, np.float32)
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
                scatter, freedom = max(squares[j] - np.square(total[j]) / size, ZERO), size - ONE + prior_count
                centre[j] += total[j] / size
                variance[j] = (scatter + prior_count * exp(TWO * typical[j])) / freedom
                widths[_LEVEL, k, j], widths[_LOG_SD, k, j] = np.sqrt(variance[j] / size), ONE / np.sqrt(TWO * freedom)
        for j in range(features):
            # Gaps put a noisy feature's level below the mean of what was seen.
            lowering = variance[j] / (ONE + np.sqrt(variance[j])) * (ONE - seen_count[j] / np.float32(runs))
            level, width = present[_LEVEL, j] + centre[j] - lowering, widths[_LEVEL, k, j] + lowering
            is_free = seen_count[j] < (HALF if k else ONE + HALF)  # no true value holds the level
            centres[_LEVEL, k, j] = -HALF * prior_sds[_LEVEL] if is_free else level
            widths[_LEVEL, k, j] = prior_sds[_LEVEL] if is_free else width
            centres[_LOG_SD, k, j] = HALF * log(variance[j]) - typical[j]

    # Proposals are logistic, whose tails are heavy enough and whose quantiles are cheap.
    places, log_weights = np.empty((2, _PROPOSALS + 1, features), np.float32), np.zeros((_PROPOSALS + 1, features), np.float32)
    for c in range(_PROPOSALS + 1):
        own = substream(key, _READINGS * runs + c)
        for j in range(features):
            k = min(int(uniform_at(own, 3 * j + 2) * _READINGS), _READINGS - 1)
            for axis in range(2):
                uniform = uniform_at(own, 3 * j + axis)
                drawn = centres[axis, k, j] + _LOGISTIC * widths[axis, k, j] * log(uniform / (ONE - uniform))
                places[axis, c, j] = drawn if c else present[axis, j]
        mixture = np.zeros(features, np.float32)
        for k in range(_READINGS):
            for j in range(features):
                first, second = _LOGISTIC * widths[_LEVEL, k, j], _LOGISTIC * widths[_LOG_SD, k, j]
                a = exp(-min(abs(places[_LEVEL, c, j] - centres[_LEVEL, k, j]) / first, _FARTHEST))
                b = exp(-min(abs(places[_LOG_SD, c, j] - centres[_LOG_SD, k, j]) / second, _FARTHEST))
                mixture[j] += a * b / (first * second * np.square((ONE + a) * (ONE + b)))
        for j in range(features):
            squares_of_prior = np.square(places[_LEVEL, c, j] / prior_sds[_LEVEL]) + np.square(places[_LOG_SD, c, j] / prior_sds[_LOG_SD])
            log_weights[c, j] = -HALF * squares_of_prior - log(mixture[j])
    return places, log_weights
