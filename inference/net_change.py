"""The posterior of a site's effects net of its protein's, from what each one's own values say.

The difference of two shrunken estimates will not do: a faint site is shrunk to zero while its protein is not,
and would be called changed for following it. So the unshrunk estimates are subtracted, and the difference is
shrunk, by a mixture of normal priors whose shares are learnt from all sites (Stephens 2017).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from protmiss.experiment.design import Design

SCALES = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
"""The standard deviations that a site's net effects may have in one term, as for a protein's effects."""

NOISE_WEIGHTS = np.array([1, 4, 1]) / 6

_PRIOR_PRECISION = 1.0  # of a log variance: the models expect standard deviations to spread by 0.5 in the log
_EM_STEPS = 300
_LEAST_VARIANCE = 1e-6


class Coordinates(NamedTuple):
    """The combinations of a design's columns that data can estimate, term by term and without redundancy.

    Attributes
    ----------
    basis
        Columns by coordinates. It is orthonormal, so a prior on the effects is the same on the coordinates.
    from_runs
        Coordinates by runs, reference channels apart: it takes the runs' fitted values to the coordinates.
    terms
        The coordinates of each term, with the narrowest term first.
    """

    basis: np.ndarray
    from_runs: np.ndarray
    terms: list[slice]


class Likelihood(NamedTuple):
    """Each site's likelihood over the coordinates, as a mixture of three normal distributions.

    Attributes
    ----------
    doubt
        The variance of the log of the noise's variance. Noise that is known from few values may be larger
        than it seems, which gives the likelihood heavy tails.
    """

    mean: np.ndarray
    covariance: np.ndarray
    doubt: np.ndarray

    @property
    def multiples(self) -> np.ndarray:
        """Each site's Gauss-Hermite multiples of its covariance, whose mean under `NOISE_WEIGHTS` is 1."""
        multiples = np.exp(np.outer(np.sqrt(3 * self.doubt), [-1, 0, 1]))
        return multiples / np.sum(multiples * NOISE_WEIGHTS, axis=1, keepdims=True)


def coordinates_of(design: Design) -> Coordinates:
    """Keep of each term what neither the mean nor the terms before it, such as its margins, account for."""
    matrix = design.matrix[design.is_target]
    spanned, blocks = np.ones((len(matrix), 1)), []
    for label in sorted(design.terms, key=lambda label: len(design.term_variables[label])):
        own = matrix[:, design.terms[label]]
        _, sizes, directions = np.linalg.svd(own - spanned @ np.linalg.lstsq(spanned, own)[0], False)
        block = np.zeros((len(design.columns), np.sum(sizes > 1e-8)))
        block[design.terms[label]] = directions[sizes > 1e-8].T
        spanned = np.column_stack([spanned, matrix @ block])
        blocks += [block] if block.size else []
    blocks.sort(key=lambda block: block.shape[1])
    basis, ends = np.hstack(blocks), np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    from_runs = np.linalg.pinv(np.column_stack([np.ones(len(matrix)), matrix @ basis]))[1:]
    return Coordinates(basis, from_runs, list(map(slice, ends, ends[1:])))


def moments(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of draws that are shaped sites by coordinates by draws."""
    mean = draws.mean(axis=2, dtype=float)
    centred = draws - mean[..., None]
    covariance = centred @ centred.swapaxes(1, 2) / max(draws.shape[2] - 1, 1)
    return mean, covariance + _LEAST_VARIANCE * np.eye(draws.shape[1])


def likelihood_of(draws: np.ndarray, degrees_of_freedom: np.ndarray) -> Likelihood:
    """Return the likelihood that draws under a wide prior stand for, given the values left for the noise."""
    return Likelihood(*moments(draws), 1 / (_PRIOR_PRECISION + np.maximum(degrees_of_freedom, 0) / 2))


def difference(site: Likelihood, protein: Likelihood) -> Likelihood:
    """Return the likelihood of a difference of independent estimates. Doubts pool by Satterthwaite's rule."""
    sizes = [np.trace(each.covariance, axis1=1, axis2=2) for each in (site, protein)]
    doubt = (sizes[0] ** 2 * site.doubt + sizes[1] ** 2 * protein.doubt) / (sizes[0] + sizes[1]) ** 2
    return Likelihood(site.mean - protein.mean, site.covariance + protein.covariance, doubt)


def scale_log_likelihoods(likelihood: Likelihood, terms: list[slice]) -> np.ndarray:
    """Return, as sites by terms by scales, how well each scale fits a term, whatever the other terms are."""
    found = []
    for term in terms:
        variances, axes = np.linalg.eigh(likelihood.covariance[:, term, term])
        table = _by_class(
            axes.swapaxes(1, 2) @ likelihood.mean[:, term, None], variances, likelihood.multiples
        )
        found.append(logsumexp(table.reshape(len(table), len(SCALES), -1), axis=2))
    return np.stack(found, axis=1)


def learn_shares(log_likelihoods: np.ndarray) -> np.ndarray:
    """Return each term's shares of the scales, by EM. One imagined site at each keeps a share above zero."""
    likelihood = np.exp(log_likelihoods - log_likelihoods.max(axis=2, keepdims=True))
    shares = np.full(likelihood.shape[1:], 1 / len(SCALES))
    for _ in range(_EM_STEPS):
        counts = 1 + shares * np.einsum(
            "nt,ntk->tk", 1 / np.einsum("ntk,tk->nt", likelihood, shares), likelihood
        )
        shares = counts / counts.sum(axis=1, keepdims=True)
    return shares


def draw_net(
    likelihood: Likelihood, terms: list[slice], shares: np.ndarray, normals: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Turn `normals`, sites by coordinates by draws, into posterior draws. `uniforms` has one row a term.

    Each term is drawn given those before it, and under a flat prior on those after it. With one term that
    is exact.
    """
    mean, covariance, multiples = likelihood.mean, likelihood.covariance, likelihood.multiples
    net, single = np.empty_like(normals), normals.dtype
    for number, term in enumerate(terms):
        estimate, spread = mean[:, term, None], covariance[:, term, term]
        if term.start:
            known = slice(term.start)
            slopes = np.linalg.solve(covariance[:, known, known], covariance[:, known, term]).swapaxes(1, 2)
            estimate = estimate - slopes @ (mean[:, known, None] - net[:, known])
            spread = spread - slopes @ covariance[:, known, term]
        variances, axes = np.linalg.eigh(spread)
        estimate, variances = axes.swapaxes(1, 2) @ estimate, np.maximum(variances, _LEAST_VARIANCE)
        log_weights = _by_class(estimate, variances, multiples)
        log_weights += np.log(shares[number]).repeat(len(NOISE_WEIGHTS))[:, None]
        running = np.exp(log_weights - log_weights.max(axis=1, keepdims=True), dtype=single).cumsum(axis=1)
        chosen = np.sum(running[:, :-1] / running[:, -1:] < uniforms[:, number, None], axis=1, dtype=np.uint8)
        scale, noise = np.divmod(chosen, len(NOISE_WEIGHTS))
        prior = np.square(SCALES, dtype=single)[scale][:, None]
        error = (
            np.take_along_axis(multiples.astype(single), noise, 1)[:, None]
            * variances.astype(single)[..., None]
        )
        kept = prior / (prior + error)
        drawn = kept * estimate.astype(single) + np.sqrt(kept * error) * normals[:, term]
        net[:, term] = axes.astype(single) @ drawn
    return net


def _by_class(estimate: np.ndarray, variances: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Return, as sites by classes by draws, the log likelihood of estimates whose errors are independent.

    A class is a scale and, varying faster, a multiple of the noise. That multiple's weight is included.
    """
    total = SCALES[:, None, None] ** 2 + multiples[:, None, :, None] * variances[:, None, None]
    total, weights = total.reshape(len(total), -1, total.shape[3]), np.tile(NOISE_WEIGHTS, len(SCALES))
    return (
        np.log(weights)[:, None] - ((1 / total) @ estimate**2 + np.log(total).sum(axis=2, keepdims=True)) / 2
    )
