import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from protmiss.inference.graph.evaluation import evaluator, from_unconstrained, to_unconstrained
from protmiss.inference.graph.nuts_coordinates import (
    LevelAndDifferences,
    NonCentred,
    in_nuts_coordinates,
    with_transforms,
)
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


def test_a_non_centred_variable_is_a_standard_score_whatever_its_parents():
    with pm.Model() as model:
        child = pm.Normal("child", pm.Normal("centre"), pm.HalfNormal("spread"), shape=3)
    view, scores = with_transforms(model, {child: NonCentred()}), np.array([-1.0, 0.2, 2.0])
    point = {"centre": 4.0, "spread_log__": np.log(0.01), "child_score__": scores}
    natural = from_unconstrained(view)(point)
    np.testing.assert_allclose(natural["child"], 4 + 0.01 * scores)
    np.testing.assert_allclose(to_unconstrained(view)(natural)["child_score__"], scores)
    density = evaluator(view.value_vars, {"child": view.logp([child])})(point)["child"]
    np.testing.assert_allclose(density, stats.norm.logpdf(scores).sum())


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize(
    ("module", "exp", "transformed"),
    [
        (robust, lambda: simulate_robust(30), ["effect_0"]),
        (robust, lambda: simulate_robust(10), ["effect_0", "protein_level"]),
        (robust, lambda: simulate_robust(10, mean_features=1), ["effect_0"]),
        (badmm, lambda: simulate(10), ["effect_0"]),
    ],
    ids=["robust", "few proteins", "few proteins of one feature", "badmm"],
)
def test_which_variables_are_moved_in_them_and_the_analysts_model_is_left_alone(module, exp, transformed):
    model = module.build(exp()[0])
    before, values, view = dict(model.rvs_to_transforms), model.value_vars, in_nuts_coordinates(model)
    assert [rv.name for rv in view.free_RVs if view.rvs_to_transforms[rv] is not before[rv]] == transformed
    assert model.rvs_to_transforms == before and model.value_vars == values
