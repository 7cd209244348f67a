"""The link's compiled integrals over a missing batch, and draws that make such a batch a normal observation.

A batch's score is N(score, score_sd²) before one knows whether it went missing; ``z`` is the score
standardised by those two.
"""

import math

import numpy as np

from protmiss.inference.numerics.compiler import compiled
from protmiss.inference.numerics.truncated_normal import log_normal_cdf, normal_above
from protmiss.models.parts.batch_link import NODE_WEIGHTS, NODES

_POSITIVE_NODES, _POSITIVE_WEIGHTS = NODES[NODES > 0], NODE_WEIGHTS[NODES > 0]
# This many standard deviations above the clip, it changes the probability by less than rounding does.
_CLEAR_OF_CLIP = 8.5
_LEAST_SD = 1e-12
# Where the two series of the Polya-Gamma density are joined (Polson, Scott and Windle 2013).
_JOIN = 0.64


@compiled
def missing_moments(is_logit: bool, score: float, score_sd: float) -> tuple[float, float, float]:
    """Return log P(missing), and the mean and variance of ``z`` given that the batch is missing."""
    if is_logit:
        return _logit_moments(score, score_sd)
    sd = max(abs(score_sd), _LEAST_SD)
    if score / sd - sd > _CLEAR_OF_CLIP:
        return -score + sd * sd / 2, -score_sd, 1.0
    clipped, sloping = _exponential_parts(score, sd)
    total = np.logaddexp(clipped, sloping)
    share = math.exp(sloping - total)
    kink = math.exp(-0.5 * (score / sd) ** 2 - total) / math.sqrt(2 * math.pi)
    return total, -score_sd * share, 1 + sd * sd * share * (1 - share) - sd * kink


@compiled
def _exponential_parts(score: float, sd: float) -> tuple[float, float]:
    """Return the log probabilities of being missing with a negative score, and with a positive one."""
    return log_normal_cdf(-score / sd), -score + sd * sd / 2 + log_normal_cdf(score / sd - sd)


@compiled
def _logit_moments(score: float, score_sd: float) -> tuple[float, float, float]:
    # The chance at z is exp(-taken) / (low + high * exp(sd * z)), which cannot overflow in the score.
    taken = max(score, 0.0)
    low, high = math.exp(-taken), math.exp(score - taken)
    total = first = second = 0.0
    for k in range(len(_POSITIVE_NODES)):
        node = _POSITIVE_NODES[k]
        growth = math.exp(score_sd * node)
        above = _POSITIVE_WEIGHTS[k] / (low + high * growth)
        below = _POSITIVE_WEIGHTS[k] / (low + high / growth)
        total += above + below
        first += node * (above - below)
        second += node * node * (above + below)
    return math.log(total) - taken, first / total, second / total - (first / total) ** 2


@compiled
def _log_all_missing(is_logit: bool, score: np.ndarray, score_sd: np.ndarray) -> float:
    total = 0.0
    for k in range(len(score)):
        total += missing_moments(is_logit, score[k], score_sd[k])[0]
    return total


def link_log_likelihood(
    is_logit: bool, observed_score: np.ndarray, score: np.ndarray, score_sd: np.ndarray
) -> float:
    """Return the log probability that the first batches are observed and the others missing."""
    if is_logit:
        observed = np.sum(np.minimum(observed_score, 0) - np.log1p(np.exp(-np.abs(observed_score))))
    elif observed_score.min(initial=1) > 0:
        observed = np.sum(np.log(-np.expm1(-observed_score)))
    else:
        return -math.inf
    return float(observed + _log_all_missing(is_logit, score, score_sd))


@compiled
def draw_precisions(
    rng: np.random.Generator, is_logit: bool, score: np.ndarray, score_sd: np.ndarray
) -> np.ndarray:
    """Draw for each missing batch a precision w, given which it observes its score as -1 / (2 w).

    Under either link the chance of going missing is exp(-score / 2) times a mixture of exp(-w score² / 2):
    over a Polya-Gamma w for the logit, and over that of the Laplace density for the exponential. The
    precisions are small, so conditioning on them slows a chain far less than imputing the batch would.
    """
    precision = np.empty(len(score))
    for k in range(len(score)):
        tilt = abs(_missing_score(rng, is_logit, score[k], max(abs(score_sd[k]), _LEAST_SD))) / 2
        precision[k] = (_jacobi(rng, tilt) if is_logit else _inverse_gaussian(rng, tilt)) / 4
    return precision


@compiled
def _missing_score(rng: np.random.Generator, is_logit: bool, score: float, sd: float) -> float:
    """Draw the score of a missing batch. The exponential link bounds the logit, within a factor of two."""
    clipped, sloping = _exponential_parts(score, sd)
    clipped_share = 1 / (1 + math.exp(sloping - clipped))
    while True:
        if rng.random() < clipped_share:
            draw = score - sd * normal_above(rng, score / sd)
        else:
            draw = score - sd * sd + sd * normal_above(rng, sd - score / sd)
        if not (is_logit and rng.random() * (1 + math.exp(-abs(draw))) > 1):
            return draw


@compiled
def _inverse_gaussian(rng: np.random.Generator, rate: float) -> float:
    """Draw with mean 1 / `rate` and shape 1, in a form that stays exact as the mean grows without bound."""
    square = rng.standard_normal() ** 2
    root = 1 / (rate + square / 2 + math.sqrt(rate * square + square * square / 4))
    return root if rng.random() * (1 + root * rate) <= 1 else 1 / (rate * rate * root)


@compiled
def _jacobi(rng: np.random.Generator, tilt: float) -> float:
    """Draw four times a Polya-Gamma(1, 2 `tilt`) value, by rejection from the first term of its series."""
    rate = math.pi**2 / 8 + tilt * tilt / 2
    tail_share = 1 / (1 + 4 * rate / math.pi * math.exp(rate * _JOIN - tilt))
    while True:
        if rng.random() < tail_share:
            draw = _JOIN + rng.standard_exponential() / rate
            decay = math.pi**2 * draw / 2
        else:
            draw = _inverse_gaussian(rng, tilt)
            if draw > _JOIN:
                continue
            decay = 2 / draw
        # The decay is at least 3, so further terms are below rounding.
        series = 1 - 3 * math.exp(-2 * decay) + 5 * math.exp(-6 * decay) - 7 * math.exp(-12 * decay)
        if not rng.random() > series:
            return draw
