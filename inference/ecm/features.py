"""Fitting many features by ECM, each alone, on one design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from protmiss.inference.ecm.steps import MAX_STEPS, Problem, information, maximise

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Channels:
    """The channels of an experiment: their fixed effects, batch numbers, and which are references."""

    design: np.ndarray
    batch: np.ndarray
    is_reference: np.ndarray

    @property
    def batches(self) -> int:
        """The number of batches."""
        return int(self.batch.max()) + 1


@dataclass(frozen=True)
class FixedLink:
    """A link whose score is each batch's `level` plus `slope` times the batch's mean."""

    is_logit: bool
    level: np.ndarray
    slope: float


@dataclass(frozen=True)
class Fits:
    """The estimates, with features on the first axis; NaN where a feature has too few values to fit.

    Attributes
    ----------
    coefficients, covariance
        The fixed effects, as the shortest solution, and equation 14.
    estimable
        The projection on the combinations of fixed effects that the observed values determine.
    variances
        Of target channels, of reference channels and of batches.
    log_likelihood
        Of the values and of the missing batches, without the chance of observing the others.
    count, df
        Within batches and between them: what maximum likelihood divides the squares by, and their degrees
        of freedom.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    estimable: np.ndarray
    variances: np.ndarray
    batch_effect: np.ndarray
    log_likelihood: np.ndarray
    count: np.ndarray
    df: np.ndarray
    steps: np.ndarray

    @property
    def is_converged(self) -> np.ndarray:
        """Whether each feature was fitted to the end."""
        return (self.steps < MAX_STEPS) & np.isfinite(self.log_likelihood)


def fit_features(values: np.ndarray, is_missing: np.ndarray, channels: Channels, link: FixedLink) -> Fits:
    """Fit each row of `values`, features by channels with NaN for a gap.

    `is_missing`, features by batches, marks the batches that went missing by the link.
    """
    features, width = len(values), channels.design.shape[1]
    shapes = [(width,), (width, width), (width, width), (3,), (channels.batches,), (), (2,), (2,), ()]
    fits = Fits(*(np.full((features, *shape), np.nan) for shape in shapes))
    is_seen = ~np.isnan(values)
    keys = np.array([row.tobytes() for row in np.packbits(np.hstack([is_seen, is_missing]), axis=1)], object)
    pattern = pd.factorize(keys)[0]
    for members in np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1]):
        _fit_pattern(values[members], is_missing[members[0]], channels, link, fits, members)
    return fits


def _fit_pattern(
    values: np.ndarray,
    is_missing: np.ndarray,
    channels: Channels,
    link: FixedLink,
    fits: Fits,
    at: np.ndarray,
) -> None:
    """Fit features that have the same gaps, and write them to `fits`."""
    is_seen = ~np.isnan(values[0])
    seen_design, seen_batch = channels.design[is_seen], channels.batch[is_seen]
    seen_batches = np.bincount(seen_batch, minlength=channels.batches) > 0
    if seen_batches.sum() < min(channels.batches, 2):
        return
    is_target = ~channels.is_reference[is_seen]
    df = _residual_df(seen_design[is_target], seen_batch[is_target])
    has_own_variance = (~is_target).sum() > 1
    if df < 1:  # then only the references could tell the noise, so they must share it
        df, has_own_variance = _residual_df(seen_design, seen_batch), False
    if df < 1:
        return

    basis = _row_space(seen_design)
    # A missing batch with a fixed effect of its own is explained by that alone, and says nothing of the rest.
    sums = _batch_sums(channels.design, channels.batch)
    is_used = seen_batches | is_missing & (np.abs(sums - sums @ basis @ basis.T).max(axis=1) < 1e-6)
    rows = np.flatnonzero(is_seen | (is_used & is_missing)[channels.batch])
    rows = rows[np.argsort(channels.batch[rows], kind="stable")]
    design, kind = (
        channels.design[rows] @ basis,
        (channels.is_reference[rows] & has_own_variance).astype(np.int64),
    )
    problem = Problem(
        design,
        np.append(0, np.cumsum(np.bincount(channels.batch[rows], minlength=channels.batches)[is_used])),
        is_missing[is_used],
        link.level[is_used].astype(float),
        kind,
        np.array([design[kind == k].T @ design[kind == k] for k in range(2)]),
        link.is_logit,
        float(link.slope),
    )

    start = np.linalg.lstsq(seen_design @ basis, values[:, is_seen].T)[0].T
    sd = np.sqrt(np.mean((values[:, is_seen] - start @ (seen_design @ basis).T) ** 2, axis=1) / 2)
    parameters = np.column_stack([start, sd, sd, sd * (channels.batches > 1)]).copy(order="C")
    effects, informed = np.empty((len(at), is_used.sum())), np.empty((len(at), *problem.gram.shape[1:]))
    for k, value in enumerate(np.ascontiguousarray(values[:, rows])):
        fits.log_likelihood[at[k]], fits.steps[at[k]] = maximise(problem, value, parameters[k], effects[k])
        informed[k] = information(problem, parameters[k])

    fits.coefficients[at] = parameters[:, :-3] @ basis.T
    fits.covariance[at] = basis @ np.linalg.inv(informed) @ basis.T
    fits.estimable[at] = basis @ basis.T
    fits.variances[at] = parameters[:, [-3, -2 if has_own_variance else -3, -1]] ** 2
    fits.batch_effect[np.ix_(at, is_used)] = effects
    # The likelihood spends one value on each batch's effect itself, but none on the fixed effects.
    own = is_target if has_own_variance else np.ones(len(is_target), bool)
    within = own.sum() - len(np.unique(seen_batch[own])) * (channels.batches > 1)
    fits.count[at] = within, seen_batches.sum()
    fits.df[at] = df, len(seen_batch) - basis.shape[1] - _residual_df(seen_design, seen_batch)


def _batch_sums(design: np.ndarray, batch: np.ndarray) -> np.ndarray:
    sums = np.zeros((batch.max(initial=0) + 1, design.shape[1]))
    np.add.at(sums, batch, design)
    return sums


def _row_space(design: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the rows, as columns."""
    values, vectors = np.linalg.eigh(design.T @ design)
    return vectors[:, values > _TOLERANCE * max(values[-1], 1)]


def _residual_df(design: np.ndarray, batch: np.ndarray) -> int:
    """Return the degrees of freedom left after the design and a level for each batch."""
    size = np.bincount(batch)
    within = design - _batch_sums(design, batch)[batch] / size[batch, None]
    return len(batch) - np.count_nonzero(size) - _row_space(within).shape[1]
