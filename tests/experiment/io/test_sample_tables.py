"""Sample tables: their dialects, how they match an export, and fractions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from protmiss import InputError, ProtmissWarning, read
from protmiss.experiment.dataset import provenance, sample_table
from protmiss.experiment.io.names import match_channels
from protmiss.experiment.io.writing import sample_template


def wide(*runs, header="{}"):
    return pd.DataFrame(
        {"protein": ["P"]} | {header.format(run): 100.0 * at for at, run in enumerate(runs, 1)}
    )


def linear(exp):
    return np.exp2(exp["intensity"].to_numpy()).round(6).tolist()


def psms(files, channels):
    table = wide(*channels, header="Abundance: {}").rename(columns={"protein": "Master Protein Accessions"})
    return pd.concat([table.assign(Sequence="K", **{"Spectrum File": file}) for file in files])


def evidence(*rows):
    table = pd.DataFrame(rows, columns=["Sequence", "Raw file", "Experiment", "Fraction", "Intensity"])
    return table.assign(Proteins="P")


def test_runs_come_in_the_order_of_the_table_with_typed_columns():
    samples = pd.DataFrame(
        {"run": ["b", "a"], "Condition": [2, 1], "age": ["40", "NA"], "experiment": ["x", "1"]}
    )
    exp = read(wide("a", "b"), samples)
    assert linear(exp) == [[200, 100]]
    assert list(exp["condition"].values) == ["2", "1"] and list(exp["experiment"].values) == ["x", "1"]
    np.testing.assert_array_equal(exp["age"], [40, np.nan])


def test_unmatched_runs_list_both_sides_and_the_nearest_names():
    with pytest.raises(InputError) as error:
        read(wide("ctl_1", "drug_1"), pd.DataFrame({"run": ["ctl_1", "drg_1"], "condition": ["a", "b"]}))
    for part in ("sample table: 'drg_1'", "export: 'drug_1'", "'drg_1' is like 'drug_1'"):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("present", "listed", "conditions", "message"),
    [
        (["a", "b", "c"], ["a", "b"], "xy", "Only in the export: 'c'"),
        (["a", "b"], ["a", "b", "c"], "xyz", "Only in the sample table: 'c'"),
        (["1", "2"], ["01", "02"], "xy", "do not match"),
        (["x/a.raw", "y/a.raw"], ["a", "b"], "xy", "ambiguous: 'a' could be any of 'x/a.raw', 'y/a.raw'"),
        (["a", "b"], ["a", "a", "b"], "xxy", "'a' more than once"),
        (["a", "b"], ["a", "b"], ["x", ""], "no condition for 'b'"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(present, listed, conditions, message):
    with pytest.raises(InputError, match=message):
        read(wide(*present), pd.DataFrame({"run": listed, "condition": list(conditions)}))


def test_folders_tell_files_of_one_name_apart():
    samples = pd.DataFrame({"run": ["y/a", "x/a"], "condition": ["p", "q"]})
    assert linear(read(wide(r"D:\x\a.raw", r"D:\y\a.raw"), samples)) == [[200, 100]]


def test_a_run_can_be_excluded_and_empty_means_nothing_without_channels():
    exp = read(
        wide("a", "b", "qc"), pd.DataFrame({"run": ["a", "b", "qc"], "condition": ["x", "Empty", "exclude"]})
    )
    assert list(exp["condition"].values) == ["x", "Empty"]


def test_a_run_without_values_is_not_measured():
    with pytest.warns(ProtmissWarning, match="no values for 'b'"):
        exp = read(wide("a", "b").assign(b=0))
    assert exp["measured"].values.tolist() == [[True, False]]


@pytest.mark.parametrize(
    ("listed", "present"),
    [
        (["TMT126", "tmt10plex-127N", "TMTpro_127C", "131"], ["126C", "127_N", "127C", "131N"]),
        (["channel.0", "channel.1"], ["1", "2"]),
        (["127C", "127N", "126"], ["3", "2", "1"]),
        (["SILAC heavy", "SILAC light"], ["H", "L"]),
        (["ITRAQ114", "Ion_115"], ["iTRAQ4_114", "115"]),
    ],
)
def test_channel_spellings(listed, present):
    assert match_channels(listed, sorted(present)).found == dict(zip(listed, present, strict=True))


def test_a_channel_that_could_be_two_is_refused():
    samples = pd.DataFrame({"run": "a", "channel": ["126", "127"], "condition": ["x", "y"]})
    with pytest.raises(InputError, match="'127' could be any of '127N', '127C'"):
        read(psms(["a"], ["126", "127N", "127C"]), samples)


def test_msstats_tmt_annotation_with_fractions_an_empty_channel_and_a_reference():
    rows = [
        (f"{repeat}{fraction}.raw", fraction, repeat, channel, condition, "M1", condition)
        for repeat in "ab"
        for fraction in (1, 2)
        for channel, condition in [("126", "Norm"), ("127", "x"), ("128", "Empty")]
    ]
    columns = ["Run", "Fraction", "TechRepMixture", "Channel", "Condition", "Mixture", "BioReplicate"]
    exp = read(psms(["a1", "a2", "b1", "b2"], ["126", "127", "128"]), pd.DataFrame(rows, columns=columns))
    assert linear(exp) == [[200, 400, 200, 400]]
    assert list(exp["batch"].values) == ["M1_a", "M1_a", "M1_b", "M1_b"]
    assert list(exp["is_reference"].values) == [True, False, True, False]


def test_fragpipe_manifest_matches_files_or_experiments(tmp_path):
    path = tmp_path / "files.fp-manifest"
    path.write_text("D:\\f1.raw\tctl\t1\tDDA\nD:\\f2.raw\tctl\t1\tDDA\nD:\\g.raw\tdrug\t2\tDDA\n")
    combined = wide("drug_2", "ctl_1", header="{} Intensity").assign(**{"Peptide Sequence": "K"})
    exp = read(combined, path)
    assert (list(exp["run"].values), list(exp["condition"].values)) == (["ctl_1", "drug_2"], ["ctl", "drug"])
    assert linear(exp) == [[200, 100]]
    assert list(read(wide("f1", "f2", "g"), path)["subject"].values) == ["1", "1", "2"]


SDRF = ["source name", "comment[data file]", "comment[label]", "comment[fraction identifier]"]
SDRF += [
    "comment[technical replicate]",
    "comment[modification]",
    "comment[modification]",
    "factor value[disease]",
]


def test_sdrf_with_fractions_technical_replicates_and_files_that_were_not_searched():
    rows = [
        (
            name,
            f"{name}{repeat}{fraction}.raw",
            "AC=MS:1002038;NT=label free sample",
            fraction,
            repeat,
            "a",
            "b",
            disease,
        )
        for name, disease in [("s", "normal"), ("t", "tumour"), ("u", "tumour")]
        for repeat in (1, 2)
        for fraction in (1, 2)
    ]
    with pytest.warns(ProtmissWarning, match="not in the export"):
        exp = read(wide("s11", "s12", "s21", "s22", "t11", "t12"), pd.DataFrame(rows, columns=SDRF))
    assert linear(exp) == [[300, 700, 1100]]
    assert list(exp["subject"].values) == ["s", "s", "t"]
    assert list(exp["condition"].values) == ["normal", "normal", "tumour"]


def test_sdrf_with_plexes_that_share_a_pool():
    rows = [
        (name, f"{plex}{fraction}.raw", label, fraction, 1, "a", "b", disease)
        for plex in "ab"
        for fraction in (1, 2)
        for name, label, disease in [("pool", "TMT126", "mixed"), (f"patient {plex}", "TMT127", plex)]
    ]
    exp = read(psms(["a1", "a2", "b1", "b2"], ["126", "127"]), pd.DataFrame(rows, columns=SDRF))
    assert list(exp["batch"].values) == ["plex1", "plex1", "plex2", "plex2"]
    assert list(exp["is_reference"].values) == [True, False, True, False]


FRACTIONATED = evidence(
    ("EARLY", "a1", "A", 1, 1000), ("EARLY", "a2", "A", 2, 100), ("LATE", "a2", "A", 2, 500),
    ("EARLY", "b1", "B", 1, 2000),
    ("EARLY", "c1", "C", 1, 3000), ("EARLY", "c2", "C", 2, 200),
)  # fmt: skip


@pytest.mark.parametrize("runs", [None, ["A", "B", "C"], ["a1", "a2", "b1", "c1", "c2"]])
def test_fractions_are_summed_and_one_that_was_not_run_is_not_measured(runs):
    samples = runs and pd.DataFrame({"run": runs, "condition": [run[0].upper() for run in runs]})
    exp = read(FRACTIONATED, samples)
    assert list(exp["run"].values) == ["A", "B", "C"]
    np.testing.assert_array_equal(linear(exp), [[1100, 2000, 3200], [500, np.nan, np.nan]])
    assert exp["measured"].values.tolist() == [[True, True, True], [True, False, True]]


def test_covariates_tell_samples_apart_unless_they_differ_between_fractions():
    samples = pd.DataFrame(
        {
            "run": list("abcd"),
            "condition": "x",
            "fraction": [1, 1, 2, 2],
            "time": [0, 5, 5, 0],
            "order": range(4),
        }
    )
    exp = read(wide(*"abcd"), samples)
    assert linear(exp) == [[500, 500]] and list(exp["time"].values) == [0, 5]


@pytest.mark.parametrize(
    "source",
    [
        FRACTIONATED,
        FRACTIONATED.set_axis(
            ["PeptideSequence", "Run", "BioReplicate", "Fraction", "Intensity", "ProteinName"], axis=1
        ),
        psms(["a.raw", "b.raw"], ["126", "127"]),
        wide(r"D:\a.raw", r"D:\b.raw"),
    ],
)
def test_the_template_once_filled_in_matches_its_export(source):
    bare = read(source)
    filled = read(source, sample_template(bare).assign(condition="x"))
    xr.testing.assert_equal(
        filled["intensity"].reset_coords(drop=True), bare["intensity"].reset_coords(drop=True)
    )


def test_bioreplicate_is_a_subject_only_if_it_stays_within_a_condition():
    samples = pd.DataFrame({"Run": list("abcd"), "Condition": list("xxyy"), "BioReplicate": [1, 1, 2, 3]})
    exp = read(wide(*"abcd"), samples)
    assert sample_table(exp)[["replicate", "subject"]].to_numpy().T.tolist() == [list("1123")] * 2
    assert provenance(exp)["bioreplicate_column"] == "replicate"


def test_a_run_with_two_conditions_in_the_export_is_refused():
    table = pd.DataFrame(
        {"ProteinName": "P", "PeptideSequence": "K", "Run": 1, "Condition": ["x", "y"], "Intensity": 900}
    )
    with pytest.raises(InputError, match="run '1' has both the condition 'x' and 'y'"):
        read(table)
