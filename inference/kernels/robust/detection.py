"""Updates of the detection curve, given every cell's intensity.

They are Metropolis steps on the probit likelihood itself. Latent scores would give conjugate draws, but
those crawl when few values are missing.
"""

import math

import numpy as np

from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, exp, log, probit_parts
from protmiss.inference.updates.normal_family import Family, Line, half_normal_log_prior

_NORMAL_PEAK = np.float32(1 / math.sqrt(2 * math.pi))
_RUNS_A_PRODUCT = 12  # so many factors cannot underflow


def update_feature_detection(sweep: Sweep) -> None:
    """Update each feature's detectability, then the curve's height and slope and the detectabilities' spread.

    A feature's data fix the height of the curve at its own brightness. Those heights are a normal family
    around the common curve, and are carried along when it moves.
    """
    data, state, priors = sweep.data, sweep.state, sweep.data.priors
    complete, brightness, runs = sweep.scratch("first"), data.brightness, state["run_detection"]
    pattern = (runs - runs.mean()).astype(np.float32)
    line = (
        float(runs.mean()),
        float(state.get("detection_slope", priors.fixed_slope)),
        sweep["detectability_sd"],
    )

    def log_prior(line: Line) -> float:
        squares = len(runs) * (line[0] / priors.detection_sd) ** 2
        squares += ((line[1] - priors.slope_mean) / priors.slope_sd) ** 2
        return half_normal_log_prior(line[2], priors.detectability_sd) - squares / 2

    family = Family(
        values=state["detectability"] + line[0] + line[1] * brightness,
        covariate=brightness,
        line=line,
        likelihood=lambda heights, slope: _by_feature(
            complete, sweep.sign, heights, brightness, pattern, slope
        ),
        log_prior=log_prior,
        free=np.array(
            [sweep.moves(name) for name in ("run_detection", "detection_slope", "detectability_sd")]
        ),
    )
    family.update(state, "detection", sweep.rng, sweep.learns, stable=True)
    height, slope, sweep["detectability_sd"] = family.line
    runs += height - line[0]
    state["detectability"] = family.values - height - slope * brightness
    if "detection_slope" in state:
        sweep["detection_slope"] = slope


def update_run_detection(sweep: Sweep) -> None:
    """Update each run's intercept, proposing a Newton step plus noise (Gamerman 1997)."""
    if not sweep.moves("run_detection"):
        return
    detectability, _, slope = sweep.curve()
    intercepts, prior = sweep.state["run_detection"], sweep.data.priors.detection_sd**-2

    def expand(at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, gradient, curvature = _by_run(sweep.scratch("first"), sweep.sign, detectability, at, slope)
        precision = np.abs(curvature) + prior
        return (
            value - prior * at**2 / 2,
            at + np.clip((gradient - prior * at) / precision, -0.5, 0.5),
            precision,
        )

    value, centre, precision = expand(intercepts)
    noise = sweep.rng.standard_normal(len(intercepts))
    proposed = centre + noise / np.sqrt(precision)
    new_value, new_centre, new_precision = expand(proposed)
    back = np.log(new_precision / precision) + noise**2 - new_precision * (intercepts - new_centre) ** 2
    taken = new_value - value + back / 2 > -sweep.rng.standard_exponential(len(intercepts))
    if sweep.tuning:  # far from the mode the way back is too unlikely for any step to be taken
        taken |= new_value > value + 10
    intercepts[taken] = proposed[taken]


@vectorised
def _by_feature(
    complete: np.ndarray,
    sign: np.ndarray,
    heights: np.ndarray,
    brightness: np.ndarray,
    by_run: np.ndarray,
    slope: float,
) -> np.ndarray:
    """Return each feature's log likelihood. A cell that was not measured adds a constant."""
    runs, features = complete.shape
    total, product = np.zeros(features, np.float32), np.ones(features, np.float32)
    by_feature, gain = np.empty(features, np.float32), np.float32(slope)
    for j in range(features):
        by_feature[j] = heights[j] - slope * brightness[j]
    for r in range(runs):
        intercept = by_run[r]
        for j in range(features):
            factor, exponent = probit_parts(
                np.float32(sign[r, j]) * (by_feature[j] + intercept + gain * complete[r, j])
            )
            total[j] += exponent
            product[j] *= factor
        if (runs - 1 - r) % _RUNS_A_PRODUCT == 0:
            for j in range(features):
                total[j] += log(product[j])
                product[j] = ONE
    return total


@vectorised
def _by_run(
    complete: np.ndarray, sign: np.ndarray, by_feature: np.ndarray, by_run: np.ndarray, slope: np.float32
) -> np.ndarray:
    """Return each run's log likelihood, its gradient, and minus its curvature."""
    out = np.empty((3, complete.shape[0]))
    for r in range(complete.shape[0]):
        intercept = np.float32(by_run[r])
        value, gradient, curvature = np.float64(0), np.float32(0), np.float32(0)
        for j in range(complete.shape[1]):
            side = np.float32(sign[r, j])
            score = side * (by_feature[j] + intercept + slope * complete[r, j])
            factor, exponent = probit_parts(score)
            mills = side * _NORMAL_PEAK * (ONE if score < 0 else exp(-HALF * score * score)) / factor
            value += exponent + log(factor)
            gradient += mills
            curvature += mills * (mills + side * score)
        out[0, r], out[1, r], out[2, r] = value, gradient, curvature
    return out
