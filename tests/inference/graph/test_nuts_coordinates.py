import numpy as np
import pytensor.tensor as pt
import pytest

from protmiss.inference.graph.evaluation import evaluator
from protmiss.inference.graph.nuts_coordinates import LevelAndDifferences, in_nuts_coordinates
from protmiss.models import badmm, robust
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.robust import simulate_robust


@pytest.mark.parametrize("columns", [2, 4])
def test_the_transform_has_its_inverse_and_its_jacobian(columns):
    transform, free = LevelAndDifferences(0.04, columns), pt.dmatrix("free")
    effects = transform.backward(free)
    outputs = {"effects": effects, "again": transform.forward(effects), "log": transform.log_jac_det(free)}
    at, point = evaluator([free], outputs), np.random.default_rng(0).normal(0, 2, (5, columns))
    steps = 1e-6 * np.eye(columns)
    slopes = [(at({"free": point + h})["effects"] - at({"free": point - h})["effects"]) / 2e-6 for h in steps]
    found = at({"free": point})
    np.testing.assert_allclose(found["again"], point)
    np.testing.assert_allclose(found["log"], np.linalg.slogdet(np.stack(slopes, axis=-1))[1], atol=1e-6)
    np.testing.assert_allclose(
        np.diff(at({"free": point + np.eye(columns)[0]})["effects"]), np.diff(found["effects"])
    )


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize(("module", "simulator"), [(robust, simulate_robust), (badmm, simulate)])
def test_the_effects_are_moved_in_them_and_the_analysts_model_is_left_alone(module, simulator):
    model = module.build(simulator(10)[0])
    before, view = dict(model.rvs_to_transforms), in_nuts_coordinates(model)
    assert [rv.name for rv, transform in view.rvs_to_transforms.items() if transform is not before[rv]] == [
        "effect_0"
    ]
    assert model.rvs_to_transforms == before
