import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from protmiss.cli import main
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.studies.known_truth import scored
from protmiss.studies.papers import iprg as study_iprg
from protmiss.studies.papers import m5 as study_m5
from protmiss.studies.papers import smp as study_smp
from protmiss.studies.papers.mechanisms import MECHANISMS, lose
from protmiss.studies.replicates import Plan, map_replicates


def study(*arguments):
    return CliRunner().invoke(main, ["study", *map(str, arguments)])


def test_m5_has_the_papers_error_and_nominal_coverage():
    table = study_m5.by_category(Plan(replicates=20, cores=1), ("M5",)).set_index("status")
    assert table.loc["matched", "mse"] == pytest.approx(0.26, abs=0.03)
    assert table.loc["one_sided", "mse"] == pytest.approx(2.7, abs=0.5)
    assert table.loc[["matched", "one_sided"], "coverage"].between(0.93, 0.97).all()


def test_the_command_writes_a_study_and_keeps_it(tmp_path):
    result = study("m5", "--quick", "--out", tmp_path, "--seed", 3)
    assert result.exit_code == 0, result.output
    assert "parts on real data are left out" in result.stderr
    assert json.loads((tmp_path / "study.json").read_text(encoding="utf-8"))["seed"] == 3
    assert (tmp_path / "categories.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv(tmp_path / "categories.tsv", sep="\t")
    errors = table[table["status"] == "matched"].set_index("method")["mse"]
    assert tuple(errors.index) == study_m5.METHODS
    assert errors["M5"] < errors["median ratio"] < errors["one-way ANOVA"]

    again = study("m5", "--quick", "--out", tmp_path)
    assert again.exit_code == 2
    assert "--force" in again.stderr


def test_a_study_that_lacks_its_data_says_where_it_looked(tmp_path):
    result = study("iprg", "--data", tmp_path, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert "iprg2015" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore:Without --data")
def test_smp_beats_imputation_under_every_mechanism():
    table = study_smp.run(Plan(quick=True)).tables["two_samples"]
    errors = table.pivot(index="mechanism", columns="method", values="rmse")
    assert errors.shape == (3, 6)
    assert (errors["SMP"] < errors[["cMin", "cMean", "one-way ANOVA"]].min(axis=1)).all()


def test_the_smp_study_on_real_data(shared_data):
    tables = study_smp.run(Plan(quick=True, data=shared_data)).tables
    errors = tables["complete_cases"].pivot(index="method", columns="percent_missing", values="mse")
    assert (errors[50] > errors[1]).all()
    coverage = tables["known_truth"].set_index(["contrasts", "method"])["coverage"]
    assert coverage["inestimable", "SMP"] > coverage["inestimable", "KNN"]
    assert ("inestimable", "two-way ANOVA") not in coverage


def test_iprg_counts_all_36_comparisons(shared_data):
    calls = study_iprg.run(Plan(quick=True, data=shared_data)).tables["calls"].set_index("method")
    assert (calls.loc[["robust", "msstats"], "spiked"] == 36).all()
    assert (calls.loc[["robust", "msstats"], "true_positives"] > 20).all()


def test_replicates_do_not_depend_on_the_number_of_cores():
    cases = [0, 0, 2**32]
    one, two = (map_replicates(max, cases, Plan(cores=cores)) for cores in (1, 2))
    assert one == two
    assert one[0] != one[1]
    assert one[2] == 2**32
    assert map_replicates(max, cases, Plan(cores=1, seed=2)) != one


@given(mechanism=st.sampled_from(list(MECHANISMS)), share=st.floats(0.01, 0.6))
def test_a_mechanism_loses_its_share_and_mostly_faint_values(mechanism, share):
    exp, truth = simulate_m5(300)
    complete = truth["complete"].to_numpy()
    chance = np.random.default_rng(2).random(complete.shape)
    lost = lose(exp, complete, mechanism, share, chance)["intensity"].isnull().to_numpy()
    assert lost.mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / lost.size))
    assert complete[lost].mean() < complete[~lost].mean()


def test_scores_follow_the_direction_of_each_contrast():
    levels = pd.DataFrame({"A": [1.0], "B": [3.0]}, index=["p"])
    sides = {"protein": "p", "condition": ["B", "A", "B"], "reference": ["A", "B", "A"]}
    table = scored(pd.DataFrame(sides | {"log2fc": 1.5, "lower": [1, 1, np.nan], "upper": 2.5}), levels)
    np.testing.assert_array_equal(table["squared_error"], [0.25, 12.25, 0.25])
    np.testing.assert_array_equal(table["covered"], [1, 0, np.nan])
