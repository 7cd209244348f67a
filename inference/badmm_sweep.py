"""The updates that make up one sweep of the BADMM's sampler.

No batch effect and no missing value outlives a sweep: each is integrated out of the updates that it would
slow, and drawn afresh for those that need it.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from protmiss.inference import badmm_features, mixture_weights
from protmiss.inference.badmm_data import Data
from protmiss.inference.badmm_elimination import Regressions, draw_coefficients, log_marginals
from protmiss.inference.badmm_features import Absences
from protmiss.inference.badmm_link import draw_precisions
from protmiss.inference.badmm_link_update import update_link
from protmiss.inference.kernel import State
from protmiss.inference.normal_family import Likelihood
from protmiss.inference.scale_family import ScaleFamily

_NO_GROUP = -1


@dataclass(frozen=True)
class Sweep:
    """One sweep of one chain.

    Attributes
    ----------
    free_link, moves_weights
        Which of the link's parameters may move, and whether the weights of the effects' scales may.
    """

    data: Data
    families: Mapping[str, ScaleFamily]
    free_link: np.ndarray
    moves_weights: bool
    state: State
    rng: np.random.Generator
    tuning: bool

    def run(self) -> None:
        """Update the link, the features and the proteins in turn."""
        fitted = self.data.fitted(self.state)
        by_batch = self.data.batch_means(fitted)
        absences = self._update_absences(by_batch)
        batch_effect = self._update_features(absences, fitted, by_batch)
        regressions = self._regressions(absences, fitted, batch_effect)
        self._update_replicates(regressions, absences)
        self._update_effect_scales(regressions)
        self._update_coefficients(regressions)
        self.state["tuned"] = self.state["tuned"] + self.tuning

    @property
    def _learns(self) -> bool:
        """Whether to refit proposals, which costs several sweeps' worth of likelihoods."""
        return self.tuning and bool(self.state["tuned"] < 20 or self.state["tuned"] % 4 == 0)

    def _update_absences(self, by_batch: np.ndarray) -> Absences:
        """Update the link, and then turn each missing batch into a normal observation of its mean."""
        data, state = self.data, self.state
        absences = Absences(*np.zeros((2, *data.layout.batches.mean.shape)))
        if data.link is None:
            return absences
        link = data.link_given(state, by_batch)
        if self.free_link.any():
            update_link(state, self.rng, self.tuning, link, data.prior, self.free_link)
        if slope := state["link"][1]:
            precision = draw_precisions(self.rng, link.link.is_logit, *link.missing_scores(state["link"]))
            level = link.levels(state["link"])[link.missing_batch]
            where = data.missing_feature, link.missing_batch
            absences.mean[where] = (-0.5 / precision - level) / slope - data.layout.centre
            absences.variance[where] = 1 / (precision * slope**2)
        return absences

    def _update_features(self, absences: Absences, fitted: np.ndarray, by_batch: np.ndarray) -> np.ndarray:
        """Update the features' variances, with their levels and batch effects integrated out; draw those."""
        data, state = self.data, self.state
        residuals = badmm_features.summarise(data.readings, absences, fitted, by_batch)
        pooled, level_sd = np.empty_like(residuals.mean), data.prior.feature_level_sd

        def likelihood(name: str, log_sd: np.ndarray) -> np.ndarray:
            variances = data.variances(state, **{name: log_sd})
            result = badmm_features.integrate(data.readings, absences, residuals, variances, level_sd, pooled)
            return result + self._normaliser(variances)

        for name, dim in data.layout.sources.items():
            if dim == "feature":
                self._update_family(name, functools.partial(likelihood, name))
        variances = data.variances(state)
        badmm_features.integrate(data.readings, absences, residuals, variances, level_sd, pooled)
        state["feature_offset"], effect = badmm_features.draw_offsets(
            self.rng, pooled, variances.batch, level_sd
        )
        return effect

    def _normaliser(self, variances: badmm_features.Variances) -> np.ndarray:
        count = self.data.readings.total_count
        return -0.5 * (count[:, 0] * np.log(variances.noise) + count[:, 1] * np.log(variances.reference))

    def _update_family(self, name: str, likelihood: Likelihood) -> None:
        parameters = self.state["sd_prior"][list(self.families).index(name)]
        log_sds = self.state[f"{name}_log_sd"]
        self.families[name].update(log_sds, parameters, likelihood, self.state, self.rng, self._learns)

    def _regressions(self, absences: Absences, fitted: np.ndarray, batch_effect: np.ndarray) -> Regressions:
        """Pool each protein's features into one response a run, and set the priors of its coefficients."""
        data, state, prior, groups = self.data, self.state, self.data.prior, self.data.coefficients.groups
        variances = data.variances(state)
        offset = state["feature_offset"][:, None] + batch_effect
        pooled = badmm_features.pool_features(data.readings, absences, variances, offset, data.proteins)
        weight, response = badmm_features.spread_absences(self.rng, data.readings.batch, *pooled, fitted)

        mean, precision = np.zeros((2, data.coefficients.pattern.group.max() + 1, data.proteins))
        precision[groups["protein_level"]] = prior.protein_level_sd**-2
        if "reference_effect" in groups:
            precision[groups["reference_effect"]] = prior.reference_effect_sd**-2
        for name in data.layout.levels:
            precision[groups[name]] = np.exp(-2 * state[f"{name}_log_sd"])
        for k, classes in enumerate(state["scale_class"]):
            precision[groups[f"effect_{k}"]] = (np.array(prior.effect_scales) ** -2)[classes]
        # A shift c has the prior that the features' own values, plus c, have.
        shifts = {
            "level_shift": (state["feature_offset"][None], np.full(len(offset), prior.feature_level_sd**-2))
        }
        if "batch_shift" in groups:
            shifts["batch_shift"] = batch_effect.T, 1 / variances.batch
        for name, (values, weights) in shifts.items():
            precision[groups[name]] = total = np.bincount(data.readings.protein, weights)
            mean[groups[name]] = [
                -np.bincount(data.readings.protein, weights * row) / total for row in values
            ]
        return Regressions(weight, response, mean, precision)

    def _marginal(self, regressions: Regressions) -> np.ndarray:
        return log_marginals(self.data.coefficients.pattern, regressions, _NO_GROUP, np.zeros(1))[0]

    def _update_replicates(self, regressions: Regressions, absences: Absences) -> None:
        """Update the variances of subjects, samples and runs, with all coefficients integrated out."""
        data = self.data

        def likelihood(name: str, log_sd: np.ndarray) -> np.ndarray:
            regressions.prior_precision[data.coefficients.groups[name]] = np.exp(-2 * log_sd)
            return self._marginal(regressions) - len(data.coefficients.columns[name]) * log_sd

        for name in data.layout.levels:
            self._update_family(name, functools.partial(likelihood, name))
            regressions.prior_precision[data.coefficients.groups[name]] = np.exp(
                -2 * self.state[f"{name}_log_sd"]
            )
        if data.layout.levels and not data.has_peptide_rows:
            self._update_noise_again(regressions, absences)

    def _update_noise_again(self, regressions: Regressions, absences: Absences) -> None:
        """With one feature a protein, only repeats tell noise from subjects, so integrate the subjects out."""
        data, readings = self.data, self.data.readings
        is_used, size = regressions.weight > 0, data.layout.batches.size[readings.batch, None]
        absent_variance, share = absences.variance.T[readings.batch], readings.share[readings.batch]

        def weigh(log_sd: np.ndarray) -> np.ndarray:
            noise, reference, _ = data.variances(self.state, noise=log_sd)
            spread = size * (absent_variance + share @ np.stack([noise, reference]))
            variance = np.where(
                absent_variance > 0, spread, np.where(readings.kind[:, None], reference, noise)
            )
            regressions.weight[:] = is_used / variance
            return -0.5 * np.sum(np.log(variance), axis=0, where=is_used)

        self._update_family("noise", lambda log_sd: weigh(log_sd) + self._marginal(regressions))
        weigh(self.state["noise_log_sd"])

    def _update_effect_scales(self, regressions: Regressions) -> None:
        """For each term, draw the weights with the proteins' scales summed out, and then those scales."""
        state, coefficients = self.state, self.data.coefficients
        scales = np.array(self.data.prior.effect_scales)
        counts = self.data.prior.scale_counts
        for k, weights in enumerate(state["effect_weights"]):
            (group,), width = coefficients.groups[f"effect_{k}"], len(coefficients.columns[f"effect_{k}"])
            regressions.prior_precision[group] = 0
            table = log_marginals(coefficients.pattern, regressions, group, scales**-2)
            table -= width * np.log(scales)[:, None]
            likelihood = np.exp(np.maximum(table - table.max(axis=0), -300))
            if self.moves_weights:
                if self._learns or f"directions_{k}" not in state:
                    state[f"directions_{k}"] = mixture_weights.slice_directions(weights, likelihood, counts)
                mixture_weights.update_weights(
                    weights, likelihood, counts, state[f"directions_{k}"], self.rng
                )
            classes = state["scale_class"][k] = mixture_weights.draw_components(weights, likelihood, self.rng)
            if self.moves_weights:  # this frees a weight that is near zero
                weights[:] = self.rng.dirichlet(counts + np.bincount(classes, minlength=len(scales))).clip(
                    1e-100
                )
            regressions.prior_precision[group] = (scales**-2)[classes]

    def _update_coefficients(self, regressions: Regressions) -> None:
        """Draw each protein's coefficients as a block, and move its features' levels by the drawn shift."""
        data = self.data
        drawn = self.state["coefficients"] = draw_coefficients(
            data.coefficients.pattern, regressions, self.rng
        )
        self.state["feature_offset"] += drawn[data.coefficients.columns["level_shift"][0]][
            data.readings.protein
        ]
