"""Point estimates of the link from all features together (Chen et al. 2017, section 3.3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from protmiss.experiment.errors import InputError
from protmiss.inference.kernels.badmm.link import link_log_likelihood
from protmiss.models.parts.batch_link import Link
from protmiss.models.parts.batches import Batches

# A wide prior around zero keeps the estimate finite when abundance separates the missing batches.
_FAINT_PRIOR = (0.0, 20.0)


@dataclass(frozen=True)
class LinkData:
    """What the link is fitted to: each observed batch's mean, and the distribution of each missing one's."""

    link: Link
    centre: float
    observed_batch: np.ndarray
    observed_mean: np.ndarray
    missing_batch: np.ndarray
    missing_mean: np.ndarray
    missing_sd: np.ndarray

    def levels(self, parameters: np.ndarray) -> np.ndarray:
        """Return each batch's score at a mean of zero.

        The parameters are the score at `centre`, the slope, and the effects of the covariates.
        """
        effects = self.link.covariates.to_numpy() @ parameters[2:] if len(parameters) > 2 else 0.0
        return np.full(len(self.link.covariates), parameters[0] - parameters[1] * self.centre) + effects

    def observed_scores(self, parameters: np.ndarray) -> np.ndarray:
        """Return the score of each observed batch."""
        levels = self.levels(parameters)
        level = levels[self.observed_batch] if len(parameters) > 2 else levels[0]
        return level + parameters[1] * self.observed_mean

    def missing_scores(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of each missing batch's score."""
        level, slope = self.levels(parameters)[self.missing_batch], parameters[1]
        return level + slope * self.missing_mean, slope * self.missing_sd

    def log_likelihood(self, parameters: np.ndarray) -> float:
        """Return the log probability of which batches are missing."""
        scores = self.observed_scores(parameters), *self.missing_scores(parameters)
        return link_log_likelihood(self.link.is_logit, *scores)

    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """Return parameters that the data allow and that hold the user's, and which of them are free."""
        link = self.link
        parameters = np.zeros(2 + link.covariates.shape[1])
        parameters[1] = slope = link.slope or 0.0
        if link.intercept is None:
            parameters[0] = 1 - min((slope * (self.observed_mean - self.centre)).min(), 0)
        else:
            parameters[0] = link.intercept + slope * self.centre
        is_free = np.ones(len(parameters), bool)
        is_free[:2] = link.intercept is None, link.slope is None
        return parameters, is_free

    def maximise(self, prior: tuple[Any, Any] = _FAINT_PRIOR) -> np.ndarray:
        """Return the most probable parameters, under a normal `prior` given by its means and deviations."""
        parameters, is_free = self.start()

        def loss(free: np.ndarray) -> float:
            parameters[is_free] = free
            return np.sum(((parameters - prior[0]) / prior[1]) ** 2) / 2 - self.log_likelihood(parameters)

        if is_free.any():
            # The exponential likelihood ends at a wall, which only a search without gradients can follow.
            method = "BFGS" if self.link.is_logit else "Nelder-Mead"
            parameters[is_free] = minimize(loss, parameters[is_free], method=method, tol=1e-5).x
        return parameters


def link_data(link: Link, batches: Batches, centre: float, mean: np.ndarray, sd: np.ndarray) -> LinkData:
    """Pair the observed batches with the `mean` and `sd`, features by batches, of the missing ones."""
    seen, lost = batches.is_observed, batches.is_missing & ~np.isnan(mean)
    return LinkData(
        link, centre, np.nonzero(seen)[1], batches.mean[seen], np.nonzero(lost)[1], mean[lost], sd[lost]
    )


def binomial_estimate(link: Link, batches: Batches, centre: float) -> np.ndarray:
    """Fit the link to each feature's missing batches at its available-case mean, as `LinkData` parameters."""
    mean = np.broadcast_to(batches.feature_mean[:, None], batches.mean.shape)
    seen, lost = batches.is_observed, batches.is_missing & ~np.isnan(mean)
    missing = np.nonzero(lost)[1], mean[lost], np.zeros(lost.sum())
    return LinkData(link, centre, np.nonzero(seen)[1], mean[seen], *missing).maximise()


def least_squares_estimate(link: Link, batches: Batches, centre: float) -> np.ndarray:
    """Fit equation 15, a line through the log share of missing batches, as `LinkData` parameters.

    Features with no missing batch have no logarithm and are left out, which flattens the line.
    """
    if link.is_logit or link.slope is not None:
        raise InputError(
            "The least_squares estimate is of both parameters of the exponential link. "
            "Choose binomial or profile."
        )
    lost, seen = batches.is_missing.sum(axis=1), batches.is_observed.sum(axis=1)
    usable = (lost > 0) & (seen > 0)
    mean = batches.feature_mean[usable] - centre
    if len(np.unique(mean)) < 2:
        raise InputError(
            "The least_squares estimate needs two features with a missing batch. Choose binomial."
        )
    return np.polynomial.polynomial.polyfit(mean, -np.log(lost[usable] / (lost + seen)[usable]), 1)
