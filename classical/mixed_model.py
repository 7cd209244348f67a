"""Linear models with random intercepts, fitted by REML to many proteins at once.

The covariance of a protein's runs is ``residual_variance * (I + sum(ratio[k] * Z[k] Z[k]'))``. Runs that
share no level of any grouping are independent, so the algebra is done block by block, and its cost is linear
in the number of subjects or mixtures.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from protmiss.classical.least_squares import TOLERANCE, Solution, blind_spots, quadratic, ratio, solve

_OFFSET = 0.05  # Newton's method works on log(ratio + _OFFSET), which reaches a ratio of zero
_LARGEST_RATIO = 1e6
_NEWTON_STEPS = 60
_HALVINGS = 25
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Sums:
    """The cross-products of some proteins, where W is the fixed design with the response as its last column.

    Attributes
    ----------
    zz, zw
        Proteins by blocks by levels by levels, or by columns of W.
    member
        Blocks by levels by groupings: 1 where the level belongs to the grouping.
    rank, df
        The rank of each protein's fixed design, and its number of values less that.
    """

    zz: np.ndarray
    zw: np.ndarray
    ww: np.ndarray
    member: np.ndarray
    blind: np.ndarray
    rank: np.ndarray
    df: np.ndarray

    def take(self, proteins: np.ndarray) -> "Sums":
        """Return the sums of some of the proteins."""
        names = ("zz", "zw", "ww", "blind", "rank", "df")
        return replace(self, **{name: getattr(self, name)[proteins] for name in names})

    def by_level(self, values: np.ndarray) -> np.ndarray:
        """Spread a value for each protein and grouping over the grouping's levels."""
        return np.einsum("pk,bqk->pbq", values * 1.0, self.member)


def cross_products(
    values: np.ndarray, fixed: np.ndarray, groupings: np.ndarray
) -> Iterator[tuple[slice, Sums]]:
    """Yield the sums of a few proteins at a time.

    Parameters
    ----------
    values
        Proteins by runs, NaN where there is none.
    fixed
        The fixed design, runs by columns. An intercept is added as the last column.
    groupings
        Runs by groupings: each run's level, as a number.
    """
    runs, z, member = _blocks(groupings)
    fixed = np.column_stack([fixed, np.ones(len(fixed))])
    width = z.shape[2] + fixed.shape[1]
    step = max(_NUMBERS_AT_ONCE // (width * (runs.size + len(z) * z.shape[2] + width)), 1)
    for start in range(0, len(values), step):
        some = values[start : start + step]
        seen = ~np.isnan(some)
        centred = some - ratio(np.nansum(some, axis=1), seen.sum(axis=1))[:, None]
        w = np.concatenate([seen[..., None] * fixed, np.nan_to_num(centred)[..., None]], axis=2)
        ww = w.mT @ w
        blind, rank = blind_spots(ww[:, :-1, :-1])
        zz, zw = (z.mT * seen[:, runs][:, :, None]) @ z, z.mT @ w[:, runs]
        yield slice(start, start + step), Sums(zz, zw, ww, member, blind, rank, seen.sum(axis=1) - rank)


def _blocks(groupings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each independent block's runs, random design and levels' groupings, padded with zeros."""
    count, kinds = groupings.shape
    levels = groupings + np.arange(kinds) * (groupings.max(initial=0) + 1)
    if not kinds:
        return np.zeros((1, 0), int), np.zeros((1, 0, 0)), np.zeros((1, 0, 0))
    incidence = scipy.sparse.csr_array(
        (np.ones(levels.size), (np.arange(count).repeat(kinds), levels.ravel()))
    )
    blocks, block = connected_components(incidence @ incidence.T)
    members = [np.flatnonzero(block == number) for number in range(blocks)]
    local = [np.unique(levels[rows], return_inverse=True)[1].reshape(-1, kinds) for rows in members]
    height, width = max(map(len, members)), max(columns.max() for columns in local) + 1
    runs, z = np.zeros((blocks, height), int), np.zeros((blocks, height, width))
    member = np.zeros((blocks, width, kinds))
    for number, (rows, columns) in enumerate(zip(members, local, strict=True)):
        runs[number, : len(rows)] = rows
        z[number, np.arange(len(rows))[:, None], columns] = 1
        member[number, columns, np.arange(kinds)] = 1
    return runs, z, member


class Fit:
    """The generalised least-squares fit at given variance ratios, and the REML deviance around them.

    Below, V is the covariance in units of the residual variance, and P is V's inverse with the fixed
    effects projected out.
    """

    def __init__(self, sums: Sums, ratios: np.ndarray) -> None:
        self.sums, self.ratios = sums, ratios
        scale = sums.by_level(ratios)
        self._system = np.eye(scale.shape[2]) + sums.zz * scale[:, :, None]
        self._zvw = np.linalg.solve(self._system, sums.zw)
        self._wvw = sums.ww - _flat(sums.zw * scale[..., None]).mT @ _flat(self._zvw)
        self.solution: Solution = solve(self._wvw, sums.blind)
        self._squares = np.maximum(self.solution.residual_squares, 1e-100)

    @property
    def residual_variance(self) -> np.ndarray:
        """The REML estimate at these ratios; NaN without degrees of freedom."""
        return ratio(self.solution.residual_squares, self.sums.df)

    @property
    def deviance(self) -> np.ndarray:
        """Minus twice the restricted log likelihood, with the residual variance profiled out."""
        information = np.linalg.slogdet(self._wvw[:, :-1, :-1] + self.sums.blind)[1]
        spread = np.linalg.slogdet(self._system)[1].sum(axis=1)
        return spread + information + self.sums.df * np.log(self._squares)

    @cached_property
    def _zvz(self) -> np.ndarray:
        return np.linalg.solve(self._system, self.sums.zz)

    @cached_property
    def _zpy(self) -> np.ndarray:
        """Z'Py as a share of the residual norm, with a column for each grouping."""
        fitted = self._zvw[..., :-1] @ self.solution.coefficients[:, None, :, None]
        return (self._zvw[..., -1:] - fitted) * self.sums.member / np.sqrt(self._squares)[:, None, None, None]

    @cached_property
    def _leverage(self) -> np.ndarray:
        """For each grouping, the matrix that turns the coefficients' covariance into its derivative."""
        zvx = _flat(self._zvw[..., :-1])[:, None]
        member = _flat(self.sums.member[None])[0].T[..., None]
        return self.solution.covariance[:, None] @ (zvx * member).mT @ zvx

    @property
    def information(self) -> np.ndarray:
        """The trace of Z'PZ for each grouping: zero if the fixed effects absorb it."""
        return np.einsum("pbqq,bqk->pk", self._zvz, self.sums.member) - np.einsum("pkii->pk", self._leverage)

    @property
    def _explained(self) -> np.ndarray:
        return np.sum(self._zpy**2, axis=(1, 2))

    @property
    def gradient(self) -> np.ndarray:
        """Of the deviance, by the ratios."""
        return self.information - self.sums.df[:, None] * self._explained

    @property
    def hessian(self) -> np.ndarray:
        """Of the deviance, by the ratios."""
        zvx, covariance, member = self._zvw[..., :-1], self.solution.covariance, self.sums.member
        squared = self._zvz * (self._zvz - 2 * zvx @ covariance[:, None] @ zvx.mT)
        traces = (member.mT @ squared @ member).sum(axis=1)
        traces += np.einsum("pkij,plji->pkl", self._leverage, self._leverage)
        overlap = _flat(zvx).mT @ _flat(self._zpy)
        forms = (self._zpy.mT @ self._zvz @ self._zpy).sum(axis=1) - overlap.mT @ covariance @ overlap
        outer = self._explained[:, :, None] * self._explained[:, None]
        return self.sums.df[:, None, None] * (2 * forms - outer) - traces

    def satterthwaite(self, weights: np.ndarray) -> np.ndarray:
        """Return the degrees of freedom of each column of `weights`; a ratio of zero counts as known."""
        covariance = self.solution.covariance[:, None]
        columns = weights if weights.ndim == 2 else weights[:, None]
        change = ratio(quadratic(self._leverage @ covariance, columns), quadratic(covariance, columns))
        free = self.ratios > 0
        scale = np.where(free, self.ratios + _OFFSET, 0)[..., None]
        slope = (change - self._explained[..., None]) * scale
        values, vectors = np.linalg.eigh(self.hessian * scale * scale.mT)
        spread = np.sum(
            (vectors.mT @ slope) ** 2 / np.where(values > TOLERANCE, values, np.inf)[..., None], 1
        )
        return self.sums.df[:, None] / (1 + self.sums.df[:, None] * spread)


def _flat(blocks: np.ndarray) -> np.ndarray:
    """Join the axes of blocks and levels."""
    return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2], blocks.shape[3])


def identifiable(sums: Sums) -> np.ndarray:
    """Flag the groupings that differ both from the fixed effects and from the residual."""
    fit = Fit(sums, np.zeros((len(sums.df), sums.member.shape[2])))
    repeats = np.einsum("pbqq,bqk->pk", (sums.zz > 1.5) * 1.0, sums.member) > 0
    return repeats & (fit.information > TOLERANCE) & (fit.residual_variance > 1e-14)[:, None]


def reml(sums: Sums, active: np.ndarray) -> np.ndarray:
    """Return the variance ratios that minimise the deviance; zero for groupings that are not `active`."""
    top = np.log1p(_LARGEST_RATIO / _OFFSET)
    position = active * np.log1p(1 / _OFFSET)
    going = np.flatnonzero(active.any(axis=1))
    for _ in range(_NEWTON_STEPS):
        if not len(going):
            break
        start, some = position[going], sums.take(going)
        fit = Fit(some, _OFFSET * np.expm1(start))
        scale = fit.ratios + _OFFSET
        gradient = fit.gradient * scale
        free = active[going] & ~((start == 0) & (gradient > 0)) & ~((start == top) & (gradient < 0))
        curvature = fit.hessian * scale[:, None] * scale[..., None] + gradient[:, None] * np.eye(len(scale.T))
        step = _descent(gradient * free, curvature * free[:, None] * free[..., None]) * free
        failing, deviance = np.arange(len(going)), fit.deviance
        for _ in range(_HALVINGS):
            trial = np.clip(start[failing] + step[failing], 0, top)
            better = Fit(some.take(failing), _OFFSET * np.expm1(trial)).deviance <= deviance[failing] + 1e-10
            position[going[failing[better]]] = trial[better]
            failing, step = failing[~better], step / 2
            if not len(failing):
                break
        going = going[np.abs(position[going] - start).max(axis=1) > 1e-5]
    return _OFFSET * np.expm1(position)


def _descent(gradient: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Return Newton's step, turned downhill where the curvature is negative, and at most 2 long."""
    values, vectors = np.linalg.eigh(curvature)
    step = -(vectors @ (vectors.mT @ gradient[..., None] / np.maximum(np.abs(values), 1e-6)[..., None]))[
        ..., 0
    ]
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)


def df_with_groupings_fixed(sums: Sums, active: np.ndarray) -> np.ndarray:
    """Return the residual degrees of freedom of the model in which the `active` groupings are fixed."""
    kept = sums.by_level(active)[..., None]
    zz, zx = sums.zz * kept * kept.mT, sums.zw[..., :-1] * kept
    blind, ranks = blind_spots(zz)
    left = sums.ww[:, :-1, :-1] - _flat(zx).mT @ _flat(np.linalg.solve(zz + blind, zx))
    return sums.df + sums.rank - ranks.sum(axis=1) - blind_spots(left)[1]
