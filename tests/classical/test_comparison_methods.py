import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from protmiss.classical import comparison_methods as methods
from protmiss.classical.imputation import IMPUTATIONS, imputed_intensities
from protmiss.experiment.errors import InputError
from protmiss.experiment.fold_change_table import COLUMNS


@pytest.fixture
def exp(experiment_for):
    return experiment_for(proteins=4, features=5, missing=0.2, condition=list("AAABBB"))


def cells_of(exp):
    return exp["intensity"].to_dataframe().reset_index().dropna(subset="intensity")


@pytest.mark.parametrize(
    ("method", "formula"),
    [
        (methods.one_way_anova, "intensity ~ condition"),
        (methods.two_way_anova, "intensity ~ condition + feature"),
    ],
)
def test_anovas_match_statsmodels(exp, method, formula):
    table = method(exp)
    assert tuple(table.columns) == (*COLUMNS, "pvalue", "df")
    for (_, cells), (_, row) in zip(cells_of(exp).groupby("protein"), table.iterrows(), strict=True):
        fit = smf.ols(formula, cells).fit()
        expected = [values["condition[T.B]"] for values in (fit.params, fit.bse, fit.pvalues)]
        assert row[["log2fc", "sd", "pvalue"]].tolist() == pytest.approx(expected)


def test_mixed_model_matches_statsmodels(exp):
    fit = smf.mixedlm("intensity ~ 0 + protein + protein:condition", cells_of(exp), groups="feature").fit()
    table = methods.mixed_model(exp)
    np.testing.assert_allclose(table["log2fc"], fit.fe_params.iloc[4:], atol=1e-4)
    np.testing.assert_allclose(table["sd"], fit.bse_fe.iloc[4:], rtol=1e-3)


def test_m3_is_the_best_linear_predictor_under_the_dense_likelihood(experiment_for):
    exp = experiment_for(proteins=6, features=3, missing=0.2, condition=list("AB"))
    cells = cells_of(exp)
    side, y = (cells["condition"] == "B").to_numpy() - 0.5, cells["intensity"].to_numpy()
    change = (cells["protein"].to_numpy()[:, None] == np.unique(cells["protein"])) * side[:, None]
    parts = [
        np.eye(len(y)),
        cells["feature"].to_numpy()[:, None] == cells["feature"].to_numpy(),
        change @ change.T,
    ]

    def law(point):
        return point[0] + point[1] * side, np.tensordot(np.exp(point[2:]), parts, 1)

    best = minimize(lambda point: -multivariate_normal.logpdf(y, *law(point)), [20, 0, -2, 0, 0]).x
    mean, covariance = law(best)
    expected = best[1] + np.exp(best[4]) * change.T @ np.linalg.solve(covariance, y - mean)
    np.testing.assert_allclose(methods.m3(exp)["log2fc"], expected, atol=1e-3)


def test_summaries_of_a_small_table(experiment_for):
    exp = experiment_for(proteins=1, features=4, condition=list("AB"))
    exp["intensity"][:] = [[10, 11], [12, 14], [13, 19], [np.nan, 9]]
    assert methods.median_ratio(exp)["log2fc"].item() == pytest.approx(2)
    assert methods.qrollup(exp)["log2fc"].item() == pytest.approx((19 + 14 + 11) / 3 - (13 + 12) / 2)
    total = np.log2((2**11 + 2**14 + 2**19 + 2**9) / (2**10 + 2**12 + 2**13))
    assert methods.log_sum(exp, reference="B")["log2fc"].item() == pytest.approx(-total)


def test_reference_ratios_remove_the_batches(experiment_for):
    exp = experiment_for(
        condition=list("NAANBB"), batch=list("xxxyyy"), is_reference=[True, False, False] * 2
    )
    exp["intensity"][:] = np.array([0, 1, 1.2, 5, 8, 8.2]) + np.arange(24)[:, None]
    np.testing.assert_allclose(methods.reference_ratio(exp)["log2fc"], 2)
    with pytest.raises(InputError, match="reference channel"):
        methods.reference_ratio(experiment_for(condition=list("AABB")))


@pytest.mark.parametrize("name", IMPUTATIONS)
def test_imputations_fill_only_the_gaps_of_features_that_were_seen(exp, name):
    exp["intensity"][0] = np.nan
    values, filled = exp["intensity"].to_numpy(), imputed_intensities(exp, name)
    assert np.isnan(filled[0]).all()
    assert np.isfinite(filled[1:]).all()
    np.testing.assert_array_equal(filled[values == values], values[values == values])


def test_imputed_values(experiment_for):
    exp = experiment_for(proteins=1, features=30, condition=list("AABB"))
    exp["intensity"][:] = values = np.linspace(10, 25, 30)[:, None] + [0, 1, 2, 3]
    exp["intensity"][15, 0] = np.nan
    filled = {name: imputed_intensities(exp, name)[15, 0] for name in IMPUTATIONS}
    assert filled["column-minimum"] == 10
    assert filled["column-mean"] == pytest.approx(np.delete(values[:, 0], 15).mean())
    assert filled["peptide-minimum"] == values[15, 1]
    assert (filled["knn"], filled["svd"]) == pytest.approx((values[15, 0],) * 2, abs=0.01)


def test_nearest_neighbours_follow_their_definition_in_blocks(exp, monkeypatch):
    monkeypatch.setattr("protmiss.classical.imputation._DISTANCES_AT_ONCE", 100)
    values = np.random.default_rng(0).normal(20, 2, exp["intensity"].shape)
    values[np.random.default_rng(1).random(values.shape) < 0.2] = np.nan
    exp["intensity"][:] = values
    filled, table = imputed_intensities(exp, "knn"), pd.DataFrame(values)
    assert np.isnan(values).sum() > 10
    for row, run in np.argwhere(np.isnan(values)):
        apart = np.sqrt(((table - table.loc[row]) ** 2).mean(axis=1))[table[run].notna()].nsmallest(10)
        assert filled[row, run] == pytest.approx(np.average(table[run][apart.index], weights=1 / apart))


def test_a_twin_decides_alone_and_a_feature_without_neighbours_gets_the_runs_mean():
    values = np.array([[1, np.nan, np.nan], [1, 5, np.nan], [2, 9, np.nan], [np.nan, np.nan, 3]])
    filled = IMPUTATIONS["knn"](values)
    assert (filled[0, 1], filled[3, 1]) == pytest.approx((5, 7))
