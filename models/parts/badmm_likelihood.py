"""The likelihood of isobaric data, with each feature's batch effects integrated out (Chen et al. 2017)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from protmiss.models.parts.batch_gaps import GapCurve
from protmiss.models.parts.batch_link import NODE_WEIGHTS, NODES, missing_chance
from protmiss.models.parts.batches import Batches
from protmiss.models.parts.cells import Cells
from protmiss.models.parts.distributions import log_ndtr

LEAST_VARIANCE = 1e-6
"""Added to every cell's variance, so that values which repeat exactly cannot make the likelihood infinite."""


def log_missing(link: str, score: Any, score_sd: Any) -> TensorVariable:
    """Return the log probability that a batch is missing, when its score is N(`score`, `score_sd`²)."""
    if link == "logit":
        terms = np.log(NODE_WEIGHTS) - pt.softplus(score[..., None] + score_sd[..., None] * NODES)
        largest = pt.max(terms, axis=-1)
        return largest + pt.log(pt.sum(pt.exp(terms - largest[..., None]), axis=-1))
    score_sd = pt.maximum(pt.abs(score_sd), 1e-12)
    clipped = log_ndtr(-score / score_sd)
    sloping = -score + score_sd**2 / 2 + log_ndtr(score / score_sd - score_sd)
    return pt.maximum(clipped, sloping) + pt.log1p(pt.exp(-pt.abs(clipped - sloping)))


def log_observed(link: str, score: Any) -> TensorVariable:
    """Return the log probability that a batch with this score is observed."""
    if link == "logit":
        return -pt.softplus(-score)
    return pt.switch(score > 0, pt.log(-pt.expm1(-pt.maximum(score, 1e-300))), -np.inf)


class BatchGroups:
    """The cells of an experiment, grouped by feature and batch.

    Within a group the cells are jointly normal, with a common batch effect; a gap among them follows a
    `GapCurve`, or is missing at random; and the whole group is missing with a probability that depends on
    its mean.
    """

    def __init__(self, cells: Cells, batches: Batches) -> None:
        self.cells = cells
        pair = cells.feature.astype(np.int64) * len(batches.names) + batches.of_run[cells.run]
        pairs, first, of_cell, self.size = np.unique(
            pair, return_index=True, return_inverse=True, return_counts=True
        )
        self.first_cell, self.of_cell = pt.constant(first), pt.constant(of_cell)
        self.is_missing = batches.is_missing.ravel()[pairs]

    def observe(
        self,
        name: str,
        link: str | None,
        mean: Any,
        sd: Any,
        batch_sd: Any,
        intercept: Any,
        slope: Any,
        curve: GapCurve | None = None,
    ) -> TensorVariable:
        """Declare the cells as one observed variable. The parameters are scalars or have a value a cell.

        With no `link`, batches go missing at random, and with no `curve` single cells do. Draws are minus
        infinity where the link or the curve loses them.
        """

        def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
            by_cell = [pt.broadcast_to(p, value.shape) for p in parameters]
            by_group = self._logp(link, value, *by_cell[:5])
            if curve is not None:
                mean, sd, batch_sd = by_cell[:3]
                by_group += self._log_gaps(value, mean, sd, batch_sd, GapCurve(*by_cell[5:]))
            return (by_group / self.size)[self.of_cell]

        def random(*parameters: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            return self._draw(link, rng, *(np.broadcast_to(p, self.cells.value.shape) for p in parameters))

        given = mean, sd, batch_sd, intercept, slope, *(curve or ())
        parameters = (pt.cast(pt.as_tensor(p), "float64") for p in given)
        return pm.CustomDist(name, *parameters, logp=logp, random=random, observed=self.cells.value)

    def residuals(self, mean: Any, sd: Any, batch_sd: Any) -> TensorVariable:
        """Return what is left of each cell after its mean and expected batch effect; 0 for a gap."""
        is_seen = np.isfinite(self.cells.value)
        residual = is_seen * (np.where(is_seen, self.cells.value, 0) - mean)
        weight = is_seen / (sd**2 + LEAST_VARIANCE)
        shrunk = batch_sd**2 / (1 + batch_sd**2 * self._sum(weight)[self.of_cell])
        return residual - is_seen * shrunk * self._sum(weight * residual)[self.of_cell]

    def _sum(self, values: Any) -> TensorVariable:
        return pt.inc_subtensor(pt.zeros(len(self.size))[self.of_cell], values)

    def _logp(
        self, link: str | None, value: Any, mean: Any, sd: Any, batch_sd: Any, intercept: Any, slope: Any
    ) -> TensorVariable:
        is_seen = pt.cast(value > -np.inf, "float64")
        value = pt.switch(value > -np.inf, value, 0.0)
        variance, batch_variance = sd**2 + LEAST_VARIANCE, batch_sd[self.first_cell] ** 2
        residual, weight = value - mean, is_seen / variance
        inflation = 1 + batch_variance * self._sum(weight)
        normal = -0.5 * (
            self._sum(is_seen * pt.log(2 * np.pi * variance) + weight * residual**2)
            - batch_variance / inflation * self._sum(weight * residual) ** 2
            + pt.log(inflation)
        )
        if link is None:
            return normal
        intercept, slope = intercept[self.first_cell], slope[self.first_cell]
        seen, lost = (pt.constant(np.flatnonzero(flags)) for flags in (~self.is_missing, self.is_missing))
        observed_score = intercept[seen] + slope[seen] * self._sum(value)[seen] / self._sum(is_seen)[seen]
        score = intercept + slope * self._sum(mean) / self.size
        score_sd = slope * pt.sqrt(batch_variance + self._sum(variance) / self.size**2)
        total = pt.inc_subtensor(normal[seen], log_observed(link, observed_score))
        return pt.inc_subtensor(total[lost], log_missing(link, score[lost], score_sd[lost]))

    def _log_gaps(self, value: Any, mean: Any, sd: Any, batch_sd: Any, curve: GapCurve) -> TensorVariable:
        """Return the log probability of which cells are empty in each observed group, given its values.

        The gaps share a batch effect, which is normal given those values, and is integrated by quadrature.
        """
        is_seen = np.isfinite(self.cells.value)
        value, variance = pt.switch(is_seen, value, 0.0), sd**2 + LEAST_VARIANCE
        recorded = pt.log1p(-curve.random_share) + log_ndtr((value - curve.threshold) / curve.width)
        total = self._sum(is_seen * recorded)
        gaps = np.flatnonzero(~is_seen & ~self.is_missing[self.of_cell.data])
        if not len(gaps):
            return total
        weight, between = is_seen / variance, batch_sd[self.first_cell] ** 2
        left = between / (1 + between * self._sum(weight))
        expected, left_sd = left * self._sum(weight * (value - mean)), pt.sqrt(left + 1e-30)
        groups, member = map(pt.constant, np.unique(self.of_cell.data[gaps], return_inverse=True))
        effect = (expected[groups, None] + left_sd[groups, None] * NODES)[member]
        threshold, width, share, mean, variance = (
            p[pt.constant(gaps), None] for p in (*curve, mean, variance)
        )
        faint = pt.erfc((mean + effect - threshold) / pt.sqrt(2 * (width**2 + variance))) / 2
        terms = pt.zeros((len(groups.data), len(NODES))) + np.log(NODE_WEIGHTS)
        terms = pt.inc_subtensor(terms[member], pt.log(share + (1 - share) * faint))
        largest = pt.max(terms, axis=1)
        return pt.inc_subtensor(total[groups], largest + pt.log(pt.exp(terms - largest[:, None]).sum(axis=1)))

    def _draw(self, link: str | None, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        mean, sd, batch_sd, intercept, slope, *curve = parameters
        of_cell = self.of_cell.data
        value = rng.normal(mean, np.sqrt(sd**2 + LEAST_VARIANCE))
        value += batch_sd * rng.standard_normal(len(self.size))[of_cell]
        is_lost = np.zeros(len(value), bool)
        if link is not None:
            chance = missing_chance(link, np.bincount(of_cell, intercept + slope * value) / self.size)
            is_lost = (rng.random(len(chance)) < chance)[of_cell]
        if curve:
            threshold, width, share = curve
            is_lost |= (value < rng.normal(threshold, width)) | (rng.random(len(value)) < share)
        return np.where(is_lost, -np.inf, value)
