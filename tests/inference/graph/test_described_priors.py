import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.transforms import Interval, ordered

from protmiss.inference.graph.described_priors import described_priors
from protmiss.models import robust
from protmiss.models.simulate.robust import simulate_robust

EXPECTED = {
    "Gamma(alpha=4, beta=5)": lambda sd: pm.Gamma("x", 4, 5),
    "Gamma(alpha=2, beta=sd)": lambda sd: pm.Gamma("x", 2, sd),
    "Exponential(lam=3)": lambda sd: pm.Exponential("x", 3),
    "Normal(mu=0, sigma=0.5)": lambda sd: pm.Normal("x", tau=4),
    "StudentT(nu=4, mu=[1, 2], sigma=sd * exp(sd + 1))": lambda sd: pm.StudentT(
        "x", 4, mu=[1, 2], sigma=sd * pt.exp(sd + 1)
    ),
    "Laplace(mu=f(sd), b=1)": lambda sd: pm.Laplace("x", pt.cumsum(sd * np.arange(30)), 1),
    "Uniform(lower=-1, upper=[30 numbers])": lambda sd: pm.Uniform("x", -1, np.arange(30)),
    "Truncated(Gamma(alpha=2, beta=3), lower=1, upper=4)": lambda sd: pm.Truncated(
        "x", pm.Gamma.dist(2, 3), lower=1, upper=4
    ),
    "Normal(mu=0, sigma=1), between 0 and 0.2": lambda sd: pm.Normal("x", transform=Interval(0, 0.2)),
    "Normal(mu=0, sigma=1), ordered": lambda sd: pm.Normal("x", shape=3, transform=ordered),
    "CustomDist(sd)": lambda sd: pm.CustomDist("x", sd, logp=lambda x, sd: -sd * x**2),
    "Potential(-(sd ** 2))": lambda sd: pm.Potential("x", -(sd**2)),
}


@pytest.mark.parametrize("text", EXPECTED)
def test_a_prior_is_described_as_its_author_would_write_it(text):
    with pm.Model() as model:
        EXPECTED[text](pm.HalfNormal("sd", 2))
    assert described_priors(model) == {"sd": "HalfNormal(sigma=2)", "x": text}


def test_the_default_graph_is_described_whole():
    model = robust.build(simulate_robust(10)[0], priors={"slope_sd": 0.3})
    described = described_priors(model)
    assert list(described) == [variable.name for variable in model.free_RVs]
    assert described["detection_slope"] == "Normal(mu=0.5, sigma=0.3)"
    assert described["effect_0"].startswith("ScaleMixtureNormal(weights=effect_weights[0], scales=[0.02, ")
    assert not any("not described" in text for text in described.values())


def test_a_parameter_that_cannot_be_computed_costs_only_its_own_description():
    with pm.Model() as model:
        pm.Normal("x", pt.arange(3)[pt.arange(7)].sum())
        pm.Beta("y", 1, 2)
    assert described_priors(model) == {"x": "not described: see the model file", "y": "Beta(alpha=1, beta=2)"}
