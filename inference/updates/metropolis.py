"""Metropolis steps for a few parameters, whose proposals learn the target's curvature during tuning."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.numerics.compiler import vectorised

Move = Callable[[np.ndarray], tuple[float, Callable[[], None]]]
"""From a step in the parameters to the log ratio of the target there, and a function that takes the step."""

_FIRST_STEP = 0.02
_LARGEST_STEP = 1.0
_PIVOT_SD = 2.0
_REFLECTION = -0.7


def walk(state: State, key: str, move: Move, free: np.ndarray, rng: np.random.Generator) -> None:
    """Propose one step in the parameters marked `free`, and take it or not."""
    if not free.any():
        return
    step = np.zeros(len(free))
    root = _root(state, key, free)
    step[free] = root @ rng.standard_normal(len(root)) * 2.4 / math.sqrt(len(root))
    log_ratio, take = move(step)
    if log_ratio > -rng.standard_exponential():
        take()


def reflect(state: State, key: str, move: Move, free: np.ndarray, rng: np.random.Generator) -> None:
    """Propose a point on the far side of the mode, and take it or not.

    With thousands of proteins the target is nearly Gaussian, so its gradient at one pivot locates the mode.
    The pivot is drawn around the present point as an auxiliary variable (Titsias and Papaspiliopoulos 2018),
    and the step is overrelaxed (Adler 1981), which offsets the drag of the variables held fixed.
    """
    if not free.any():
        return
    axes = _axes(_root(state, key, free), free)
    pivot = _PIVOT_SD * rng.standard_normal(len(axes))
    at_pivot = move(pivot @ axes)[0]
    mode = pivot + np.array([move(pivot @ axes + axis)[0] - at_pivot + 0.5 for axis in axes])
    precision = 1 + _PIVOT_SD**-2
    noise = rng.standard_normal(len(axes)) * math.sqrt((1 - _REFLECTION**2) / precision)
    step = (1 - _REFLECTION) * (mode + pivot / _PIVOT_SD**2) / precision + noise
    if not np.abs(step - pivot).max() < 12 > np.abs(pivot).max():  # the same bound holds for the way back
        return
    log_ratio, take = move(step @ axes)
    if log_ratio + step @ (step / 2 - mode) > -rng.standard_exponential():
        take()


def learn_curvature(state: State, key: str, move: Move, free: np.ndarray) -> None:
    """Fit the proposal by finite differences and, if far from the mode, take a Newton step towards it.

    The step does not leave the posterior invariant, so this is for tuning only. It brings a chain to the
    mode in a few sweeps, where steps of one posterior standard deviation would take thousands.
    """
    if not free.any():
        return
    root = _root(state, key, free)
    axes = _axes(root, free)
    ahead, behind = (np.array([move(sign * axis)[0] for axis in axes]) for sign in (1, -1))
    curvature = np.diag(-ahead - behind)
    for a, b in itertools.combinations(range(len(axes)), 2):
        curvature[a, b] = curvature[b, a] = ahead[a] + ahead[b] - move(axes[a] + axes[b])[0]
    if not np.isfinite(curvature).all():
        state[key] = root / 4
        return
    values, vectors = np.linalg.eigh(curvature)
    values = np.maximum(np.abs(values), 1 / 25)
    root = root @ vectors / values**0.3  # short of the full correction, to average over sweeps
    state[key] = root / np.maximum(np.linalg.norm(root, axis=0) / _LARGEST_STEP, 1)

    gradient = vectors.T @ (ahead - behind) / 2
    if gradient @ (gradient / values) > 4 * len(axes):
        newton = vectors @ (gradient / values) @ axes
        newton /= max(np.abs(newton).max() / _LARGEST_STEP, 1)
        for fraction in (1, 0.3):
            log_ratio, take = move(fraction * newton)
            if log_ratio > 0:
                take()
                break


@vectorised
def accept_each(
    values: np.ndarray, current: np.ndarray, proposed: np.ndarray, likelihood: np.ndarray, hurdle: np.ndarray
) -> None:
    """Take, in place, each of many independent proposals whose gain in log likelihood clears its hurdle."""
    for n in range(len(values)):
        old, new, before, after = values[n], proposed[n], current[n], likelihood[n]
        values[n] = new if after - before > hurdle[n] else old
        current[n] = after if after - before > hurdle[n] else before


def _axes(root: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return steps of one standard deviation, one a row, along which the target is about independent."""
    axes = np.zeros((len(root), len(free)))
    axes[:, free] = root.T
    return axes


def _root(state: State, key: str, free: np.ndarray) -> np.ndarray:
    """Return the square root of the proposal's covariance."""
    if key not in state or len(state[key]) != free.sum():
        state[key] = _FIRST_STEP * np.eye(free.sum())
    return state[key]
