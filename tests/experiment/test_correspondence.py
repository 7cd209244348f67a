import numpy as np
import pandas as pd
import pytest

from protmiss import InputError
from protmiss.experiment.correspondence import alike_runs, parent_numbers
from protmiss.experiment.dataset import make_experiment, sample_table
from protmiss.experiment.design import make_design
from protmiss.experiment.sites import has_sites, site_table, with_sites, with_sites_from_names


def experiment(names=("P",), runs="abcd", condition="AABB", **columns):
    samples = pd.DataFrame({"run": [*runs], "condition": [*condition], **columns})
    return make_experiment(np.zeros((len(names), len(runs))), names, range(len(names)), samples)


def test_runs_are_matched_by_their_settings_whatever_their_names_order_and_number():
    ours = make_design(experiment(dose=[1, 2, 1, 2]), "~ condition + dose")
    theirs = make_design(
        experiment(runs="vwxyz", condition="BBBAA", dose=[2.0, 2, 1, 1, 2]), "~dose+condition"
    )
    assert [np.flatnonzero(row).tolist() for row in alike_runs(ours, theirs)] == [[3], [4], [2], [0, 1]]


@pytest.mark.parametrize(
    ("proteome", "formula", "message"),
    [
        ({"dose": [1, 2, 1, 2]}, "~ condition", "formula '~ condition', and the sites have"),
        ({"dose": [1, 2, 1, 2]}, "~ condition + log2(dose)", "Fit both with one formula"),
        ({"dose": [1, 2, 1, 2]}, "~ condition + ns(dose, 1)", "Fit both with one formula"),
        ({"dose": [1, 2, 1, 2]}, "~ condition + C(dose)", "Fit both with one formula"),
        (
            {"condition": "AACC", "dose": [1, 2, 1, 2]},
            None,
            "only the sites have 'B', and only the proteome has 'C'",
        ),
        ({"condition": "BBAA", "dose": [1, 2, 1, 2]}, None, "run 'a' has condition = A and dose = 1 for the"),
        ({"runs": "wxyz", "dose": [1, 2, 1, 3]}, None, "no run with condition = B and dose = 2"),
    ],
)
def test_a_design_that_does_not_correspond_is_refused_by_its_difference(proteome, formula, message):
    ours = make_design(experiment(dose=[1, 2, 1, 2]), "~ condition + dose")
    with pytest.raises(InputError, match=message):
        alike_runs(ours, make_design(experiment(**proteome), formula or ours.formula))


def test_a_parent_finds_its_protein_by_name_then_leader_then_member_then_isoform():
    proteome = experiment(["Q11111;P22222", "P22222;Q33333", "sp|P44444|FOUR_HUMAN", "P55555-2", "Q11111"])
    wanted = {"Q11111": 4, "P22222": 1, "Q33333": 1, "P44444": 2, "P55555": 3, "P44444-3": 2, "P99999": -1}
    sites = with_sites(experiment([f"{name}_S1" for name in wanted]), [*wanted], ["S1"] * len(wanted))
    assert parent_numbers(sites, proteome).tolist() == [*wanted.values()]


def test_names_are_split_only_if_all_are_sites_and_a_column_called_site_keeps_its_name():
    exp = with_sites_from_names(experiment(["A_MOUSE_S15", "P1_S3T9_M2"], site=[*"xyxy"]))
    assert site_table(exp).to_numpy().tolist() == [["A_MOUSE", "S15"], ["P1", "S3T9_M2"]]
    assert sample_table(exp)["site"].tolist() == [*"xyxy"]
    assert make_design(exp, "~ condition + site").levels["site"] == ["x", "y"]
    assert not has_sites(with_sites_from_names(experiment(["P1_S15", "ALBU_HUMAN"], site=[*"xyxy"])))
