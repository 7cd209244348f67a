"""Sample tables as people type them: unknown cells, other programs' layouts, and runs left out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from protmiss import InputError, ProtmissWarning, read
from protmiss.classical.msstats.design import with_subjects
from protmiss.experiment.dataset import make_experiment, provenance, sample_table
from protmiss.experiment.design import make_design
from protmiss.models.parts.batch_link import choose_link
from protmiss.models.parts.batches import batches_of

RUNS = ["A1", "A2", "A3", "B1", "B2", "B3"]
CHANNELS = ["126", "127N", "127C", "128N", "128C", "129N"]
UNKNOWN = ["n/a", "N/A", "?", "unknown", "Unknown", "-", "#DIV/0!", "#VALUE!", "#WERT!", "nd", "n.d.", "NA"]
POSSIBLE_NAMES = ["unknown", "Unknown", "-", "nd", "NA", "ND", "NULL"]


def wide(runs=RUNS):
    return pd.DataFrame({"protein": ["P"]} | {run: 100.0 * at for at, run in enumerate(runs, 1)})


def long(runs):
    return wide(runs).melt("protein", var_name="run", value_name="intensity").assign(peptide="K")


def sheet(**columns):
    return pd.DataFrame({"run": RUNS, "condition": list("AAABBB")} | columns)


def linear(exp):
    return np.exp2(exp["intensity"].to_numpy()).round(6).tolist()


def notes(exp):
    return " ".join(provenance(exp)["notes"])


@pytest.fixture
def saved(tmp_path):
    def save(*rows):
        path = tmp_path / "samples.tsv"
        path.write_text("".join(row.replace("|", "\t") + "\n" for row in rows), encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize("word", UNKNOWN)
def test_an_unknown_number_is_a_gap_that_blocks_only_a_formula_that_uses_it(word):
    exp = read(wide(), sheet(age=["54", word, "61", "54", "70", "61"]))
    np.testing.assert_array_equal(exp["age"], [54, np.nan, 61, 54, 70, 61])
    assert make_design(exp).levels == {"condition": ["A", "B"]}
    with pytest.raises(InputError, match=r"no 'age' for these runs: A2\."):
        make_design(exp, "~ condition + age")


@pytest.mark.parametrize("cell", ["45y", ">90", "4O", "fifty", "4.5.1", "4 5", "４５", "none"])
def test_a_mistyped_number_is_refused_by_run_and_cell_unless_a_factor_is_asked_for(cell):
    exp = read(wide(), sheet(age=["54", cell, "61", "54", "61", "61"]))
    assert make_design(exp).factor == "condition"
    for formula in ("~ age", "~ log(age)"):
        with pytest.raises(InputError, match=rf"numbers in 'age'.* A2 \('{cell}'\)"):
            make_design(exp, formula)
    assert make_design(exp, "~ C(age)").levels == {"age": ["54", cell, "61"]}


def test_an_unsettled_decimal_mark_blocks_only_a_formula_that_uses_the_column():
    samples = sheet(cells=["1,200", "900", "1,500", "800", "700", "1,100"])
    with pytest.raises(InputError, match=r"A1 \('1,200'\).*--decimal"):
        make_design(read(wide(), samples), "~ cells")
    assert read(wide(), samples, decimal="point")["cells"][0] == 1200


@pytest.mark.parametrize("word", [*UNKNOWN, "none"])
@pytest.mark.parametrize("column", ["subject", "BioReplicate"])
def test_unknown_subjects_are_not_one_subject(column, word):
    with pytest.warns(ProtmissWarning, match="for A2 .*, A3 .*, B3 .*subject of its own"):
        exp = read(wide(), sheet(**{column: ["s1", word, word, "s4", "s5", word]}))
    assert make_design(exp).subject.tolist() == list(range(6))


def test_a_run_without_a_subject_does_not_join_the_subject_that_has_its_name():
    exp = read(
        wide("123"), pd.DataFrame({"run": list("123"), "condition": list("xxy"), "subject": ["2", "", "4"]})
    )
    assert make_design(exp).subject.tolist() == [0, 1, 2]


def test_msstats_pairs_by_bioreplicate_even_beside_a_column_replicate():
    exp = with_subjects(read(wide(), sheet(BioReplicate=list("uvwxyz"), replicate=list("123123"))))
    assert list(exp["subject"].values) == list("uvwxyz")


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize("word", [word for word in UNKNOWN if word not in POSSIBLE_NAMES])
@pytest.mark.parametrize("column", ["condition", "batch", "replicate", "sex"])
def test_unknown_cells_are_not_a_level(column, word):
    exp = read(wide(), sheet(**{column: ["x", word, "y", "x", word, "y"]}))
    for formula in (f"~ {column}", f"~ C({column})"):
        with pytest.raises(InputError, match=rf"no '{column}' for these runs: A2 \(.*\), B2 \("):
            make_design(exp, formula)


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize("word", POSSIBLE_NAMES)
@pytest.mark.parametrize("column", ["condition", "batch", "diet"])
def test_a_possible_name_is_a_level_if_it_fills_a_group_or_a_factor_is_asked_for(column, word):
    design = make_design(read(wide(), sheet(**{column: ["x", word, "y"] * 2})), f"~ {column}")
    assert design.levels == {column: ["x", word, "y"]}
    assert f"counts as a level: A2 ('{word}'), B2 (" in design.describe()
    exp = read(wide(), sheet(**{column: ["x", word, *"yxxy"]}))
    assert make_design(exp, f"~ C({column})").levels == design.levels
    if (column, word) != ("condition", "ND"):
        with pytest.raises(InputError, match=rf"for these runs: A2 \(.*write C\({column}\)"):
            make_design(exp, f"~ {column}")


@pytest.mark.parametrize("word", POSSIBLE_NAMES)
@pytest.mark.parametrize("numbers", [["1", "20"], ["1,200", "900"]])
def test_a_possible_name_among_numbers_is_a_level_only_if_a_factor_is_asked_for(numbers, word):
    exp = read(wide(), sheet(dose=[word, *numbers] * 2))
    with pytest.raises(InputError, match=r"no 'dose' for these runs: A1.*, B1.*write C\(dose\)"):
        make_design(exp, "~ dose")
    assert make_design(exp, "~ C(dose)").levels == {"dose": [word, *numbers]}


@pytest.mark.parametrize(
    ("cells", "is_factor"),
    [
        ("1 2 3a 3b 1 2 3a 3b", True),
        ("0 0 0 10 10 10 vehicle vehicle vehicle", True),
        ("0 0 0 10 10 10 10uM 10uM", False),
        ("31 45y 52 38y 61 >90 44 57", False),
    ],
)
def test_numbers_with_a_good_share_of_text_are_groups(cells, is_factor):
    cells = cells.split()
    runs = [f"r{at}" for at in range(len(cells))]
    exp = read(wide(runs), pd.DataFrame({"run": runs, "x": cells}))
    if is_factor:
        design = make_design(exp, "~ x")
        assert design.levels == {"x": list(dict.fromkeys(cells))} and "not a number" in design.describe()
    else:
        with pytest.raises(InputError, match="numbers in 'x', but text for these runs: r"):
            make_design(exp, "~ x")


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("~ condition*Sex - condition:sex", ["condition", "sex"]),
        ("~ condition + sex - `sex`", ["condition"]),
        ("~ Condition + C(SEX) - C('sex')", ["condition"]),
        ("~ condition + body weight - body_weight", ["condition"]),
        ("~ condition + log2(Body.Weight) - log2(`body weight`)", ["condition"]),
        ("~ BODY WEIGHT + log2(body weight)", ["body weight", "log2(body weight)"]),
    ],
)
def test_a_column_is_one_term_however_it_is_spelt(formula, terms):
    exp = read(wide(), sheet(sex=list("MFMFMF"), **{"body weight": [20, 31, 24, 28, 22, 35]}))
    assert list(make_design(exp, formula).terms) == terms


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize(
    "levels",
    [
        ["none", "low", "high"],
        ["WT", "het", "null"],
        ["-", "+", "++"],
        ["+/+", "+/-", "-/-"],
        ["ND", "HFD", "HFHS"],
        ["NAT", "tumour", "NK"],
        ["0h", "2h", "24h"],
        ["NA", "DA"],
        ["-", "drug"],
        ["NULL", "WT"],
        ["nd", "hfd"],
    ],
)
def test_names_that_resemble_gaps_or_numbers_are_levels(levels):
    cells = (levels * 3)[:6]
    exp = read(wide(), sheet(condition=cells, treatment=cells))
    assert make_design(exp).levels["condition"] == levels
    assert make_design(exp, "~ treatment").levels["treatment"] == levels


@pytest.mark.parametrize("cells", [["A", "ND", "ND", "B", "B", "B"], ["A", "?", "?", "B", "B", "B"]])
def test_a_doubtful_condition_is_named_on_reading(cells):
    with pytest.warns(ProtmissWarning, match=r"A2 \(.*\), A3 \("):
        read(wide(), sheet(condition=cells))


def test_names_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(ProtmissWarning, match="subjects that differ only in case or spaces: 's1', 'S1'"):
        exp = read(wide(), sheet(subject=["s1", "s2", "s3", "S1", "s2", "s3"], sex=list("MFmMFm")))
    assert "spelt almost alike, but different levels: M, m" in make_design(exp, "~ sex").describe()


def test_the_design_of_an_older_result_stands_as_it_was_fitted():
    exp = make_experiment(np.ones((1, 6)), ["P"], ["K"], sheet(age=["54", "n/a", "61"] * 2))
    assert make_design(exp, "~ condition + age").levels["age"] == ["54", "n/a", "61"]


def test_unknown_plexes_are_not_one_plex():
    batch = ["p1", "p1", "?", "?", "p2", "p2"]
    with pytest.raises(InputError, match=r"no 'batch' for these channels: A3 \('\?'\), B1"):
        read(wide(), sheet(batch=batch, channel=CHANNELS))
    with pytest.raises(InputError, match=r"no 'batch' for these runs: A3 \('\?'\), B1"):
        batches_of(read(wide(), sheet(batch=batch)))


def test_a_link_covariate_is_held_to_the_same_rules():
    exp = read(wide(), sheet(batch=list("ppqqrr"), Day=["1", "1", "2", "2", "3rd", "3rd"]))
    with pytest.raises(InputError, match=r"numbers in 'Day'.*B2 \('3rd'\)"):
        choose_link(exp, batches_of(exp), "logit", None, None, "day")


def test_an_unknown_fraction_is_not_summed_with_others():
    with pytest.raises(InputError, match=r"no 'fraction' for A3 \('n/a'\)"):
        read(wide(), sheet(fraction=["1", "2", "n/a", "1", "2", "3"]))


@pytest.mark.parametrize("names", [["cyto", "nuc", "mem"], ["S100", "P100", "P10"]])
def test_fractions_that_are_not_numbered_are_summed_with_a_warning(names):
    with pytest.warns(ProtmissWarning, match=f"not numbered: '{names[0]}'.* 2 runs of 6.*rename the column"):
        assert linear(read(wide(), sheet(fraction=names * 2))) == [[600, 1500]]


@pytest.mark.filterwarnings("error::protmiss.ProtmissWarning")
@pytest.mark.parametrize("names", [["1", "2", "10"], ["F1", "f2", "F10"]])
def test_numbered_fractions_draw_no_warning(names):
    assert linear(read(wide(), sheet(fraction=names * 2))) == [[600, 1500]]


def test_a_remark_on_one_fraction_does_not_split_its_sample():
    samples = sheet(remark=["", "run again", "", "", "", ""], fraction=list("123123"))
    assert linear(read(wide(), samples)) == [[600, 1500]]
    samples = samples.assign(condition="A", mouse=list("xxxyyy"))
    assert linear(read(wide(), samples)) == [[600, 1500]]


def test_a_percentage_called_fraction_is_a_covariate():
    assert read(wide(), sheet(**{"Fraction (%)": [10, 20, 30] * 2})).sizes["run"] == 6


@pytest.mark.parametrize("word", ["Norm", "NORM", "norm"])
def test_norm_is_a_reference_in_any_case_and_needs_no_covariates(word):
    samples = sheet(condition=[word, "A", "A", "B", "B", "EMPTY"], batch="p", channel=CHANNELS)
    exp = read(wide(), samples.assign(age=["pool", "30", "41", "35", "52", ""]))
    assert exp["is_reference"].values.tolist() == [True, False, False, False, False]
    assert make_design(exp, "~ condition + age").levels == {"condition": ["A", "B"]}
    assert "Norm: 'A1'" in notes(exp) and "empty: 1 ('B3')" in notes(exp)


def test_a_pool_that_is_not_marked_as_a_reference_draws_a_warning():
    with pytest.warns(ProtmissWarning, match="'Bridge', which is compared like any other"):
        read(wide(), sheet(condition=["Bridge", *"AABBB"], batch="p", channel=CHANNELS))


@pytest.mark.parametrize("label", ["{}", "LFQ.intensity.{}"])
def test_deps_design(saved, label):
    path = saved(
        "label|condition|replicate", *(f"{label.format(run)}|{run[0]}|{run[1]}" for run in RUNS[::-1])
    )
    exp = read(wide(), path)
    assert linear(exp) == [[600, 500, 400, 300, 200, 100]]
    assert list(exp["condition"].values) == list("BBBAAA")
    assert not make_design(exp).has_repeated_measures


def test_msdaps_sheet_with_an_excluded_run_and_a_column_that_could_name_runs(saved):
    rows = (f"{run}|{run.lower()}|{str(run == 'A2').upper()}|{run[0]}|May" for run in RUNS)
    exp = read(wide(), saved("sample_id|shortname|exclude|group|experiment", *rows))
    assert linear(exp) == [[100, 300, 400, 500, 600]]
    assert list(exp["condition"].values) == list("AABBB") and "'A2'" in notes(exp)
    with pytest.raises(InputError, match=r"has only: sample_id, shortname, exclude, group, experiment\."):
        make_design(exp, "~ group + sex")


def test_msdaps_fractions_are_merged_by_their_short_name(saved):
    rows = (f"{run}|{name}|x|{part}" for run, name, part in zip(RUNS, "abbacc", "112212", strict=True))
    exp = read(wide(), saved("sample_id|shortname|group|fraction", *rows))
    assert (list(exp["run"].values), linear(exp)) == (list("abc"), [[500, 500, 1100]])


def test_an_unclear_exclusion_keeps_the_run_and_says_so():
    with pytest.warns(ProtmissWarning, match=r"exclude for A2 \('maybe'\). These runs were kept"):
        assert read(wide(), sheet(exclude=["", "maybe", "no", "yes", "0", ""])).sizes["run"] == 5


def test_a_refusal_lists_only_columns_that_the_file_has(saved):
    with pytest.raises(InputError, match=r"its columns are 'tube', 'Group', 'Plex'\."):
        read(wide(), saved("tube|Group|Plex", "A1|A|1"))


def test_another_column_does_not_hide_a_slip_in_the_runs():
    with pytest.raises(InputError, match="Only in the sample table: 'B4'"):
        read(wide(), sheet(run=[*RUNS[:5], "B4"], label=RUNS[::-1]))


def test_columns_of_one_name_are_refused_only_where_one_would_have_to_be_chosen(saved):
    exp = read(wide("ab"), saved("run|condition|age|age|CD4+|CD4-", "a|x|1|3|5|7", "b|y|2|4|6|8"))
    assert list(sample_table(exp))[2:] == ["age (1)", "age (2)", "CD4+", "CD4-"]
    with pytest.raises(InputError, match="names 'age', but"):
        make_design(exp, "~ age")
    with pytest.raises(InputError, match="two columns named 'Condition'"):
        read(wide("ab"), saved("run|condition|Condition", "a|x|p", "b|y|q"))


@pytest.mark.parametrize("is_long", [False, True])
def test_an_excluded_run_is_the_same_as_an_absent_one(is_long):
    table = pd.DataFrame(
        [("P", "K", 500, 600, 700), ("P", "R", 0, 0, 800), ("QC", "S", 0, 0, 900), ("NONE", "T", 0, 0, 0)],
        columns=["protein", "peptide", "a", "b", "qc"],
    )
    tables = [table, table.drop(columns="qc", index=[1, 2])]
    if is_long:
        tables = [
            each.melt(["protein", "peptide"], var_name="run", value_name="intensity") for each in tables
        ]
    samples = pd.DataFrame({"run": ["a", "b", "qc"], "condition": ["x", "y", "exclude"]})
    samples = samples.assign(age=["30", "40", "pool"], remark=["", "", "blank"])
    excluded = read(tables[0], samples)
    xr.testing.assert_equal(excluded, read(tables[1], samples[:2]))
    assert list(excluded["feature"].values) == ["K", "T"]
    assert "('qc')" in notes(excluded)
    if is_long:  # the rows of qc, and the empty ones of R and S
        assert {entry["name"]: entry["rows"] for entry in provenance(excluded)["filters"]}[
            "excluded run"
        ] == 8
    else:
        assert "2 features, and 1 whole proteins" in notes(excluded)


@pytest.mark.parametrize("library", ["||DDA", "lib|1|DDA", "A|1|DIA-Lib", "||GPF-DIA"])
@pytest.mark.parametrize("runs", [["A1", "A2", "B1"], ["A_1", "A_2", "B_1"]])
def test_a_manifests_library_files_may_be_absent_but_no_sample(saved, library, runs):
    path = saved(
        f"/r/pool.mzML|{library}", "/r/A1.mzML|A|1|DIA", "/r/A2.mzML|A|2|DIA", "/r/B1.mzML|B|1|DIA-Quant"
    )
    exp = read(wide(runs), path)
    assert linear(exp) == [[100, 200, 300]] and list(exp["replicate"].values) == list("121")
    assert "Library files" in notes(exp) and "pool.mzML" in notes(exp)
    with pytest.raises(InputError, match="Only in the sample table: '[^']*B_?1[^']*'\n"):
        read(wide(runs[:2]), path)


def test_a_dda_file_of_a_dda_search_must_be_present(saved):
    with pytest.raises(InputError, match="Only in the sample table: 'c.raw'"):
        read(wide("ab"), saved("a.raw|x|1|DDA", "b.raw|y|1|DDA", "c.raw|y|2|DDA"))


@pytest.mark.parametrize("reference", ["Bridge|Bridge", "pool{}|pool", "Ref_{}|NA", "mix{}|NORM"])
def test_fragpipes_tmt_annotation_may_list_unused_channels_and_the_reference_but_no_absent_sample(
    saved, reference
):
    rows = []
    for plex in "123":
        rows += [f"{plex}|126|A{plex}|A", f"{plex}|127N|B{plex}|B", f"{plex}|127C|NA|NA", f"{plex}|128N|NA|"]
        rows += [f"{plex}|131|{reference.format(plex)}"]
    path = saved("plex|channel|sample|condition", *rows)
    exp = read(wide(), path)
    assert linear(exp) == [[100, 400, 200, 500, 300, 600]] and list(exp["batch"].values) == list("112233")
    assert "Reference channels that the sample table lists" in notes(exp)
    with pytest.raises(InputError, match="Only in the sample table: 'B3'\n"):
        read(wide(RUNS[:5]), path)


def test_an_absent_sample_of_a_group_called_reference_is_refused():
    samples = sheet(condition=["ref"] * 3 + ["B"] * 3, batch="p", channel=CHANNELS)
    with pytest.raises(InputError, match="Only in the sample table: 'A1'"):
        read(wide(RUNS[1:]), samples)


def test_a_run_absent_from_a_long_report_is_explained_and_likened_to_no_matched_run():
    messages = []
    for table in (long, wide):
        with pytest.raises(InputError, match="Only in the sample table: 'A3'") as error:
            read(table([run for run in RUNS if run != "A3"]), sheet())
        messages.append(str(error.value))
    assert not any("is like" in message for message in messages)
    assert ["absent from a long report" in message for message in messages] == [True, False]
