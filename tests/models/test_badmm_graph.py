import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.design import make_design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.inference.graph.evaluation import completed, log_densities
from protmiss.models import badmm
from protmiss.models.parts.batch_design import batch_status, replicate_levels
from protmiss.models.parts.batch_link import LINKS, missing_chance
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate


def relabelled(exp, **columns):
    return exp.assign_coords(
        {name: ("run", np.array(list(values), object)) for name, values in columns.items()}
    )


@pytest.mark.parametrize("link", LINKS)
def test_likelihood_is_a_multivariate_normal_times_the_link(link):
    exp = simulate(1, features=1, batches=3, channels=4, gaps=0, link_intercept=50)[0]
    value = exp["intensity"].to_numpy()[0]
    value[[1, 8, 9, 10, 11]] = np.nan
    intercept = 0.8 - 0.5 * np.nanmin(value)
    model = badmm.build(exp, link=link, link_slope=0.5, link_intercept=intercept, gaps="random")
    known = {"feature_level": [np.nanmin(value)], "effect_0": [[0.1, -0.4]], "reference_effect": [0.3]}
    known |= {"noise_sd": [0.5], "reference_sd": [0.2], "batch_sd": [1.5]}
    actual = log_densities(model)(completed(model, known))["intensity"]

    mean = (
        np.nanmin(value) + exp["condition"].to_pandas().map({"pool": 0.3, "C1": 0.1, "C2": -0.4}).to_numpy()
    )
    covariance = np.diag([0.04, 0.25, 0.25, 0.25]) + 1.5**2
    expected = 0.0
    for seen in ([0, 2, 3], [4, 5, 6, 7]):
        within = np.ix_(np.mod(seen, 4), np.mod(seen, 4))
        expected += stats.multivariate_normal.logpdf(value[seen], mean[seen], covariance[within])
        expected += np.log1p(-missing_chance(link, intercept + 0.5 * value[seen].mean()))
    lost = np.random.default_rng(0).multivariate_normal(mean[8:], covariance, 400_000)
    chance = missing_chance(link, intercept + 0.5 * lost.mean(axis=1))
    assert actual == pytest.approx(
        expected + np.log(chance.mean()), abs=4 * stats.sem(chance) / chance.mean()
    )


def test_gaps_in_a_batch_share_its_effect():
    exp = simulate(1, features=1, batches=2, channels=5, gaps=0, link_intercept=50)[0]
    value = exp["intensity"].to_numpy()[0]
    value[[2, 4, 7]] = np.nan
    model, level = badmm.build(exp), np.nanmean(value)
    threshold = level - 1.5 + np.arange(10) / 10
    known = {"feature_level": [level], "effect_0": [[0.1, -1.4]], "reference_effect": [0.3]}
    known |= {"noise_sd": [0.5], "reference_sd": [0.5], "batch_sd": [1.5]}
    known |= {"gap_threshold": threshold, "gap_width": 0.4, "random_gap_share": 0.03}
    mean = level + exp["condition"].to_pandas().map({"pool": 0.3, "C1": 0.1, "C2": -1.4}).to_numpy()

    def joint(batch_effect, runs):
        seen = stats.norm.pdf(value, mean + batch_effect, 0.5) * 0.97 * stats.norm.cdf(value, threshold, 0.4)
        lost = 0.03 + 0.97 * stats.norm.cdf(threshold, mean + batch_effect, np.hypot(0.5, 0.4))
        return stats.norm.pdf(batch_effect, 0, 1.5) * np.where(np.isnan(value), lost, seen)[runs].prod()

    by_batch = [integrate.quad(joint, -6, 6, (runs,), epsabs=0)[0] for runs in (slice(5), slice(5, 10))]
    actual = log_densities(model)(completed(model, known))["intensity"]
    assert actual == pytest.approx(np.log(by_batch).sum(), abs=1e-3)


def test_gaps_are_evidence_only_among_intensities():
    exp = simulate(30)[0]
    ratios = exp.assign(intensity=exp["intensity"] - exp["intensity"].mean("run"))
    chosen = [
        declaration_of(badmm.build(each)).options["gaps"] for each in (exp, ratios, simulate(30, gaps=0)[0])
    ]
    assert chosen == ["faint", "random", "random"]


def test_prior_draws_lose_whole_batches_and_the_faint_ones_more():
    model = badmm.build(
        simulate(300, features=1)[0], link="logit", link_slope=1, link_intercept=-18, gaps="random"
    )
    level, drawn = pm.draw([model["feature_level"], model["intensity"]], random_seed=1, mode="FAST_COMPILE")
    is_lost = np.isneginf(drawn).reshape(300, 4, 6)
    assert (is_lost.all(axis=2) == is_lost.any(axis=2)).all()
    assert is_lost[level < 16].mean() > 0.7 > 0.3 > is_lost[level > 20].mean()


@pytest.mark.parametrize(
    ("features", "condition", "subject", "expected"),
    [
        (1, "ABABABAB", "12345678", []),
        (3, "ABABABAB", "12345678", ["run"]),
        (1, "ABABABAB", "12341234", ["subject"]),
        (1, "ABABABAB", "11223344", ["subject"]),
        (3, "ABABABAB", "11221122", ["run", "sample", "subject"]),
        (1, "ABABABAB", "12121212", []),
    ],
)
def test_levels_of_replication_follow_the_subjects(features, condition, subject, expected):
    exp = simulate(5, features=features, batches=2, channels=4, references=0)[0]
    exp = relabelled(exp, condition=condition, subject=subject)
    assert list(replicate_levels(exp, make_design(exp))) == expected


@pytest.mark.parametrize(
    ("references", "condition", "phrase", "status"),
    [
        (0, "AAAABBBB", "Nothing links the two sides of 'B vs A'", ["unmatched"]),
        (1, "pAAApBBB", "Only the reference channels link", ["indirect"]),
        (0, "AACCBBBB", "Still estimated within batches: 'C vs A'", ["matched", "unmatched"]),
    ],
)
def test_confounding_with_batch_says_what_is_left(references, condition, phrase, status):
    exp = simulate(1, features=1, batches=2, channels=4, references=references, gaps=0, link_intercept=50)[0]
    exp = relabelled(exp, condition=condition)
    with pytest.warns(ProtmissWarning, match=f"confounded with batch.*{phrase}"):
        design = declaration_of(badmm.build(exp)).design
    assert list(batch_status(exp, design, resolve_contrasts(design))[0]) == status


def test_conditions_linked_through_another_are_not_confounded():
    exp = simulate(1, features=1, batches=2, channels=4, references=0, gaps=0, link_intercept=50)[0]
    exp = relabelled(exp, condition="AACCCCBB")
    with warnings.catch_warnings():
        warnings.simplefilter("error", ProtmissWarning)
        design = declaration_of(badmm.build(exp)).design
    assert list(batch_status(exp, design, resolve_contrasts(design))[0]) == ["matched", "indirect"]


def test_log_ratios_get_the_logit_with_its_available_case_slope():
    exp, truth = simulate(400, features=1, batches=12, batch_sd=0.3, link="logit")
    intensity = exp["intensity"]
    options = declaration_of(badmm.build(exp.assign(intensity=intensity - 18))).options
    assert (options["link"], options["link_slope"]) == ("logit", pytest.approx(truth.link_slope, rel=0.15))
    centred = exp.assign(intensity=intensity - intensity.median("run"))
    assert declaration_of(badmm.build(centred)).options["link_slope"] == 0
    assert "link_slope" in badmm.build(centred, priors={"link_slope_sd": 0.5}).named_vars


def test_a_channel_used_twice_is_refused_by_name():
    exp = relabelled(simulate(3, batches=2, channels=3)[0], channel="123133")
    with pytest.raises(InputError, match=r"channel '3' of batch 'B2' to the runs B2_2, B2_3"):
        badmm.build(exp)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"link": "probit"}, "no link 'probit'"),
        ({"link": "exponential", "link_covariates": "batch"}, "Only the logit"),
        ({"link_covariates": "channel"}, "one value in batch 'B1'"),
        ({"link_covariates": ["day"]}, "not in the sample table"),
        ({"link_slope": "steep"}, "link_slope cannot be"),
        ({"link_intercept": 1}, "without link_slope"),
        ({"link_slope": 0.1, "link_intercept": -5}, "always missing"),
        ({"gaps": "ignored"}, "Choose faint or random"),
        ({"by_feature": "no"}, "true or false"),
    ],
)
def test_bad_options_are_refused(options, phrase):
    with pytest.raises(InputError, match=phrase):
        badmm.build(simulate(3)[0], **options)


def test_data_without_batches_are_refused():
    with pytest.raises(InputError, match="no 'batch' column"):
        badmm.build(simulate(3)[0].drop_vars("batch"))
