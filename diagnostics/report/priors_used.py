"""Which fields of a built-in model's ``Priors`` had a part in a fit."""

import fnmatch
from typing import Any

import xarray as xr

from protmiss.experiment.result import design_of, is_built_in, settings_of

_NEEDS = {
    "lean_limit least_leaning_scale": "lean",
    "run_offset_sd": "run_offset",
    "term_*": "replicate_log_sd subject_log_sd feature_*_log_sd",
    "sd_by_feature": "feature_condition_log_sd feature_subject_log_sd feature_by_*_log_sd",
    "detection_sd detectability_sd": "run_detection",
    "offset_mean offset_sd": "detection_offset",
    "slope_mean slope_sd fixed_slope": "run_detection detection_offset",
    "imbalance_sd": "imbalance",
    "absent_count present_count sporadic_shares": "absent_share",
    "false_match_* true_match_count": "false_match_share",
    "trend_sd spread_*": "sd_trend",
    "link_level_*": "link_level",
    "link_slope_*": "link_slope",
    "link_effect_sd": "link_effect",
    "gap_* random_gap_count recorded_count": "gap_width",
}
"""Fields, and the variables of which the posterior has one if they were used. Any other field always is."""


def priors_used(result: xr.DataTree) -> dict[str, Any]:
    """Return the fields that are neither switched off nor of a part that the data gave no use for.

    An edited graph has none, since it may ignore any of them.
    """
    priors = settings_of(result).get("priors", {})
    if not is_built_in(result) or "posterior" not in result.children:
        return {}
    drawn = [str(name) for name in result["posterior"].data_vars]
    unused = {name for name, value in priors.items() if value is None}
    for fields, variables in _NEEDS.items():
        if not _matching(drawn, variables):
            unused |= _matching(list(priors), fields)
    if priors.get("fixed_slope") is not None:
        unused |= {"slope_mean", "slope_sd"}
    design = design_of(result)
    is_replicated = design.replicate_df > 0 or design.has_technical_replicates
    # The stretch and the imbalance need the same replicates, and only the second is a variable.
    if not priors.get("effect_stretch") or not (
        "imbalance" in drawn if priors.get("imbalance_sd") else is_replicated
    ):
        unused.add("effect_stretch")
    if design.is_target.all():
        unused.add("reference_effect_sd")
    return {name: value for name, value in priors.items() if name not in unused}


def _matching(names: list[str], patterns: str) -> set[str]:
    return {name for name in names for pattern in patterns.split() if fnmatch.fnmatchcase(name, pattern)}
