"""The Dirichlet weights of a mixture, drawn with each member's component summed out.

Neighbouring components fit most members equally well, so weights drawn given the components would crawl.
"""

import math

import numpy as np

from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, log, stream, uniform_at

_SMALLEST = np.float32(1e-30)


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


def update_weights(
    weights: np.ndarray,
    likelihood: np.ndarray,
    concentration: np.ndarray,
    directions: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Slice-sample the weights along each direction in turn (Neal 2003), in place."""
    _slice(weights, np.asarray(likelihood, np.float32), concentration, directions, stream(rng))


def draw_components(weights: np.ndarray, likelihood: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each member's component."""
    return choose_rows(np.multiply(likelihood, weights[:, None], dtype=np.float32, order="C"), stream(rng))


@vectorised
def choose_rows(weights: np.ndarray, key: np.uint64) -> np.ndarray:
    """Draw a row for each column, in proportion to `weights`."""
    rows, columns = weights.shape
    threshold, running = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
    chosen = np.zeros(columns, np.int32)
    for k in range(rows):
        for n in range(columns):
            threshold[n] += weights[k, n]
    for n in range(columns):
        threshold[n] *= uniform_at(key, n)
    for k in range(rows - 1):
        for n in range(columns):
            running[n] += weights[k, n]
            chosen[n] += np.int32(running[n] < threshold[n])
    return chosen


@vectorised
def _slice(
    weights: np.ndarray,
    likelihood: np.ndarray,
    concentration: np.ndarray,
    directions: np.ndarray,
    key: np.uint64,
) -> None:
    components, members = likelihood.shape
    drawn = 0
    for d in range(len(directions)):
        mixed, gain = np.zeros(members, np.float32), np.zeros(members, np.float32)
        for g in range(components):
            weight, change = np.float32(max(weights[g], _SMALLEST)), np.float32(directions[d, g])
            for n in range(members):
                mixed[n] += weight * likelihood[g, n]
                gain[n] += change * likelihood[g, n]
        for n in range(members):
            gain[n] /= mixed[n]
        floor, low = log(uniform_at(key, drawn)), -10.0 * uniform_at(key, drawn + 1)
        high, drawn = low + 10, drawn + 2
        for _ in range(100):
            step, drawn, log_ratio = low + (high - low) * uniform_at(key, drawn), drawn + 1, 0.0
            for g in range(components):
                ratio = 1 + step * directions[d, g] / weights[g]
                log_ratio += (concentration[g] - 1) * math.log(ratio) if ratio > 0 else -1e30
            for n in range(members if log_ratio > -1e29 else 0):
                log_ratio += log(max(ONE + np.float32(step) * gain[n], _SMALLEST))
            if log_ratio > floor:
                for g in range(components):
                    weights[g] += step * directions[d, g]
                break
            low, high = (step, high) if step < 0 else (low, step)
