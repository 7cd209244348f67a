"""Any name may head a column of the sample table, and comes back as it was typed."""

import html
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import protmiss
from protmiss import InputError
from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.dataset import sample_table
from protmiss.experiment.design import make_design
from protmiss.experiment.io.anndata_files import write_anndata
from protmiss.experiment.io.netcdf import write_netcdf
from protmiss.experiment.io.writing import write_table
from protmiss.experiment.result import design_of, experiment_of

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

RUNS = [f"{condition}{number}" for condition in "AB" for number in range(1, 5)]
SEX = list("mfmfmffm")
AWKWARD = [
    "M/F",
    "M_F",
    "dose mg/kg",
    ".",
    "..",
    'height (")',
    "it's",
    "a`b",
    "Größe µm",
    "性别",
    "class",
    "C",
]
AWKWARD += [
    "CD4+",
    "CD4",
    "a|b",
    "x~y",
    "t:0",
    "a=b",
    "#",
    "$\\bad{$",
    "<b>",
    "[/x]",
    "=1+1",
    "%s{0}",
    "y" * 400,
]
AWKWARD += ["protein", "protein_2", "feature", "peptide", "gene", "intensity", "measured", "heavy", "chain"]
AWKWARD += ["draw", "normalization_shift", "effect", "term", "_index", "listed_as", "export_run", "log2"]


def wide(proteins=6):
    rng = np.random.default_rng(1)
    values = np.exp2(rng.normal(22, 1, (2 * proteins, 1)) + rng.normal(0, 0.3, (2 * proteins, len(RUNS))))
    names = {"protein": [f"P{row // 2}" for row in range(len(values))], "peptide": range(len(values))}
    return pd.DataFrame(names | dict(zip(RUNS, values.T, strict=True)))


def sheet(columns):
    return pd.DataFrame({"Run": RUNS, "Condition": [run[0] for run in RUNS]} | columns)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """An experiment read from a file with every awkward name, each over cells of its own."""
    columns = {name: [f"{cell}{number}" for cell in SEX] for number, name in enumerate(AWKWARD)}
    write_table(sheet(columns), path := tmp_path_factory.mktemp("sheet") / "samples.tsv")
    return protmiss.read(wide(), path)


def contrast_names(design, request):
    return [contrast.name for contrast in resolve_contrasts(design, request)]


@pytest.mark.parametrize("name", AWKWARD, ids=lambda name: ascii(name[:20]))
def test_a_formula_and_a_contrast_take_any_name_bare_or_quoted(awkward, name):
    first, second = (f"{cell}{AWKWARD.index(name)}" for cell in "mf")
    for spelling in (name, f"`{name}`", f"C({name})"):
        design = make_design(awkward, f"~ Condition * {spelling}")
        assert design.levels == {"condition": ["A", "B"], name: [first, second]}
        for request in (spelling, f"{name}[{second}] - {name}[{first}]"):
            assert contrast_names(design, request) == [f"{name}[{second}] vs {name}[{first}]"]
        assert contrast_names(design, f"Condition:{spelling}") == [f"(B vs A):({second} vs {first})"]


def test_our_own_columns_answer_to_the_sheets_spelling_and_to_ours():
    exp = protmiss.read(wide(), sheet({"Plex #": SEX, "Dose (mg/kg)": [1, 2, 4, 8] * 2}))
    ours = make_design(exp, "~ condition + batch + log2(`Dose (mg/kg)`)")
    for formula in ("~ Condition + Plex # + log2(Dose (mg/kg))", "~CONDITION+Batch+log2(dose (mg/kg))"):
        typed = make_design(exp, formula)
        np.testing.assert_array_equal(typed.matrix, ours.matrix)
        assert contrast_names(typed, ["Condition", "Condition[B] - Condition[A]"]) == ["B vs A"]
        assert contrast_names(typed, "Plex #") == ["batch[f] vs batch[m]"]
    assert contrast_names(ours, "log2(Dose (mg/kg))") == ["log2(`Dose (mg/kg)`)"]


def test_a_name_that_is_also_a_formula_needs_its_quotes():
    exp = protmiss.read(wide(), sheet({"sex": SEX, "condition*sex": list("wxyzwxyz"), "1": SEX}))
    assert list(make_design(exp, "~ 1 + condition*sex").terms) == ["condition", "sex", "condition:sex"]
    assert list(make_design(exp, "~ `condition*sex`").terms) == ["condition*sex"]


def test_every_name_survives_the_folder_and_the_report(awkward, tmp_path):
    result = protmiss.fit(awkward, formula="~ Condition + M/F", model="msstats", progress=False)
    protmiss.save(result, tmp_path / "out", ["Condition", "M/F"])
    loaded = protmiss.load(tmp_path / "out")
    pd.testing.assert_frame_equal(design_of(loaded).samples, sample_table(awkward))
    assert list(design_of(loaded).samples)[2:] == AWKWARD
    assert list(experiment_of(loaded)["M/F"].values) == [f"{cell}0" for cell in SEX]
    assert set(protmiss.contrasts(loaded, "M/F")["contrast"]) == {"M/F[f0] vs M/F[m0]"}
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert [name for name in AWKWARD if f">{name}<" not in html.unescape(page)] == []


def test_every_name_survives_anndata(awkward, tmp_path):
    pytest.importorskip("anndata")
    write_anndata(awkward, tmp_path / "exp.h5ad")
    pd.testing.assert_frame_equal(sample_table(protmiss.read(tmp_path / "exp.h5ad")), sample_table(awkward))


def test_an_older_result_with_a_space_in_a_name_opens_with_its_design(tmp_path):
    exp = protmiss.read(wide(), sheet({"sex at birth": SEX}))
    result = protmiss.fit(exp, formula="~ condition + `sex at birth`", model="msstats", progress=False)
    result["experiment"] = xr.DataTree(experiment_of(result))  # as the first release stored it
    with warnings.catch_warnings(action="ignore"):
        write_netcdf(result, tmp_path / "posterior.nc")
    assert design_of(protmiss.load(tmp_path)).levels["sex at birth"] == ["m", "f"]


MEANINGFUL = [
    "run",
    "Run #",
    "sample",
    "name",
    "label",
    "sample_id",
    "file",
    "experiment",
    "group",
    "subject",
]
MEANINGFUL += ["Batch", "plex", "replicate", "BioReplicate", "shortname", "mixture", "condition", "exclude"]
NAME = st.one_of(
    st.sampled_from(AWKWARD), st.sampled_from(MEANINGFUL), st.text(st.characters(codec="utf-8"), max_size=6)
)
CELLS = st.one_of(
    st.lists(st.sampled_from(["", "n/a", "?", "7", "2.5", "1,234", "45y", "u", "v"]), min_size=8, max_size=8),
    st.permutations(RUNS),
)


@given(
    layout=st.sampled_from([("run", "condition"), ("label", "condition"), ("sample_id", "group")]),
    respell=st.sampled_from([str, str.upper, str.title]),
    added=st.lists(st.tuples(NAME, CELLS), max_size=4),
    covariate=NAME,
    suffix=st.sampled_from([".tsv", ".csv"]),
    data=st.data(),
)
def test_a_changed_sheet_gives_the_same_runs_or_our_error_and_what_is_read_can_be_stored(
    tmp_path_factory, layout, respell, added, covariate, suffix, data
):
    columns = [(respell(layout[0]), RUNS), (respell(layout[1]), [run[0] for run in RUNS]), (covariate, SEX)]
    names, cells = zip(*data.draw(st.permutations(columns + added)), strict=True)
    folder = tmp_path_factory.mktemp("changed")
    write_table(pd.DataFrame(list(cells), index=list(names)).T, folder / f"samples{suffix}")
    try:
        exp = protmiss.read(wide(3), folder / f"samples{suffix}")
    except InputError as error:
        assert "samples" + suffix in str(error)
        return
    expected = protmiss.read(wide(3))["intensity"].sel(run=exp["run"].values)
    assert sorted(exp["run"].values) == RUNS
    np.testing.assert_array_equal(exp["intensity"], expected)
    # Only a second column that names runs or conditions can change which run has which condition.
    if not any(name in MEANINGFUL for name in [covariate, *(name for name, _ in added)]):
        assert list(exp["condition"].values) == [run[0] for run in exp["run"].values]
    try:
        make_design(exp)
    except InputError:
        assert {"condition", "group"} & {covariate, *(name for name, _ in added)}
        return
    result = protmiss.fit(exp, model="msstats", progress=False)
    write_netcdf(result, folder / "posterior.nc")
    loaded = protmiss.load(folder)
    pd.testing.assert_frame_equal(design_of(loaded).samples, design_of(result).samples)
    pd.testing.assert_frame_equal(design_of(loaded).samples[list(sample_table(exp))], sample_table(exp))
    pd.testing.assert_frame_equal(protmiss.contrasts(loaded), protmiss.contrasts(result))
