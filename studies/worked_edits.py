"""The manual's five edits of the default model, as text, for its benchmark and its calibration."""

import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from protmiss.models.registry import source_of

GAMMA_SLOPE = """\
def detection_slope(prior):
    return pm.Gamma("detection_slope", alpha=4, beta=5)
"""

STUDENT_T = """\
def changes(exp, design, stretch, prior):
    scale = pm.HalfNormal("change_scale", 0.5)
    return pm.StudentT("change", nu=3, sigma=scale * stretch[:, None], dims=("protein", "term"))
"""

HORSESHOE = """\
def changes(exp, design, stretch, prior):
    overall = pm.HalfNormal("global_scale", 0.1)
    own = pm.HalfCauchy("local_scale", 1, dims="protein")
    slab = pm.InverseGamma("slab_variance", 2, 2)
    scale = (1 / (overall * own) ** 2 + 1 / slab) ** -0.5
    return scale[:, None] * pm.Normal("change_z", dims=("protein", "term"))
"""

PATHWAYS = """\
def changes(exp, design, stretch, prior):
    member = membership(exp, "pathway")
    pm.modelcontext(None).add_coord("pathway", member.columns)
    spread = pm.HalfNormal("pathway_sd", 0.5)
    mean = pm.Normal("pathway_mean", 0, spread, dims=("pathway", "term"))
    scale = pm.HalfNormal("change_scale", 0.5) * stretch[:, None]
    own = pm.StudentT("change", nu=3, sigma=scale, dims=("protein", "term"))
    return member.to_numpy() @ mean + own
"""

EMAX = """\
def changes(exp, design, stretch, prior):
    dose = design.samples["dose"].to_numpy(float) @ design.matrix / design.matrix.sum(axis=0)
    emax = pm.StudentT("emax", nu=3, sigma=pm.HalfNormal("emax_scale", 1), dims="protein")
    ec50 = pm.LogNormal("ec50", np.log(np.median(dose[dose > 0])), 1, dims="protein")
    return emax[:, None] * dose / (ec50[:, None] + dose)
"""

EDITS = {
    "A Gamma prior on the detection slope": GAMMA_SLOPE,
    "Student-t effects": STUDENT_T,
    "A regularised horseshoe": HORSESHOE,
    "Pathway means from an annotation table": PATHWAYS,
    "An Emax dose-response curve for each protein": EMAX,
}
"""By title, the function that takes the place of the template's own."""


def edited_template(*functions: str, model: str = "robust") -> str:
    """Return a model's template with each of these functions in place of the one of its name."""
    source = source_of(model) or ""
    for function in functions:
        head = re.escape(function.partition("(")[0])
        before, after = re.split(rf"(?ms)^{head}\(.*?(?=\n\n^def |\Z)", source)
        source = before + function + after
    return source


def edited_build(*functions: str) -> Callable[..., Any]:
    """Return the ``build`` of the default model's template with these functions in it."""

    def build(*arguments: Any, **keywords: Any) -> Any:
        module = sys.modules[f"{__name__}.edited"] = ModuleType(f"{__name__}.edited")  # for its dataclass
        exec(edited_template(*functions), vars(module))
        return module.build(*arguments, **keywords)

    return build
