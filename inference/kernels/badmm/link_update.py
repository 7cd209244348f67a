"""The updates of the link, and of the normal observations that stand for the missing batches."""

import math
from typing import Any

import numpy as np
from scipy.special import expit

from protmiss.inference.ecm.link_estimates import LinkData
from protmiss.inference.kernels.badmm.features import Absences
from protmiss.inference.kernels.badmm.link import draw_precisions
from protmiss.inference.kernels.badmm.view import View
from protmiss.inference.updates.edits import Edits, Values, is_edited
from protmiss.models.badmm import Priors

LINK_PARAMETERS: dict[str, int | slice] = {"link_level": 0, "link_slope": 1, "link_effect": slice(2, None)}

_ACCEPTANCE = 0.33
# Below this slope a missing batch says nothing that double precision could hold.
_LEAST_SLOPE = 1e-8


def link_prior(prior: Priors, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior means and standard deviations of the parameters of `LinkData`."""
    mean = [prior.link_level_mean, prior.link_slope_mean] + [0.0] * (size - 2)
    sd = [prior.link_level_sd, prior.link_slope_sd] + [prior.link_effect_sd] * (size - 2)
    return np.array(mean), np.array(sd)


def update_link(view: View) -> None:
    """Make Metropolis steps along directions in which the free parameters are about independent.

    They come from the exact curvature: finite differences would run into the exponential link's clip.
    The values of the missing batches are integrated out.
    """
    data, is_free, link, rng = view.derived.missing_batches, view.free_link, view.variables.link, view.rng
    (mean, sd), tuned = link_prior(view.data.prior, len(is_free)), view.proposals

    def log_density(parameters: np.ndarray) -> float:
        return data.log_likelihood(parameters) - 0.5 * np.sum(((parameters - mean) / sd) ** 2)

    if view.edits and is_edited(view.edits, *LINK_PARAMETERS):
        _walk_link(view, view.edits)
    if not is_free.any():
        return
    if view.tuning or "link_covariance" not in tuned:
        curvature = _curvature(data, link) + np.diag(sd**-2.0)
        covariance = np.linalg.inv(curvature[is_free][:, is_free])
        tuned["link_covariance"] = 0.9 * tuned.get("link_covariance", covariance) + 0.1 * covariance
    steps = tuned.setdefault("link_steps", np.full(is_free.sum(), 2.0))
    current = log_density(link)
    for number, direction in enumerate(np.linalg.cholesky(tuned["link_covariance"]).T):
        # A step that is never small mixes better than a normal one.
        stride = rng.uniform(-1, 1)
        proposal = link.copy()
        proposal[is_free] += steps[number] * (stride + math.copysign(0.5, stride)) * direction
        proposed = log_density(proposal)
        accepted = proposed - current > -rng.standard_exponential()
        if accepted:
            link[:], current = proposal, proposed
        view.adapt(steps[number : number + 1], accepted - _ACCEPTANCE)


def _walk_link(view: View, edits: Edits) -> None:
    """Move each parameter whose prior is an edited graph's, with the free ones that the data tie to it."""
    data, link, is_edited = (
        view.derived.missing_batches,
        view.variables.link,
        np.zeros(len(view.free_link), bool),
    )
    mean, sd = link_prior(view.data.prior, len(link))
    for name in edits.shared & LINK_PARAMETERS.keys():
        is_edited[LINK_PARAMETERS[name]] = True
    for k in np.flatnonzero(is_edited):
        if view.tuning or f"link_direction_{k}" not in view.proposals:
            moved = np.flatnonzero(view.free_link | (np.arange(len(link)) == k))
            covariance = np.linalg.inv((_curvature(data, link) + np.diag(sd**-2.0))[np.ix_(moved, moved)])
            view.proposals[f"link_direction_{k}"] = covariance[moved == k][0] @ np.eye(len(link))[moved]
        direction = view.proposals[f"link_direction_{k}"] / math.sqrt(
            view.proposals[f"link_direction_{k}"][k]
        )

        def trial(step: float, direction: np.ndarray = direction) -> tuple[Values, float, Any]:
            at = link + step * direction
            prior = -0.5 * np.sum(((at - mean) / sd) ** 2, where=~is_edited)
            return (
                {name: at[place] for name, place in LINK_PARAMETERS.items()},
                data.log_likelihood(at) + prior,
                at,
            )

        link[:] = edits.walk(f"link {k}", trial)


def draw_absences(view: View) -> None:
    """Turn each missing batch into a normal observation of its mean."""
    data, parameters = view.data, view.variables.link
    absences = view.derived.absences = Absences(*np.zeros(data.readings.channels.shape))
    if data.link is not None and abs(slope := parameters[1]) > _LEAST_SLOPE:
        link = view.derived.missing_batches
        precision = draw_precisions(view.rng, link.link.is_logit, *link.missing_scores(parameters))
        level, where = link.levels(parameters)[link.missing_batch], (link.missing_batch, data.missing_feature)
        absences.mean[where] = (-0.5 / precision - level) / slope - data.layout.centre
        absences.variance[where] = 1 / (precision * slope**2)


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
