"""What we write reads back the same, and hands no formula to a spreadsheet."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

from protmiss import InputError, read, to_anndata
from protmiss.experiment.dataset import make_experiment, sample_table
from protmiss.experiment.io.writing import (
    read_table,
    wide_table,
    write_by_suffix,
    write_table,
    write_workbook,
)

AWKWARD = ["=SUM(A1)", "+cmd|x", "-x", "@x", "'=x", "\t=x", "SEPT2", "NA", "01", "-1.5", 'a"b', "é,;", "a\rb"]
ANY_NAME = st.text("=+-@'\" \t\r\n,;aé01.", max_size=5)
CLEAN_NAME = st.text("=+-@'\",;aé01.", min_size=1, max_size=5) | st.sampled_from(["NA", "nan", "#N/A"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


@given(st.lists(ANY_NAME, min_size=1, max_size=5), st.floats())
@example(AWKWARD, -0.5)
def test_a_table_reads_back_and_has_no_formula(folder, names, number):
    frame = pd.DataFrame({"protein": names, "=run": number, "count": 3, "label": "2_1"})
    write_table(frame, folder / "table.tsv")
    pd.testing.assert_frame_equal(read_table(folder / "table.tsv"), frame, check_exact=True)
    with open(folder / "table.tsv", encoding="utf-8", newline="") as stream:
        cells = [cell for row in csv.reader(stream, delimiter="\t") for cell in row]
    for cell in cells:
        if cell.strip().startswith(tuple("=+-@")):
            assert not np.isnan(float(cell))


def test_ordinary_names_and_numbers_are_written_unchanged(folder):
    write_table(
        pd.DataFrame({"protein": ["sp|P1|A_B", "-1"], "log2fc": [-0.25, np.nan]}), folder / "plain.tsv"
    )
    assert (folder / "plain.tsv").read_bytes() == b"protein\tlog2fc\nsp|P1|A_B\t-0.25\n-1\t\n"


def test_names_in_a_workbook_stay_text(folder):
    names = ["=SUM(A1)", "SEPT2", "01", "#N/A"]
    write_workbook(
        {"results": pd.DataFrame({"=gene": names, "x": [-1.5, np.nan, np.inf, 2]})}, folder / "r.xlsx"
    )
    genes, values = openpyxl.load_workbook(folder / "r.xlsx")["results"].columns
    assert [(cell.value, cell.data_type) for cell in genes] == [(name, "s") for name in ["=gene", *names]]
    assert [cell.value for cell in values] == ["x", -1.5, None, "inf", 2]


def test_a_table_too_large_for_a_sheet_is_refused(folder):
    with pytest.raises(InputError, match="more than an Excel sheet holds"):
        write_workbook({"results": pd.DataFrame({"x": np.zeros(2**20)})}, folder / "large.xlsx")


@given(
    st.lists(CLEAN_NAME, min_size=1, max_size=4, unique=True),
    st.lists(CLEAN_NAME, min_size=1, max_size=3, unique=True),
    st.sampled_from([".tsv", ".csv", ".tsv.gz", ".xlsx"]),
    st.integers(0, 99),
)
def test_an_experiment_survives_the_wide_table(folder, proteins, runs, suffix, seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(-10, 40, (len(proteins), len(runs)))
    values[1:][rng.random(values[1:].shape) < 0.3] = np.nan
    samples = pd.DataFrame({"run": runs, "condition": [f"={run}" for run in runs]})
    exp = make_experiment(values, proteins, proteins[::-1], samples, peptide=proteins[::-1])
    write_by_suffix(wide_table(exp), folder / f"wide{suffix}", "intensities")
    write_by_suffix(sample_table(exp), folder / f"samples{suffix}", "samples")
    again = read(folder / f"wide{suffix}", folder / f"samples{suffix}", scale="linear")
    xr.testing.assert_allclose(again, exp, atol=1e-9)


def test_an_experiment_survives_anndata(folder):
    pytest.importorskip("anndata")
    samples = pd.DataFrame(
        {
            "run": ["01", "1"],
            "condition": ["NA", "é"],
            "batch": "b",
            "channel": ["126", "127"],
            "age": [4.5, 7.0],
        }
    ).assign(is_reference=[True, False])
    values, measured = np.array([[20, np.nan], [0, -1.5]]), np.array([[True, False], [True, True]])
    exp = make_experiment(
        values,
        ["P", "P"],
        ["K_2", "K_3"],
        samples,
        peptide=["K", "K"],
        gene=["G", "G"],
        measured=measured,
        heavy=values + 1,
    )
    data = to_anndata(exp)
    assert data.shape == (2, 2) and data["1", "K_3"].X.item() == -1.5
    data.write_h5ad(folder / "exp.h5ad")
    xr.testing.assert_allclose(read(folder / "exp.h5ad"), exp)
    xr.testing.assert_allclose(read(data), exp)
    (folder / "cut.h5ad").write_bytes((folder / "exp.h5ad").read_bytes()[:3000])
    with pytest.raises(InputError, match="truncated"):
        read(folder / "cut.h5ad")


def test_anndata_from_elsewhere_may_be_sparse_linear_and_by_protein():
    anndata, sparse = pytest.importorskip("anndata"), pytest.importorskip("scipy.sparse")
    data = anndata.AnnData(sparse.csr_matrix([[1024.0, 0], [256, 512]]), var=pd.DataFrame(index=["P", "Q"]))
    exp = read(data)
    np.testing.assert_array_equal(exp["intensity"], [[10, 8], [np.nan, 9]])
    assert list(exp["protein"].values) == ["P", "Q"]
