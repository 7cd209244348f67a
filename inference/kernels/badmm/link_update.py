"""The update of the link's parameters, with the values of the missing batches integrated out."""

import math

import numpy as np
from scipy.special import expit

from protmiss.inference.ecm.link_estimates import LinkData
from protmiss.inference.engine.kernel import State
from protmiss.models.badmm import Priors

_ACCEPTANCE = 0.33


def link_prior(prior: Priors, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior means and standard deviations of the parameters of `LinkData`."""
    mean = [prior.link_level_mean, prior.link_slope_mean] + [0.0] * (size - 2)
    sd = [prior.link_level_sd, prior.link_slope_sd] + [prior.link_effect_sd] * (size - 2)
    return np.array(mean), np.array(sd)


def update_link(
    state: State, rng: np.random.Generator, tuning: bool, data: LinkData, prior: Priors, is_free: np.ndarray
) -> None:
    """Make Metropolis steps along directions in which the free parameters are about independent.

    They come from the exact curvature: finite differences would run into the exponential link's clip.
    """
    mean, sd = link_prior(prior, len(is_free))

    def log_density(parameters: np.ndarray) -> float:
        return data.log_likelihood(parameters) - 0.5 * np.sum(((parameters - mean) / sd) ** 2)

    if tuning or "link_covariance" not in state:
        curvature = _curvature(data, state["link"]) + np.diag(sd**-2.0)
        covariance = np.linalg.inv(curvature[is_free][:, is_free])
        state["link_covariance"] = 0.9 * state.get("link_covariance", covariance) + 0.1 * covariance
    steps = state.setdefault("link_steps", np.full(is_free.sum(), 2.0))
    current = log_density(state["link"])
    for number, direction in enumerate(np.linalg.cholesky(state["link_covariance"]).T):
        # A step that is never small mixes better than a normal one.
        stride = rng.uniform(-1, 1)
        proposal = state["link"].copy()
        proposal[is_free] += steps[number] * (stride + math.copysign(0.5, stride)) * direction
        proposed = log_density(proposal)
        accepted = proposed - current > -rng.standard_exponential()
        if accepted:
            state["link"], current = proposal, proposed
        if tuning:
            steps[number] *= math.exp((accepted - _ACCEPTANCE) * 2 / math.sqrt(4 + state["tuned"]))


def _curvature(data: LinkData, parameters: np.ndarray) -> np.ndarray:
    """Return the information that the observed batches give about the parameters."""
    score = data.observed_scores(parameters)
    if data.link.is_logit:
        weight = expit(score) * expit(-score)
    else:
        score = np.maximum(score, 1e-3)
        weight = np.exp(-score) / np.expm1(-score) ** 2
    covariates = data.link.covariates.to_numpy()[data.observed_batch]
    rows = np.column_stack([np.ones(len(score)), data.observed_mean - data.centre, covariates])
    return (rows.T * weight) @ rows
