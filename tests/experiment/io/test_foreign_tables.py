"""A column is a run only on evidence; unknown tables are read by named columns; unusable ones are named."""

# ruff: noqa: E501 (one file a line reads best)

import numpy as np
import pandas as pd
import pytest
from export_samples import LABEL_FREE, RUNS, SAMPLES, VALUES, long, saved, wide
from hypothesis import given
from hypothesis import strategies as st

from protmiss import InputError, ProtmissWarning, read
from protmiss.experiment.dataset import provenance
from protmiss.experiment.io.formats.registry import FORMAT_NAMES

PROGRAMS = {name.split("_")[0] for name in FORMAT_NAMES} - {"wide", "long"}


def study(seed=0, names=RUNS, rows=200):
    rng = np.random.default_rng(seed)
    logs = rng.normal(22, 2, (rows, 1)) + rng.normal(0, 0.4, (rows, len(names)))
    values = np.where(logs > rng.normal(19, 1, logs.shape), 2**logs, np.nan)
    described = pd.DataFrame({"protein": [f"P{row // 4}" for row in range(rows)], "peptide": range(rows)})
    return described.join(pd.DataFrame(values, columns=names))


def three_digits(values):
    return values.map(lambda value: float(f"{value:.3g}"))


NOT_RUNS = {
    "a probability": ("x", lambda table, rng: rng.uniform(0, 1, len(table))),
    "a position": ("Pos. in seq", lambda table, rng: rng.integers(1, 2000, len(table))),
    "a retention time": ("Zeit", lambda table, rng: rng.uniform(5, 120, len(table))),
    "a mass as large as the intensities": ("Gewicht", lambda table, rng: 2 ** rng.normal(21, 1, len(table))),
    "a count that follows the intensities": (
        "Spectral count",
        lambda table, rng: table[RUNS].sum(axis=1) ** 0.2,
    ),
    "a group's mean": ("ctl", lambda table, rng: three_digits(table[RUNS[:2]].mean(axis=1))),
    "a geometric mean": ("treated", lambda table, rng: 2 ** np.log2(table[RUNS[2:]]).mean(axis=1)),
    "a median": ("both", lambda table, rng: table[RUNS].median(axis=1)),
    "a spread": ("ctl Streuung", lambda table, rng: table[RUNS[:2]].std(axis=1)),
    "a largest value": ("Max Abundance", lambda table, rng: table[RUNS].max(axis=1)),
    "a score with gaps": ("x", lambda table, rng: rng.choice([np.nan, 10, 50, 90], len(table))),
    "the sum of all": ("all", lambda table, rng: table[RUNS].sum(axis=1)),
    "a second quantity": ("ctl_1 LFQ", lambda table, rng: table["ctl_1"] * rng.uniform(1, 2, len(table))),
}


@pytest.mark.parametrize("kind", NOT_RUNS)
def test_a_column_that_is_no_run_refuses_the_table_unless_a_sample_table_settles_it(kind):
    name, make = NOT_RUNS[kind]
    clean = study()
    table = clean.assign(**{name: make(clean, np.random.default_rng(1))})
    with pytest.raises(InputError, match=f"unknown format.*'{name}'.*--intensity-column"):
        read(table)
    with pytest.warns(ProtmissWarning, match=f"not read as runs: '{name}'"):
        exp = read(table, SAMPLES)
    np.testing.assert_allclose(2 ** exp["intensity"], clean[RUNS])


@pytest.mark.parametrize("pattern", ["{group}{number}.raw", "{number}_{group}", "{group}{letter}"])
def test_a_groups_mean_is_found_however_its_replicates_are_marked(pattern):
    names = [
        pattern.format(group=group, number=number, letter="abc"[number])
        for group in ("WT", "KO")
        for number in range(3)
    ]
    table = study(names=names)
    with pytest.raises(InputError, match="'WT' .a mean"):
        read(table.assign(WT=table[names[:3]].mean(axis=1)))


def test_runs_with_awkward_names_stay_runs():
    nerves = [f"Intensity median nerve {number}" for number in (1, 2)]
    assert (
        read(study(names=nerves).rename(columns={"protein": "Proteins", "peptide": "Sequence"})).sizes["run"]
        == 2
    )
    matrix = study(names=["a1.raw", "a2.raw", "b1.raw", "b2"])
    assert (
        read(matrix.rename(columns={"protein": "Protein.Group", "peptide": "Precursor.Id"})).sizes["run"] == 4
    )
    for runs in (["pos", "neg", "PI"], ["T: 0h", "T: 1h", "N: 1"]):
        assert list(read(study(names=runs))["run"].values) == runs
    with pytest.warns(ProtmissWarning, match="hold text"):
        assert read(study().assign(Site="nucleus")).sizes["run"] == 4


@pytest.mark.parametrize("name", ["Genes", "Protein Group"])
def test_a_plain_matrix_is_dianns_only_if_something_says_so(name):
    assert provenance(read(wide("{}", sequence=name)))["format"] == "wide"
    assert provenance(read(wide("{}.raw", sequence=name.replace(" ", "."))))["format"] == "diann_matrix"


def test_a_retention_time_among_log2_values_is_no_run():
    table = study()
    table[RUNS] = np.log2(table[RUNS])
    with pytest.raises(InputError, match="'Zeit' .values unlike"):
        read(table.assign(Zeit=np.random.default_rng(1).uniform(10, 40, len(table))), scale="log2")


@pytest.mark.filterwarnings("error::protmiss.ProtmissWarning")
@given(
    st.integers(0, 10_000),
    st.sampled_from(["RT_{}", "SD {}", "ratio {}:1", "Start{}", "{}", "Count Basie {}"]),
)
def test_real_runs_are_read_whatever_they_are_called(seed, pattern):
    names = [pattern.format(number) for number in range(1, 5)] + ["pool"]
    assert list(read(study(seed, names))["run"].values) == names


def test_a_faint_blank_is_a_run_and_so_is_any_column_that_the_sample_table_lists():
    table, rng = study(), np.random.default_rng(2)
    blank = np.where(rng.random(len(table)) < 0.6, 2 ** rng.normal(13, 1, len(table)), np.nan)
    assert read(table.assign(blank=blank)).sizes["run"] == 5
    samples = SAMPLES.assign(run=["Start", "End", "Total", "Mean"])
    assert read(study(names=list(samples["run"])), samples).sizes["run"] == 4


def test_a_known_programs_new_column_is_passed_over_with_a_warning():
    with pytest.warns(ProtmissWarning, match="'N.Novel' .not named after a raw file"):
        assert list(read(LABEL_FREE["diann_matrix"].assign(**{"N.Novel": 900}))["run"].values) == RUNS
    with pytest.warns(ProtmissWarning, match="'Mean Intensity' .a mean"):
        assert list(read(LABEL_FREE["fragpipe"].assign(**{"Mean Intensity": 900}))["run"].values) == RUNS


FOREIGN = {
    "long, with one quantity": long("inj", "signal", protein="protein", sequence="sequence"),
    "long, with two": long("inj", "ms1", extra={"ms2": 800}, protein="protein", sequence="sequence"),
    "a raw file and proteins": long("rawfile", "signal", protein="proteins", sequence="sequence"),
    "a file name and a group": long("File Name", "signal", protein="Protein Group", sequence="Seq"),
    "a group and peptides": wide("{}", protein="Protein Group", sequence="Peptide"),
    "protein IDs": wide("{}", protein="Protein IDs", sequence="Seq"),
    "an accession and a charge": wide("{}", protein="Accession", sequence="Sequence", charge="Charge"),
    "genes and text": wide("{}", gene="Genes", sequence="Seq"),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_an_unknown_table_is_refused_without_naming_a_program(kind):
    with pytest.raises(InputError, match="unknown format.*--protein-column") as error:
        read(FOREIGN[kind])
    assert not [program for program in PROGRAMS if program in str(error.value).casefold()]


ACROSS = wide(
    "Signal: {}", extra={"Time: ctl_1": 900, "Score": 70}, protein="Acc", sequence="Seq", charge="z"
)
DOWN = long("inj", "signal", extra={"run": 1, "intensity": 70}, protein="Acc", sequence="Seq", charge="z")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (ACROSS, {"intensity_column": "Signal: *"}),
        (
            ACROSS.rename(columns=lambda name: name.replace("Signal: ", "Area_")),
            {"intensity_column": "Area_*"},
        ),
        (ACROSS.rename(columns=lambda name: name.removeprefix("Signal: ")), {"intensity_column": RUNS}),
        (
            wide("{}", extra={"Time": 900}, protein="Acc", sequence="Seq", charge="z"),
            {"intensity_column": ["ctl_*", "drug_*"]},
        ),
        (wide("{}", protein="Acc", sequence="Seq", charge="z"), {}),
        (DOWN, {"intensity_column": "signal", "run_column": "inj"}),
        (
            DOWN.rename(columns={"signal": "Area | MS1 *"}),
            {"intensity_column": "Area | MS1 *", "run_column": "inj"},
        ),
        (long("run", "intensity", protein="Acc", sequence="Seq", charge="z"), {"format": "long"}),
    ],
    ids=[
        "a star for the run",
        "after a quantity",
        "each by name",
        "a star for its number",
        "every other column",
        "long",
        "odd name",
        "our own long table",
    ],
)
def test_named_columns_read_a_table_as_it_is(table, options, tmp_path):
    path = saved("Results of 3 May\n\n" + table.to_csv(index=False), tmp_path)
    exp = read(path, protein_column="acc", peptide_column=["Seq", "z"], **options)
    np.testing.assert_allclose(2 ** exp["intensity"], VALUES)
    assert list(exp["run"].values) == RUNS
    assert list(exp["feature"].values) == ["AAK_2", "CCK_2", "DDK_2"]
    assert list(exp["protein"].values) == ["P1", "P1", "P2"]


def test_several_stars_keep_whole_names_and_a_long_table_needs_its_runs():
    runs = ["ctl 1", "ctl 2", "drug 1", "drug 2"]
    exp = read(wide("{}", names=runs, protein="protein"), intensity_column=["ctl *", "drug *"])
    assert list(exp["run"].values) == runs
    with pytest.raises(InputError, match="--run-column"):
        read(DOWN, protein_column="Acc", peptide_column="Seq", intensity_column="signal")


@pytest.mark.parametrize("options", [{}, {"intensity_column": ["LFQ intensity a", "b"]}])
def test_a_perseus_matrix_with_renamed_columns(options, tmp_path):
    path = saved("LFQ intensity a\tb\tScore\tUniProt\n#!{Type}E\tE\tN\tT\n21\t22\t20\tP\n", tmp_path)
    assert read(path, protein_column="UniProt", **options)["intensity"].values.tolist() == [[21, 22]]


def test_naming_only_the_protein_keeps_a_programs_filters():
    exp = read(LABEL_FREE["diann"].assign(**{"Q.Value": [0.5] + [0.001] * 8}), protein_column="Genes")
    assert (provenance(exp)["format"], list(exp["protein"].values)) == ("diann", ["G1", "G1", "G2"])
    assert np.isnan(exp["intensity"][0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protein_column": "Ac"}, "no column 'Ac'.*is like 'Acc'"),
        ({"intensity_column": "Signal: *"}, "--protein-column"),
        ({"protein_column": "Acc", "intensity_column": "Area *"}, r"no column 'Area \*'"),
        ({"protein_column": "Acc", "intensity_column": "*: *"}, "one star"),
        ({"protein_column": "Acc", "run_column": "Seq"}, "give --intensity-column the one column"),
        ({"protein_column": "Acc", "intensity_column": "Score", "format": "wide"}, "Leave out --format"),
    ],
)
def test_wrongly_named_columns_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        read(ACROSS, **options)


TMT = "Index,Gene,ProteinID,Peptide,MaxPepProb,ReferenceIntensity,a,b\n"
UNUSABLE = {
    "modified sites.*residue and the position": "protein,site,a,b\nP,15,900,800",
    r"ratios to the reference.*abundance_\*": TMT + "P_AAK,G,P,AAK,1,20,0.3,-0.2",
    "ratios to the reference": TMT + "P_AAK,G,P,AAK,1,900000,1.3,0.8",
    "psm.tsv.*combined_ion": "Spectrum,Peptide,Hyperscore,Intensity,Protein\na.1.1.2,K,20,900,P",
    "protein.tsv of one.*combined_ion": "Protein,Entry Name,Total Intensity,Unique Intensity,Razor Intensity\nP,N,900,800,850",
    "one experiment's peptides": "Peptide,Probability,Spectral Count,Intensity,Assigned Modifications,Protein\nK,1,2,900,,P",
    "label ratios.*combined_ion_label": "Peptide Sequence,Label Count,a Log2 Ratio HL,Protein\nK,1,0.3,P",
    "msms.txt.*evidence.txt": "Raw file,Scan number,Sequence,Proteins,Evidence ID\na,1,K,P,0",
    "summary.txt": "Raw file,MS/MS Submitted\na,900",
    "matrix of a labelled": "Protein.Group,Precursor.Id,a,b\nP,K(mTRAQ-K-4)2,900,800",
    "without their proteins": "Annotated Sequence,Abundance: F1: Sample\nK,900",
    "run statistics": "File.Name,Precursors.Identified\na,900",
    "SILAC.*Peptide Groups": "Sequence,Master Protein Accessions,Spectrum File,Quan Channel,Area\nK,P,a,Heavy,900",
    "Skyline's report of ratios": "Peptide,Protein,Replicate,Peptide Retention Time,Ratio To Standard\nK,P,a,20,0.5",
    "Sage's table of spectra.*lfq.tsv": "peptide,proteins,filename,scannr,sage_discriminant_score\nK,P,a,1,2",
    "candidate peaks.*PyProphet": "transition_group_id,filename,Sequence,ProteinName,Intensity,var_xcorr_shape\n1,a,K,P,900,1",
    "MetaMorpheus's table of spectra": "File Name,Full Sequence,Protein Accession,QValue Notch\na,K,P,0",
    "AlphaDIA's matrix without": "mod_seq_charge_hash,a,b\n1548,900,800",
    "MSAID's table without": "SEQUENCE,PROTEIN_IDS,GLOBAL_Q_VALUE,QUANTIFICATION\nK,922,0,900",
    "quantms table of spectra": "peptidoform,reference_file_name,mp_accessions\nK,a,P",
}


@pytest.mark.parametrize("message", UNUSABLE)
def test_a_file_that_cannot_serve_is_named_with_what_to_give(message, tmp_path):
    with pytest.raises(InputError, match=f"export.txt is .*{message}"):
        read(saved(UNUSABLE[message] + "\n", tmp_path))


def test_a_site_table_is_read_as_the_user_insists(tmp_path):
    path = saved(TMT + "P_S15,G,P,AsK,1,20,21,22\nP_S88,G,P,CsK,1,20,23,20\n", tmp_path)
    assert list(read(path, protein_column="Index")["protein"].values) == ["P_S15", "P_S88"]
    with pytest.warns(ProtmissWarning, match="merged into their proteins"):
        assert list(read(path, format="tmt_integrator")["protein"].values) == ["P", "P"]
    assert list(read(path, peptide_column="Index")["site"].values) == ["S15", "S88"]
