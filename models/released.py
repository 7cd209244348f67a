"""The values that switch off each part that a model has gained since its first release.

A model file made from a released template, and a result stored by a release, name none of these priors.
Both mean the model without those parts.
"""

import dataclasses
from types import SimpleNamespace
from typing import Any

PARTS_OFF: dict[str, dict[str, Any]] = {
    "robust": {
        "effect_stretch": 0.0,
        "imbalance_sd": 0.0,
        "sd_by_feature": False,
        "absent_count": 0.0,
        "false_match_count": 0.0,
    },
}


def completed_priors(model: str, priors: Any) -> Any:
    """Return a model file's ``Priors`` with every part that it does not name switched off."""
    own = {field.name: getattr(priors, field.name) for field in dataclasses.fields(priors)}
    return SimpleNamespace(**(PARTS_OFF[model] | own))
