import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.draws import Settings
from protmiss.inference.graph.finite_start import FiniteStarts, check_start
from protmiss.inference.graph.nuts import sample_nuts
from protmiss.models import m5
from protmiss.models.parts.distributions import SelectedNormal
from protmiss.models.simulate.m5 import simulate_m5

GAPPY = np.array([1.0, -np.inf, -2.0, -np.inf])
FAULTS = {
    "2 of its data are gaps.*minus infinity.*SelectedNormal": lambda x: pm.StudentT(
        "y", 4, mu=x, observed=GAPPY
    ),
    "condition 'sigma > 0'": lambda x: SelectedNormal("y", x, -pt.exp(x), 0, 1, observed=GAPPY),
    "1 of its data, such as -2, lie outside": lambda x: pm.LogNormal("y", x, observed=[1.0, -2.0]),
    "1 are NaN.*annotations": lambda x: pm.Normal("y", x * np.array([1, np.nan])),
    "2 are NaN": lambda x: pm.Potential("y", x * pytensor.shared(np.array([np.nan, 1, np.nan]))),
    "infinite numbers; cells.value": lambda x: pm.Potential("y", -((GAPPY - x) ** 2)),
    "potential is minus infinity": lambda x: pm.Potential("y", pt.where(x**2 < 0, 0, -np.inf)),
    "is NaN. Look for the logarithm": lambda x: pm.Potential("y", pt.log(-1 - x**2)),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_the_variable_and_the_cause_are_named_before_compiling(cause, monkeypatch):
    monkeypatch.delattr("nutpie.compile_pymc_model")
    with pm.Model() as model:
        FAULTS[cause](pm.Normal("effect"))
    with pytest.raises(InputError, match=f"not finite at any start.\n  y: .*{cause}[^\n]*$"):
        sample_nuts(model, Settings())


@pytest.mark.parametrize(
    "edit",
    [
        lambda x: pm.Normal("y", sigma=x, observed=1.0),
        lambda x: pm.Potential("y", pt.where(abs(x) < 1e-3, 0, -np.inf)),
        lambda x: pm.Potential("y", pt.where(x > 20, 0, -np.inf)),
        lambda x: pm.Potential("y", pt.log(pt.sigmoid(-1000 - x**2))),
        lambda x: pm.Normal("y", x, shape=3, transform=pm.distributions.transforms.ordered),
        lambda x: pm.Bernoulli("y", pt.sigmoid(x)),
    ],
    ids=["half the starts", "narrow", "far", "underflow", "ordered", "discrete"],
)
def test_a_graph_that_is_finite_somewhere_is_not_refused(edit):
    with pm.Model() as model:
        edit(pm.Normal("x", 0, 50))
    check_start(model)


def test_an_edit_that_rules_out_the_kernels_start_gets_another():
    model = m5.build(simulate_m5(10)[0])
    slope = [variable.name for variable in model.free_RVs].index("detection_slope") - len(model.free_RVs)
    assert FiniteStarts(model, 1)(1)[slope] > 0
    with model:
        pm.Potential("negative", pt.where(model["detection_slope"] < -0.1, 0, -np.inf))
    starts = FiniteStarts(model, 1)
    slopes = {starts(seed)[slope] for seed in range(3)}
    assert len(slopes) == 3 and max(slopes) < -0.1
