"""A joint move of a feature's level and noise, with false matches and outliers summed out.

A feature with stray values is either noisy, or quiet at another level with outliers or false matches. No
update of one variable crosses between the two, so the shares of those would drift for thousands of sweeps.
"""

import numpy as np

from protmiss.inference.kernels.robust.cells import Cells, log_likelihood
from protmiss.inference.kernels.robust.scales import with_effect_prior
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, TWO, ZERO, log
from protmiss.models.parts.robust_terms import SMALLEST_NOISE_SD

_FEWEST_VALUES = 5
_QUIETER = np.float32(0.6)  # without its strays, a feature's standard deviation must fall to this share
_STRAY_DISTANCE = np.float32(4)  # in the scales of a Student's t, or three standard deviations
_REWEIGHTINGS, _BLOCK = 6, 512
_TAIL_DF, _PROPOSALS = 4, 3


def update_strays(sweep: Sweep) -> None:
    """Move the features that have two readings, given the absences.

    Neither the choice of features nor the proposals depend on the present level and noise, so this is an
    independence sampler.
    """
    data, state, rng = sweep.data, sweep.state, sweep.rng
    cells, noise, curve, sample = sweep.cells(own=False), sweep.noise(), sweep.curve(), data.terms.sample
    readings = _readings(cells, state.absent, sample, data.protein)
    if not len(chosen := np.flatnonzero(readings[1, 1] < readings[0, 1] + np.log(_QUIETER))):
        return
    levels, level_prior = state.feature_offset, (0.0, state.feature_sd)
    if not data.terms.has_features:
        levels, level_prior = state.protein_level, (state.mean_level, state.protein_sd)
    location, trend, spread = state.scales["noise"].hyperparameters

    # Axes: the present place and the proposals; then the level and the log noise; then the features.
    centres, widths = np.split(readings[:, :, chosen], 2, axis=1)
    centres[:, 0] += levels[chosen]
    is_quiet, steps = rng.random((_PROPOSALS, 1, len(chosen))) < 0.5, rng.standard_t(_TAIL_DF, (_PROPOSALS, 2, len(chosen)))
    proposed = np.where(is_quiet, centres[1] + widths[1] * steps, centres[0] + widths[0] * steps)
    places = np.concatenate([[[levels[chosen], noise.log_sds[chosen]]], proposed], dtype=np.float32)
    shifts, log_sds = places[:, 0] - places[0, 0], places[:, 1].copy()

    copies = cells.take(repeated := np.tile(chosen, len(places)))
    copies.mean[:] += shifts.ravel()
    copies.sign[:] *= state.absent[:, data.protein[repeated]][sample] == 0
    tried = noise._replace(log_sds=log_sds.ravel()), curve._replace(by_feature=curve.by_feature[repeated])
    fit = log_likelihood(copies, *tried, sweep.mixture(), np.zeros_like(sample), np.array([0, len(repeated)], np.uint64))
    log_weights = with_effect_prior(sweep, "noise", lambda _: fit.reshape(log_sds.shape), chosen)(log_sds)
    log_weights -= np.square((places[:, 0] - level_prior[0]) / level_prior[1]) / 2
    log_weights -= np.square((log_sds - location - trend * data.brightness[chosen]) / spread) / 2
    tails = (_TAIL_DF + 1) / 2 * np.log1p(np.square((places[:, None] - centres) / widths) / _TAIL_DF)
    log_weights -= np.logaddexp(*-(tails + np.log(widths)).sum(axis=2).swapaxes(0, 1))

    taken = np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=0), np.arange(len(chosen))
    levels[chosen] += shifts[taken]
    noise.log_sds[chosen] = log_sds[taken]
    cells.mean[:, chosen] += shifts[taken]


@vectorised
def _readings(cells: Cells, absent: np.ndarray, sample: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Return, with and without the strays, the centres of the level's shift and the log noise, and their widths."""
    runs, features = cells.mean.shape
    out = np.zeros((2, 4, features), np.float32)
    for first in range(0, features, _BLOCK):
        start, length = np.uint64(first), np.uint64(min(_BLOCK, features - first))
        residual, seen = np.empty((runs, _BLOCK), np.float32), np.empty((runs, _BLOCK), np.float32)
        for r in range(runs):
            for n in range(length):
                residual[r, n] = cells.intensity[r, start + n] - cells.mean[r, start + n]
                seen[r, n] = cells.sign[r, start + n] > 0
            row = absent[sample[r]]
            for n in range(length):
                if row[np.uint64(protein[start + n])]:
                    seen[r, n] = 0
        centre, precision, values = np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32)
        # Plain moments, then steps of EM for a Student's t on 2 degrees of freedom, then moments without strays.
        for step in range(_REWEIGHTINGS + 2):
            count, total, squares = np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32)
            is_last = step > _REWEIGHTINGS
            for r in range(runs):
                for n in range(length):
                    distance = residual[r, n] - centre[n]
                    square = distance * distance * precision[n]
                    weight = seen[r, n] * (np.float32(square < np.square(_STRAY_DISTANCE)) if is_last else TWO / (TWO + square))
                    count[n] += weight
                    total[n] += weight * distance
                    squares[n] += weight * distance * distance
            for n in range(length):
                size = max(count[n], np.float32(1e-3))
                shift = total[n] / size
                centre[n] += shift
                variance = max(squares[n] / size - shift * shift, np.float32(SMALLEST_NOISE_SD**2))
                values[n], count[n], precision[n] = values[n] if step else size, max(size, TWO), ONE / variance
            for n in range(length if is_last or not step else np.uint64(0)):
                k, j, sd = np.uint64(is_last), start + n, np.sqrt(count[n] / (precision[n] * (count[n] - ONE)))
                # Gaps put a noisy feature's level below the mean of what was seen.
                lowering = sd * sd / (ONE + sd) * (ONE - values[n] / np.float32(runs))
                out[k, 0, j], out[k, 1, j] = centre[n] - lowering, log(sd) if values[n] > _FEWEST_VALUES - 0.5 else ZERO
                out[k, 2, j], out[k, 3, j] = sd / np.sqrt(count[n]) + lowering, np.float32(0.1) + ONE / np.sqrt(TWO * count[n])
    return out
