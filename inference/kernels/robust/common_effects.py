"""What the effects of all proteins have in common: the runs' offsets, and the way that changes lean."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.state import RobustState
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics import stacked_matrices
from protmiss.inference.updates.edits import axes_and_diagonal, walk_along


def lean_of(data: Data, state: RobustState, term: str) -> np.ndarray:
    """Return the prior mean of a term's effects, in units of a protein's `lean_multiple`."""
    if term == data.design.factor and "lean" in data.shared:
        return state.lean - state.lean.mean()
    columns = data.design.terms[term]
    return np.zeros(columns.stop - columns.start)


def lean_multiple(data: Data, scales: np.ndarray) -> np.ndarray:
    """Return what the lean is multiplied by at each of `scales`."""
    return scales * (scales >= data.priors.least_leaning_scale)


def update_common_effects(
    sweep: Sweep,
    factors: np.ndarray,
    estimate: np.ndarray,
    run_loading: np.ndarray,
    leaning: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """Draw the lean, then a change that all proteins' summaries share; put that in the offsets and return it.

    Each protein's `estimate` is normal around those two, with the covariance that `factors` factorise.
    `leaning` holds the loading of the term that leans, and what each protein's lean is multiplied by.
    """
    state, size = sweep.state, len(estimate)
    if not (leaning or "run_offset" in sweep.moving or sweep.edits_of("run_offset")):
        return np.zeros(size)
    loading, multiples = leaning or (np.zeros((size, 1)), np.zeros(estimate.shape[1]))
    loading = loading - loading.mean(axis=1, keepdims=True)
    powers = np.array([np.ones(len(multiples)), multiples, multiples**2])
    precisions = stacked_matrices.inverse(factors)
    plain, once, twice = (powers @ precisions.reshape(size * size, -1).T).reshape(3, size, size)
    information, lean_information = powers[:2] @ np.einsum("abn,bn->na", precisions, estimate)
    if leaning:
        if "lean" in sweep.moving:  # with the offsets integrated out
            covariance, pull = _shift_posterior(sweep, plain, information, run_loading)
            precision = loading.T @ (twice - once @ covariance @ once) @ loading
            _draw_lean(sweep, precision, loading.T @ (lean_information - once @ covariance @ pull))
        information -= once @ loading @ state.lean
    return update_shift(sweep, plain, information, run_loading)


def _shift_posterior(
    sweep: Sweep, precision: np.ndarray, information: np.ndarray, run_loading: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shared change's covariance, which is zero if the offsets are frozen, and its information."""
    if "run_offset" not in sweep.moving:
        return np.zeros_like(precision), information
    prior = sweep.data.priors.run_offset_sd**-2
    covariance = np.linalg.inv(precision + prior * run_loading.T @ run_loading)
    return covariance, information - prior * sweep.state.run_offset @ run_loading


def update_shift(
    sweep: Sweep, plain: np.ndarray, information: np.ndarray, run_loading: np.ndarray
) -> np.ndarray:
    """Draw the shared change, given all proteins' precision and information on it. Put it in the offsets."""
    state, size = sweep.state, len(plain)
    if edits := sweep.edits_of("run_offset"):
        axes = axes_and_diagonal(size)

        def likelihood(lengths: np.ndarray) -> float:
            return (shift := lengths @ axes) @ (information - plain @ shift / 2)

        directions = axes @ run_loading.T
        shift = (
            walk_along(edits, f"shift of {size}", "run_offset", state.run_offset, directions, likelihood)
            @ axes
        )
    elif "run_offset" in sweep.moving:
        covariance, information = _shift_posterior(sweep, plain, information, run_loading)
        shift = covariance @ information + np.linalg.cholesky(covariance) @ sweep.rng.standard_normal(size)
    else:
        return np.zeros(size)
    state.run_offset[:] += run_loading @ shift
    return shift


def _draw_lean(sweep: Sweep, precision: np.ndarray, information: np.ndarray) -> None:
    """Draw each coordinate of a normal vector within the prior's box, then its mean, which no data see."""
    lean, limit, rng = sweep.state.lean, sweep.data.priors.lean_limit, sweep.rng
    for k in range(len(lean)):
        sd = 1 / math.sqrt(max(precision[k, k], 1e-6))
        mean = lean[k] + (information[k] - precision[k] @ lean) * sd**2
        # Reflect so that the box lies in the lower tail, where the logarithm keeps its precision.
        side = 1 if mean > 0 else -1
        low, high = log_ndtr((np.array([-limit, limit]) - side * mean) / sd)
        score = ndtri_exp(high + math.log1p(rng.random() * math.expm1(low - high)))
        lean[k] = min(max(mean + side * sd * score, -limit), limit)
    lean += (rng.random() * (2 * limit - np.ptp(lean)) - limit) - lean.min()
    np.clip(lean, -limit * (1 - 1e-9), limit * (1 - 1e-9), out=lean)
