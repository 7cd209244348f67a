"""The files of `more_exports`: the runs of its index, and every value against the raw file."""

import io

import numpy as np
import pandas as pd
import pytest

from protmiss import InputError, read
from protmiss.experiment.io.names import run_stem

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

REFUSED = {
    "fragpipe/msreport_SampleA_1_protein.tsv": "FragPipe's protein.tsv of one experiment",
    "fragpipe/msreport_SampleA_1_psm.tsv": "FragPipe's psm.tsv",
    "mztab/labelfree_SQI.mzTab": "mzTab summary",
}


def text(path, **options):
    return pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t", **options)


def down(table, sequence, run, value):
    return table[[sequence, run, value]].set_axis(["name", "run", "value"], axis=1)


def across(table, name, pattern):
    runs = table.columns.str.extract(f"^{pattern}$")[0].set_axis(table.columns).dropna()
    values = table[runs.index].set_axis(runs, axis=1).assign(name=table[name])
    return values.melt("name", var_name="run")


def section(path, start, name, pattern, runs):
    lines = [line for line in path.read_text().splitlines() if line.startswith(start)]
    table = across(pd.read_csv(io.StringIO("\n".join(lines)), sep="\t"), name, pattern)
    return table.assign(run=[runs[int(number) - 1] for number in table["run"]])


def quantms(path):
    table = pd.read_parquet(path)
    table["value"] = [records[0]["intensity"] for records in table["intensities"]]
    return down(table, "peptidoform", "reference_file_name", "value")


def peaks_peptides(path):
    table = text(path)
    table["Peptide"] = [max(peptide.split("."), key=len) for peptide in table["Peptide"]]
    return across(table, "Peptide", r"(CatA_\d+_\d)")


def diann_sites(path):
    table = text(path)
    table["name"] = table["Protein"] + "_" + table["Residue"] + table["Site"].astype(str)
    return across(table, "name", r"(D:.*)")


def silac_sites(path):
    table = text(path).filter(regex="^(Protein|Amino acid|Position|Intensity .*)$").copy()
    table["name"] = table["Protein"] + "_" + table["Amino acid"] + table["Position"].astype(str)
    raw = across(table, "name", r"Intensity ([LMH] .*)")
    return raw.assign(run=raw["run"].str[2:] + "_" + raw["run"].str[0])


ASSAY = r"protein_abundance_assay\[(\d)\]"
SILAC = [f"file{file}_SILAC {label}" for file in "123" for label in ("light", "heavy")]
# Each gives the raw file as rows of a peptide's or protein's name, a run and a value.
RAW = {
    "alphadia": lambda path: across(text(path), "sequence", "(LFQ.*)"),
    "alphapept": lambda path: down(text(path), "sequence", "shortname", "ms1_int_sum_apex_dn"),
    "diann/report.phosphosites": diann_sites,
    "maxquant/billing19.phosphosites": silac_sites,
    "i2masschroq": lambda path: down(text(path), "ProForma", "rawfile", "area"),
    "maxquant/MaxDIA": lambda path: down(
        text(path).query("`Q-value` <= 0.01"), "Modified sequence", "Raw file", "Intensity"
    ),
    "metamorpheus": lambda path: down(text(path), "Full Sequence", "File Name", "Peak intensity"),
    "msaid": lambda path: down(
        text(path).query("Q_VALUE <= 0.01"), "MODIFIED_SEQUENCE", "RAW_FILE_NAME", "QUANTIFICATION"
    ),
    "mztab/SILAC": lambda path: section(path, "PR", "accession", ASSAY, SILAC),
    "mztab/labelfree_CQI": lambda path: section(
        path, "PR", "accession", ASSAY, [f"file{n}" for n in "123456"]
    ),
    "mztab/Proteomics": lambda path: section(
        path, "PE", "sequence", r"peptide_abundance_study_variable\[(\d)\]", [f"BSA{n}_F1" for n in "123"]
    ),
    "pd": lambda path: across(text(path), "Accession", r"Abundance (F\d+) Sample"),
    "peaks/peaks": peaks_peptides,
    "peaks/PEAKS": lambda path: across(text(path), "Peptide", "(LFQ.*) Normalized Area"),
    "perseus": lambda path: across(text(path, skiprows=range(1, 11)), "Protein.IDs", "(X_.*)").eval(
        "value = 2 ** value"
    ),
    "proline": lambda path: across(
        pd.read_excel(path, "Quantified peptide ions"), "sequence", "raw_abundance_(.*)"
    ),
    "quantms": quantms,
    "tmtintegrator/ccRCC": lambda path: across(text(path), "ProteinID", "(C3.*)").eval("value = 2 ** value"),
}


@pytest.fixture(scope="module")
def right_runs(shared_data):
    index = pd.read_csv(shared_data / "more_exports/INDEX.tsv", sep="\t", index_col="file")
    return index["right_runs"][~index.index.str.contains("annotation")]


def test_every_export_is_checked(right_runs):
    assert {file for file in right_runs.index if not file.startswith(tuple(RAW))} == set(REFUSED)


@pytest.mark.parametrize("start", RAW)
def test_runs_and_values_are_those_of_the_raw_file(start, right_runs, shared_data):
    (file,) = [file for file in right_runs.index if file.startswith(start)]
    path = shared_data / "more_exports" / file
    exp, raw = read(path, keep_contaminants=True), RAW[start](path).query("value > 0")
    assert exp.sizes["run"] == right_runs[file]
    name = exp["peptide" if "peptide" in exp.coords else "protein"].values
    ours = (2 ** exp["intensity"]).to_pandas().assign(name=name).melt("name", var_name="run").dropna()
    raw = raw.assign(name=raw["name"].str.strip("_"), run=raw["run"].map(run_stem))
    pairs = ours.reset_index().merge(raw, on=["name", "run"], suffixes=("", "_raw"))
    assert set(pairs["index"][np.isclose(pairs["value"], pairs["value_raw"], rtol=1e-9)]) == set(ours.index)
    # Filters take some, but a reader that lost a run or most rows would still pass the check above.
    assert len(ours.drop_duplicates(["name", "run"])) > 0.85 * len(raw.drop_duplicates(["name", "run"]))


@pytest.mark.parametrize("file", REFUSED)
def test_a_file_that_cannot_serve_is_refused_by_name(file, shared_data):
    with pytest.raises(InputError, match=REFUSED[file]):
        read(shared_data / "more_exports" / file)
