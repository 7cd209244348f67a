"""A Metropolis step for a few shared variables, which proposes by Fisher scoring.

With thousands of proteins their conditional is nearly normal, so one gradient finds its mode (Gamerman 1997).
The information is the sum of the outer products of the proteins' or cells' scores (Berndt et al. 1974).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from protmiss.inference.updates.edits import Line, Values

# Most steps go to the far side of the mode (Adler 1981), which offsets the drag of the variables held fixed.
# The short ones free a chain where the conditional is far from normal.
_CORRELATIONS = (-0.8, -0.8, -0.8, 0.0, 0.8)
_FAR = 5.0  # standard deviations
_LONGEST_STEP = 3.0
_MOST_VARIABLES = 3
_MEMORY = 0.97


class Expansion(NamedTuple):
    """A log density around one point, and whatever else was worked out there.

    The density leaves out the prior of any edited variable. `kept` then begins with the variables' values.
    """

    value: float
    gradient: np.ndarray
    information: np.ndarray
    kept: Any = None


def blank_calibration() -> np.ndarray:
    """Return what `scoring_step` learns in tuning, as it starts: two running sums, and a correction."""
    return np.array([np.eye(_MOST_VARIABLES)] * 3)


def scoring_step(
    expand: Callable[[np.ndarray], Expansion],
    free: np.ndarray,
    calibration: np.ndarray,
    rng: np.random.Generator,
    tuning: bool,
    steps: int = 1,
    edited: Line | None = None,
) -> Any:
    """Move the variables marked `free` and any `edited` ones; return what `expand` kept where they end.

    `expand` takes a step from the present point. While `tuning`, a chain far from the mode climbs towards it,
    which does not keep the posterior but takes a few sweeps where exact steps would take thousands.
    Give several `steps` where the conditional is far from normal.
    """
    if edited is None:
        return _scored(expand, free, calibration, rng, tuning, steps)[1].kept

    def with_prior(step: np.ndarray) -> Expansion:
        at = expand(step)
        return at._replace(value=at.value + edited.edits.log_prior(edited.named(at.kept[0])))

    # Scoring aims at the built-in prior's mode. That serves unless the new prior is at odds with the data.
    success = edited.edits.learnt(f"success of {edited.label}", np.array(1.0))
    if rng.random() < (0.5 if tuning else np.clip(2 * success, 0.1, 0.9)):
        own = edited.edits.learnt(f"calibration of {edited.label}", blank_calibration())
        step, here = _scored(with_prior, free | edited.is_edited, own, rng, tuning, steps)
        success += tuning * (step.any() - success) / 10
        return here.kept
    step, here = _scored(expand, free, calibration, rng, tuning, steps)
    for k in np.flatnonzero(edited.is_edited).tolist():
        step, here = _walked(expand, step, here, edited, k)
    return here.kept


def _walked(
    expand: Callable[[np.ndarray], Expansion], step: np.ndarray, here: Expansion, edited: Line, k: int
) -> tuple[np.ndarray, Expansion]:
    def trial(stride: float) -> tuple[Values, float, Any]:
        moved = step + np.clip(stride, -_LONGEST_STEP, _LONGEST_STEP) * (np.arange(len(step)) == k)
        there = expand(moved) if stride else here
        return edited.named(there.kept[0]), there.value, (moved, there)

    return edited.edits.walk(f"{edited.label} {k}", trial)


def _scored(
    expand: Callable[[np.ndarray], Expansion],
    free: np.ndarray,
    calibration: np.ndarray,
    rng: np.random.Generator,
    tuning: bool,
    steps: int,
) -> tuple[np.ndarray, Expansion]:
    step, moving = np.zeros(len(free)), np.flatnonzero(free)
    here, calibration = expand(step), calibration[:, : len(moving), : len(moving)]
    if not len(moving):
        return step, here
    root, to_mode = _whitened(here, moving, calibration[2])
    if tuning and to_mode @ to_mode > _FAR**2:
        step[moving] = dtrtrs(root, to_mode)[0]
        for length in (1, 0.25):
            there = expand(climbed := step * length / max(np.abs(step).max(), 1))
            if there.value > here.value:
                return climbed, there
    step[:] = 0
    for number in range(steps):
        choices = _CORRELATIONS[-2:] if number < steps - 1 else _CORRELATIONS
        correlation = choices[int(rng.random() * len(choices))]
        noise, sd, proposed = rng.standard_normal(len(root)), math.sqrt(1 - correlation**2), step.copy()
        moved = dtrtrs(root, (1 - correlation) * _limited(to_mode) + sd * noise)[0]
        if not moved @ moved < _LONGEST_STEP**2:
            continue
        proposed[moving] += moved
        there = expand(proposed)
        new_root, new_to_mode = _whitened(there, moving, calibration[2])
        back = (new_root @ moved + (1 - correlation) * _limited(new_to_mode)) / sd
        log_ratio = there.value - here.value + (noise @ noise - back @ back) / 2
        log_ratio += math.log(math.prod(new_root.diagonal() / root.diagonal()))
        if tuning and number == steps - 1:
            plain, fall = dtrtrs(calibration[2], root)[0], (here.gradient - there.gradient)[moving]
            _calibrate(calibration, plain @ moved, dtrtrs(plain, fall, trans=1)[0])
        if log_ratio > -rng.standard_exponential():
            step, here, root, to_mode = proposed, there, new_root, new_to_mode
    return step, here


def _whitened(at: Expansion, moving: np.ndarray, correction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangle that turns a step into standard deviations, and the way to the mode in those."""
    information = at.information[moving[:, None], moving]
    information.flat[:: len(moving) + 1] *= 1 + 1e-5  # sums in single precision may be just singular
    root = correction @ dpotrf(information)[0]
    return root, dtrtrs(root, at.gradient[moving], trans=1)[0]


def _limited(to_mode: np.ndarray) -> np.ndarray:
    return to_mode * (_FAR / max(math.sqrt(to_mode @ to_mode), _FAR))


def _calibrate(calibration: np.ndarray, step: np.ndarray, fall: np.ndarray) -> None:
    """Regress the gradient's fall on the step, both whitened: on real data, information is not curvature."""
    direction = step / (step @ step + 1)
    calibration[:2] = _MEMORY * calibration[:2] + [
        np.outer(direction, step),
        np.outer(direction, fall.clip(-20, 20)),
    ]
    curvature = np.linalg.solve(calibration[0], calibration[1])
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    calibration[2] = dpotrf(vectors * values.clip(0.25, 4) @ vectors.T)[0]
