"""Protein annotations: matching, types, refusals, and their way through a fit."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import protmiss
from protmiss.cli import main
from protmiss.experiment.annotations import annotations_of, membership, with_annotations
from protmiss.experiment.dataset import make_experiment, protein_index, provenance, sample_table
from protmiss.experiment.io.writing import wide_table
from protmiss.experiment.result import experiment_of
from protmiss.models.simulate.smp import simulate_smp

GENES = {
    "sp|P00338|LDHA_HUMAN": "LDHA",
    "P04406;P07195": "GAPDH;LDHB",
    "P07195;Q00001": "LDHB",
    "P14618-2": "PKM",
    "sp|Q99999|NKX21_HUMAN": "NKX2-1",
}
LDHA, GROUP, OTHER_GROUP, ISOFORM, NKX = GENES


@pytest.fixture
def exp():
    samples = pd.DataFrame({"run": ["a", "b"], "condition": ["A", "B"]})
    return make_experiment(np.ones((5, 2)), list(GENES), list("vwxyz"), samples, gene=list(GENES.values()))


@pytest.mark.parametrize(
    ("identifier", "proteins"),
    [
        ("P00338", [LDHA]),
        ("ldha_human", [LDHA]),
        (">sp|P04406|G3P_HUMAN Glyceraldehyde-3-phosphate dehydrogenase", [GROUP]),
        ("P07195", [GROUP, OTHER_GROUP]),
        (GROUP, [GROUP]),
        ("P14618", [ISOFORM]),
        ("Gapdh", [GROUP]),
        ("NKX2-1", [NKX]),
    ],
)
def test_an_identifier_finds_its_proteins_and_no_others(exp, identifier, proteins):
    table = pd.DataFrame({"set": ["x", "y", "z"], "id": [identifier, "NKX2", "sp|P99998|NONE_HUMAN"]})
    annotated = with_annotations(exp, table)
    assert annotations_of(annotated).to_numpy().tolist() == [[protein, "x"] for protein in proteins]
    assert f"matched {len(proteins)} of 5 proteins" in provenance(annotated)["notes"][-1]


def test_membership_has_every_protein_and_the_values_of_those_that_are_left(exp):
    rows = [["PKM", "b"], ["LDHA", "b"], ["LDHA", "a"], ["LDHA", "a"], ["NKX2-1", None], ["ACTB", "c"]]
    annotated = with_annotations(exp, pd.DataFrame(rows, columns=["Gene name", "pathway"]))
    member = membership(annotated, "pathway")
    assert (list(member.index), list(member.columns)) == (list(GENES), ["a", "b"])
    assert member.to_numpy().tolist() == [[1, 1], [0, 0], [0, 0], [0, 1], [0, 0]]
    assert member.to_numpy().dtype == float
    assert membership(annotated.isel(feature=[4, 3]), "pathway").to_dict("list") == {"b": [0, 1]}
    with pytest.raises(protmiss.InputError, match="None of these 1 proteins has a 'pathway'"):
        membership(annotated.isel(feature=[4]), "pathway")


def test_a_spreadsheets_columns_get_their_types(exp, tmp_path):
    path = tmp_path / "notes.csv"
    top = "My proteins\n\nEntry;mass;length;kegg;nuclear\n;kDa;residues;;\n"
    path.write_text(top + "P00338;36,7;332;00010;FALSE\nP14618;;531;NA;TRUE\n", encoding="utf-16")
    table = annotations_of(with_annotations(exp, path))
    np.testing.assert_array_equal(table["mass"], [36.7, np.nan])
    assert [table[name].dtype.kind for name in ("mass", "length", "nuclear")] == ["f", "i", "b"]
    assert table["kegg"][0] == "00010"
    assert pd.isna(table["kegg"][1])


def test_a_slip_among_numbers_is_pointed_out(exp):
    table = pd.DataFrame({"protein": "P00338", "length": [*"123456789", "1O"]})
    with pytest.warns(protmiss.ProtmissWarning, match="'1O' where a number should be"):
        with_annotations(exp, table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("protein,set\nENSG1,x\n", r"names none .* 'ENSG1'.* 'sp\|P00338.* or gene names"),
        ("P00338,x\nP04406,y\n", "no header"),
        ("protein,set\n", "no rows"),
        ("protein,set,set\nP00338,x,y\n", "two columns named 'set'"),
    ],
)
def test_a_useless_table_is_refused_by_name(exp, tmp_path, text, message):
    (tmp_path / "sets.csv").write_text(text, encoding="utf-8")
    with pytest.raises(protmiss.InputError, match=f"sets.csv.*{message}"):
        with_annotations(exp, tmp_path / "sets.csv")


def test_a_model_that_lacks_its_annotation_says_what_to_give(exp):
    assert annotations_of(exp).to_dict("list") == {"protein": []}
    with pytest.raises(protmiss.InputError, match="Give --annotations"):
        membership(exp, "pathway")
    with pytest.raises(protmiss.InputError, match=r"no column 'pathway'.*'complex'"):
        membership(with_annotations(exp, pd.DataFrame({"protein": [LDHA], "complex": [1]})), "pathway")


def test_annotations_are_stored_hashed_and_repeated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated = simulate_smp(60, replicates=3)[0]
    wide_table(simulated).to_csv("data.csv", index=False)
    sample_table(simulated).to_csv("samples.csv", index=False)
    names = protein_index(simulated)[1]
    # Long enough to pass the 64 kB that HDF5 allows an ordinary attribute.
    table = pd.DataFrame({"protein": names, "pathway": [f"β{n}" * 500 for n in range(60)]})
    table.to_csv("sets.csv", index=False)

    def run(command):
        return CliRunner().invoke(main, command.split())

    options = "--annotations sets.csv --model msstats --subset 20"
    fitted = run(f"fit data.csv --samples samples.csv {options} --out a")
    assert fitted.exit_code == 0, fitted.output
    assert "Annotations matched 60 of 60 proteins" in fitted.output
    stored = experiment_of(protmiss.load("a"))
    expected = table[table["protein"].isin(protein_index(stored)[1])]
    assert len(expected) == 20
    assert annotations_of(stored).to_numpy().tolist() == expected.to_numpy().tolist()
    inputs = json.loads((tmp_path / "a/run.json").read_text("utf-8"))["inputs"]
    assert inputs[-1]["sha256"] == hashlib.sha256((tmp_path / "sets.csv").read_bytes()).hexdigest()

    (tmp_path / "sets.csv").rename("moved.csv")
    assert "Give its new place by --annotations" in run("rerun a --out b").output
    assert "byte for byte" in run("rerun a --out b --annotations moved.csv").output
    assert annotations_of(experiment_of(protmiss.load("b"))).equals(annotations_of(stored))
