import inspect
import sys
import types

import pytest

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.graph.comparison import differences
from protmiss.inference.graph.step_method import GibbsStep
from protmiss.models import m5, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore:smp treats")

SLOPE_PRIOR = 'pm.Normal("detection_slope", prior.slope_mean, prior.slope_sd)'
MEAN = "mean = midpoint[feature]"


def check(model):
    return differences(model, kernel_for(declaration_of(model)))


@pytest.fixture
def edited_m5(monkeypatch):
    """Build from a copy of the model file with one edit, as an analyst would."""

    def build(old, new):
        source = inspect.getsource(m5)
        assert source.count(old) == 1
        module = types.ModuleType("edited_m5")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(source.replace(old, new), module.__dict__)
        return module.build(simulate_m5(20)[0])

    return build


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"selection": False},
        {"missing": "explicit", "priors": {"fixed_slope": 0.3}},
        {"priors": {"slope_mean": 1, "slope_sd": 0.3, "noise_shape": 3, "level_scale": 2, "fixed_slope": 0}},
    ],
)
def test_the_m5_kernel_matches_its_graph(options):
    assert check(m5.build(simulate_m5(20)[0], **options)) == []


@pytest.mark.parametrize("population", [False, True])
@pytest.mark.parametrize("formula", ["~ condition", "~ condition + subject", "~ condition * dose"])
def test_the_smp_kernel_matches_its_graph(formula, population):
    exp = simulate_smp(10, conditions=2, replicates=3)[0]
    exp = exp.assign_coords(subject=exp["block"], dose=("run", [1.0, 2, 4, 3, 1, 7]))
    exp["measured"] = exp["intensity"].notnull() | (exp["block"] != "b1")
    assert check(smp.build(exp.isel(feature=slice(None, None, -1)), formula, population=population)) == []


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("prior.slope_sd)", "101)", "detection_slope has another prior"),
        (SLOPE_PRIOR, 'pm.HalfNormal("detection_slope", 100)', "detection_slope has another prior"),
        ('pm.Normal("fold_change",', 'pm.Laplace("fold_change",', "fold_change has another prior"),
        (MEAN, "mean = pt.clip(midpoint, 11, 30)[feature]", "intensity has another density"),
        ("observed=cells.value)", "observed=cells.value + 1e-3)", "intensity has another density"),
        ("np.array([-0.5, 0.5])", "np.array([0.5, -0.5])", "effect is computed differently"),
        ("offset - slope * cells.centre", "offset", "detection_intercept is computed differently"),
        (MEAN, f'pm.Deterministic("ratio", 2**change); {MEAN}', "ratio was added"),
        (MEAN, f'pm.Potential("wall", pt.where(change_mean > 99, -np.inf, 0)); {MEAN}', "wall was added"),
        (MEAN, 'mean = pm.Normal("drift") + midpoint[feature]', "drift was added"),
        ('pm.Deterministic("noise_sd", ', "(", "noise_sd is absent"),
        ('SelectedNormal("intensity"', 'SelectedNormal("y"', "intensity is absent"),
        (SLOPE_PRIOR, "0.5", "detection_slope is no longer a free variable"),
        (SLOPE_PRIOR, 'pm.Normal("detection_slope", shape=2)[0]', "detection_slope has another shape"),
    ],
)
def test_an_edit_is_caught_and_named(edited_m5, old, new, expected):
    assert expected in check(edited_m5(old, new))


def test_an_edited_prior_is_the_only_thing_named(edited_m5):
    assert check(edited_m5("prior.offset_sd)", "5)")) == ["detection_offset has another prior"]


def test_a_step_refuses_an_added_variable_that_the_likelihood_uses(edited_m5):
    model = edited_m5(MEAN, 'mean = pm.Uniform("drift", -1, 1) + midpoint[feature]')
    with pytest.raises(InputError, match="intensity depends on the added drift"):
        GibbsStep(model=model)
