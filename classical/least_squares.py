"""Many small linear models at once, from their cross-products, and the t tests of their contrasts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from protmiss.experiment.fold_change_table import benjamini_hochberg

TOLERANCE = 1e-8
"""Cross-products of indicators and standardised covariates below this are rounding error."""


def blind_spots(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the projection on the directions that each design cannot estimate, and each design's rank."""
    values, vectors = np.linalg.eigh(gram)
    is_blind = values < TOLERANCE * np.maximum(values[..., -1:], 1)
    return (vectors * is_blind[..., None, :]) @ vectors.mT, np.sum(~is_blind, axis=-1)


@dataclass(frozen=True)
class Solution:
    """Least-squares solutions, one a protein.

    Attributes
    ----------
    covariance
        Of the coefficients, in units of the residual variance.
    blind
        The projection on the directions that cannot be estimated.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    residual_squares: np.ndarray
    blind: np.ndarray

    def contrasts(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column of `weights` as an estimate and a variance factor; NaN if inestimable."""
        estimable = quadratic(self.blind, weights) < TOLERANCE * np.sum(weights**2, axis=-2)
        estimate = (self.coefficients[:, None] @ weights)[:, 0]
        factor = quadratic(self.covariance, weights)
        return np.where(estimable, estimate, np.nan), np.where(estimable, factor, np.nan)


def solve(products: np.ndarray, blind: np.ndarray) -> Solution:
    """Solve from the cross-products of the design's columns and, last, the response."""
    covariance = np.linalg.inv(products[:, :-1, :-1] + blind) - blind
    coefficients = (covariance @ products[:, :-1, -1:])[..., 0]
    residual = products[:, -1, -1] - np.sum(coefficients * products[:, :-1, -1], axis=1)
    return Solution(coefficients, covariance, np.maximum(residual, 0), blind)


def quadratic(matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return ``w' M w`` for every matrix and every column of `weights`."""
    return np.sum(matrices @ weights * weights, axis=-2)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, with NaN wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def t_tests(estimate: np.ndarray, sd: np.ndarray, df: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of the contrasts table, from arrays of proteins by contrasts.

    An estimate without degrees of freedom, or without any scatter around it, is not tested.
    """
    df = np.where(np.isnan(estimate), np.nan, df)
    scale = np.where((df > 0) & (sd > 1e-7), sd, np.nan)
    pvalue = 2 * stdtr(df, -np.abs(estimate) / scale)
    margin = stdtrit(df, 0.975) * scale
    return {
        "log2fc": estimate,
        "sd": sd,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "qvalue": benjamini_hochberg(pvalue),
        "pvalue": pvalue,
        "df": df,
    }
