"""What each built-in model supports. Modules are named and not imported, so that this needs no PyMC."""

import importlib.resources
from collections.abc import Mapping
from typing import Any, NamedTuple

_PROBIT = "in which the probability of detecting a feature is a probit function of its intensity"


class Support(NamedTuple):
    """One model's entry. The defaults are those of a user's own model, of which nothing is known.

    Attributes
    ----------
    graph, first_graph
        The module whose ``build`` declares the model, and whose text is its template; and the first
        release's, if that graph was another.
    kernel, simulator
        Each as ``module:name``.
    samplers
        What can fit it. With none it is a classical workflow, which normalises and tests in its own way.
    is_isobaric, is_label_free
        The kind of data whose missing values it models, if only one.
    same_for_any_proteins
        Whether a graph built on some of the proteins has the terms of the whole experiment's.
    has_feature_effects, cell_bytes
        For the estimate of memory. The bytes for each cell are those that chains share, and that each adds.
    description, richer
        How a paper's methods would name it; and a model to suggest when it fails a predictive check.
    priors_off, options_off
        The values that switch off each part that it has gained since its first release. A released template
        and a stored result name none of these, and both mean the model without those parts.
    """

    graph: str = ""
    first_graph: str = ""
    kernel: str = ""
    simulator: str = ""
    samplers: tuple[str, ...] = ("nuts",)
    is_isobaric: bool = False
    is_label_free: bool = False
    same_for_any_proteins: bool = False
    has_feature_effects: bool = True
    cell_bytes: tuple[int, int] = (9, 30)
    description: str = ""
    richer: str = ""
    priors_off: Mapping[str, Any] = {}
    options_off: Mapping[str, Any] = {}


_SELECTION = Support(samplers=("gibbs", "nuts"), is_label_free=True, same_for_any_proteins=True)
_PUBLISHED = _SELECTION._replace(has_feature_effects=False, cell_bytes=(50, 12), richer="robust")

MODELS = {
    "robust": _SELECTION._replace(
        graph="protmiss.models.robust",
        first_graph="protmiss.models.release_1.robust",
        kernel="protmiss.inference.kernels.robust.kernel:RobustKernel",
        simulator="protmiss.models.simulate.robust:simulate_robust",
        description=f"a hierarchical selection model {_PROBIT} (extending O'Brien et al. 2018), with a "
        "variance for each feature and heavy-tailed errors",
        priors_off={"sd_by_feature": False}
        | dict.fromkeys(("effect_stretch", "imbalance_sd", "absent_count", "false_match_count"), 0.0),
    ),
    "smp": _PUBLISHED._replace(
        graph="protmiss.models.smp",
        kernel="protmiss.inference.kernels.smp.kernel:SmpKernel",
        simulator="protmiss.models.simulate.smp:simulate_smp",
        description=f"the selection model for proteomics (O'Brien et al. 2018), {_PROBIT}",
    ),
    "m5": _PUBLISHED._replace(
        graph="protmiss.models.m5",
        kernel="protmiss.inference.kernels.smp.m5_kernel:M5Kernel",
        simulator="protmiss.models.simulate.m5:simulate_m5",
        description=f"the midpoint mixed model with a missingness mechanism (O'Brien et al. 2015), {_PROBIT}",
    ),
    "badmm": Support(  # it chooses its link from the data, so its graph depends on the proteins
        graph="protmiss.models.badmm",
        first_graph="protmiss.models.release_1.badmm",
        kernel="protmiss.inference.kernels.badmm.kernel:BadmmKernel",
        simulator="protmiss.models.simulate.badmm:simulate",
        samplers=("gibbs", "nuts", "ecm"),
        is_isobaric=True,
        has_feature_effects=False,
        cell_bytes=(20, 18),
        description="a mixed model in which a feature is missing from a whole batch with a probability that "
        "depends on its abundance (Chen et al. 2017)",
        priors_off={"effect_stretch": 0.0, "imbalance_sd": 0.0},
        options_off={"gaps": "random"},
    ),
    "msstats": Support(samplers=()),
}
DEFAULT, DEFAULT_ISOBARIC = "robust", "badmm"


def support_of(name: str) -> Support:
    """Return what a model supports, be it built in or the user's own."""
    return MODELS.get(name, Support())


def models_with(field: str) -> list[str]:
    """Return the names of the built-in models whose entry has this field set."""
    return [name for name, support in MODELS.items() if getattr(support, field)]


def source_of(name: str) -> str | None:
    """Return the text of a built-in model's file, or None if there is no such file."""
    package, _, module = support_of(name).graph.rpartition(".")
    return importlib.resources.files(package).joinpath(f"{module}.py").read_text("utf-8") if module else None
