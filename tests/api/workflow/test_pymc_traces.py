import copy
import gc
import json

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import protmiss
from protmiss.experiment.result import is_built_in
from protmiss.inference.graph.step_method import GibbsStep
from protmiss.models import m5
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.m5 import simulate_m5

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def uncompiled():
    """Compiling PyMC's bookkeeping would take longer than running it."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def experiment(proteins):
    """Each test has its own size, because a process remembers the graphs that it has declared."""
    return simulate_m5(proteins, seed=871)[0]


def run(model, step=None, **options):
    options |= {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1, "cores": 1}
    return pm.sample(20, tune=10, chains=2, step=step or GibbsStep(model=model), model=model, **options)


def test_a_trace_gives_the_tables_and_the_folder_with_no_other_argument(tmp_path):
    model = m5.build(experiment(17))
    m5.build(experiment(17) + 1)  # other values under the same names
    trace = run(model)
    changes = trace.posterior["fold_change"]
    np.testing.assert_allclose(protmiss.contrasts(trace)["log2fc"], changes.mean(("chain", "draw")))
    np.testing.assert_allclose(protmiss.contrast_draws(trace)["posterior"]["log2fc"][..., 0], changes)
    np.testing.assert_allclose(
        protmiss.abundance(trace).iloc[:, 1:3], trace.posterior["abundance"].mean(("chain", "draw"))
    )
    tree = protmiss.protein_draws(trace, changes["protein"][2].item())
    np.testing.assert_allclose(tree["posterior"]["log2fc"][..., 0, 0], changes[..., 2])

    protmiss.save(trace, tmp_path / "out")
    protmiss.report(trace, tmp_path / "page.html")
    loaded = protmiss.load(tmp_path / "out")
    assert protmiss.contrasts(loaded).equals(protmiss.contrasts(trace))
    assert (
        is_built_in(loaded)
        and "measure" in loaded["predictive"]
        and (tmp_path / "out" / "report.html").exists()
    )
    assert set(protmiss.graph(loaded).named_vars) == set(model.named_vars)


def test_an_edited_copy_is_not_taken_for_the_built_in_model(tmp_path):
    model = m5.build(experiment(13))
    with model.copy() as edited:
        slope = edited["detection_slope"]
        pm.Potential("belief", -((slope - 1) ** 2))
        others = [variable for variable in edited.free_RVs if variable is not slope]
        trace = run(edited, [GibbsStep(others), pm.NUTS([slope], max_treedepth=2, early_max_treedepth=2)])
    for name, given in {"found": None, "given": edited}.items():
        protmiss.save(trace, tmp_path / name, model=given)
        assert json.loads((tmp_path / name / "run.json").read_text("utf-8"))["model_source"] is None
        assert "edit [describe the changes here]" in (tmp_path / name / "report.html").read_text("utf-8")


def test_priors_that_are_in_doubt_are_not_recorded(tmp_path):
    exp = experiment(11)
    trace = run(m5.build(exp, priors={"slope_sd": 2}))
    later = m5.build(exp)
    assert len(protmiss.contrasts(trace)) == 11
    with pytest.raises(protmiss.InputError, match="several graphs.*model="):
        protmiss.save(trace, tmp_path)
    with m5.build(exp, priors={"slope_sd": 2}):
        protmiss.save(trace, tmp_path)
    assert declaration_of(protmiss.graph(protmiss.load(tmp_path))).priors.slope_sd == 2
    with pytest.raises(protmiss.InputError, match="observes other values"):
        protmiss.contrasts(trace, model=m5.build(exp + 1))
    with pytest.raises(protmiss.InputError, match="its features are others|its proteins are others"):
        protmiss.contrasts(trace, model=m5.build(experiment(9)))
    with pytest.raises(protmiss.InputError, match="no 'effect'"):
        protmiss.save(xr.DataTree.from_dict({"posterior": xr.Dataset({"x": 1.0})}), tmp_path / "other")
    del later
    gc.collect()
    with pytest.raises(protmiss.InputError, match="no graph here fits them.*model="):
        protmiss.contrasts(trace)


def test_copies_and_interventions_keep_the_declaration():
    model = m5.build(experiment(7))
    copies = [model.copy(), copy.deepcopy(model), model.copy().copy()]
    copies += [change(model, {"detection_slope": 0.5}) for change in (pm.do, pm.observe)]
    assert all(declaration_of(each) is declaration_of(model) for each in copies)
    assert declaration_of(cloudpickle.loads(cloudpickle.dumps(copies[0]))).name == "m5"
    assert declaration_of(pm.Model(coords=model.coords)) is None
    copies[0].add_coord("pathway", ["a"])
    assert "pathway" not in model.coords
    assert protmiss.sample(copies[1], draws=5, tune=5, cores=1, progress=False).attrs["sampler"] == "gibbs"
