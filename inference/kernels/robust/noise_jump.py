"""An extra update of the features' noise, with the outliers summed out.

A feature with a few wild values is either noisy throughout, or quiet with outliers. Updating its standard
deviation and its cells' classes in turn takes thousands of sweeps to cross between the two.
"""

import numpy as np

from protmiss.inference.kernels.robust.scales import line_of, with_effect_prior
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, ZERO, exp, log
from protmiss.models.parts.robust_terms import SMALLEST_NOISE_SD

_STEPS = (0.25, 0.75)  # in the log standard deviation; other updates take the small steps


def jump_feature_noise(sweep: Sweep) -> None:
    """Take a Metropolis step in every feature's noise, given the scores. The classes must be drawn next."""
    data, rng, present = sweep.data, sweep.rng, sweep.state["noise_log_sds"]
    cells = data.intensity, sweep.sign, sweep.scratch("mean"), sweep.scratch("score")
    odds = np.float32(sweep["outlier_share"] / (1 - sweep["outlier_share"]))
    _, run_noise, widening = sweep.noise()
    detectability, run_detection, slope = sweep.curve()
    typical, trend, spread = line_of(data, sweep.state, "noise")

    def own_density(log_sds: np.ndarray) -> np.ndarray:
        variance = np.maximum(np.exp(2 * log_sds, dtype=np.float32), SMALLEST_NOISE_SD**2)
        score = (log_sds - typical - trend * data.brightness) / spread
        fit = _likelihood(*cells, variance, run_noise, widening, detectability, run_detection, slope, odds)
        return fit - score**2 / 2

    count, log_density = len(present), with_effect_prior(sweep, "noise", own_density)
    proposed = present + np.copysign(rng.uniform(*_STEPS, count), rng.random(count) - 0.5)
    taken = log_density(proposed) - log_density(present) > -rng.standard_exponential(count)
    np.copyto(present, proposed, where=taken)


@vectorised
def _likelihood(
    intensity: np.ndarray,
    sign: np.ndarray,
    mean: np.ndarray,
    score: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    odds: np.floating,
) -> np.ndarray:
    """Return each feature's log density of its intensities, or scores where undetected, less a constant."""
    total = np.zeros(mean.shape[1], np.float32)
    for r in range(mean.shape[0]):
        multiple, intercept = run_noise[r], run_detection[r]
        for j in range(mean.shape[1]):
            undetected, seen = sign[r, j] < 0, intensity[r, j] - mean[r, j]
            unseen = score[r, j] - detectability[j] - intercept - slope * mean[r, j]
            residual, floor = (unseen, ONE) if undetected else (seen, ZERO)
            variance = noise[j] * multiple * (slope * slope if undetected else ONE)
            narrow, wide = floor + variance, floor + variance * widening
            inverse = ONE / (narrow * wide)
            square = HALF * residual * residual * inverse
            # The outlier's exponent is taken out, so that the sum cannot underflow.
            both = odds * np.sqrt(narrow * inverse) + np.sqrt(wide * inverse) * exp(square * (narrow - wide))
            density = log(both) - square * narrow
            total[j] += density if sign[r, j] else ZERO
    return total
