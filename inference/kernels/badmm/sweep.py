"""The updates that make up one sweep of the BADMM's sampler.

No batch effect and no missing batch outlives a sweep: each is integrated out of the updates that it would
slow, and drawn afresh for those that need it. Gaps inside a batch keep the values that they are given.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.badmm import features as badmm_features
from protmiss.inference.kernels.badmm import gaps as badmm_gaps
from protmiss.inference.kernels.badmm import noise as badmm_noise
from protmiss.inference.kernels.badmm import pooling as badmm_pooling
from protmiss.inference.kernels.badmm.absent import SparseColumn, update_sparse
from protmiss.inference.kernels.badmm.data import SD_PRIOR, Data, variance_of
from protmiss.inference.kernels.badmm.elimination import Regressions, draw_coefficients, log_marginals
from protmiss.inference.kernels.badmm.features import Absences, Variances
from protmiss.inference.kernels.badmm.link import draw_precisions
from protmiss.inference.kernels.badmm.link_update import update_link
from protmiss.inference.updates import mixture_weights
from protmiss.inference.updates.normal_family import Family, Line

_NO_GROUP = -1
_EARLY_SWEEPS = 20
_STAND_IN_SHARE = 0.7
# Below this slope a missing batch says nothing that double precision could hold.
_LEAST_SLOPE = 1e-8
# A wild proposal is judged at these bounds, where the arithmetic is still sound and its prior rejects it.
_LOG_SD_BOUNDS = (-15.0, 6.0)


@dataclass(frozen=True)
class Sweep:
    """One sweep of one chain.

    Attributes
    ----------
    moving, free_link
        The shared variables that may move, and which of the link's parameters those hold.
    """

    data: Data
    moving: frozenset[str]
    free_link: np.ndarray
    state: State
    rng: np.random.Generator
    tuning: bool
    sparse: Sequence[SparseColumn] = ()

    def run(self) -> None:
        """Update the link, the features and the proteins in turn."""
        fitted = self.data.fitted(self.state)
        by_batch = self.data.batch_means(fitted)
        absences = self._update_absences(by_batch)
        batch_effect = self._update_features(absences, fitted, by_batch)
        self._update_gaps(absences, fitted, batch_effect)
        regressions = self._regressions(absences, fitted, batch_effect)
        self._update_replicates(regressions)
        if not self.data.has_peptide_rows:
            self._update_lone_noise(regressions, absences)
        self._update_effect_scales(regressions)
        self._update_coefficients(regressions)
        self._draw_imbalance()
        self.state["tuned"] = self.state["tuned"] + self.tuning

    @property
    def _learns(self) -> bool:
        """Whether to refit proposals, which costs as much as the rest of a sweep."""
        return self.tuning and bool(self.state["tuned"] < _EARLY_SWEEPS or self.state["tuned"] % 4 == 0)

    def _update_absences(self, by_batch: np.ndarray) -> Absences:
        """Update the link, and then turn each missing batch into a normal observation of its mean."""
        data, state = self.data, self.state
        absences = Absences(*np.zeros(data.readings.channels.shape))
        if data.link is None:
            return absences
        link = data.link_given(state, by_batch)
        if self.free_link.any():
            update_link(state, self.rng, self.tuning, link, data.prior, self.free_link)
        if abs(slope := state["link"][1]) > _LEAST_SLOPE:
            precision = draw_precisions(self.rng, link.link.is_logit, *link.missing_scores(state["link"]))
            level = link.levels(state["link"])[link.missing_batch]
            where = link.missing_batch, data.missing_feature
            absences.mean[where] = (-0.5 / precision - level) / slope - data.layout.centre
            absences.variance[where] = 1 / (precision * slope**2)
        return absences

    def _update_features(self, absences: Absences, fitted: np.ndarray, by_batch: np.ndarray) -> np.ndarray:
        """Update the features' variances, with their levels and batch effects integrated out; draw those."""
        data, state, level_sd = self.data, self.state, self.data.prior.feature_level_sd
        readings = data.filled(state)
        evidence = readings, absences, badmm_features.summarise(readings, absences, fitted, by_batch)

        def likelihood(others: Variances, name: str, log_sd: np.ndarray) -> np.ndarray:
            cells = badmm_features.log_likelihoods(*evidence, self._varied(others, name, log_sd), level_sd)
            return cells + self._effect_prior(log_sd) if name == data.layout.variability else cells

        for name in Variances._fields:
            # Effects depend little on the variance of batches, so half of the sweeps are enough for it.
            is_due = name != "batch" or self.tuning or self.rng.random() < 0.5
            if name in data.layout.sources and is_due:
                self._update_family(name, functools.partial(likelihood, data.variances(state), name))
        drawn = badmm_features.draw_offsets(*evidence, data.variances(state), level_sd, self.rng)
        state["feature_offset"], batch_effect = drawn
        return batch_effect

    def _effect_prior(self, log_sd: np.ndarray) -> np.ndarray:
        """Return the log density of each protein's effects, less a constant, at a variability of `log_sd`."""
        data, state, scales = self.data, self.state, np.array(self.data.prior.effect_scales)
        squares = sum(
            np.square(state["coefficients"][data.coefficients.columns[f"effect_{k}"]] / scales[own]).sum(
                axis=0
            )
            for k, own in enumerate(state["scale_class"])
        )
        stretch = data.stretch(state, log_sd)
        return -0.5 * squares / stretch**2 - len(data.design.columns) * np.log(stretch)

    def _update_gaps(self, absences: Absences, fitted: np.ndarray, batch_effect: np.ndarray) -> None:
        """With the gaps' values integrated out, update what they would hold still; then draw them anew."""
        data, state, rng = self.data, self.state, self.rng
        if data.gaps is None:
            return
        offset = state["feature_offset"] + batch_effect
        for sparse in self.sparse:
            update_sparse(data, sparse, state, absences, offset, fitted, rng)
        law = data.gap_law(state, offset, fitted)
        if self.moving.issuperset(badmm_gaps.CURVE):
            badmm_gaps.update_curve(data.gaps, data.prior, state, *law, rng, self.tuning)
        state["gap_value"] = badmm_gaps.draw_values(badmm_gaps.curve_of(state), data.gaps.run, *law, rng)

    def _draw_imbalance(self) -> None:
        """Draw the chance imbalance from its prior: the data see only its sum with the effects."""
        if self.data.prior.imbalance_sd and "imbalance" in self.state:
            self.state["imbalance_z"] = self.rng.standard_normal(self.state["imbalance_z"].shape)
        if "imbalance" in self.moving:
            self.state["imbalance"] = np.asarray(self.data.prior.imbalance_sd * abs(self.rng.normal()))

    def _varied(self, variances: Variances, name: str, log_sd: np.ndarray) -> Variances:
        """Return `variances` with one source's replaced."""
        is_tied = name == "noise" and "reference" not in self.data.layout.sources
        names = ("noise", "reference") if is_tied else (name,)
        return variances._replace(**dict.fromkeys(names, variance_of(name, log_sd)))

    def _update_family(self, name: str, likelihood: Callable[[np.ndarray], np.ndarray]) -> None:
        """Update one source's log standard deviations, and the prior that they share."""
        layout, prior = self.data.layout, self.data.prior
        line = self.state["sd_prior"][list(layout.sources).index(name)]

        def log_prior(line: Line) -> float:
            location = (line[0] - prior.location_mean) / prior.location_sd
            spread = math.log(line[2] / prior.spread_median) / prior.spread_log_sd
            return -(location**2 + (line[1] / prior.trend_sd) ** 2 + spread**2) / 2

        family = Family(
            values=self.state[f"{name}_log_sd"],
            covariate=layout.brightness[layout.sources[name]],
            line=tuple(line),
            likelihood=lambda log_sd, _: likelihood(log_sd.clip(*_LOG_SD_BOUNDS)),
            log_prior=log_prior,
            free=np.array([variable in self.moving for variable in SD_PRIOR]),
        )
        # A stand-in is cheap and suits a sharp likelihood, but only the lattice can fetch a value from afar.
        stable = (
            name == "noise" and self.state["tuned"] >= _EARLY_SWEEPS and self.rng.random() < _STAND_IN_SHARE
        )
        family.update(self.state, f"{name}_{stable}", self.rng, self._learns, stable=bool(stable))
        line[:] = family.line

    def _regressions(self, absences: Absences, fitted: np.ndarray, batch_effect: np.ndarray) -> Regressions:
        """Pool each protein's features into one response a run, and set the priors of its coefficients."""
        data, state, prior, groups = self.data, self.state, self.data.prior, self.data.coefficients.groups
        variances, level, protein = data.variances(state), state["feature_offset"], data.readings.protein
        pooled = badmm_pooling.pool_features(
            data.filled(state), absences, variances, level + batch_effect, data.proteins
        )
        weight, response = badmm_pooling.spread_absences(self.rng, data.readings.batch, *pooled, fitted)

        mean, precision = np.zeros((2, data.coefficients.pattern.group.max() + 1, data.proteins))
        precision[groups["protein_level"]] = prior.protein_level_sd**-2
        if "reference_effect" in groups:
            precision[groups["reference_effect"]] = prior.reference_effect_sd**-2
        for name in data.layout.levels:
            precision[groups[name]] = np.exp(-2 * state[f"{name}_log_sd"])
        # A shift c has the prior that the features' own values, plus c, have.
        shifts = {"level_shift": (level[None], np.full(len(level), prior.feature_level_sd**-2))}
        if "batch_shift" in groups:
            shifts["batch_shift"] = batch_effect, 1 / variances.batch
        for name, (values, weights) in shifts.items():
            precision[groups[name]] = total = np.bincount(protein, weights)
            mean[groups[name]] = [-np.bincount(protein, weights * row) / total for row in values]
        regressions = Regressions(weight, response, mean, precision)
        badmm_noise.set_effect_precisions(data, state, regressions)
        return regressions

    def _marginal(self, regressions: Regressions) -> np.ndarray:
        pattern, ones = self.data.coefficients.pattern, np.ones(self.data.proteins)
        return log_marginals(pattern, regressions, _NO_GROUP, np.zeros(1), ones)[0]

    def _update_replicates(self, regressions: Regressions) -> None:
        """Update the variances of subjects, samples and runs, with all coefficients integrated out."""
        data, precision, groups = self.data, regressions.prior_precision, self.data.coefficients.groups

        def likelihood(name: str, log_sd: np.ndarray) -> np.ndarray:
            precision[groups[name]] = np.exp(-2 * log_sd)
            rest = -len(data.coefficients.columns[name]) * log_sd
            if name == data.layout.variability:
                rest += badmm_noise.set_effect_precisions(data, self.state, regressions, log_sd)
            return self._marginal(regressions) + rest

        for name in data.layout.levels:
            self._update_family(name, functools.partial(likelihood, name))
            precision[groups[name]] = np.exp(-2 * self.state[f"{name}_log_sd"])
            badmm_noise.set_effect_precisions(data, self.state, regressions)

    def _update_lone_noise(self, regressions: Regressions, absences: Absences) -> None:
        """Update the noise once more, with the coefficients integrated out: see `badmm_noise`."""
        data, state = self.data, self.state
        if data.mistakes_noise_for_subjects:
            weigh = badmm_noise.reweigher(data, state, regressions, absences, slice(None))
            self._update_family("noise", lambda log_sd: weigh(log_sd) + self._marginal(regressions))
            weigh(state["noise_log_sd"])
        badmm_noise.update_doubtful(data, state, regressions, absences, self.rng)

    def _update_effect_scales(self, regressions: Regressions) -> None:
        """For each term, draw the weights with the proteins' scales summed out, and then those scales."""
        state, coefficients, moves = self.state, self.data.coefficients, "effect_weights" in self.moving
        scales, counts = np.array(self.data.prior.effect_scales), self.data.prior.scale_counts
        stretch = self.data.stretch(state)
        for k, weights in enumerate(state["effect_weights"]):
            table = badmm_noise.scale_table(self.data, regressions, k, stretch)
            likelihood = np.exp(np.maximum(table - table.max(axis=0), -300))
            if moves:
                if self._learns or f"directions_{k}" not in state:
                    state[f"directions_{k}"] = mixture_weights.slice_directions(weights, likelihood, counts)
                mixture_weights.update_weights(
                    weights, likelihood, counts, state[f"directions_{k}"], self.rng
                )
            classes = state["scale_class"][k] = mixture_weights.draw_components(weights, likelihood, self.rng)
            if moves:  # this frees a weight that is near zero
                weights[:] = self.rng.dirichlet(counts + np.bincount(classes, minlength=len(scales)))
            regressions.prior_precision[coefficients.groups[f"effect_{k}"]] = (
                stretch * scales[classes]
            ) ** -2

    def _update_coefficients(self, regressions: Regressions) -> None:
        """Draw each protein's coefficients as a block, and move its features' levels by the drawn shift."""
        coefficients = self.data.coefficients
        drawn = self.state["coefficients"] = draw_coefficients(coefficients.pattern, regressions, self.rng)
        self.state["feature_offset"] += drawn[coefficients.columns["level_shift"][0]][
            self.data.readings.protein
        ]
