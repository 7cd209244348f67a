"""The declared BADMM laid out for its sampler: what is worked out once, and what follows from a state."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.inference.ecm.link_estimates import LinkData, link_data
from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.badmm.features import Readings, Variances
from protmiss.inference.kernels.badmm.gaps import CURVE, Gaps, gaps_of
from protmiss.inference.kernels.badmm.proteins import Coefficients, coefficients_of
from protmiss.models.badmm import Priors
from protmiss.models.parts.badmm_layout import Layout, layout_of
from protmiss.models.parts.badmm_likelihood import LEAST_VARIANCE
from protmiss.models.parts.batch_gaps import GapCurve, gap_mask
from protmiss.models.parts.batch_link import choose_link
from protmiss.models.parts.batches import batches_of
from protmiss.models.parts.declaration import Declaration
from protmiss.models.parts.individuals import stretch_of
from protmiss.models.parts.released import completed_priors

SD_PRIOR = ("sd_location", "sd_trend", "sd_spread")

_MOSTLY_SINGLE = 0.6
_DOUBTFUL_SHARE = 0.04
_FEWEST_DOUBTFUL = 64
_ABSENT = np.empty(0)


class Variables(NamedTuple):
    """A chain's own arrays, which change in place. Intensities are centred; what a model lacks is empty.

    Attributes
    ----------
    coefficients, feature_offset
        Those of `Coefficients` by proteins; and each feature's level less its protein's.
    log_sd, sd_prior
        Each source's log standard deviations; and sources by the three hyperparameters of `SD_PRIOR`.
    effect_weights, scale_class
        For each term of the formula, the weights of the scales, and the scale of each protein.
    link
        The parameters of `LinkData`.
    """

    log_sd: dict[str, np.ndarray]
    gap_curve: GapCurve
    coefficients: np.ndarray
    feature_offset: np.ndarray
    sd_prior: np.ndarray
    effect_weights: np.ndarray
    scale_class: np.ndarray
    link: np.ndarray
    gap_value: np.ndarray
    imbalance: np.ndarray
    imbalance_z: np.ndarray


@dataclass(frozen=True)
class Data:
    """Everything that no sweep changes.

    Attributes
    ----------
    link
        With the observed batches filled in; None if the model has no link.
    missing_feature
        The feature of each of the link's missing batches.
    gaps
        None if they are missing at random.
    """

    design: Design
    prior: Priors
    layout: Layout
    shares_variances: bool
    readings: Readings
    coefficients: Coefficients
    link: LinkData | None
    missing_feature: np.ndarray
    gaps: Gaps | None = None

    @property
    def proteins(self) -> int:
        """The number of proteins."""
        return len(self.layout.brightness["protein"])

    @property
    def has_peptide_rows(self) -> bool:
        """Whether any protein has more than one feature."""
        return self.proteins < len(self.readings.protein)

    @functools.cached_property
    def mistakes_noise_for_subjects(self) -> bool:
        """Whether so few runs are repeats that, given the subjects' effects, the noise would hardly move."""
        groups = max((codes.max() + 1 for codes in self.layout.levels.values()), default=0)
        return bool(groups > _MOSTLY_SINGLE * self.design.is_target.sum())

    @functools.cached_property
    def doubtful(self) -> np.ndarray:
        """The features with the most scatter within batches for their number of values."""
        batches = self.layout.batches
        deviation = (self.readings.value + self.layout.centre - batches.mean[:, batches.of_run])[
            :, self.design.is_target
        ]
        doubt = np.nansum(deviation**2, axis=1) / np.sum(~np.isnan(deviation), axis=1).clip(1) ** 3
        return np.sort(np.argsort(-doubt)[: max(int(_DOUBTFUL_SHARE * len(doubt)), _FEWEST_DOUBTFUL)])

    def variables(self, state: State) -> Variables:
        """Wrap the arrays of a state."""
        log_sd = {name: state[f"{name}_log_sd"] for name in self.layout.sources}
        curve = GapCurve(*(state.get(name, _ABSENT) for name in CURVE))
        return Variables(log_sd, curve, *(state.get(name, _ABSENT) for name in Variables._fields[2:]))

    def fitted(self, variables: Variables) -> np.ndarray:
        """Return each protein's level plus its abundance, as proteins by runs."""
        return np.ascontiguousarray((self.coefficients.matrix @ variables.coefficients).T)

    def batch_means(self, fitted: np.ndarray) -> np.ndarray:
        """Average `fitted` over the channels of each batch."""
        return self.layout.batches.totals(fitted) / self.layout.batches.size

    def variances(self, variables: Variables) -> Variances:
        """Return the features' variances."""
        own = {name: variance_of(name, variables.log_sd[name]) for name in self.layout.sources}
        noise = own["noise"]
        return Variances(noise, own.get("reference", noise), own.get("batch", np.zeros(len(noise))))

    def stretch(self, variables: Variables, log_sd: np.ndarray | None = None) -> np.ndarray:
        """Return the multiple of its scales that each protein has, at its own variability or at `log_sd`."""
        if not self.layout.variability:
            return np.ones(self.proteins)
        log_sd = variables.log_sd[self.layout.variability] if log_sd is None else log_sd
        return stretch_of(np.exp(log_sd), self.prior.effect_stretch)

    def gap_distribution(
        self,
        variables: Variables,
        offset: np.ndarray,
        fitted: np.ndarray,
        chosen: np.ndarray | slice = slice(None),
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gaps' means and variances. `offset` is level plus batch effect, by batch and feature."""
        assert self.gaps is not None
        feature, run, readings = self.gaps.feature[chosen], self.gaps.run[chosen], self.readings
        mean = fitted[readings.protein[feature], run] + offset[readings.batch[run], feature]
        return mean, np.array(self.variances(variables)[:2])[readings.kind[run], feature]

    def link_given(self, variables: Variables, by_batch: np.ndarray) -> LinkData:
        """Return the link's data with the distribution of each missing batch's mean, from `batch_means`."""
        assert self.link is not None
        feature, batch = self.missing_feature, self.link.missing_batch
        noise, reference, between = (variance[feature] for variance in self.variances(variables))
        share = self.readings.share[:, batch]
        mean = self.layout.centre + variables.feature_offset[feature]
        mean += by_batch[self.readings.protein[feature], batch]
        sd = np.sqrt(between + share[0] * noise + share[1] * reference)
        return replace(self.link, missing_mean=mean, missing_sd=sd)


def variance_of(source: str, log_sd: np.ndarray) -> np.ndarray:
    """Return the variances of one source, as the likelihood takes them."""
    return np.exp(2 * log_sd) + (0.0 if source == "batch" else LEAST_VARIANCE)


def lay_out(declaration: Declaration) -> Data:
    """Work out the constants of a declared model."""
    exp, design, options = declaration.exp, declaration.design, declaration.options
    batches = batches_of(exp)
    link_options = (options[name] for name in ("link", "link_intercept", "link_slope", "link_covariates"))
    layout = layout_of(exp, design, batches, choose_link(exp, batches, *link_options))

    value = np.ascontiguousarray(exp["intensity"].to_numpy() - layout.centre)
    kinds = np.stack([~batches.is_reference, batches.is_reference])

    def count(has_value: np.ndarray) -> np.ndarray:
        return np.array([batches.totals(has_value & kind).T for kind in kinds], order="C")

    share = batches.totals(kinds) / batches.size**2
    kind = batches.is_reference.astype(np.int64)
    readings = Readings(value, protein_index(exp)[0], batches.of_run, kind, count(~np.isnan(value)), share)
    gaps = None
    if options.get("gaps") == "faint":
        is_gap = gap_mask(exp, batches)
        gaps = gaps_of(readings, is_gap, count(~np.isnan(value) | is_gap), design.matrix)

    link = None
    if layout.link is not None:
        # Until a state says better, a missing batch is at its feature's mean.
        mean = layout.centre + np.broadcast_to(layout.brightness["feature"][:, None], batches.mean.shape)
        link = link_data(layout.link, batches, layout.centre, mean, np.zeros(mean.shape))
    return Data(
        design,
        completed_priors(declaration.name, declaration.priors),
        layout,
        options["share_variances"],
        readings,
        coefficients_of(design, layout),
        link,
        np.nonzero(batches.is_missing)[0],
        gaps,
    )
