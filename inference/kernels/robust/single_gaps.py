"""The detection curve with the absences summed out, where a protein has one cell a sample, as a site has.

A gap is then as well explained by an absence as by a low detectability. Given either, the other could hardly
move, and the slope and the share of absences would drift together for hundreds of sweeps.
"""

import numpy as np

from protmiss.inference.kernels.robust.cells import NEVER, Cells, Curve, Noise, variances
from protmiss.inference.kernels.robust.classes import absence_prior, update_absences
from protmiss.inference.kernels.robust.detection import score_of, step_feature_detection
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, NORMAL_PEAK, ONE, ZERO, exp, log, probit_parts
from protmiss.inference.updates.mixture_weights import draw_components, relative_likelihood

_BLOCK = 512
_CANDIDATES, _BELOW = 8, 5.5  # the points of the lattice, and those of them that lie below zero
_SPACING, _SURPRISE = 0.7, 1.0  # in standard deviations of the detectabilities


def update_detection_and_absences(sweep: Sweep) -> None:
    """Update the curve and the detectabilities, and then the share of absences and the absences."""
    data, state, noise = sweep.data, sweep.state, sweep.noise()
    cells = sweep.cells(own=True)
    cells.sign[:] = np.where(data.sign < 0, data.sign, cells.sign)
    shares, log_weights = (part.astype(np.float32) for part in absence_prior(data, state))
    step_feature_detection(
        sweep, lambda curve: _expand(cells, noise, curve, data.brightness, shares, log_weights)
    )
    _shift_surprising(sweep, cells, shares, log_weights)
    log_ratio = _absence_log_ratio(cells, noise, sweep.curve())
    update_absences(sweep, log_ratio[data.sample_run])
    cells.sign[:] *= state.absent[data.terms.sample] == 0


def _shift_surprising(sweep: Sweep, cells: Cells, shares: np.ndarray, log_weights: np.ndarray) -> None:
    """Draw from a lattice the detectability of each feature that has too many gaps for its brightness.

    Its conditional has two modes: low, to explain the gaps, and ordinary, with the gaps absences.
    """
    data, state, noise, curve = sweep.data, sweep.state, sweep.noise(), sweep.curve()
    spread = float(state.detectability_sd)
    surprise = curve.by_run.mean() + curve.slope * data.brightness - data.detection_probit
    if not len(chosen := np.flatnonzero(surprise > _SURPRISE * spread)):
        return
    spacing = _SPACING * spread * sweep.rng.uniform(0.8, 1.2)
    present = state.detectability[chosen]
    place = np.floor(present / spacing + _BELOW) % _CANDIDATES
    tried = present + spacing * (np.arange(_CANDIDATES)[:, None] - place)
    copies = np.tile(chosen, _CANDIDATES)
    fit = _expand(
        cells.take(chosen).repeated(_CANDIDATES),
        noise._replace(log_sds=noise.log_sds[copies]),
        curve._replace(by_feature=tried.astype(np.float32).ravel()),
        np.zeros(len(copies), np.float32),
        shares,
        log_weights,
    )[0]
    likelihood = relative_likelihood(fit.reshape(tried.shape) - np.square(tried / spread) / 2)
    state.detectability[chosen] = tried[
        draw_components(np.ones(_CANDIDATES), likelihood, sweep.rng), np.arange(len(chosen))
    ]


@vectorised
def _absence_log_ratio(cells: Cells, noise: Noise, curve: Curve) -> np.ndarray:
    """Return each cell's log likelihood ratio of absence. A true value rules absence out."""
    out, variance = np.empty(cells.mean.shape, np.float32), variances(noise)
    for r in range(len(out)):
        narrow, wide, intercept = noise.by_run[r], noise.by_run[r] * noise.widening, curve.by_run[r]
        for j in range(out.shape[1]):
            sign, own = cells.sign[r, j], variance[j] * (wide if cells.outlier[r, j] else narrow)
            score = score_of(sign, cells.mean[r, j], own, curve.by_feature[j] + intercept, curve.slope)[0]
            factor, exponent = probit_parts(score)
            out[r, j] = -exponent - log(factor) if sign < 0 else NEVER if sign > 0 else ZERO
    return out


@vectorised
def _expand(
    cells: Cells, noise: Noise, curve: Curve, origin: np.ndarray, shares: np.ndarray, log_weights: np.ndarray
) -> np.ndarray:
    """Return the rows of `Derivatives` by feature, over the `shares` of samples that a protein may lack.

    The value is exact. The derivatives, which only guide proposals, are those under the first share, with a
    protein's gaps weighted by the chance that it has that share.
    """
    (runs, features), variance, slope = cells.mean.shape, variances(noise), curve.slope
    out = np.empty((5, features), np.float32)
    for first in range(0, features, _BLOCK):
        start, length = np.uint64(first), np.uint64(min(_BLOCK, features - first))
        score, by_height, by_slope = (
            np.empty(_BLOCK, np.float32),
            np.empty(_BLOCK, np.float32),
            np.empty(_BLOCK, np.float32),
        )
        factor, power, chance = (
            np.empty(_BLOCK, np.float32),
            np.empty(_BLOCK, np.float32),
            np.empty(_BLOCK, np.float32),
        )
        seen, gaps = np.zeros((5, _BLOCK), np.float32), np.zeros((4, _BLOCK), np.float32)
        by_share = np.zeros((len(shares), _BLOCK), np.float32)
        for r in range(runs):
            narrow, wide, intercept = noise.by_run[r], noise.by_run[r] * noise.widening, curve.by_run[r]
            for n in range(length):
                j = start + n
                sign, value, mean = cells.sign[r, j], cells.intensity[r, j], cells.mean[r, j]
                score[n], by_height[n], by_slope[n] = score_of(
                    sign,
                    (value if sign > 0 else mean) - origin[j],
                    variance[j] * (wide if cells.outlier[r, j] else narrow),
                    curve.by_feature[j] + intercept,
                    slope,
                )
            for n in range(length):
                factor[n], power[n] = probit_parts(score[n])
            for n in range(length):
                chance[n] = factor[n] * exp(power[n])
                seen[0, n] += log(factor[n]) + power[n] if cells.sign[r, start + n] > 0 else ZERO
                factor[n] = NORMAL_PEAK * exp(-HALF * np.square(max(score[n], ZERO))) / factor[n]
            for k in range(len(shares)):
                share = shares[k]
                for n in range(length):
                    sign = cells.sign[r, start + n]
                    gap = share + (ONE - share) * chance[n]
                    by_share[k, n] += log(gap if sign < 0 else ONE - share if sign > 0 else ONE)
            share = shares[0]
            for n in range(length):
                is_seen, present = np.float32(cells.sign[r, start + n] > 0), (ONE - share) * chance[n]
                weight, ratio = (ONE - is_seen) * present / (share + present), factor[n]
                bend = max(ratio * (ratio + score[n]), ZERO) * by_height[n]
                seen[1, n] += is_seen * ratio * by_height[n]
                seen[2, n] += is_seen * ratio * by_slope[n]
                seen[3, n] += is_seen * bend * by_height[n]
                seen[4, n] += is_seen * bend * by_slope[n]
                gaps[0, n] += weight * ratio * by_height[n]
                gaps[1, n] += weight * ratio * by_slope[n]
                gaps[2, n] += weight * bend * by_height[n]
                gaps[3, n] += weight * bend * by_slope[n]
        for n in range(length):
            top, total = NEVER, ZERO
            for k in range(len(shares)):
                top = max(top, by_share[k, n] + log_weights[k])
            for k in range(len(shares)):
                total += exp(by_share[k, n] + log_weights[k] - top)
            usual = exp(by_share[0, n] + log_weights[0] - top) / total
            out[0, start + n] = seen[0, n] + top + log(total)
            for k in range(len(gaps)):
                out[k + 1, start + n] = seen[k + 1, n] + usual * gaps[k, n]
    return out
