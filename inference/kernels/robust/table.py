"""The robust model's sweep, as a table of updates."""

from protmiss.inference.kernels.robust.absent import hide_sparse_values, start_absent, update_absent
from protmiss.inference.kernels.robust.classes import update_classes
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.detection import update_feature_detection, update_run_detection
from protmiss.inference.kernels.robust.effects import draw_imbalance
from protmiss.inference.kernels.robust.evidence import draw_scores, fill_means, gather_evidence
from protmiss.inference.kernels.robust.features import (
    update_features,
    update_features_and_priors,
    update_level_priors,
    update_protein_spread,
)
from protmiss.inference.kernels.robust.noise import (
    update_feature_noise,
    update_feature_noise_and_prior,
    update_run_noise,
)
from protmiss.inference.kernels.robust.patchy import shift_bright_patchy, shift_patchy, update_sporadic
from protmiss.inference.kernels.robust.samples import (
    draw_technical_replicates,
    merge_technical_replicates,
    update_samples,
    update_samples_and_priors,
)
from protmiss.inference.kernels.robust.single_gaps import update_detection_and_absences
from protmiss.inference.kernels.robust.strays import update_strays
from protmiss.inference.kernels.robust.wild import update_wild
from protmiss.inference.updates.schedule import Schedule, Update

Rows = list[tuple[bool, Update]]
"""Updates, each after whether the experiment has use for it."""

# Names are fields of `RobustState`, where "terms", "scales" and "calibrations" stand for any of theirs, or
# what `Work` holds. An update that needs the means or the evidence keeps them current unless it spoils them.
_TEMPORARY = ("mean", "sign", "score", "imputed", "evidence", "merged")
_CLASSES = ("absent", "outlier", "sign")
_CELLS = ("mean", *_CLASSES)
_SHARES = ("absent_share", "false_match_share", "outlier_share", "calibrations")
_CURVE = ("run_detection", "detection_slope", "detectability_sd", "detectability")
_LEVELS = ("protein_level", "feature_offset")
_EFFECTS = ("effect", "scale_class", "protein_level")
_MEANS = (*_EFFECTS, "feature_offset", "terms", "run_offset")
_SCALES = ("scales", "calibrations")
_PRIORS = (*_SCALES, "effect_weights", "weight_directions", "lean")


def schedule_for(data: Data, settles: bool) -> Schedule:
    """Return the updates that this experiment has use for; with `settles`, those of the first sweeps."""
    table = [*_jumps(data, settles), *_cell_updates(data, settles), *_mean_updates(data)]
    return Schedule([update for applies, update in table if applies], _TEMPORARY)


def _jumps(data: Data, settles: bool) -> Rows:
    """The means, and the moves between rival readings of the data, which sum out the cells' classes."""
    has_gaps = data.terms.has_gaps
    has_patchy = {"absent_share", "false_match_share"} <= {*data.shared} and bool(data.patchy)
    has_sporadic, given = has_patchy and "replicate" in data.terms.by_protein, ("mean", "absent", "outlier")
    has_wild = has_gaps and not settles and data.scale_units.get("feature_condition") == "feature"
    wild = ("feature_offset", "terms", "scales", "detectability")
    strays, patchy = (*_LEVELS, "scales", "detectability"), ("protein_level", "detectability")
    often = 2 if data.terms.has_features else 4  # a single row's few scores hold an effect loosely
    return [
        (True, Update(fill_means, ("mean",))),
        (not settles, Update(update_strays, strays, ("mean", "absent"), ("outlier",), every=4, turn=2)),
        (has_wild, Update(update_wild, wild, ("mean", "absent"), ("outlier",), every=4)),
        (has_gaps and settles, Update(start_absent, _EFFECTS, given, ("absent",))),
        (has_gaps and not settles, Update(update_absent, _EFFECTS, given, ("absent",), every=often, turn=1)),
        (has_patchy, Update(shift_bright_patchy, patchy, ("mean",), _CLASSES, every=2, turn=1)),
        (has_patchy, Update(shift_patchy, patchy, ("mean",), _CLASSES, every=8, turn=4)),
        (has_sporadic, Update(update_sporadic, (*patchy, "terms", "scales"), ("mean",), _CLASSES, every=8)),
    ]


def _cell_updates(data: Data, settles: bool) -> Rows:
    """The cells' classes, detection and the noise."""
    has_gaps, imputed = data.terms.has_gaps, (*_CELLS, "imputed")
    curve = (*_CURVE, "detection_surrogate", "calibrations")
    absences = ("absent", "sign", "absent_share")
    is_single = "absent_share" in data.shared and data.sign.size == data.proteins * len(data.sample_run)
    return [
        (True, Update(update_classes, (*_CLASSES, *_SHARES), ("mean",))),
        (settles and "false_match_share" in data.shared, Update(hide_sparse_values, ("sign",), ("sign",))),
        (has_gaps and not is_single, Update(update_feature_detection, curve, _CELLS, every=2)),
        (is_single, Update(update_detection_and_absences, (*curve, *absences), _CELLS)),
        (has_gaps, Update(update_run_detection, ("run_detection",), _CELLS, every=4, turn=1)),
        (True, Update(draw_scores, ("score", "imputed"), _CELLS)),
        (True, Update(update_run_noise, ("run_noise",), imputed, every=2)),
        (True, Update(update_feature_noise, ("scales",), imputed, ("imputed",), every=2)),
        (True, Update(update_feature_noise_and_prior, _SCALES, imputed, ("imputed",), every=2, turn=1)),
    ]


def _mean_updates(data: Data) -> Rows:
    """Every term of the means, which given the scores are a Gaussian linear model."""
    is_repeated = "feature_sample" in data.terms.by_feature
    evidence, used_up = ("merged" if is_repeated else "evidence",), ("mean", "evidence")
    merged, level_priors = ("merged", "run_offset", *_SCALES), ("mean_level", "protein_sd", "feature_sd")
    return [
        (True, Update(gather_evidence, ("evidence",), (*_CELLS, "score"))),
        (is_repeated, Update(merge_technical_replicates, merged, ("evidence",), ("mean", "feature_sample"))),
        (True, Update(update_features_and_priors, (*_MEANS, *_PRIORS), evidence, ("mean",), every=2)),
        (True, Update(update_features, _MEANS, evidence, ("mean",), every=2, turn=1)),
        (True, Update(update_samples, _MEANS, evidence, used_up, every=2)),
        (True, Update(update_samples_and_priors, (*_MEANS, *_PRIORS), evidence, used_up, every=2, turn=1)),
        (is_repeated, Update(draw_technical_replicates, ("feature_sample",), evidence, ("mean", "merged"))),
        (True, Update(update_level_priors, (*level_priors, "protein_level", "run_offset"))),
        (data.terms.has_features, Update(update_protein_spread, ("protein_sd", *_LEVELS), every=4, turn=3)),
        (True, Update(draw_imbalance, ("imbalance", "imbalance_z"))),
    ]
