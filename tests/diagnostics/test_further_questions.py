"""Any difference, equivalence and rankings, from posteriors that are written down and not sampled."""

import gseapy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import protmiss
from protmiss.diagnostics.any_difference import differences_of_interest
from protmiss.diagnostics.gene_ranking import FILE_NAME, ranking_files
from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.experiment.io.writing import write_table
from protmiss.experiment.result import make_result

DRAWS = 10_000
SAMPLES = pd.MultiIndex.from_product([[*"ABCD"], [*"fm"], [0, 1, 4]], names=["condition", "sex", "time"])
SAMPLES = SAMPLES.to_frame(False).assign(
    run=[f"r{k}" for k in range(24)], lab=[*"pqrqrprpq"] * 2 + [*"pqrqrp"]
)


def result_of(formula, means, sd, draws=DRAWS):
    """Give each protein independent normal effects around its `means`, which are by the column's name."""
    names = [f"P{k}" for k in range(len(means))]
    exp = make_experiment(np.zeros((len(means), 24)), names, names, SAMPLES)
    design = make_design(exp, formula)
    centre = pd.DataFrame(means, columns=design.columns).fillna(0).to_numpy(float)
    effect = np.random.default_rng(0).normal(centre, np.reshape(sd, (-1, 1)), (2, draws // 2, *centre.shape))
    posterior = xr.Dataset({"effect": (("chain", "draw", "protein", "term"), effect)}, {"protein": names})
    return make_result(exp, design, model="robust", sampler="gibbs", settings={}, posterior=posterior)


def within_error(found, exact):
    return abs(found - exact) < 4 * (exact * (1 - exact) / DRAWS) ** 0.5


def test_equivalence_is_the_normal_mass_within_the_least_effect():
    table = protmiss.contrasts(
        result_of("~ condition", [{"condition[B]": 0.2}], 0.1), "B - A", min_effect=0.3
    )
    assert within_error(table["p_equivalent"][0], np.diff(stats.norm(0.2, 0.1 * 2**0.5).cdf([-0.3, 0.3]))[0])
    assert list(table)[-2:] == ["upper_unshrunk", "p_equivalent"]


def test_any_difference_among_levels_follows_the_range_of_normal_variables():
    means = [{}, {"condition[B]": -1, "condition[D]": 1}]
    table = protmiss.any_difference(result_of("~ condition", means, 0.1))
    assert within_error(table["p_change"][0], stats.studentized_range.sf(2.5, 4, np.inf))
    assert table.loc[1, ["term", "p_change", "largest"]].tolist() == ["condition", 1, "D vs B"]
    assert table["log2fc"][1] == pytest.approx(2, abs=4 * 0.1 * (2 / DRAWS) ** 0.5)


def test_an_interaction_and_a_curve_are_judged_apart_from_the_main_effect():
    means = [{"condition[B]": 2}, {"condition[C]:sex[m]": 0.8}, {"ns(time, 2)[2]": 1}]
    result = result_of("~ condition * sex + ns(time, 2)", means, 0.01, draws=200)
    found = protmiss.any_difference(result, min_effect=0.5).pivot(
        index="term", columns="protein", values="p_change"
    )
    assert found.loc[["condition", "condition:sex", "ns(time, 2)"]].to_numpy().tolist() == np.eye(3).tolist()


def test_a_protein_without_evidence_is_not_called_because_nearly_all_are_expected_to_differ():
    means = [{}] * 80 + [{"condition[B]": 5}] * 20
    table = protmiss.any_difference(result_of("~ condition", means, 0.6, draws=400))
    assert table["p_change"].min() > 0.9
    assert (table["qvalue"] <= 0.05).tolist() == [False] * 80 + [True] * 20


def test_blocks_are_left_out_unless_asked_for_and_an_unknown_term_is_refused():
    result = result_of("~ condition + lab + sex + time", [{}], 0.1, draws=20)
    design = make_design(result["experiment"].to_dataset(), result.attrs["formula"])
    assert list(differences_of_interest(design)) == ["condition"]
    assert list(differences_of_interest(design, ["lab", "B - A"])) == ["condition", "lab"]
    curved = make_design(result["experiment"].to_dataset(), "~ time + I(time**2)")
    assert list(differences_of_interest(curved)) == ["time"]
    assert protmiss.any_difference(result, "time")["largest"].tolist() == ["time[4] vs time[0]"]
    with pytest.raises(protmiss.InputError, match="'age' is not a term"):
        protmiss.any_difference(result, "age")


def test_an_interaction_with_thousands_of_differences_is_not_judged_unasked():
    samples = pd.MultiIndex.from_product([[*"ABCDEFGHIJ"], [*"qrstuvwxyz"]], names=["condition", "line"])
    samples = samples.to_frame(False).assign(run=[f"r{k}" for k in range(100)])
    design = make_design(make_experiment(np.zeros((1, 100)), ["P"], ["f"], samples), "~ condition * line")
    assert list(differences_of_interest(design)) == ["condition", "line"]


def table_of(scores, **columns):
    names = [f"sp|P{k}|N{k}_HUMAN" for k in range(len(scores))]
    plain = {
        "protein": names,
        "contrast": "B vs A",
        "log2fc": scores,
        "sd": 1.0,
        "qvalue": 0.5,
        "n_observed": 3,
    }
    return pd.DataFrame(plain | columns)


def test_a_gene_takes_its_best_measured_protein_or_its_strongest_adjusted_site():
    genes = ["TP53", "TP53;X", "", "EGFR", "ALB", "EGFR"]
    table = table_of([5, 1, 2, -1, np.inf, -3], gene=genes, n_observed=[2, 9, 3, 4, 3, 3])
    assert protmiss.ranking(table).to_dict() == {"TP53": 1, "EGFR": -1}
    sites = table.assign(parent_protein="P", adjusted=[False, *[True] * 5])
    assert protmiss.ranking(sites).to_dict() == {"TP53": 1, "EGFR": -3}
    assert protmiss.ranking(table.drop(columns="gene")).index.tolist() == ["P0", "P2", "P1", "P3", "P5"]


@given(st.lists(st.sampled_from([0, 1e-12, 1e-9, -1e-9, 0.5, -2, 1e9]), min_size=1, max_size=30))
def test_a_ranking_has_no_ties_and_keeps_the_order(scores):
    ranked = protmiss.ranking(table_of(scores))
    assert len(ranked) == len(scores) and (np.diff(ranked) < 0).all()
    assert (np.diff([scores[int(name[1:])] for name in ranked.index]) <= 0).all()


def test_gseapy_reads_the_file_as_it_is(tmp_path):
    genes = ["=A1", "a b", "5'NT", "C#1", *(f"G{k}" for k in range(56))]
    ranked = protmiss.ranking(table_of(np.repeat([3.0, 0, -1], 20), gene=genes))
    write_table(ranked.reset_index(), path := tmp_path / "ranking_B_vs_A.tsv")
    found = gseapy.prerank(
        str(path), {"top": genes[4:20]}, min_size=5, permutation_num=10, threads=1, outdir=None
    )
    assert found.ranking.index.tolist() == ranked.index.tolist() and found.ranking.is_unique
    assert len(ranked) == 60 and found.res2d["ES"][0] > 0.9
    assert path.read_text().split()[:2] == ["ID", "t"] and len(path.read_text().split()) == 2 * 61


@given(
    st.lists(st.text(max_size=300) | st.sampled_from(["a/b", "A b", "a_b", "../x"]), max_size=6, unique=True)
)
def test_every_contrast_gets_a_safe_file_of_its_own(contrasts):
    files = ranking_files(contrasts)
    assert list(files.values()) == contrasts and len({name.lower() for name in files}) == len(contrasts)
    assert all(FILE_NAME.fullmatch(name) and len(name) < 110 for name in files)
