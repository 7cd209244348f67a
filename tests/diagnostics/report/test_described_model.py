"""The report names the model that was fitted, and only the priors that it had."""

import dataclasses
import html
import re

import numpy as np
import pytest
import xarray as xr

import protmiss
from protmiss.diagnostics.report.priors_used import priors_used
from protmiss.experiment.result import is_built_in, make_result, update_settings
from protmiss.inference.engine.kernel import kernel_for
from protmiss.models import badmm, m5, robust
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate as simulate_badmm
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
MARKUP = "<b>drift</b>"
EDITED = {
    "edits": ["detection_slope has another prior", f"{MARKUP} was added"],
    "own_variables": [MARKUP],
    "distributions": {
        "detection_slope": "Gamma(alpha=4, beta=5)",
        MARKUP: "Flat()",
        "level_mean": "Cauchy()",
    },
}


@pytest.fixture(scope="module")
def fitted():
    return protmiss.fit(simulate_m5(30)[0], model="m5", draws=40, tune=20, cores=1, progress=False)


def text_of(fitted, tmp_path, sampler, model="m5", **settings):
    result = fitted.copy()
    result.attrs |= {"sampler": sampler, "model": model}
    result["sample_stats"] = xr.Dataset({"diverging": (("chain", "draw"), np.zeros((2, 40), bool))})
    update_settings(result, **{"built_in": False} | settings)
    protmiss.report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8").partition("</main>")[0]
    assert MARKUP not in page
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.mark.parametrize(
    ("sampler", "named"),
    [("mixed", "Metropolis steps on the analyst's graph for detection_slope"), ("nuts", "No-U-Turn")],
)
def test_an_edit_is_reported_as_one(fitted, tmp_path, sampler, named):
    moved = {"from_graph": ["detection_slope"]} if sampler == "mixed" else {}
    text = text_of(fitted, tmp_path, sampler, **EDITED, **moved, priors={"slope_sd": 1, "fixed_slope": 2})
    page, methods = text.rsplit("Methods", 1)
    assert "the analyst's edit of m5" in page and "level_mean ~ Cauchy()" in page
    assert "the analyst's edit of protmiss's model m5" in methods and named in methods
    for part in (page, methods):
        assert "; ".join(EDITED["edits"]) in part
        assert "detection_slope ~ Gamma(alpha=4, beta=5)" in part and f"{MARKUP} ~ Flat()" in part
    assert not re.search("slope_sd|fixed_slope|probit function|O'Brien|describe", text)


@pytest.mark.parametrize(
    ("sampler", "model", "present", "absent"),
    [
        ("gibbs", "m5", "probit function.*Gibbs", "analyst"),
        ("gibbs", "m5", "slope_sd = 100", "fixed_slope"),
        ("nuts", "m5", r"edit \[describe the changes here\]", "slope_sd|probit function"),
        ("nuts", "mine", "mine, the analyst's own model", "slope_sd|edit of"),
    ],
)
def test_a_result_without_edits_on_record(fitted, tmp_path, sampler, model, present, absent):
    text = text_of(fitted, tmp_path, sampler, model)
    assert re.search(present, text) and not re.search(absent, text)


def test_only_a_known_graph_counts_as_built_in():
    def samplers(settings):
        trees = (xr.DataTree(xr.Dataset(attrs={"sampler": name, "settings": settings})) for name in names)
        return [tree.attrs["sampler"] for tree in trees if is_built_in(tree)]

    names = ["gibbs", "ecm", "none", "nuts", "another", "mixed"]
    assert samplers("{}") == names[:3]
    assert samplers('{"built_in": true}') == names[:5]


def without_gaps(exp):
    return exp.isel(feature=exp["intensity"].notnull().all("run").to_numpy())


@pytest.mark.parametrize(
    "build",
    [
        lambda: robust.build(simulate_robust(12)[0]),
        lambda: robust.build(simulate_robust(12, replicates=1)[0], priors={"fixed_slope": 0.5}),
        lambda: robust.build(
            without_gaps(simulate_robust(12)[0]), priors={"lean_limit": 1, "imbalance_sd": 0}
        ),
        lambda: robust.build(simulate_robust(12)[0], priors={"absent_count": 0, "effect_stretch": 0}),
        lambda: m5.build(simulate_m5(12)[0], priors={"fixed_slope": 0.5}),
        lambda: badmm.build(simulate_badmm(20)[0]),
        lambda: badmm.build(simulate_badmm(20, references=0)[0], gaps="random", share_variances=False),
    ],
)
def test_the_priors_listed_are_those_on_which_the_density_depends(build):
    model = build()
    declared, rng = declaration_of(model), np.random.default_rng(0)
    kernel, priors = kernel_for(declared), dataclasses.asdict(declared.priors)
    state = kernel.initial_state(rng)
    point = kernel.to_point(state, rng)

    def matters(name):
        other = None if priors[name] is None else np.multiply(priors[name], 0.4) + name.endswith("_mean")
        changed = dataclasses.replace(declared.priors, **{name: tuple(other) if np.ndim(other) else other})
        moved = kernel_for(dataclasses.replace(declared, priors=changed))
        return moved.log_density(point) != kernel.log_density(point)

    result = make_result(
        declared.exp,
        declared.design,
        model=declared.name,
        sampler="gibbs",
        settings={"priors": priors},
        posterior=xr.Dataset(dict.fromkeys(kernel.record(state), 0)),
    )
    numbers = {name for name, value in priors.items() if not isinstance(value, bool)}
    assert numbers & set(priors_used(result)) == set(filter(matters, numbers))
