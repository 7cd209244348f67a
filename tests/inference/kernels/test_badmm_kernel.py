import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.graph.comparison import differences
from protmiss.inference.graph.nuts import sample_nuts
from protmiss.inference.kernels.badmm.elimination import Regressions, log_marginals, pattern_of
from protmiss.inference.kernels.badmm.kernel import BadmmKernel
from protmiss.models import badmm
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate


def kernel_of(model, frozen=()):
    return BadmmKernel(declaration_of(model), frozen)


def awkward():
    """Unequal shuffled batches, an empty channel, an unmeasured batch, a covariate, a flat reference."""
    exp = simulate(10, repeats=2)[0].isel(run=np.random.default_rng(0).permutation(24)[:20])
    exp["intensity"][:, 3] = np.nan
    exp["intensity"][1, exp["is_reference"].to_numpy()] = 17.0
    exp["measured"] = ~((exp["batch"] == "B2") & (exp["feature"] == exp["feature"][0])).T
    exp["intensity"] = exp["intensity"].where(exp["measured"])
    return exp.assign_coords(age=("run", np.arange(20.0) % 7))


DESIGNS = {
    "awkward": lambda: badmm.build(awkward(), "~ condition + age", link_covariates="batch"),
    "protein rows": lambda: badmm.build(simulate(10, features=1, repeats=2, references=2)[0]),
    "one batch": lambda: badmm.build(simulate(10, batches=1, link_intercept=50)[0]),
    "features alone": lambda: badmm.build(
        simulate(5, references=0)[0], by_feature=True, share_variances=False, link_slope=0
    ),
    "fixed link": lambda: badmm.build(simulate(10)[0], link="logit", link_slope=0.5, link_intercept=-8),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_kernel_has_the_density_of_the_graph_and_stays_finite(design):
    model = DESIGNS[design]()
    kernel = kernel_of(model)
    assert differences(model, kernel) == []
    draws = sample_gibbs(kernel, Settings(draws=10, tune=25, chains=1))
    assert all(np.isfinite(values).all() for values in (draws.recorded | draws.mean).values())


def test_a_graph_with_another_link_is_noticed():
    exp = simulate(10)[0]
    assert "intensity has another density" in differences(
        badmm.build(exp, link="logit"), kernel_of(badmm.build(exp))
    )


@pytest.mark.parametrize(
    "frozen", [{"link_slope", "sd_spread", "sd_trend"}, {"effect_weights", "link_level", "sd_location"}]
)
def test_only_frozen_variables_stay_still(frozen):
    kernel = kernel_of(badmm.build(simulate(20)[0]), frozen)
    recorded = sample_gibbs(kernel, Settings(draws=100, tune=10, chains=1)).recorded
    assert {name for name in kernel.shared if np.ptp(recorded[name], axis=1).max() == 0} == frozen


@given(st.integers(0, 10_000), st.integers(1, 70))
def test_elimination_gives_the_dense_marginal_likelihood(seed, proteins):
    rng = np.random.default_rng(seed)
    design, group = rng.normal(size=(7, 5)) * (rng.random((7, 5)) < 0.4), np.array([0, 0, 1, 2, 2])
    data = Regressions(*(rng.uniform(0.5, 2, (rows, proteins)) for rows in (7, 7, 3, 3)))
    data.prior_mean[1] = 0
    actual = log_marginals(pattern_of(scipy.sparse.csr_array(design), group), data, 1, np.array([0.0, 3.0]))

    weight, response, mean, precision = (values[:, -1] for values in data)
    for extra, value in zip((0, 3), actual[:, -1], strict=True):
        own = precision[group] + extra * (group == 1)
        covariance = np.diag(1 / weight) + design / own @ design.T
        expected = stats.multivariate_normal.logpdf(response, design @ mean[group], covariance)
        constant = np.log(weight / (2 * np.pi)).sum() + np.log(own).sum() - own @ mean[group] ** 2
        assert value + constant / 2 == pytest.approx(expected)


@pytest.mark.parametrize(("link", "features"), [("exponential", 2), ("logit", 1)])
@pytest.mark.slow
@pytest.mark.against_nuts
def test_nuts_and_gibbs_agree(link, features, assert_same_posterior):
    exp = simulate(6, features=features, batches=5, channels=4, batch_sd=1.2, changed=1, link=link, seed=4)[0]
    subject = exp["subject"].to_numpy().copy()
    if features == 1:  # a few repeats, so that the noise is also updated with the subjects integrated out
        subject[[9, 10, 11]] = subject[[1, 2, 3]]
    exp["intensity"][0, (exp["condition"] == "C2").to_numpy()] = np.nan  # for the update of sparse columns
    priors = {"gap_threshold_mean": -3, "gap_threshold_sd": 0.7, "gap_width_log_sd": 0.2}
    priors |= {"effect_scales": (0.4, 1.0), "unchanged_count": 2, "location_sd": 0.5, "spread_log_sd": 0.2}
    priors |= {"link_level_mean": 1.5, "link_level_sd": 0.3, "link_slope_mean": 0.4, "link_slope_sd": 0.1}
    if link == "exponential":  # away from the link's bound, at which NUTS diverges and is no reference
        priors |= {"link_level_mean": 2.5, "link_level_sd": 0.15, "location_sd": 0.3}
        priors |= {"link_slope_mean": 0.3, "link_slope_sd": 0.03, "spread_median": 0.3}
    model = badmm.build(exp.assign_coords(subject=("run", subject)), link=link, priors=priors)
    nuts = sample_nuts(model, Settings(draws=1500, tune=500, keep_all=True, cores=1)).recorded
    gibbs = sample_gibbs(kernel_of(model), Settings(draws=1500, chains=2, keep_all=True, cores=1)).recorded
    assert_same_posterior({variable.name: nuts[variable.name] for variable in model.free_RVs}, gibbs)


def test_intervals_cover_and_only_the_link_removes_the_bias_of_the_level():
    exp, truth = simulate(
        1200, features=1.3, batches=6, channels=4, changed=1, batch_sd=1.2, link="logit", seed=2
    )
    settings = Settings(draws=250, tune=60, chains=1)
    modelled = sample_gibbs(kernel_of(badmm.build(exp, link="logit")), settings)
    lower, upper = np.quantile(np.diff(modelled.recorded["effect"][0])[..., 0], [0.025, 0.975], axis=0)
    change = truth["effect"].diff("condition").to_numpy()[:, 0]
    assert 0.93 < np.mean((lower < change) & (change < upper)) < 0.97

    ignored = sample_gibbs(kernel_of(badmm.build(exp, link="logit", link_slope=0)), Settings(40, 30, 1))
    is_seen = exp["intensity"].notnull().any("run").to_numpy()
    with_link, without = (
        np.mean((draws.mean["feature_level"] - truth["feature_level"].to_numpy())[is_seen])
        for draws in (modelled, ignored)
    )
    assert abs(with_link) < 0.07 < 0.15 < without
