"""From which samples a protein is absent, which values are false matches or outliers, and the share of each.

Every share moves with its classes summed out: drawn given them, a rare class's share would crawl. A false
match or an absent protein's cell says nothing about its mean, so it gets the sign of an unmeasured one.
"""

import math

import numpy as np

from protmiss.inference.kernels.robust.cells import Chances, Mixture, weigh_cells
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.state import RobustState
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import HALF, ONE, exp, log, substream, uniform_at
from protmiss.inference.updates.edits import line_of
from protmiss.inference.updates.mixture_weights import choose_rows
from protmiss.inference.updates.scoring import Expansion
from protmiss.inference.updates.shares import Share, step_shares


def absence_prior(data: Data, state: RobustState) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares of samples from which a protein may be absent, and the log probability of each."""
    if "absent_share" not in data.shared:
        return np.zeros(1), np.zeros(1)
    share, sporadic = float(state.absent_share), data.priors.sporadic_shares
    return np.array([share, *sporadic]), np.log([1 - share, *[share / len(sporadic)] * len(sporadic)])


def update_classes(sweep: Sweep) -> None:
    """Draw the absences with the cells' classes summed out, and then those classes."""
    data, state, work, mixture = sweep.data, sweep.state, sweep.work, sweep.mixture()
    cells, sample = sweep.cells(own=False), data.terms.sample
    present = weigh_cells(cells, sweep.noise(), sweep.curve(), mixture, sample, data.layers, work.chances)
    np.copyto(work.sign, data.sign)
    if "absent_share" in data.shared:
        update_absences(sweep, absence_log_ratio(present[:, None], data.detected, mixture)[:, 0])
        _mark_absent(state.absent, sample, data.layers, mixture.outlier_share, work.chances, work.sign)
    gains = _update_shares(sweep)
    _draw_classes(
        work.chances, *gains, np.float32(state.outlier_share), work.sign, state.outlier, sweep.key()
    )


def update_absences(sweep: Sweep, log_ratio: np.ndarray) -> None:
    """Step the share of absences; then draw which share each protein has, and its absences."""
    state, priors = sweep.state, sweep.data.priors
    shares = np.array([0, *priors.sporadic_shares], np.float32)
    ratio, by_share = _sporadic_likelihood(log_ratio, shares)

    def likelihood(share: list[float]) -> Expansion:
        weights, value, gradient, information = _weigh_shares(ratio, by_share, share[0])
        return Expansion(value, np.array([gradient]), np.array([[information]]), weights)

    own = [Share(state.absent_share, priors.absent_count, priors.present_count)]
    free = sweep.free("absent_share")
    edited, calibration = line_of(sweep.edits, "absence", ["absent_share"]), state.calibrations["absence"]
    weights = step_shares(own, likelihood, free, calibration, sweep.rng, sweep.tuning, edited)
    shares[0] = state.absent_share
    _draw_absences(ratio, weights, shares, state.absent, sweep.key())


def _update_shares(sweep: Sweep) -> tuple[np.float32, np.float32]:
    """Step the shares of outliers and false matches; return by what each class's odds are multiplied."""
    data, state, priors = sweep.data, sweep.state, sweep.data.priors
    old_outlier, old_false = float(state.outlier_share), float(state.false_match_share)

    def likelihood(shares: list[float]) -> Expansion:
        outlier, false = shares
        inlier = (1 - outlier) / (1 - old_outlier)
        false_gain = false * (1 - old_false) / (old_false * (1 - false)) if old_false else 1
        gains = np.float32(outlier / old_outlier / inlier), np.float32(false_gain / inlier)
        value, gradient, information = _reweigh(sweep.work.chances, *gains, np.float32(outlier))
        value += data.sign.size * math.log(inlier) + data.measured_cells * math.log1p(-false)
        gradient[1] -= data.measured_cells * false
        return Expansion(value, gradient, information, gains)

    names = "outlier_share", "false_match_share"
    free, edited = sweep.free(*names), line_of(sweep.edits, "shares", names)
    if not (free.any() or edited):
        return ONE, ONE
    shares = [
        Share(state.outlier_share, priors.outlier_count, priors.inlier_count),
        Share(state.false_match_share, priors.false_match_count, getattr(priors, "true_match_count", 0)),
    ]
    return step_shares(
        shares, likelihood, free, state.calibrations["shares"], sweep.rng, sweep.tuning, edited
    )


@vectorised
def absence_log_ratio(present: np.ndarray, detected: np.ndarray, mixture: Mixture) -> np.ndarray:
    """Return the log likelihood ratio of absence, under which every detected value is a false match.

    `present` is samples by candidates by proteins.
    """
    top, curvature = mixture.false_log_odds - log(mixture.false_sd), HALF / np.square(mixture.false_sd)
    out = np.empty(present.shape, np.float32)
    for s in range(len(present)):
        for c in range(present.shape[1]):
            for i in range(present.shape[2]):
                out[s, c, i] = detected[0, s, i] * top - detected[1, s, i] * curvature - present[s, c, i]
    return out


@vectorised
def _sporadic_likelihood(log_ratio: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the likelihood ratios, and each protein's log likelihood under every share but the first."""
    samples, proteins = log_ratio.shape
    ratio, by_share = np.empty((samples, proteins), np.float32), np.zeros((len(shares), proteins), np.float32)
    for s in range(samples):
        for i in range(proteins):
            ratio[s, i] = exp(log_ratio[s, i])
        for k in range(1, len(shares)):
            share = shares[k]
            for i in range(proteins):
                by_share[k, i] += log(ONE - share + share * ratio[s, i])
    return ratio, by_share


@vectorised
def _weigh_shares(
    ratio: np.ndarray, by_share: np.ndarray, share: float
) -> tuple[np.ndarray, float, float, float]:
    """Return each protein's weights for its share, and the log likelihood's expansion in the log odds."""
    (samples, proteins), count = ratio.shape, len(by_share)
    odds, none_absent = np.float32(share / (1 - share)), (samples + 1) * math.log1p(-share)
    sporadic_prior = np.float32(math.log(share / (count - 1)) - none_absent)
    weights, absences = np.zeros((count, proteins), np.float32), np.zeros(proteins, np.float32)
    top, total = np.zeros(proteins, np.float32), np.zeros(proteins, np.float32)
    for s in range(samples):
        for i in range(proteins):
            own = odds * ratio[s, i]
            top[i] += log(ONE + own)
            absences[i] += own / (ONE + own)
    for k in range(count):
        for i in range(proteins):
            sporadic = by_share[k, i] + sporadic_prior
            weights[k, i] = sporadic if k else top[i]
            top[i] = max(top[i], weights[k, i])
    for k in range(count):
        for i in range(proteins):
            weights[k, i] = exp(weights[k, i] - top[i])
            total[i] += weights[k, i]
    value, gradient, information = proteins * none_absent, 0.0, 0.0
    for i in range(proteins):
        usual = weights[0, i] / total[i]
        score = usual * (absences[i] - (samples + 1) * share) + (1 - usual) * (1 - share)
        value = value + top[i] + log(total[i])
        gradient = gradient + score
        information = information + score * score
    return weights, value, gradient, information


@vectorised
def _draw_absences(
    ratio: np.ndarray, weights: np.ndarray, shares: np.ndarray, absent: np.ndarray, key: np.uint64
) -> None:
    samples, proteins = ratio.shape
    chosen, odds = choose_rows(weights, key), np.empty(proteins, np.float32)
    for i in range(proteins):
        odds[i] = shares[chosen[i]] / (ONE - shares[chosen[i]])
    for s in range(samples):
        own = substream(key, s)
        for i in range(proteins):
            uniform = uniform_at(own, i)
            absent[s, i] = uniform < (ONE - uniform) * odds[i] * ratio[s, i]


@vectorised
def _mark_absent(
    absent: np.ndarray,
    sample: np.ndarray,
    layers: np.ndarray,
    share: np.float32,
    chances: Chances,
    sign: np.ndarray,
) -> None:
    """Make every value of an absent protein a false match, and its gaps cells that say nothing."""
    for r in range(len(sample)):
        row = absent[sample[r]]
        for i in range(len(row)):
            for layer in range(len(layers) - 1 if row[i] else 0):
                j = layers[layer] + np.uint64(i)
                if j >= layers[layer + 1]:
                    break
                chances.false[r, j], chances.outlier[r, j] = sign[r, j] > 0, share * (sign[r, j] <= 0)
                sign[r, j] = 0


@vectorised
def _reweigh(
    chances: Chances, outlier_gain: np.float32, false_gain: np.float32, share: np.float32
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the expansion in both log odds, but for the terms that are the same in every cell."""
    value, gradient, information = 0.0, np.zeros(2), np.zeros((2, 2))
    for r in range(chances.false.shape[0]):
        total = first = second = first_squares = cross = second_squares = np.float32(0)
        for j in range(chances.false.shape[1]):
            outlier, false = chances.outlier[r, j], chances.false[r, j]
            ratio = ONE + ((outlier_gain - ONE) * outlier + (false_gain - ONE) * false)
            inverse = ONE / ratio
            false *= false_gain * inverse
            outlier = outlier * outlier_gain * inverse - share * (ONE - false)
            total, first, second = total + log(ratio), first + outlier, second + false
            first_squares, second_squares = first_squares + outlier * outlier, second_squares + false * false
            cross += outlier * false
        value += float(total)
        gradient[0], gradient[1] = gradient[0] + first, gradient[1] + second
        information[0, 0] += first_squares
        information[1, 1] += second_squares
        information[0, 1] = information[1, 0] = information[0, 1] + cross
    return value, gradient, information


@vectorised
def _draw_classes(
    chances: Chances,
    outlier_gain: np.float32,
    false_gain: np.float32,
    share: np.float32,
    sign: np.ndarray,
    is_outlier: np.ndarray,
    key: np.uint64,
) -> None:
    """Draw every cell's class. Whether a false match would have been an outlier is drawn from the prior."""
    for r in range(sign.shape[0]):
        own = substream(key, r)
        for j in range(sign.shape[1]):
            outlier, false = chances.outlier[r, j], chances.false[r, j]
            drawn = uniform_at(own, j) * (ONE + ((outlier_gain - ONE) * outlier + (false_gain - ONE) * false))
            beyond = drawn - false * false_gain
            is_outlier[r, j] = (
                drawn < false * false_gain * share if beyond < 0 else beyond < outlier * outlier_gain
            )
            sign[r, j] *= beyond >= 0
