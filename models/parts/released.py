"""Model files made from a released template, which name none of the parts that their model has gained."""

from types import SimpleNamespace
from typing import Any

from protmiss.models.registry import support_of


def named_priors(priors: Any) -> dict[str, Any]:
    """Return the fields and properties of a ``Priors``."""
    return {name: getattr(priors, name) for name in dir(priors) if not name.startswith("_")}


def completed_priors(model: str, priors: Any) -> Any:
    """Return a model file's ``Priors`` with every part that it does not name switched off."""
    return SimpleNamespace(**{**support_of(model).priors_off, **named_priors(priors)})
