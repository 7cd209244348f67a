"""Linear models of a protein's peptide intensities, with the peptides ignored, fixed or random."""

import numpy as np
import scipy.sparse
from scipy.optimize import minimize, minimize_scalar

from protmiss.classical.least_squares import Solution, blind_spots, ratio, solve


class PeptideSums:
    """Each protein's cross-products of the design, an intercept and the intensities, in that order.

    A peptide's level enters only through the sums over its own cells, so one set of sums serves every share
    of those that is taken out: none (one-way ANOVA), all (two-way ANOVA), or part (a random peptide).
    """

    def __init__(self, values: np.ndarray, protein: np.ndarray, matrix: np.ndarray) -> None:
        seen = ~np.isnan(values)
        centred = np.where(seen, values - ratio(np.nansum(values), seen.sum()), 0.0)
        fixed = np.column_stack([matrix, np.ones(len(matrix))])
        self._by_protein = scipy.sparse.csr_array((np.ones(len(protein)), (protein, np.arange(len(protein)))))
        self.counts = seen.sum(axis=1)
        self._peptide_sums = np.column_stack([seen @ fixed, centred.sum(axis=1)])
        run_counts, run_sums = self._by_protein @ seen, self._by_protein @ centred
        self._plain = np.empty((len(run_counts), fixed.shape[1] + 1, fixed.shape[1] + 1))
        for k, column in enumerate(fixed.T):
            self._plain[:, k, :-1] = (run_counts * column) @ fixed
        self._plain[:, -1, :-1] = self._plain[:, :-1, -1] = run_sums @ fixed
        self._plain[:, -1, -1] = self._by_protein @ np.sum(centred**2, axis=1)
        self.values = run_counts.sum(axis=1)
        self.peptides = self._by_protein @ (self.counts > 0)

    def products(self, variance_ratio: float) -> np.ndarray:
        """Return the cross-products when the peptides' variance is this multiple of the residual one."""
        if variance_ratio == 0:
            return self._plain
        removed = self._peptide_sums / np.maximum(self.counts + 1 / variance_ratio, 1)[:, None]
        rows = [self._by_protein @ (removed * column[:, None]) for column in self._peptide_sums.T]
        return self._plain - np.stack(rows, axis=1)

    def log_determinant(self, variance_ratio: float) -> float:
        """Of the covariance of all the cells, in units of the residual variance."""
        return float(np.log1p(self.counts * variance_ratio).sum())


def anova(sums: PeptideSums, *, peptide_blocks: bool) -> tuple[Solution, np.ndarray]:
    """Return the least-squares solutions and their residual degrees of freedom."""
    products = sums.products(np.inf if peptide_blocks else 0)
    blind, rank = blind_spots(products[:, :-1, :-1])
    return solve(products, blind), sums.values - rank - sums.peptides * peptide_blocks


def random_peptides(sums: PeptideSums) -> tuple[Solution, float, float]:
    """Fit random peptides by REML, with both variances common to all proteins.

    Returns the solutions, the residual variance, and the degrees of freedom within peptides.
    """
    blind, rank = blind_spots(sums.products(0)[:, :-1, :-1])
    df = np.sum(sums.values - rank)

    def deviance(log_ratio: float) -> float:
        products = sums.products(np.exp(log_ratio))
        squares = max(solve(products, blind).residual_squares.sum(), 1e-100)
        information = np.linalg.slogdet(products[:, :-1, :-1] + blind)[1].sum()
        return sums.log_determinant(np.exp(log_ratio)) + information + df * np.log(squares)

    solution = solve(sums.products(np.exp(minimize_scalar(deviance, bounds=(-12, 12)).x)), blind)
    within = anova(sums, peptide_blocks=True)[1].sum()
    return solution, float(ratio(solution.residual_squares.sum(), df)), float(within)


def random_fold_changes(sums: PeptideSums) -> tuple[np.ndarray, np.ndarray]:
    """Predict fold changes that are normal among proteins, and their SDs; the design is one column, ±1/2.

    The peptides' midpoints are normal too. All means and variances are fitted by maximum likelihood.
    """
    count = sums.values.sum()

    def fit(log_ratios: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        midpoint_ratio, change_ratio = np.exp(log_ratios)
        products = sums.products(midpoint_ratio)
        precision = products[:, 0, 0] + 1 / change_ratio
        pooled = products.sum(axis=0) - (products[:, 0].T / precision) @ products[:, 0]
        common = solve(pooled[None], blind_spots(pooled[None, :-1, :-1])[0])
        means, variance = common.coefficients[0], max(common.residual_squares[0], 1e-100) / count
        spread = sums.log_determinant(midpoint_ratio) + np.log(precision * change_ratio).sum()
        change = means[0] + (products[:, 0, -1] - products[:, 0, :-1] @ means) / precision
        return spread / count + np.log(variance), change, np.sqrt(variance / precision)

    best = minimize(lambda point: fit(point)[0], [1.0, 1.0], method="Nelder-Mead", bounds=[(-12, 12)] * 2)
    return fit(best.x)[1:]
