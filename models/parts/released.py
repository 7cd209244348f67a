"""The values that switch off each part that a model has gained since its first release.

A model file made from a released template, and a result stored by a release, name none of these.
Both mean the model without those parts.
"""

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
    "badmm": {"effect_stretch": 0.0, "imbalance_sd": 0.0},
}
OPTIONS_OFF: dict[str, dict[str, Any]] = {"badmm": {"gaps": "random"}}


def completed_priors(model: str, priors: Any) -> Any:
    """Return a model file's ``Priors`` with every part that it does not name switched off."""
    own = {name: getattr(priors, name) for name in dir(priors) if not name.startswith("_")}
    return SimpleNamespace(**(PARTS_OFF[model] | own))
