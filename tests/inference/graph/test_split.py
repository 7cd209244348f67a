"""No edit of any variable of any template is left to a kernel. The edits act only far from any data."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.transforms import Interval, ordered

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.graph.reference import reference_graph
from protmiss.inference.graph.sampler_choice import fastest_sampler
from protmiss.inference.graph.split import split_graph
from protmiss.inference.graph.step_method import GibbsStep
from protmiss.models import badmm, m5, robust, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

FAR = 1e6
KINDS = ("family", "bound", "transform", "clip", "floor", "potential")
TEMPLATES = {
    "robust": lambda: robust.build(simulate_robust(30, replicates=2)[0], priors={"lean_limit": 1.5}),
    "smp": lambda: smp.build(simulate_smp(6, replicates=2)[0], "~ condition + block", population=True),
    "m5": lambda: m5.build(simulate_m5(6)[0]),
    "badmm": lambda: badmm.build(simulate(8, features=2, batches=4, channels=4)[0], link="logit"),
}


def another_family(rv):
    shape, family = rv.shape, rv.owner.op.name
    if family == "dirichlet":
        return pm.StickBreakingWeights.dist(3.0, K=7, shape=shape)
    if family == "uniform":
        return pm.Triangular.dist(-1, 1, 0, shape=shape)
    if family == "beta":
        return pm.Kumaraswamy.dist(1, 20, shape=shape)
    if family in ("halfnormal", "lognormal", "invgamma"):
        return pm.Weibull.dist(2, 1, shape=shape)
    return pm.Laplace.dist(0, 3, shape=shape)


@pytest.fixture
def edited(monkeypatch):
    """Build a template with one variable declared in another way."""
    register = pm.Model.register_rv

    def build(template, target, edit):
        def register_edited(model, rv, name, **options):
            if name != target:
                return register(model, rv, name, **options)
            if edit == "family":
                rv, options = another_family(rv), {"dims": options["dims"]}
            elif edit == "bound":
                rv = pm.Truncated.dist(rv, upper=FAR, shape=rv.shape)
            elif edit == "transform":
                options["default_transform"] = Interval(-FAR, FAR)
            elif isinstance(edit, dict):
                options |= edit
            rv = register(model, rv, name, **options)
            if edit == "potential":
                pm.Potential("wall", pt.where(rv > FAR, -np.inf, 0))
            if callable(edit):
                return edit(rv)
            return (
                pt.clip(rv, -FAR, FAR) if edit == "clip" else pt.maximum(rv, -FAR) if edit == "floor" else rv
            )

        with monkeypatch.context() as patch:
            patch.setattr(pm.Model, "register_rv", register_edited)
            return TEMPLATES[template]()

    return build


@cache
def built_in(template):
    reference = reference_graph(declaration_of(TEMPLATES[template]()))
    return reference, kernel_for(declaration_of(reference))


def edits_of(template):
    for rv in built_in(template)[0].free_RVs:
        yield from ((rv.name, kind) for kind in KINDS if kind != "bound" or rv.owner.op.ndim_supp == 0)


def assert_not_left_to_the_kernel(model, template, name, kind):
    split = split_graph(model, *built_in(template))
    assert split.edits, (name, kind)
    if name in ("imbalance", "imbalance_z") and kind in (
        "clip",
        "floor",
    ):  # these reach only what is reported
        assert "effect" in split.derived
    elif name == built_in(template)[1].variability and kind == "potential":  # its updates ask the graph
        assert "wall" in split.terms and split.seam is not None and split.variability is model[name]
    else:
        assert split.obstacles or name in (*split.shared, *split.moved, *split.drawn), (name, kind)


@pytest.mark.parametrize("template", TEMPLATES)
def test_an_unedited_template_is_the_kernels(template):
    model = TEMPLATES[template]()
    assert fastest_sampler(model, declaration_of(model)).sampler == "gibbs"


@pytest.mark.parametrize("template", TEMPLATES)
def test_some_generated_edits_are_noticed(template, edited):
    for name, kind in list(edits_of(template))[::13]:
        assert_not_left_to_the_kernel(edited(template, name, kind), template, name, kind)


@pytest.mark.slow
@pytest.mark.parametrize("template", TEMPLATES)
def test_every_generated_edit_is_noticed(template, edited):
    for name, kind in edits_of(template):
        assert_not_left_to_the_kernel(edited(template, name, kind), template, name, kind)


@pytest.mark.parametrize(
    ("name", "edit", "holds"),
    [
        ("detection_slope", {"transform": Interval(0, 0.2)}, lambda slope: 0 < slope < 0.2),
        ("lean", {"transform": ordered, "initval": np.array([-0.5, 0.5])}, lambda lean: lean[0] < lean[1]),
        ("lean", lambda lean: pt.clip(lean, -0.4, 0.4), lambda lean: abs(lean).max() < 1.5),
        ("effect_weights", lambda weights: pt.maximum(weights, 1e-3), lambda w: np.isclose(w.sum(), 1)),
    ],
)
def test_edits_that_trial_points_miss_are_sampled_from_the_graph(name, edit, holds, edited):
    model = edited("robust", name, edit)
    choice, rng = fastest_sampler(model, declaration_of(model)), np.random.default_rng(1)
    assert choice.sampler == "mixed" and name in (*choice.split.shared, *choice.split.moved)
    state, draws = choice.kernel.initial_state(rng), []
    for _ in range(40):
        choice.kernel.sweep(state, rng, True)
        draws.append(choice.kernel.record(state)[name])
    assert all(map(holds, draws)) and len(np.unique(draws, axis=0)) > 3
    with pytest.raises(InputError, match="not the one"):
        GibbsStep(model=model)


@pytest.mark.parametrize(
    ("name", "edit", "obstacle"),
    [
        ("outlier_share", lambda share: pt.minimum(share, 0.02), "intensity has another density"),
        ("noise_sd_z", "family", "noise_sd_z has another prior"),
        ("level", "potential", "an edit depends on level"),
    ],
)
def test_an_edit_below_the_effects_goes_to_nuts_by_name(name, edit, obstacle, edited):
    model = edited("robust", name, edit)
    choice = fastest_sampler(model, declaration_of(model))
    assert choice.sampler == "nuts" and choice.obstacles == [obstacle]
