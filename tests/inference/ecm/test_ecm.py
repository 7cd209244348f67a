import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import protmiss
from protmiss.experiment.design import make_design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.inference.ecm.features import Channels, FixedLink, fit_features
from protmiss.inference.ecm.fit import fit_ecm, rows_of
from protmiss.inference.ecm.significance import permuted
from protmiss.inference.kernels.badmm.link import missing_moments
from protmiss.models.simulate.badmm import simulate


@pytest.mark.parametrize("slope", [0, 0.14])
def test_matches_the_mixemm_package_at_convergence(shared_data, slope):
    folder = shared_data / "reference" / "mixemm"
    data, results, effects = (
        pd.read_csv(folder / f"{n}.csv") for n in ("input", "results", "random_effects")
    )
    batch = data["batch"].to_numpy() - 1
    channels = Channels(data[["x1", "x2"]].to_numpy(float), batch, data["is_reference"].to_numpy(bool))
    is_missing = data.groupby("batch")["y"].count().to_numpy()[None] == 0
    fit = fit_features(data["y"].to_numpy()[None], is_missing, channels, FixedLink(False, np.ones(36), slope))

    tight = results[(results["gamma"] == slope) & (results["convergence"] == "tight")].iloc[0]
    actual = [*fit.coefficients[0], *np.sqrt(np.diag(fit.covariance[0])), *fit.variances[0]]
    expected = tight[["alpha1", "alpha2", "se1", "se2", "sigma_sq", "sigma0_sq", "D"]].to_numpy(float)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-4)
    np.testing.assert_allclose(
        fit.batch_effect[0], effects["b"][effects["gamma"] == slope], rtol=0, atol=1e-4
    )
    assert fit.steps[0] < 100


@pytest.mark.parametrize("link", ["exponential", "logit"])
def test_reaches_the_maximum_of_the_dense_likelihood(link):
    exp = simulate(1, features=1, batches=14, channels=4, batch_sd=1.5, gaps=0.1, reference_sd=0.5, seed=3)[0]
    rows = rows_of(exp, make_design(exp))
    value, missing, (_, batch, is_reference) = (
        rows.values[0],
        rows.batches.is_missing[0],
        vars(rows.channels).values(),
    )
    design, level = rows.channels.design[:, :3], np.linspace(0, 1, 14) - 0.5 * np.nanmean(value)
    assert missing.any()

    def log_likelihood(parameters):
        mean, (noise, reference, between) = design @ parameters[:3], parameters[3:] ** 2
        covariance = np.diag(np.where(is_reference, reference, noise)) + between * (batch[:, None] == batch)
        seen = ~np.isnan(value)
        total = stats.multivariate_normal.logpdf(value[seen], mean[seen], covariance[np.ix_(seen, seen)])
        for q in np.flatnonzero(missing):
            sd = np.sqrt(covariance[np.ix_(batch == q, batch == q)].mean())
            total += missing_moments(link == "logit", level[q] + 0.5 * mean[batch == q].mean(), 0.5 * sd)[0]
        return total

    channels = Channels(design, batch, is_reference)
    fit = fit_features(value[None], missing[None], channels, FixedLink(link == "logit", level, 0.5))
    best = optimize.minimize(lambda p: -log_likelihood(p), [np.nanmean(value), 0, 0, 0.4, 0.4, 1])
    assert fit.log_likelihood[0] == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(
        [*fit.coefficients[0], *fit.variances[0]], [*best.x[:3], *best.x[3:] ** 2], atol=1e-3
    )


def test_intervals_cover_and_only_the_link_removes_the_bias_of_the_level():
    exp, truth = simulate(1000, features=1, batches=30, batch_sd=1.2, link="logit", seed=2)
    link = {name: truth.attrs[name] for name in ("link", "link_intercept", "link_slope")}
    modelled, ignored = fit_ecm(exp, **link), fit_ecm(exp, link_slope=0)
    table = protmiss.contrasts(modelled)
    change = truth["effect"].diff("condition").to_numpy()[:, 0]
    assert 0.93 < ((table["lower"] < change) & (change < table["upper"]))[table["sd"] > 0].mean() < 0.97

    level = truth["feature_level"].to_numpy() + truth["effect"].to_numpy().mean(axis=1)
    errors = [
        fit["estimates"]["coefficients"].to_numpy() @ [1, 0, 0.5, 0.5] - level for fit in (modelled, ignored)
    ]
    with_link, without = (stats.ttest_1samp(error, 0, nan_policy="omit").statistic for error in errors)
    assert abs(with_link) < 3 < 10 < without


def test_profile_estimate_is_nearer_the_link_than_the_available_case_one():
    exp, truth = simulate(
        300,
        features=1,
        batches=30,
        channels=3,
        batch_sd=1.6,
        link="logit",
        link_slope=1.5,
        link_intercept=-26,
    )
    profile, binomial = (
        float(fit_ecm(exp, link="logit", link_estimate=method)["estimates"]["link_slope"])
        for method in ("profile", "binomial")
    )
    assert profile == pytest.approx(truth.link_slope, rel=0.1)
    assert abs(profile - truth.link_slope) < abs(binomial - truth.link_slope)


def test_permutation_test_holds_its_level_when_all_batches_are_laid_out_alike():
    exp, truth = simulate(300, features=1, batches=6, channels=5, gaps=0, link_intercept=50, effect_sd=2)
    pvalue = protmiss.contrasts(fit_ecm(exp, permutations=19))["pvalue"]
    change = np.abs(truth["effect"].diff("condition").to_numpy()[:, 0])
    assert (
        stats.binomtest(int((pvalue[change == 0] <= 0.1).sum()), int((change == 0).sum()), 0.1).pvalue > 0.01
    )
    assert (pvalue[change > 1] == 0.05).all()


@given(st.lists(st.integers(1, 4), min_size=1, max_size=6), st.integers(0, 99))
def test_permutation_keeps_references_and_the_company_of_each_batch(sizes, seed):
    batch = np.repeat(np.arange(len(sizes)), np.add(sizes, 1))
    is_reference = np.append(True, np.diff(batch) > 0)
    channels = Channels(np.arange(len(batch))[:, None], batch, is_reference)
    source = permuted(channels, np.random.default_rng(seed)).design[:, 0]
    assert sorted(source) == list(range(len(batch)))
    assert (source[is_reference] == np.flatnonzero(is_reference)).all()
    assert all(len(set(batch[source[(batch == q) & ~is_reference]])) == 1 for q in range(len(sizes)))


def test_every_gap_in_the_table_has_a_status():
    exp = simulate(5, features=1, gaps=0, link_intercept=50)[0]
    values, condition = exp["intensity"].to_numpy(), exp["condition"].to_numpy()
    values[0, 6:] = np.nan
    values[1, condition == "C2"] = np.nan
    values[2] = np.nan
    values[3, np.setdiff1d(range(24), [1, 2, 7])] = np.nan
    table = protmiss.contrasts(fit_ecm(exp))
    assert list(table["status"]) == ["too_few_batches", "one_sided", "missing", "too_few_values", "matched"]
    assert list(table["pvalue"].notna()) == list(table["log2fc"].notna()) == [False] * 4 + [True]


def test_one_batch_is_a_t_test():
    exp = simulate(20, features=1, batches=1, channels=8, references=0, gaps=0, link_intercept=50)[0]
    values = exp["intensity"].to_numpy()
    expected = stats.ttest_ind(values[:, 1::2], values[:, ::2], axis=1).pvalue
    np.testing.assert_allclose(protmiss.contrasts(fit_ecm(exp))["pvalue"], expected, rtol=1e-4)


def test_peptide_rows_give_proteins_unless_asked_otherwise():
    exp, truth = simulate(40, batches=8)
    table = protmiss.contrasts(fit_ecm(exp))
    assert list(table["protein"]) == list(truth["protein"].to_numpy())
    assert table["log2fc"].corr(pd.Series(truth["effect"].diff("condition").to_numpy()[:, 0])) > 0.9
    assert list(protmiss.contrasts(fit_ecm(exp, by_feature=True))["protein"]) == list(
        exp["feature"].to_numpy()
    )


def test_warns_that_it_ignores_subjects():
    with pytest.warns(ProtmissWarning, match="no effect for a subject"):
        fit_ecm(simulate(5, repeats=2)[0])


@pytest.mark.parametrize(
    "options",
    [{"link_estimate": "mean"}, {"permutations": -1}, {"link_estimate": "least_squares", "link": "logit"}],
)
def test_refuses_bad_options(options):
    with pytest.raises(InputError, match=r"link_estimate|permutations|least_squares"):
        fit_ecm(simulate(5)[0], **options)
