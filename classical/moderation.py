"""Empirical-Bayes shrinkage of residual variances (Smyth 2004)."""

import numpy as np
from scipy.optimize import brentq, fminbound
from scipy.special import digamma, gammaln, polygamma

_SEARCH_TOLERANCE = np.finfo(float).eps ** 0.25  # that of R's optimize


def variance_prior(variance: np.ndarray, df: np.ndarray) -> tuple[float, float]:
    """Return the scale and degrees of freedom of the prior, as limma's ``squeezeVar`` finds them.

    That is by the moments of the log variances if all have the same whole degrees of freedom, and else by
    likelihood. The result is infinite degrees of freedom if the variances differ no more than chance makes
    them, and zero if there are too few to tell.
    """
    usable = (df > 0.01) & np.isfinite(variance)
    variance, half = variance[usable], df[usable] / 2
    if len(variance) < 3:
        return 0.0, 0.0
    is_balanced = np.issubdtype(df.dtype, np.integer) and np.ptp(half) == 0
    variance = np.maximum(variance, (1e-5 if is_balanced else 1e-12) * (np.median(variance) or 1))
    logs = np.log(variance) - digamma(half) + np.log(half)
    centre = np.average(logs, weights=1 / polygamma(1, half))

    def scale(prior_half: float) -> float:
        return float(np.exp(centre + digamma(prior_half) - np.log(prior_half)))

    def deviance(share: float) -> float:
        prior_half = share / (1 - share)
        squares, both = prior_half * scale(prior_half), half + prior_half
        misfit = both * np.log1p(half * variance / squares) + half * np.log(squares)
        return 2 * np.sum(misfit - gammaln(both) + gammaln(prior_half))

    if not is_balanced:
        share = fminbound(deviance, 0.5, 0.9998, xtol=_SEARCH_TOLERANCE)
        prior_half = share / (1 - share)
    elif (excess := logs.var(ddof=1) - polygamma(1, half[0])) > 1e-8:
        prior_half = brentq(lambda value: polygamma(1, value) - excess, 1e-4, 1e9)
    else:
        return float(variance.mean()), np.inf
    return scale(prior_half), 2 * prior_half


def moderate(variance: np.ndarray, df: np.ndarray, prior_variance: float, prior_df: float) -> np.ndarray:
    """Return the mean of each variance and the prior's, weighted by their degrees of freedom."""
    if not prior_df:
        return variance
    share = np.where(df > 0, df / (df + prior_df), 0)
    return share * np.nan_to_num(variance) + (1 - share) * prior_variance
