"""The Dirichlet weights of a mixture, drawn with each member's component summed out.

Neighbouring components fit most members equally well, so weights drawn given the components would crawl.
"""

import math

import numpy as np

from protmiss.inference.numerics.compiler import compiled, compiler


def relative_likelihood(log_likelihood: np.ndarray) -> np.ndarray:
    """Return each column's likelihoods relative to its largest."""
    return np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=0), -300))


def slice_directions(weights: np.ndarray, likelihood: np.ndarray, concentration: np.ndarray) -> np.ndarray:
    """Return directions within the simplex along which the weights' posterior is about independent.

    Each is one standard deviation long. Trades between neighbours follow, for those directions are too short
    once a weight leaves the vicinity of zero. `likelihood` is components by members.
    """
    scores = likelihood / (weights @ likelihood)
    floor = np.maximum(weights, 1 / (likelihood.shape[1] + concentration.sum()))
    information, trades = scores @ scores.T, np.diff(np.eye(len(weights)), axis=0)
    basis = np.linalg.qr(trades.T)[0]
    values, vectors = np.linalg.eigh(basis.T @ (information + np.diag(concentration / floor**2)) @ basis)
    trades /= np.sqrt(100 + np.sum(trades @ information * trades, axis=1, keepdims=True))
    return np.ascontiguousarray(np.vstack([(basis @ vectors / np.sqrt(np.maximum(values, 1))).T, trades]))


@compiler(fastmath={"reassoc", "contract"})
def update_weights(
    weights: np.ndarray,
    likelihood: np.ndarray,
    concentration: np.ndarray,
    directions: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Slice-sample the weights along each direction in turn (Neal 2003), in place."""
    members = likelihood.shape[1]
    mixed, gain = np.zeros(members), np.empty(members)
    for g in range(len(weights)):
        for n in range(members):
            mixed[n] += weights[g] * likelihood[g, n]
    for direction in directions:
        gain[:] = 0
        for g in range(len(weights)):
            for n in range(members):
                gain[n] += direction[g] * likelihood[g, n]
        for n in range(members):
            gain[n] /= mixed[n]
        floor, low = -rng.standard_exponential(), -10 * rng.random()
        high = low + 10
        for _ in range(100):
            step = low + (high - low) * rng.random()
            if _log_ratio(step, direction, weights, concentration, gain) > floor:
                for g in range(len(weights)):
                    weights[g] += step * direction[g]
                for n in range(members):
                    mixed[n] *= 1 + step * gain[n]
                break
            low, high = (step, high) if step < 0 else (low, step)


@compiler(fastmath={"reassoc", "contract"})
def _log_ratio(
    step: float, direction: np.ndarray, weights: np.ndarray, concentration: np.ndarray, gain: np.ndarray
) -> float:
    total = 0.0
    for g in range(len(weights)):
        if weights[g] + step * direction[g] <= 0:
            return -np.inf
        total += (concentration[g] - 1) * math.log1p(step * direction[g] / weights[g])
    for start in range(0, len(gain), 32):
        product = 1.0
        for member in gain[start : start + 32]:
            product *= 1 + step * member
        total += math.log(product)
    return total


@compiled
def draw_components(weights: np.ndarray, likelihood: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each member's component."""
    components, running = np.empty(likelihood.shape[1], np.int64), np.empty(len(weights))
    for n in range(len(components)):
        total = 0.0
        for g in range(len(weights)):
            total += weights[g] * likelihood[g, n]
            running[g] = total
        threshold, below = total * rng.random(), 0
        for g in range(len(weights) - 1):
            below += running[g] <= threshold
        components[n] = below
    return components
