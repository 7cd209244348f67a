import logging

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from protmiss.classical.msstats.workflow import fit_msstats, msstats_contrasts
from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.dataset import sample_table, with_provenance
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.result import design_of
from protmiss.studies.benchmarks.msstats import VARIANTS, distance_from_r

GROUPS = list("AAAABBBB")


def table_of(result):
    return msstats_contrasts(result, resolve_contrasts(design_of(result)))


def summaries(result):
    return result["summary"]["abundance_mean"].to_numpy()


@pytest.mark.parametrize("variant", VARIANTS)
def test_matches_r(shared_data, variant):
    distance = distance_from_r(shared_data, variant)
    assert distance["run summaries"] < 1e-6
    assert max(distance.values()) < 1e-4


def test_groups_get_the_t_test(experiment_for):
    result = fit_msstats(experiment_for(condition=GROUPS, missing=0.1))
    expected, table = (
        stats.ttest_ind(summaries(result)[:, 4:], summaries(result)[:, :4], axis=1),
        table_of(result),
    )
    np.testing.assert_allclose(table["pvalue"], expected.pvalue)
    np.testing.assert_allclose(table[["lower", "upper"]].T, expected.confidence_interval())


def test_pairs_get_the_paired_t_test(experiment_for):
    result = fit_msstats(experiment_for(condition=GROUPS, subject=list("wxyzwxyz")), normalize="none")
    varies = result["estimates"]["subject_ratio"].to_numpy() > 0
    expected = stats.ttest_rel(summaries(result)[:, 4:], summaries(result)[:, :4], axis=1)
    assert varies.sum() > 3
    np.testing.assert_allclose(table_of(result)["pvalue"][varies], expected.pvalue[varies], rtol=1e-5)


def test_technical_replicates_get_the_standard_error_of_subject_means(experiment_for):
    result = fit_msstats(experiment_for(condition=GROUPS, subject=list("wwxxyyzz")), normalize="none")
    means = summaries(result).reshape(-1, 2, 2, 2).mean(axis=3)
    varies, table = result["estimates"]["subject_ratio"].to_numpy() > 0, table_of(result)
    assert varies.sum() > 3
    np.testing.assert_allclose(
        table["sd"][varies], np.sqrt(means.var(axis=2, ddof=1).mean(axis=1))[varies], rtol=1e-5
    )
    assert (table["df"] == 4).all()


def test_a_time_course_with_technical_replicates_has_two_random_effects(experiment_for):
    exp = experiment_for(condition=list("AABBCC") * 4, subject=np.repeat(list("wxyz"), 6))
    result = fit_msstats(exp)
    assert {"subject_ratio", "sample_ratio"} <= set(result["estimates"].data_vars)
    assert (table_of(result)["df"] == 12).all()


def test_covariates_are_honoured(experiment_for):
    exp = experiment_for(condition=GROUPS, age=[30.0, 41, 52, 38, 60, 45, 33, 58])
    result = fit_msstats(exp, "~ condition + age")
    expected = smf.ols("y ~ condition + age", sample_table(exp).assign(y=summaries(result)[0])).fit()
    row = table_of(result).iloc[0]
    assert (row["log2fc"], row["sd"], row["df"]) == pytest.approx(
        (expected.params.iloc[1], expected.bse.iloc[1], 5)
    )


def test_bioreplicate_pairs_only_if_the_input_had_that_column(experiment_for, caplog):
    exp = experiment_for(condition=GROUPS, replicate=list("12341234"))
    assert (table_of(fit_msstats(exp))["df"] == 6).all()
    with caplog.at_level(logging.INFO, "protmiss"):
        assert (table_of(fit_msstats(with_provenance(exp, bioreplicate_column="replicate")))["df"] == 3).all()
    assert "8 samples from 4 subjects" in caplog.text


def test_a_protein_absent_from_a_condition_keeps_its_other_contrasts(experiment_for):
    exp = experiment_for(condition=list("AAABBBCCC"))
    exp["intensity"][:4, 3:6] = np.nan
    exp["intensity"][4:8, 2:] = np.nan
    result = fit_msstats(exp)
    table = table_of(result).set_index(["protein", "contrast"])
    assert table.loc[("P0", "B vs A"), "status"] == "one_sided"
    assert table.loc[("P0", "B vs A"), ["log2fc", "pvalue", "qvalue"]].isna().all()
    own = summaries(result)[0]
    assert table.loc[("P0", "C vs A"), ["log2fc", "df"]].tolist() == pytest.approx(
        [own[6:].mean() - own[:3].mean(), 4]
    )
    assert (table.loc["P1", "status"] == "missing").all()  # two values a feature are too few


def test_cells_that_were_not_measured_are_not_imputed(experiment_for):
    exp = experiment_for(condition=GROUPS)
    exp["intensity"][0, :2] = np.nan
    measured = np.ones(exp["intensity"].shape, bool)
    measured[0, 0] = False
    imputed = fit_msstats(exp.assign(measured=(("feature", "run"), measured)))["summary"]["imputed"]
    assert imputed[0, :2].notnull().to_numpy().tolist() == [False, True]


def test_other_summaries(experiment_for):
    exp = experiment_for(condition=GROUPS, proteins=1, missing=0.15)
    cells = exp["intensity"].to_series().rename("y").reset_index()
    fitted = smf.ols("y ~ feature + run", cells).fit().predict(cells).to_numpy().reshape(4, 8)
    linear, total = (
        summaries(fit_msstats(exp, normalize="none", summary=name))[0] for name in ("linear", "log-sum")
    )
    np.testing.assert_allclose(linear, fitted.mean(axis=0))
    np.testing.assert_allclose(total, np.log2(np.nansum(2 ** exp["intensity"].to_numpy(), axis=0)))


def test_standards_are_held_constant(experiment_for):
    result = fit_msstats(
        experiment_for(condition=GROUPS), normalize="standards", standards=["P2"], summary="linear"
    )
    assert np.ptp(summaries(result)[2]) < 1e-8


@pytest.mark.parametrize("normalize", ["none", "median", "quantile"])
def test_labelled_references_cancel_what_they_share_with_the_sample(experiment_for, normalize):
    exp = experiment_for(condition=GROUPS)
    drift = np.random.default_rng(1).normal(size=(6, 8)).repeat(4, axis=0)
    heavy = exp["intensity"] * 0 + exp["intensity"].mean("run") + drift
    exp = exp.assign(heavy=heavy, intensity=heavy + np.repeat([0, 1.5], 4))
    table = table_of(fit_msstats(exp, normalize=normalize, impute=False, summary="linear"))
    np.testing.assert_allclose(table["log2fc"], 1.5)


def test_a_batch_without_a_reference_channel_is_reported(experiment_for):
    is_reference = [True, False, False] * 2 + [False] * 3
    columns = {"batch": list("xxxyyyzzz"), "channel": list("123") * 3, "is_reference": is_reference}
    exp = experiment_for(condition=list("NABNABAAB"), **columns)
    with pytest.warns(ProtmissWarning, match="no reference channel and are left out: z"):
        values = summaries(fit_msstats(exp))
    np.testing.assert_allclose(values[:, 0], values[:, 3])
    assert np.isnan(values[:, 6:]).all()


DESIGNS = [
    {"condition": GROUPS},
    {"condition": GROUPS, "subject": list("wxyzwxyz")},
    {"condition": GROUPS, "subject": list("wwxxwwxx")},
    {"condition": list("AABB") * 4, "batch": np.repeat(list("wxyz"), 4), "channel": list("1234") * 4}
    | {"mixture": np.repeat(list("mn"), 8), "subject": list("abcdabcdefghefgh")},
]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::protmiss.experiment.errors.ProtmissWarning")
@settings(max_examples=16)
@given(st.sampled_from(DESIGNS), st.integers(1, 3), st.booleans(), st.integers(0, 10_000))
def test_sparse_data_in_any_order_give_the_same_finite_table(
    experiment_for, design, features, moderated, seed
):
    exp = experiment_for(20, features, missing=0.35, seed=seed, **design)
    shuffled = exp.isel(feature=np.random.default_rng(seed).permutation(exp.sizes["feature"]))
    first, second = (
        table_of(fit_msstats(each, moderated=moderated, impute=False)).set_index("protein").sort_index()
        for each in (exp, shuffled)
    )
    assert first["pvalue"].notna().any()
    assert not np.isinf(first.select_dtypes(float)).any(axis=None)
    pd.testing.assert_frame_equal(first, second, rtol=1e-4)


def test_without_replicates_there_are_fold_changes_only(experiment_for):
    with pytest.warns(ProtmissWarning, match="no tests"):
        table = table_of(fit_msstats(experiment_for(condition=list("ABC"))))
    assert table["log2fc"].notna().all()
    assert table["pvalue"].isna().all()


@pytest.mark.parametrize(
    ("conditions", "options", "message"),
    [
        ("AB", {}, "more than two intensities"),
        ("AABB", {"summary": "mean"}, "median-polish"),
        ("AABB", {"impute": "never"}, "true or false"),
        ("AABB", {"normalize": "standards"}, "together"),
        ("AABB", {"normalize": "standards", "standards": ["P99"]}, "neither a protein nor a peptide"),
    ],
)
def test_refusals(experiment_for, conditions, options, message):
    with pytest.raises(InputError, match=message):
        fit_msstats(experiment_for(condition=list(conditions)), **options)
