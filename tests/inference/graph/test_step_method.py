import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.graph.step_method import GibbsStep
from protmiss.models import m5
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.m5 import simulate_m5


@pytest.fixture(autouse=True)
def uncompiled():
    """Compiling PyMC's bookkeeping would take longer than running it."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def build(**priors):
    return m5.build(simulate_m5(25)[0], priors=priors)


def run(model, step, draws, chains=1):
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1, "cores": 1}
    return pm.sample(draws, tune=60, chains=chains, step=step, model=model, **options).posterior


def plain(model):
    return sample_gibbs(kernel_for(declaration_of(model)), Settings(1000, cores=1)).recorded


def all_but(model, *names):
    return [variable for variable in model.free_RVs if variable.name not in names]


def test_alone_it_draws_from_the_kernels_posterior(assert_same_posterior):
    model = build()
    posterior, expected = run(model, GibbsStep(model=model), 300, chains=2), plain(model)
    assert posterior.sizes["draw"] == 300
    assert not np.array_equal(*posterior["noise_sd"].to_numpy())
    assert_same_posterior({name: posterior[name].to_numpy() for name in expected}, expected)


def test_nuts_beside_it_obeys_an_edited_prior_and_samples_an_added_variable(assert_same_posterior):
    model = build()
    with model:
        pm.Potential("belief", pm.logp(pm.Normal.dist(1.0, 0.1), model["detection_slope"]))
        pm.Normal("added", model["detection_slope"], 1.0)
        nuts = pm.NUTS([model["detection_slope"], model["added"]], compile_kwargs={"mode": "NUMBA"})
        step = [GibbsStep(all_but(model, "detection_slope", "added")), nuts]
    posterior, expected = run(model, step, 400, chains=2), plain(build(slope_mean=1.0, slope_sd=0.1))
    assert_same_posterior({name: posterior[name].to_numpy() for name in expected}, expected)
    gap = (posterior["added"] - posterior["detection_slope"]).to_numpy()
    assert_same_posterior({"gap": gap}, {"gap": np.random.default_rng(1).standard_normal((2, 2000))})


def test_it_survives_the_trip_to_another_process():
    model = build()
    step, start = GibbsStep(model=model, rng=1), model.initial_point()
    copy = cloudpickle.loads(cloudpickle.dumps(step))
    np.testing.assert_equal(copy.step(start)[0], step.step(start)[0])


def test_it_refuses_what_it_cannot_sample():
    model = build()
    with pytest.raises(InputError, match="must include fold_change"):
        GibbsStep(all_but(model, "fold_change"), model=model)
    with model:
        pm.Normal("assay", model["fold_change"][0], 0.1, observed=2.0)
        with pytest.raises(InputError, match="assay was added"):
            GibbsStep()
    with pm.Model():
        pm.Normal("effect")
        with pytest.raises(InputError, match="no compiled kernel"):
            GibbsStep()
