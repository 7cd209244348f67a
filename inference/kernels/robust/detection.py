"""Updates of the detection curve, with the undetected intensities integrated out.

They are Metropolis steps on the probit likelihood itself. Latent scores would give conjugate draws, but
those crawl when few values are missing, and imputed intensities would pin the slope.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from protmiss.inference.kernels.robust.cells import Cells, Curve, Noise, variances
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import inlined, vectorised
from protmiss.inference.numerics.vector_math import HALF, NORMAL_PEAK, ONE, ZERO, exp, log, scaled_tail
from protmiss.inference.updates.edits import Values, line_of
from protmiss.inference.updates.family_surrogate import (
    Derivatives,
    Differentiate,
    step_hyperparameters,
    step_values,
)
from protmiss.inference.updates.normal_family import Family, Hyperprior
from protmiss.inference.updates.scoring import Expansion, scoring_step

_BLOCK = 512


def update_feature_detection(sweep: Sweep) -> None:
    """Update the curve and the detectabilities, given which cells hold their protein's own value or gap."""
    cells, noise = sweep.cells(own=True), sweep.noise()
    step_feature_detection(sweep, lambda curve: _expand(cells, noise, curve, sweep.data.brightness)[0])


def step_feature_detection(sweep: Sweep, expand: Callable[[Curve], np.ndarray]) -> None:
    """Update the curve's height and slope and the detectabilities' spread, then each detectability.

    A feature's data fix the height of the curve at its own brightness. Those heights are a normal family
    around the common curve, and are carried along when it moves. `expand` takes a curve through such heights,
    and returns the rows of `Derivatives`.
    """
    state, priors, brightness = sweep.state, sweep.data.priors, sweep.data.brightness
    runs = state.run_detection
    height, slope = float(runs.mean()), float(state.detection_slope)
    pattern = (runs - height).astype(np.float32)
    sds = np.array([priors.detection_sd / math.sqrt(len(runs)), priors.slope_sd, priors.detectability_sd])
    names = "run_detection", "detection_slope", "detectability_sd"

    def named(at: Sequence[float]) -> Values:
        return dict(zip(names, map(np.asarray, (runs + (at[0] - height), *at[1:])), strict=True))

    family = Family(
        values=state.detectability + height + slope * brightness,
        covariate=brightness,
        hyperparameters=np.array([height, slope, state.detectability_sd]),
        hyperprior=Hyperprior(np.array([0, priors.slope_mean, 0]), sds, is_half_normal=True),
        free=sweep.free(*names),
        calibration=state.calibrations["detection"],
        edited=line_of(sweep.edits, "detection", names, named),
    )

    def differentiate(heights: np.ndarray, slope: float) -> Derivatives:
        return Derivatives(*expand(Curve(heights, pattern, np.float32(slope))))

    here = step_hyperparameters(family, differentiate, state.detection_surrogate, sweep.rng, sweep.tuning)
    if (family.free | family.edited.is_edited if family.edited else family.free).all():
        here = _step_sharpness(sweep, family, differentiate, here)
    step_values(family, differentiate, state.detection_surrogate, here, sweep.rng)
    new_height, slope, spread = family.hyperparameters.tolist()
    state.detection_slope[...], state.detectability_sd[...] = slope, spread
    runs += new_height - height
    state.detectability[:] = family.values - new_height - slope * brightness


def _step_sharpness(
    sweep: Sweep, family: Family, differentiate: Differentiate, here: Derivatives
) -> Derivatives:
    """Multiply the whole curve by one number, which makes it sharper and leaves every threshold where it is.

    Features that are always seen bound their heights on one side only, and no surrogate follows that ridge.
    """

    def expand(step: np.ndarray) -> Expansion:
        at, heights = family.hyperparameters * math.exp(step[0]), family.values * math.exp(step[0])
        there = differentiate(heights, at[1]) if step[0] else here
        scores = there.gradient * heights + there.slope_gradient * float(at[1])
        prior = family.expansion(at, 2 * step[0], np.empty((3, 0), np.float32), None)
        direction = np.array([*at[:2], 1])
        gradient = scores.sum(dtype=float) + 2 + prior.gradient @ direction
        information = float(scores @ scores) + direction @ prior.information @ direction
        value = there.value.sum(dtype=float) + prior.value
        if family.edited:
            value += family.edited.edits.log_prior(family.edited.named(at))
        return Expansion(value, np.array([gradient]), np.array([[information]]), (at, heights, there))

    calibration = sweep.state.calibrations["sharpness"]
    family.hyperparameters[:], family.values[:], here = scoring_step(
        expand, np.ones(1, bool), calibration, sweep.rng, sweep.tuning
    )
    return here


def update_run_detection(sweep: Sweep) -> None:
    """Update each run's intercept, proposing a Newton step plus noise (Gamerman 1997)."""
    if "run_detection" not in sweep.moving and not sweep.edits_of("run_detection"):
        return
    cells, noise, curve = sweep.cells(own=True), sweep.noise(), sweep.curve()
    intercepts, prior = sweep.state.run_detection, sweep.data.priors.detection_sd**-2

    def likelihood(at: np.ndarray) -> np.ndarray:
        moved = curve._replace(by_run=at.astype(np.float32))
        return _expand(cells, noise, moved, np.zeros_like(curve.by_feature))[1]

    if edits := sweep.edits_of("run_detection"):
        intercepts[:] = edits.walk_each("run_detection", intercepts, lambda at: likelihood(at)[0])
        return

    def expand(at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, gradient, curvature = likelihood(at)
        precision = np.abs(curvature) + prior
        return (
            value - prior * at**2 / 2,
            at + np.clip((gradient - prior * at) / precision, -0.5, 0.5),
            precision,
        )

    value, centre, precision = expand(intercepts)
    drawn = sweep.rng.standard_normal(len(intercepts))
    proposed = centre + drawn / np.sqrt(precision)
    new_value, new_centre, new_precision = expand(proposed)
    back = np.log(new_precision / precision) + drawn**2 - new_precision * (intercepts - new_centre) ** 2
    taken = new_value - value + back / 2 > -sweep.rng.standard_exponential(len(intercepts))
    if sweep.tuning:  # far from the mode the way back is too unlikely for any step to be taken
        taken |= new_value > value + 10
    intercepts[taken] = proposed[taken]


@inlined
def score_of(
    sign: np.int8, distance: np.float32, variance: np.float32, height: np.float32, slope: np.float32
) -> tuple[np.float32, np.float32, np.float32]:
    """Return the probit of a cell's being detected or not, and its derivatives by the height and the slope.

    The cell's value, or for a gap its mean, is at a `distance` from where the curve has that `height`.
    """
    blur = variance * (ZERO if sign > 0 else slope)
    gain = np.float32(sign) / np.sqrt(ONE + slope * blur)
    score = gain * (height + slope * distance)
    return score, gain, gain * (distance - score * blur * gain)


@vectorised
def _expand(cells: Cells, noise: Noise, curve: Curve, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of `Derivatives` by feature; and by run the value, gradient and curvature.

    Each feature's intercept in `curve` is the curve's height at its intensity in `origin`.
    """
    (runs, features), variance, slope = cells.mean.shape, variances(noise), curve.slope
    by_feature, by_run = np.zeros((5, features), np.float32), np.zeros((3, runs))
    for first in range(0, features, _BLOCK):  # short loops over a block overlap better than one long one
        start, length = np.uint64(first), np.uint64(min(_BLOCK, features - first))
        score = np.empty(_BLOCK, np.float32)
        by_height = np.empty(_BLOCK, np.float32)
        by_slope = np.empty(_BLOCK, np.float32)
        factor = np.empty(_BLOCK, np.float32)
        mills = np.empty(_BLOCK, np.float32)
        sums = np.zeros((5, _BLOCK), np.float32)
        for r in range(runs):
            narrow, wide, intercept = noise.by_run[r], noise.by_run[r] * noise.widening, curve.by_run[r]
            for n in range(length):
                j = start + n
                sign, value, mean = cells.sign[r, j], cells.intensity[r, j], cells.mean[r, j]
                own = variance[j] * (wide if cells.outlier[r, j] else narrow)
                distance, height = (value if sign > 0 else mean) - origin[j], curve.by_feature[j] + intercept
                score[n], by_height[n], by_slope[n] = score_of(sign, distance, own, height, slope)
            for n in range(length):
                tail, bell = scaled_tail(abs(score[n])), exp(-HALF * np.square(score[n]))
                factor[n], mills[n] = (tail, ONE) if score[n] < 0 else (ONE - tail * bell, bell)
            value = gradient = curvature = ZERO
            for n in range(length):
                ratio = NORMAL_PEAK * mills[n] / factor[n]
                own = log(factor[n]) - HALF * np.square(min(score[n], ZERO))
                bend = max(ratio * (ratio + score[n]), ZERO) * by_height[n]
                sums[0, n] += own
                sums[1, n] += ratio * by_height[n]
                sums[2, n] += ratio * by_slope[n]
                sums[3, n] += bend * by_height[n]
                sums[4, n] += bend * by_slope[n]
                value = value + own
                gradient = gradient + ratio * by_height[n]
                curvature = curvature + bend * by_height[n]
            by_run[0, r], by_run[1, r], by_run[2, r] = (
                by_run[0, r] + value,
                by_run[1, r] + gradient,
                by_run[2, r] + curvature,
            )
        for k in range(len(sums)):
            for n in range(length):
                by_feature[k, start + n] = sums[k, n]
    return by_feature, by_run
