"""Eight faults that users of other tools report."""

import pytest

import protmiss
from protmiss.experiment.dataset import provenance
from protmiss.experiment.design import make_design


@pytest.fixture
def read(tmp_path):
    def read_texts(data, samples=None):
        (tmp_path / "data.txt").write_text(data)
        (tmp_path / "samples.csv").write_text(samples or "")
        return protmiss.read(tmp_path / "data.txt", samples and tmp_path / "samples.csv")

    return read_texts


@pytest.mark.parametrize(
    ("column", "name"), [("Reverse", "P2"), ("Decoy", "P2"), ("Renamed again", "REV__P2")]
)
def test_decoys_stay_out_after_a_column_is_renamed(column, name, read):
    exp = read(f"Sequence,Proteins,{column},Intensity a\nAAK,P1,,100\nKAA,{name},+,200\n")
    assert list(exp["protein"].values) == ["P1"]
    assert sum(entry["rows"] for entry in provenance(exp)["filters"] if "decoy" in entry["name"]) == 1


def test_paths_and_suffixes_do_not_empty_the_conditions(read):
    data = "protein,D:\\raw\\a.raw,/data/b.d/,c.mzML.gz,d\nP,100,200,300,400\n"
    exp = read(data, "run,condition\nd.thermo,z\nC.raw,y\nb,x\na,w\n")
    found = dict(zip(exp["condition"].values, 2 ** exp["intensity"].values[0], strict=True))
    assert found == pytest.approx({"w": 100, "x": 200, "y": 300, "z": 400})


def test_channel_spellings_match_and_the_error_shows_the_names_expected(read):
    data = (
        "Sequence,Master Protein Accessions,Spectrum File,Abundance: 126,Abundance: 127N\nK,P,a.raw,100,200\n"
    )
    for first, second in [("126", "127N"), ("TMT126", "127_N"), ("channel.1", "channel.2")]:
        exp = read(data, f"run,channel,condition\na,{second},y\na,{first},x\n")
        assert 2 ** exp["intensity"].values[0] == pytest.approx([200, 100])
    with pytest.raises(protmiss.InputError, match="has '113', but the names expected are '126', '127N'"):
        read(data, "run,channel,condition\na,126,x\na,113,y\n")


def test_a_tab_separated_sample_table_is_not_one_column(read):
    exp = read("protein,a,b\nP,100,200\n", "run\tcondition\na\t1 mM, 2 h\nb\t5 mM, 2 h\n")
    assert list(exp["condition"].values) == ["1 mM, 2 h", "5 mM, 2 h"]


@pytest.mark.parametrize(("column", "subjects"), [("replicate", 4), ("BioReplicate", 4), ("subject", 2)])
def test_only_subject_declares_pairing(column, subjects, read):
    exp = read(
        "protein,a,b,c,d\nP,100,200,300,400\n", f"run,condition,{column}\na,x,1\nb,x,2\nc,y,1\nd,y,2\n"
    )
    assert len(set(make_design(exp).subject)) == subjects


def test_a_protein_absent_from_one_of_three_conditions_keeps_its_labels_and_sign(read):
    rows = ["P,K,1000,1050,,,4000,4100", "P,L,2100,2000,,,8300,8000", "P,M,510,500,,,1900,2050"]
    data = "protein,peptide,a1,a2,b1,b2,c1,c2\n" + "\n".join(rows) + "\nQ,N,900,950,920,910,940,930\n"
    exp = read(data, "run,condition\nc1,c\na1,a\nb1,b\nb2,b\nc2,c\na2,a\n")
    result = protmiss.fit(exp, model="msstats", normalize="none", progress=False)
    table = protmiss.contrasts(result, reference="a").set_index(["protein", "condition"]).loc["P"]
    assert table.loc["c", "log2fc"] == pytest.approx(2, abs=0.1)
    assert table["status"].to_dict() == {"b": "one_sided", "c": "matched"}


def test_fractions_together_with_technical_replicates(read):
    data = "protein,r1f1,r1f2,r2f1,r2f2\nP,100,200,400,800\n"
    samples = "run,condition,subject,fraction\nr1f1,x,s,1\nr1f2,x,s,2\nr2f1,x,s,1\nr2f2,x,s,2\n"
    with pytest.warns(protmiss.ProtmissWarning, match="in the order listed"):
        exp = read(data, samples)
    assert 2 ** exp["intensity"].values[0] == pytest.approx([300, 1200])
    assert list(exp["subject"].values) == ["s", "s"]


def test_the_record_lists_only_filters_that_were_applied(read):
    header = "Run,Protein.Group,Precursor.Id,Precursor.Quantity,Q.Value,Lib.Q.Value\n"
    exp = read(header + "a,P,K2,100,0.001,NA\na,P,L2,100,0.04,NA\n")
    rules = {
        entry["rule"]: entry["rows"] for entry in provenance(exp)["filters"] if "Q.Value" in entry["rule"]
    }
    assert rules == {"Q.Value > 0.01: made missing": 1}
