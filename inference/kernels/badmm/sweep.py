"""The table of updates that makes up one sweep of the BADMM's sampler.

No batch effect and no missing batch outlives a sweep: each is integrated out of the updates that it would
slow, and drawn afresh for those that need it. Gaps inside a batch keep the values that they are given.
"""

from collections.abc import Collection

from protmiss.inference.kernels.badmm import absent, gap_updates, link_update, noise, regression, variances
from protmiss.inference.kernels.badmm.data import Data
from protmiss.inference.kernels.badmm.gaps import CURVE
from protmiss.inference.kernels.badmm.view import Derived, View
from protmiss.inference.updates.schedule import Schedule, Update

_FEATURE_SDS = ("noise_log_sd", "reference_log_sd", "batch_log_sd")

# An update that moves or spoils any of a row's sources spoils it too, unless it keeps it current.
_SOURCES = {
    "fitted": ("coefficients",),
    "batch_means": ("coefficients",),
    "missing_batches": ("coefficients", "feature_offset", *_FEATURE_SDS),
    "evidence": ("coefficients", "absences", "gap_value"),
    "gap_cells": ("coefficients", "feature_offset", "batch_effect", *_FEATURE_SDS),
    "regressions": ("absences", "feature_offset", "batch_effect", "gap_value", *_FEATURE_SDS),
}


def schedule_of(data: Data, moving: Collection[str], holds_effects: bool = False) -> Schedule:
    """Return the sweep in which these shared variables move, and an edited graph may hold the effects."""
    # Each row has the update, what it moves, what it needs and what it integrates out.
    means = ("fitted", "batch_means", "missing_batches")
    table = [Update(derive_means, means, ("coefficients", "feature_offset"))]
    if any(name.startswith("link_") for name in moving):
        table += [
            Update(link_update.update_link, ("link",), ("missing_batches",), ("absences", "batch_effect"))
        ]
    table += [Update(link_update.draw_absences, ("absences",), ("missing_batches",), ("batch_effect",))]
    table += _of_features(data) + _of_gaps(data, moving) + _of_proteins(data, holds_effects)
    if data.layout.variability and data.prior.imbalance_sd:
        table += [Update(draw_imbalance, ("imbalance", "imbalance_z"))]
    if holds_effects:  # which then have no classes
        table = [u._replace(needs=tuple(name for name in u.needs if name != "scale_class")) for u in table]
    return Schedule(map(_with_consequences, table), Derived.__annotations__)


def _of_features(data: Data) -> list[Update]:
    needs = ("fitted", "batch_means", "absences", *(("gap_value",) if data.gaps else ()))
    table = [Update(variances.summarise_features, ("evidence",), needs)]
    needs, offsets = ("evidence", "coefficients", "scale_class"), ("feature_offset", "batch_effect")
    table += [Update(variances.update_noise_sd, ("noise_log_sd", "sd_prior"), needs, offsets)]
    if "reference" in data.layout.sources:
        table += [
            Update(variances.update_reference_sd, ("reference_log_sd", "sd_prior"), ("evidence",), offsets)
        ]
    if "batch" in data.layout.sources:
        # Effects depend little on the variance of batches, so half of the sweeps are enough for it.
        moves = ("batch_log_sd", "sd_prior")
        table += [Update(variances.update_batch_sd, moves, ("evidence",), offsets, every=2)]
    return [*table, Update(variances.draw_feature_offsets, offsets, ("evidence",))]


def _of_gaps(data: Data, moving: Collection[str]) -> list[Update]:
    if data.gaps is None:
        return []
    table, cells = [], ("fitted", "feature_offset", "batch_effect")
    if data.gaps.sparse:
        moves, needs = ("coefficients", "scale_class", "fitted"), ("coefficients", "absences", *cells)
        table += [Update(absent.update_sparse_effects, moves, needs, ("gap_value",))]
    table += [Update(gap_updates.derive_gap_cells, ("gap_cells",), cells)]
    if all(name in moving for name in CURVE):
        table += [Update(gap_updates.update_gap_curve, CURVE, ("gap_cells",), ("gap_value",))]
    return [*table, Update(gap_updates.draw_gap_values, ("gap_value",), ("gap_cells",))]


def _of_proteins(data: Data, holds_effects: bool) -> list[Update]:
    needs = ("fitted", "absences", "feature_offset", "batch_effect", *(("gap_value",) if data.gaps else ()))
    table = [Update(regression.pool_features, ("regressions",), needs)]
    needs, collapsed = ("regressions", "scale_class"), ("coefficients",)
    if data.layout.levels:
        sds = (f"{name}_log_sd" for name in data.layout.levels)
        table += [Update(regression.update_replicate_sds, (*sds, "sd_prior"), needs, collapsed)]
    if not data.has_peptide_rows:
        moves, lone_needs = ("noise_log_sd", "regressions"), (*needs, "absences")
        if data.mistakes_noise_for_subjects:
            table += [Update(noise.update_lone_noise, (*moves, "sd_prior"), lone_needs, collapsed)]
    draw = Update(regression.draw_coefficients, ("coefficients", "feature_offset"), needs, ("batch_effect",))
    if holds_effects:
        return [*table, draw]
    if not data.has_peptide_rows:
        # This leaves only the first term's scales stale, and the next update draws those first.
        table += [Update(noise.update_doubtful_noise, moves, lone_needs, (*collapsed, "scale_class"))]
    return [
        *table,
        Update(
            regression.update_effect_scales, ("effect_weights", "scale_class"), ("regressions",), collapsed
        ),
        draw,
    ]


def _with_consequences(update: Update) -> Update:
    changed = {*update.moves, *update.spoils}
    spoilt = (name for name, sources in _SOURCES.items() if name not in changed and changed & set(sources))
    return update._replace(spoils=(*update.spoils, *spoilt))


def derive_means(view: View) -> None:
    """Work out what the coefficients predict for each run, each batch and each missing batch."""
    data, derived = view.data, view.derived
    derived.fitted = data.fitted(view.variables)
    derived.batch_means = data.batch_means(derived.fitted)
    if data.link is not None:
        derived.missing_batches = data.link_given(view.variables, derived.batch_means)


def draw_imbalance(view: View) -> None:
    """Draw the chance imbalance from its prior: the data see only its sum with the effects."""
    view.rng.standard_normal(out=view.variables.imbalance_z)
    if "imbalance" in view.moving:
        view.variables.imbalance[...] = view.data.prior.imbalance_sd * abs(view.rng.normal())
