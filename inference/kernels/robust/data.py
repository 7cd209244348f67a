"""The experiment, laid out so that every loop of the robust sweep is long and runs over adjacent values.

Cells are runs by features. Proteins are sorted by their number of features, most first. The features are
every protein's first, then the second of those that have two, and so on (jagged diagonals). Each *layer*
lines up with the leading proteins, so going between features and proteins is adding slices.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from protmiss.experiment.dataset import measured_mask, protein_index
from protmiss.experiment.design import Design
from protmiss.inference.kernels.robust.subsets import (
    PATCHY_CANDIDATES,
    Patchy,
    SparseCells,
    far_groups,
    find_sparse_cells,
    patchy_batches,
)
from protmiss.inference.numerics.compiler import vectorised
from protmiss.models.parts.cells import mean_intensity
from protmiss.models.parts.declaration import Declaration
from protmiss.models.parts.individuals import error_of_one_sd
from protmiss.models.parts.released import completed_priors
from protmiss.models.parts.robust_terms import Terms, supported_terms, with_offset_sd

_COPIED_SHARE, _COPIED_CELLS = 0.2, 150_000
_SPARSE_SHARE, _RESPONSIVE_SHARE = 0.2, 0.015


class Gaps(NamedTuple):
    """The features of the undetected cells, run after run, and where each run begins among them."""

    feature: np.ndarray
    start: np.ndarray


@dataclass(frozen=True)
class Data:
    """What all chains share.

    Attributes
    ----------
    intensity
        Centred; zero where there is none.
    sign
        1 for a detected cell, -1 for an undetected one, 0 for one that was not measured.
    order, place
        For ``feature`` and ``protein``, each one's position in the experiment; and the reverse.
    protein, layers
        Each feature's protein; and where each layer begins, followed by the number of features.
    group, sample_run
        Each run's group, and each sample's first run.
    sample_basis
        Orthonormal columns that span the design and an intercept, one row a sample.
    group_loadings
        For each term that is constant within groups, its columns of the design, one row a group.
    sparse
        Proteins by groups: nothing was detected, or so little that it may all be false matches.
    """

    intensity: np.ndarray
    sign: np.ndarray
    centre: float
    order: dict[str, np.ndarray]
    place: dict[str, np.ndarray]
    protein: np.ndarray
    layers: np.ndarray
    brightness: np.ndarray
    design: Design
    terms: Terms
    priors: Any
    group: np.ndarray
    sample_run: np.ndarray
    sample_basis: np.ndarray
    group_loadings: dict[str, np.ndarray]
    sparse: np.ndarray

    @functools.cached_property
    def shared(self) -> tuple[str, ...]:
        """The graph's free variables that belong to no one protein."""
        terms, priors = self.terms, self.priors
        present = {
            "lean": priors.lean_limit and self.design.factor in self.design.terms,
            "feature_sd": terms.has_features,
            "run_offset": terms.has_run_offsets,
            "run_detection": terms.has_gaps,
            "detectability_sd": terms.has_gaps,
            "detection_slope": terms.has_gaps and priors.fixed_slope is None,
            "imbalance": terms.variability and priors.imbalance_sd,
            "absent_share": terms.may_be_absent and priors.absent_count,
            "false_match_share": terms.has_gaps and priors.false_match_count,
        }
        scales = *(f"{name}_log_sd" for name in self.scale_units), "noise_trend", "noise_spread"
        always = "effect_weights", "mean_level", "protein_sd", "run_noise", "outlier_share"
        return (*always, *scales, *(name for name in present if present[name]))

    @functools.cached_property
    def scale_units(self) -> dict[str, str]:
        """For each family of standard deviations, whether there is one a ``protein`` or a ``feature``."""
        names = ["noise", *self.terms.by_protein, *self.terms.by_feature]
        return {name: self.terms.sd_owner(name, self.priors.sd_by_feature) for name in names}

    @functools.cached_property
    def gaps(self) -> Gaps:
        """The undetected cells."""
        by_run = [np.flatnonzero(signs < 0).astype(np.uint32) for signs in self.sign]
        return Gaps(np.concatenate(by_run), np.cumsum([0, *map(len, by_run)], dtype=np.uint64))

    @functools.cached_property
    def detection_probit(self) -> np.ndarray:
        """The probit of the share of its cells in which each feature was seen; infinite if it has no gap."""
        seen, gaps = np.sum(self.sign > 0, axis=0), np.sum(self.sign < 0, axis=0)
        return np.where(gaps > 0, ndtri((seen + 0.5) / (seen + gaps + 1)), np.inf)

    @functools.cached_property
    def error_of_one_sd(self) -> np.ndarray:
        """Each design column's standard error, for replicates whose standard deviation is 1."""
        return error_of_one_sd(self.design, self.terms.sample)

    @functools.cached_property
    def is_responsive(self) -> np.ndarray:
        """Whether each feature is among the few whose detected values differ most between groups."""
        squares = np.zeros(len(self.protein))
        for runs in (self.group == k for k in range(self.group.max() + 1)):
            count = np.sum(self.sign[runs] > 0, axis=0)
            squares += np.square(self.intensity[runs].sum(axis=0) - count * self.brightness) / np.maximum(
                count, 1
            )
        return squares >= np.quantile(squares, 1 - _RESPONSIVE_SHARE)

    @functools.cached_property
    def measured_cells(self) -> int:
        """The number of cells that are detected or undetected."""
        return int(np.count_nonzero(self.sign))

    @functools.cached_property
    def detected(self) -> np.ndarray:
        """The number of detected values and the sum of their squares, each samples by proteins."""
        sums = np.zeros((2, len(self.sample_run), self.proteins), np.float32)
        for values, signs, sample in zip(self.intensity, self.sign, self.terms.sample, strict=True):
            sums[:, sample] += sum_by_protein(np.array([signs > 0, np.square(values)]), self.layers)
        return sums

    @property
    def proteins(self) -> int:
        """The number of proteins."""
        return len(self.sparse)

    @functools.cached_property
    def patchy(self) -> list[Patchy]:
        """The proteins that many samples lack."""
        most = self.affordable_features(PATCHY_CANDIDATES)
        return patchy_batches(self.detected[0] == 0, self.protein, self.layers, self.brightness, most)

    @functools.cached_property
    def sparse_cells(self) -> SparseCells:
        """The cells of the groups in which a protein is sparse."""
        return find_sparse_cells(self.sparse, self.sign, self.protein, self.group, self.terms.sample)

    @functools.cached_property
    def doubtful_cells(self) -> SparseCells:
        """The `sparse_cells` and, with one row a protein, those of groups whose values may all be false."""
        if self.terms.has_features or "false_match_share" not in self.shared:
            return self.sparse_cells
        doubtful = self.sparse | far_groups(self.intensity, self.sign > 0, self.group)
        doubtful = np.where(doubtful.all(axis=1, keepdims=True), self.sparse, doubtful)
        return find_sparse_cells(doubtful, self.sign, self.protein, self.group, self.terms.sample)

    def affordable_features(self, copies: int) -> int:
        """Return of how many features an update may make so many copies, which bounds its time and memory."""
        return math.ceil(max(_COPIED_SHARE * self.sign.size, _COPIED_CELLS) / copies / len(self.sign))

    def has_effect_for_each_group(self, term: str) -> bool:
        """Tell whether a term's columns are the indicators of the groups."""
        loading = self.group_loadings.get(term)
        return loading is not None and np.array_equal(loading.T @ loading, np.eye(len(loading)))


def lay_out(declaration: Declaration) -> Data:
    """Arrange a declared experiment for the kernel."""
    exp, design = declaration.exp, declaration.design
    terms, centre = supported_terms(exp, design), mean_intensity(exp)
    codes = protein_index(exp)[0]
    sizes = np.bincount(codes)
    protein_order = np.argsort(-sizes, kind="stable")
    protein = np.argsort(protein_order)[codes]
    by_protein = np.argsort(protein, kind="stable")
    layer = np.arange(len(codes)) - np.searchsorted(protein[by_protein], protein[by_protein])
    order = {"feature": by_protein[np.argsort(layer, kind="stable")], "protein": protein_order}
    layers = np.concatenate([[0], np.cumsum(np.bincount(layer))]).astype(np.uint64)

    shape = exp.sizes["run"], len(codes)
    intensity, sign = np.empty(shape, np.float32), np.empty(shape, np.int8)
    for run, (values, measured) in enumerate(
        zip(exp["intensity"].to_numpy().T, measured_mask(exp).T, strict=True)
    ):
        values, measured = values[order["feature"]] - centre, measured[order["feature"]]
        intensity[run], sign[run] = np.nan_to_num(values), np.where(np.isnan(values), -1, 1) * measured

    group = design.group
    sample_run, group_run = (np.unique(at, return_index=True)[1] for at in (terms.sample, group))
    priors = completed_priors("robust", with_offset_sd(declaration.priors, exp))
    seen, cells = (
        sum_by_protein(
            np.array([flag(sign[group == k], 0).sum(axis=0) for k in range(len(group_run))], np.float32),
            layers,
        )
        for flag in (np.greater, np.not_equal)
    )
    share = seen / np.maximum(cells, 1)
    sparse = seen == 0
    if priors.false_match_count:
        sparse |= share <= np.minimum(_SPARSE_SHARE, share.max(axis=0) / 3)
        sparse |= (seen == 1) & (share < 0.5) & (seen.max(axis=0) > 1)
    sparse[-1] &= ~sparse.all(axis=0)  # one group always stays, as the anchor
    with threadpool_limits(1):  # with tied singular values, another rounding would turn the basis
        basis = orth(np.c_[np.ones(len(sample_run)), design.matrix[sample_run]])
    return Data(
        intensity=intensity,
        sign=sign,
        centre=centre,
        order=order,
        place={unit: np.argsort(order[unit]) for unit in order},
        protein=protein[order["feature"]],
        layers=layers,
        brightness=terms.brightness[order["feature"]].astype(np.float32),
        design=design,
        terms=terms,
        priors=priors,
        group=group,
        sample_run=sample_run,
        sample_basis=np.ascontiguousarray(basis),
        group_loadings={
            term: design.matrix[group_run, columns]
            for term, columns in design.terms.items()
            if np.array_equal(design.matrix[group_run[group], columns], design.matrix[:, columns])
        },
        sparse=np.ascontiguousarray(sparse.T),
    )


@vectorised
def sum_by_protein(values: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """Sum each row of `values` over every protein's features."""
    sums = np.zeros((len(values), np.int64(layers[1])), np.float32)
    for row in range(len(values)):
        for layer in range(len(layers) - 1):
            start = layers[layer]
            for i in range(layers[layer + 1] - start):
                sums[row, i] += values[row, start + i]
    return sums


@vectorised
def repeat_by_feature(values: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """Give every feature its protein's value, in each row of `values`."""
    out = np.empty((len(values), np.int64(layers[-1])), np.float32)
    for row in range(len(values)):
        for layer in range(len(layers) - 1):
            start = layers[layer]
            for i in range(layers[layer + 1] - start):
                out[row, start + i] = values[row, i]
    return out
