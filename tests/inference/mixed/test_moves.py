"""The graph's moves alone. With new evidence before each update, they must keep the prior (Geweke 2004)."""

import textwrap

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from protmiss.inference.graph.sampler_choice import fastest_sampler
from protmiss.inference.mixed.graph_chain import GraphChain
from protmiss.inference.updates.edits import EffectEvidence
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.worked_edits import edited_build

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

PROTEINS, SHIFT_SD = 6, 0.4
PRECISION = np.array([[3.0, -1.0], [-1.0, 2.0]])
PRIORS = {
    "centred pathways that overlap": """
        member = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1], [0, 0, 0]], float)
        mean = pm.Normal("mean", pm.Normal("centre", 0, 0.3), pm.LogNormal("spread", -1, 0.4), shape=(3, 2))
        return pm.Laplace("own", member @ mean, pm.Gamma("width", 4, 10), dims=BOTH)""",
    "standardised pathways and a random walk": """
        mean = pm.LogNormal("spread", -1, 0.4) * pm.Normal("z", shape=(3, 2))
        steps = pm.Normal("steps", 0, pm.HalfNormal("own_sd", 0.5, dims="protein")[:, None], dims=BOTH)
        return mean[np.array([0, 0, 1, 1, 2, 2])] + steps.cumsum(axis=1)""",
    "discrete classes": """
        is_on = pm.Bernoulli("is_on", pm.Beta("share", 3, 3), dims="protein")
        size = pt.as_tensor([0.2, 0.6, 1.0])[pm.Categorical("size", [0.5, 0.3, 0.2], dims="protein")]
        return (is_on * size)[:, None] * pm.Normal("z", dims=BOTH)""",
    "a mixture of the analyst's own": """
        weights = pm.Dirichlet("weights", np.array([3.0, 2.0]))
        return pm.NormalMixture("own", weights, mu=np.zeros(2), sigma=np.array([0.1, 1]), dims=BOTH)""",
    "one choice for all, and a variable with no data": """
        size = pm.Multinomial("which", 1, [0.4, 0.3, 0.3]) @ np.array([0.2, 0.5, 1.0])
        pm.Normal("unseen", 0, size)
        return size * pm.Normal("z", dims=BOTH)""",
    "no linear coefficient": """
        height = pm.Uniform("height", 0, pm.Uniform("limit", 1, 2), dims="protein")
        return height[:, None] * pt.tanh(pm.ZeroSumNormal("shape", dims=BOTH))""",
    "scales within scales": """
        local = pm.HalfNormal("local", pm.LogNormal("overall", -1, 0.5), dims="protein")
        return pm.MvNormal("own", np.zeros(2), np.array([[1, 0.5], [0.5, 1]]), dims=BOTH) * local[:, None]""",
}


def choice_for(body):
    lines = textwrap.indent(textwrap.dedent(body).replace("BOTH", '("protein", "term")'), "    ")
    exp = simulate_robust(PROTEINS, replicates=3, mean_features=3)[0]
    model = edited_build(f"def changes(exp, design, stretch, prior):{lines}\n")(exp)
    return model, fastest_sampler(model, declaration_of(model))


def chain_of(kernel, rng):
    return GraphChain(kernel.graph, kernel.compiled, kernel.initial_state(rng), rng, True)


@pytest.mark.parametrize(
    "name", [name if k < 2 else pytest.param(name, marks=pytest.mark.slow) for k, name in enumerate(PRIORS)]
)
def test_the_moves_keep_the_prior(name, assert_same_posterior):
    model, choice = choice_for(PRIORS[name])
    assert choice.sampler == "mixed", choice.obstacles
    rng, draws, tune = np.random.default_rng(1), 2500, 200
    chain, shift, rows = chain_of(choice.kernel, rng), np.zeros(2), []
    effects, precision = np.zeros((2, PROTEINS)), np.repeat(PRECISION[..., None], PROTEINS, axis=2)
    for number in range(tune + draws):
        chain.steps.tuning = number < tune
        information = PRECISION @ effects + np.linalg.cholesky(PRECISION) @ rng.standard_normal(effects.shape)
        with np.errstate(all="ignore"):
            effects, step = chain.draw_effects(
                EffectEvidence(precision, information, (np.eye(2) / SHIFT_SD**2, -shift / SHIFT_SD**2))
            )
        rows.append(chain.point | {"shift": (shift := shift + step), "effects": effects.T})
    names = choice.split.moved
    prior = pm.draw([*(model[name] for name in names), choice.split.seam], draws, 1, mode="FAST_COMPILE")
    prior = dict(zip([*names, "effects"], prior, strict=True)) | {
        "shift": rng.normal(0, SHIFT_SD, (draws, 2))
    }
    sampled = {name: np.array([[row[name] for row in rows[tune:]]], float) for name in prior}
    assert_same_posterior(sampled, {name: values[None].astype(float) for name, values in prior.items()})


@pytest.mark.parametrize(
    "body",
    [
        'return pm.Normal("own", 0, 0.3 * stretch[:, None], dims=BOTH)',
        'return 0.3 * stretch[:, None] * pm.Normal("z", dims=BOTH)',
        'return (0.3 * stretch * pm.Normal("z", dims="protein"))[:, None] * np.array([1.0, 0.0])',
    ],
)
def test_the_prior_at_another_variability_is_that_of_the_same_effects(body):
    rng = np.random.default_rng(1)
    chain = chain_of(choice_for(f"\n{body}")[1].kernel, rng)
    evidence = EffectEvidence(np.repeat(PRECISION[..., None], PROTEINS, axis=2), np.ones((2, PROTEINS)))
    effects = chain.draw_effects(evidence)[0][: 1 if "np.array" in body else 2]
    sds = rng.lognormal(-1, 1, (2, PROTEINS))
    expected = [stats.norm.logpdf(effects, 0, 0.3 * np.hypot(1, 3 * sd)).sum(axis=0) for sd in sds]
    np.testing.assert_allclose(
        chain.effect_prior(sds[0]) - chain.effect_prior(sds[1]), expected[0] - expected[1], 1e-5
    )


@pytest.mark.parametrize(
    ("body", "obstacle"),
    [
        ('return pt.tanh(stretch[:, None] * pm.Normal("z", dims=BOTH))', "cannot be undone"),
        (
            'return pm.Normal("z", dims=BOTH) * pm.modelcontext(None)["noise_spread"]',
            "computed from noise_spread",
        ),
        (
            'return (pm.Bernoulli("on", 0.4) * stretch)[:, None] * pm.Uniform("way", -1, 1, dims=BOTH)',
            "cannot be undone",
        ),
        (
            'return pm.Normal("z", 0, stretch[:, None] / pm.modelcontext(None)["noise_spread"], dims=BOTH)',
            "both the variability and",
        ),
        ('return pm.Normal("z", dims=BOTH) + pm.Normal.dist()', "has no name"),
        ('return pm.Normal("z", 0, stretch.mean(), dims=BOTH)', "variabilities of different proteins"),
    ],
)
def test_what_cannot_be_sampled_exactly_goes_to_nuts_with_the_reason(body, obstacle):
    choice = choice_for(f"\n{body}")[1]
    assert choice.sampler == "nuts" and obstacle in choice.obstacles[0]


def test_a_variable_with_no_data_still_limits_its_parent():
    body = """
        scale = pm.Normal("signed", 0.3, 0.3)
        pm.Normal("unseen", 0, scale)
        return scale * pm.Normal("z", dims=BOTH)"""
    chain, drawn = chain_of(choice_for(body)[1].kernel, np.random.default_rng(1)), []
    chain.steps.tuning = False
    with np.errstate(all="ignore"):
        for _ in range(200):
            chain.draw_effects(EffectEvidence(np.zeros((2, 2, PROTEINS)), np.zeros((2, PROTEINS))))
            drawn.append(chain.point["signed"])
    assert 0 < min(drawn) < 0.1


def test_a_scale_mixture_with_weights_for_each_protein_obeys_them():
    body = """
        weights = np.repeat([[0.9999, 0.0001], [0.0001, 0.9999]], 3, axis=0)
        own = ScaleMixtureNormal("own", weights, [0.02, 2.0], dims=BOTH)
        pm.modelcontext(None).set_initval(own, np.zeros((6, 2)))
        return own"""
    chain = chain_of(choice_for(body)[1].kernel, np.random.default_rng(1))
    with np.errstate(all="ignore"):
        evidence = EffectEvidence(np.zeros((2, 2, PROTEINS)), np.zeros((2, PROTEINS)))
        sizes = np.median(np.abs([chain.draw_effects(evidence)[0] for _ in range(300)]), axis=(0, 1))
    assert sizes[:3].max() < 0.05 and sizes[3:].min() > 0.5
