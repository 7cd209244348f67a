"""Which values are false matches, and from which samples a protein is absent.

Such a cell says nothing about its mean, so it gets the sign of one that was not measured, and every other
update passes over it.
"""

from typing import Any

import numpy as np
from scipy.special import logit

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.robust.data import Data, sum_by_protein
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import (
    HALF,
    ONE,
    ZERO,
    exp,
    log,
    probit_parts,
    softplus,
    stream,
    uniforms,
)
from protmiss.inference.updates.mixture_weights import draw_components, relative_likelihood

NEVER = -1e20
"""The log odds of what the model leaves out."""

_SHARE_STEPS = 3
_SHARE_RANGE = (1e-12, 1 - 1e-9)


def false_match_law(sweep: Sweep) -> tuple[np.float32, np.float32]:
    """Return the spread of the false matches, and their log odds."""
    if "false_match_share" not in sweep.state:
        return ONE, np.float32(NEVER)
    return np.float32(sweep.data.priors.false_match_sd), np.float32(logit(sweep["false_match_share"]))


def absence_law(data: Data, state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares of samples from which a protein may be absent, and the log probability of each."""
    if "absent_share" not in state:
        return np.zeros(1), np.zeros(1)
    share, sporadic = float(state["absent_share"]), data.priors.sporadic_shares
    return np.array([share, *sporadic]), np.log([1 - share, *[share / len(sporadic)] * len(sporadic)])


def update_matching(sweep: Sweep) -> None:
    """Draw the absences with the cells' classes summed out, then those classes, and the shares of both."""
    data, state = sweep.data, sweep.state
    if "sign" not in state:
        return
    as_false, as_outlier = sweep.scratch("first"), sweep.scratch("second")
    share = np.float32(sweep["outlier_share"])
    given: list[Any] = [data.intensity, data.sign, sweep.scratch("mean"), *sweep.noise(), *sweep.curve()]
    given += [share, *false_match_law(sweep), data.terms.sample, as_false, as_outlier]
    log_ratio = sum_by_protein(weigh_cells(*given), data.layers)
    if "absent_share" in state:
        _update_absences(sweep, log_ratio)
    absent = sweep.by_feature(state["absent"])
    chances = absent, data.terms.sample, as_false, as_outlier, share
    false, measured = _draw_classes(data.sign, *chances, state["sign"], state["outlier"], stream(sweep.rng))
    if sweep.moves("false_match_share"):
        counts = data.priors.false_match_count + false, data.priors.true_match_count + measured - false
        sweep["false_match_share"] = np.clip(sweep.rng.beta(*counts), *_SHARE_RANGE)
    if sweep.settles and any(map(data.has_effect_for_each_group, data.design.terms)):
        for signs, group in zip(state["sign"], data.group, strict=True):  # as `update_absent` takes them
            signs[(signs > 0) & data.sparse[data.protein, group]] = 0


def _update_absences(sweep: Sweep, log_ratio: np.ndarray) -> None:
    """Draw each protein's share, its absences and the common share in turn; a few times, as that is cheap."""
    data, state, rng, absent = sweep.data, sweep.state, sweep.rng, sweep.state["absent"]
    ratio = np.exp(log_ratio.clip(-60, 60))
    likelihood = np.array(
        [_share_likelihood(ratio, np.float32(s)) for s in absence_law(data, state)[0]], float
    )
    for step in range(_SHARE_STEPS if sweep.moves("absent_share") else 1):
        shares, log_weights = absence_law(data, state)
        if step:
            likelihood[0] = _share_likelihood(ratio, np.float32(shares[0]))
        classes = draw_components(np.exp(log_weights), relative_likelihood(likelihood), rng)
        _draw_absences(ratio, (shares / (1 - shares)).astype(np.float32)[classes], absent, stream(rng))
        if sweep.moves("absent_share"):
            usual = absent[:, classes == 0]
            count = np.count_nonzero(usual) + np.count_nonzero(classes)
            counts = (
                data.priors.absent_count + count,
                data.priors.present_count + usual.size + len(classes) - count,
            )
            sweep["absent_share"] = np.clip(rng.beta(*counts), *_SHARE_RANGE)


@vectorised
def _share_likelihood(ratio: np.ndarray, share: np.float32) -> np.ndarray:
    total = np.zeros(ratio.shape[1], np.float32)
    for s in range(ratio.shape[0]):
        for i in range(ratio.shape[1]):
            total[i] += log(ONE - share + share * ratio[s, i])
    return total


@vectorised
def _draw_absences(ratio: np.ndarray, odds: np.ndarray, absent: np.ndarray, key: np.uint64) -> None:
    samples, proteins = ratio.shape
    for s in range(samples):
        for i in range(proteins):
            uniform = uniforms(key, s * proteins + i)[0]
            absent[s, i] = uniform < (ONE - uniform) * odds[i] * ratio[s, i]


@vectorised
def weigh_cells(
    intensity: np.ndarray,
    sign: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    run_noise: np.ndarray,
    widening: np.float32,
    detectability: np.ndarray,
    run_detection: np.ndarray,
    slope: np.float32,
    outlier_share: np.float32,
    false_sd: np.float32,
    false_log_odds: np.float32,
    sample: np.ndarray,
    as_false: np.ndarray,
    as_outlier: np.ndarray,
) -> np.ndarray:
    """Fill in each cell's chance of being false and, if not, an outlier, given that the protein is present.

    Returns the log likelihood ratio of its absence, samples by features.
    """
    runs, features = mean.shape
    log_ratio = np.zeros((sample.max() + 1, features), np.float32)
    false_precision, log_false_sd = ONE / (false_sd * false_sd), log(false_sd)
    for r in range(runs):
        k, multiple, intercept = np.uint64(sample[r]), run_noise[r], run_detection[r]
        for j in range(features):
            seen, value, variance = sign[r, j] > 0, intensity[r, j], noise[j] * multiple
            floor, variance = (ZERO, variance) if seen else (ONE, variance * slope * slope)
            narrow, wide = ONE / np.sqrt(floor + variance), ONE / np.sqrt(floor + variance * widening)
            score = detectability[j] + intercept + slope * (value if seen else mean[r, j])
            residual = value - mean[r, j] if seen else ZERO
            inlier, inlier_power = probit_parts(score if seen else -score * narrow)
            outlier, outlier_power = probit_parts(score if seen else -score * wide)
            inlier *= (ONE - outlier_share) * (narrow if seen else ONE)
            outlier *= outlier_share * (wide if seen else ONE)
            inlier_power -= HALF * residual * residual * narrow * narrow
            outlier_power -= HALF * residual * residual * wide * wide
            smaller = exp(-abs(inlier_power - outlier_power))
            inlier *= smaller if inlier_power < outlier_power else ONE
            outlier *= ONE if inlier_power < outlier_power else smaller
            own = max(inlier_power, outlier_power) + log(inlier + outlier)
            false = false_log_odds - log_false_sd - HALF * value * value * false_precision
            ratio = -softplus(own - false) if seen else -own
            log_ratio[k, j] += ratio if sign[r, j] else ZERO
            as_false[r, j], as_outlier[r, j] = (exp(ratio) if seen else ZERO), outlier / (inlier + outlier)
    return log_ratio


@vectorised
def _draw_classes(
    sign: np.ndarray,
    absent: np.ndarray,
    sample: np.ndarray,
    as_false: np.ndarray,
    as_outlier: np.ndarray,
    outlier_share: np.float32,
    own_sign: np.ndarray,
    outlier: np.ndarray,
    key: np.uint64,
) -> tuple[int, int]:
    """Draw every cell's class; return the numbers of false matches and of measured cells."""
    runs, features = sign.shape
    false, measured = 0, 0
    for r in range(runs):
        k = np.uint64(sample[r])
        for j in range(features):
            first, second = uniforms(key, r * features + j)
            is_own = (absent[k, j] == 0) & (first >= as_false[r, j]) & (sign[r, j] != 0)
            own_sign[r, j] = sign[r, j] * is_own
            outlier[r, j] = second < (as_outlier[r, j] if is_own else outlier_share)
            false += (sign[r, j] > 0) & (not is_own)
            measured += sign[r, j] != 0
    return false, measured
