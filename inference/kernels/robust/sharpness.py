"""An extra update that makes the detection curve sharper or softer, and leaves every threshold where it is.

The slope, the runs' intercepts and all the detectabilities are multiplied by one number. Updated in turn,
they would take thousands of sweeps to move along that ridge.
"""

import math
from collections.abc import Callable

import numpy as np

from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, log, probit_parts
from protmiss.inference.updates.metropolis import learn_curvature, reflect, walk

_SCALED = ("run_detection", "detection_slope", "detectability_sd")
_WALK_SHARE = 0.2


def update_sharpness(sweep: Sweep) -> None:
    """Take a Metropolis step with the undetected intensities integrated out, which leaves those stale."""
    if not all(map(sweep.moves, _SCALED)):
        return
    state, priors, free = sweep.state, sweep.data.priors, np.array([True])
    cells = sweep.data.intensity, sweep.sign, state["outlier"], sweep.scratch("mean"), *sweep.noise()

    def log_density(step: float) -> float:
        factor = math.exp(step)
        squares = np.square(factor * state["run_detection"] / priors.detection_sd).sum()
        squares += ((factor * sweep["detection_slope"] - priors.slope_mean) / priors.slope_sd) ** 2
        squares += (factor * sweep["detectability_sd"] / priors.detectability_sd) ** 2
        volume = step * (len(state["run_detection"]) + 2)
        return _likelihood(*cells, *sweep.curve(), np.float32(factor)) - squares / 2 + volume

    present = log_density(0.0)

    def move(step: np.ndarray) -> tuple[float, Callable[[], None]]:
        moved = log_density(step[0])

        def take() -> None:
            nonlocal present
            present = moved - step[0] * (len(state["run_detection"]) + 2)
            for name in (*_SCALED, "detectability"):
                state[name] = np.asarray(state[name] * math.exp(step[0]))

        return moved - present, take

    if sweep.learns:
        learn_curvature(state, "sharpness_walk", move, free)
    (walk if sweep.rng.random() < _WALK_SHARE else reflect)(state, "sharpness_walk", move, free, sweep.rng)


@vectorised
def _likelihood(
    intensity: np.ndarray,
    sign: np.ndarray,
    outlier: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    factor: np.float32,
) -> float:
    """Return the log probability of which cells were detected. One that says nothing adds a constant."""
    total, gain = np.float64(0), factor * factor * slope * slope
    for r in range(mean.shape[0]):
        narrow, wide, intercept = gain * run_noise[r], gain * run_noise[r] * widening, run_detection[r]
        for j in range(mean.shape[1]):
            seen = sign[r, j] > 0
            score = factor * (
                detectability[j] + intercept + slope * (intensity[r, j] if seen else mean[r, j])
            )
            spread = ONE if seen else np.sqrt(ONE + noise[j] * (wide if outlier[r, j] else narrow))
            part, exponent = probit_parts(np.float32(sign[r, j]) * score / spread)
            total += exponent + log(part)
    return total
