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
)
from protmiss.inference.kernels.robust.noise import (
    update_feature_noise,
    update_feature_noise_and_prior,
    update_run_noise,
)
from protmiss.inference.kernels.robust.samples import (
    draw_technical_replicates,
    merge_technical_replicates,
    update_samples,
    update_samples_and_priors,
)
from protmiss.inference.kernels.robust.patchy import affordable_intervals, shift_patchy, update_sporadic
from protmiss.inference.kernels.robust.strays import update_strays
from protmiss.inference.kernels.robust.wild import update_wild
from protmiss.inference.updates.schedule import Schedule, Update

# Names are fields of `RobustState`, or what `Work` holds. "terms" and "scales" stand for any of theirs.
_TEMPORARY = ("mean", "sign", "score", "imputed", "evidence", "merged")
_CLASSES = ("absent", "outlier", "sign")
_CELLS = ("mean", *_CLASSES)
_SHARES = ("absent_share", "false_match_share", "outlier_share")
_CURVE = ("run_detection", "detection_slope", "detectability_sd", "detectability", "detection_surrogate")
_LEVELS = ("protein_level", "feature_offset")
_LEVEL_PRIORS = ("mean_level", "protein_sd", "feature_sd", "protein_level", "run_offset")
_EFFECTS = ("effect", "scale_class", "protein_level")
_MEANS = (*_EFFECTS, "feature_offset", "terms", "run_offset")
_MEANS_AND_PRIORS = (*_MEANS, "scales", "effect_weights", "weight_directions", "lean")


def schedule_for(data: Data, settles: bool) -> Schedule:
    """Return the updates that this experiment has use for; with `settles`, those of a chain's first sweeps."""
    has_gaps, has_false_matches = data.terms.has_gaps, "false_match_share" in data.shared
    has_sporadic = has_false_matches and "absent_share" in data.shared and len(data.patchy.proteins) > 0
    has_wild = has_gaps and data.scale_units.get("feature_condition") == "feature"
    is_repeated = "feature_sample" in data.terms.by_feature
    evidence = ("merged" if is_repeated else "evidence",)
    sporadic, jumped = (*_LEVELS, "detectability", "terms", "scales"), ("mean", "absent", "outlier")
    shifts, steps = affordable_intervals(data)
    # fmt: off
    table = [
        # applies                      run, moves, needs, spoils, every, turn
        (True,                         Update(fill_means, ("mean",))),
        (not settles,                  Update(update_strays, (*_LEVELS, "scales", "detectability"), ("mean", "absent"), ("outlier",), 4, 2)),
        (has_gaps and settles,         Update(start_absent, _EFFECTS, jumped, ("absent",))),
        (has_gaps and not settles,     Update(update_absent, _EFFECTS, jumped, ("absent",), 2, 1)),
        (has_sporadic,                 Update(shift_patchy, ("protein_level", "detectability"), ("mean",), ("absent", "outlier"), shifts, 0)),
        (has_sporadic and "replicate" in data.terms.by_protein, Update(update_sporadic, sporadic, ("mean",), ("absent", "outlier"), steps, 0)),
        (True,                         Update(update_classes, (*_CLASSES, *_SHARES), ("mean",))),
        (has_false_matches and settles, Update(hide_sparse_values, ("sign",), ("sign",))),
        (has_gaps,                     Update(update_feature_detection, _CURVE, _CELLS, (), 2, 0)),
        (has_gaps,                     Update(update_run_detection, ("run_detection",), _CELLS, (), 4, 1)),
        (has_wild,                     Update(update_wild, ("feature_offset", "terms", "scales"), _CELLS, (), 4, 3)),
        (True,                         Update(draw_scores, ("score", "imputed"), _CELLS)),
        (True,                         Update(update_run_noise, ("run_noise",), (*_CELLS, "imputed"), (), 2, 0)),
        (True,                         Update(update_feature_noise, ("scales",), (*_CELLS, "imputed"), ("imputed",), 2, 0)),
        (True,                         Update(update_feature_noise_and_prior, ("scales",), (*_CELLS, "imputed"), ("imputed",), 2, 1)),
        (True,                         Update(gather_evidence, ("evidence",), (*_CELLS, "score"))),
        (is_repeated,                  Update(merge_technical_replicates, ("merged", "scales", "run_offset"), ("evidence",), ("terms",))),
        (True,                         Update(update_features_and_priors, _MEANS_AND_PRIORS, evidence, ("mean",), 2, 0)),
        (True,                         Update(update_features, _MEANS, evidence, ("mean",), 2, 1)),
        (True,                         Update(update_samples, _MEANS, evidence, ("mean", "evidence"), 2, 0)),
        (True,                         Update(update_samples_and_priors, _MEANS_AND_PRIORS, evidence, ("mean", "evidence"), 2, 1)),
        (is_repeated,                  Update(draw_technical_replicates, ("terms",), ("merged",), ("mean", "merged"))),
        (True,                         Update(update_level_priors, _LEVEL_PRIORS)),
        (True,                         Update(draw_imbalance, ("imbalance", "imbalance_z"))),
    ]
    # fmt: on
    return Schedule([update for applies, update in table if applies], _TEMPORARY)
