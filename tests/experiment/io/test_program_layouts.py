"""What each program's layout holds that could be misread, and the right values."""

import numpy as np
import pandas as pd
import pytest
from export_samples import (
    FRAGPIPE,
    LABEL_FREE,
    MAXQUANT,
    PROTEIN_LEVEL,
    RUNS,
    SKYLINE,
    VALUES,
    mztab,
    saved,
    wide,
)

from protmiss import InputError, ProtmissWarning, read
from protmiss.experiment import limits
from protmiss.experiment.dataset import provenance

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error::protmiss.ProtmissWarning")


@pytest.fixture
def read_text(tmp_path):
    return lambda *lines, **options: read(saved("\n".join(lines) + "\n", tmp_path), **options)


def assert_values(exp, expected, variable="intensity"):
    np.testing.assert_allclose(2 ** exp[variable], expected)


def names(exp, coordinate):
    return list(exp[coordinate].values)


def test_the_quantity_is_recorded_with_the_others_and_can_be_chosen():
    table = LABEL_FREE["maxquant_peptides"].assign(**{f"LFQ intensity {run}": 5e5 for run in RUNS})
    facts = provenance(read(table))
    assert (facts["quantity"], facts["other_quantities"]) == ("Intensity", ["LFQ intensity"])
    chosen = read(table, quantity="lfq.intensity")
    assert_values(chosen, 5e5)
    facts = provenance(chosen)
    assert (facts["quantity"], facts["raw_quantity"]) == ("LFQ intensity", "Intensity")
    with pytest.raises(InputError, match="one of: 'Intensity', 'LFQ intensity'"):
        read(table, quantity="iBAQ")


@pytest.mark.parametrize(
    ("case", "quantity"),
    [("diann", "PG.MaxLFQ"), ("spectronaut", "PG.Quantity"), ("alphadia", "pg.intensity")],
)
def test_a_proteins_quantity_counts_once_however_many_precursors_repeat_it(case, quantity):
    exp = read(LABEL_FREE[case].assign(**{quantity: 7000}), quantity=quantity)
    assert names(exp, "feature") == ["P1", "P2"]
    assert_values(exp, [[7000] * 4, [7000, 7000, NAN, 7000]])


def test_diann_filters_peptidoforms_and_on_request_a_protein_within_a_run():
    table = LABEL_FREE["diann"].copy()
    table["Lib.Peptidoform.Q.Value"] = np.where(table["Modified.Sequence"] == "CCK", 0.3, 0)
    table["PG.Q.Value"] = np.where(table["Run"] == "drug_2", [0.6] * 6 + [0.001] * 3, 0.001)
    assert_values(read(table), VALUES[[0, 2]])
    assert_values(read(table, max_run_protein_qvalue=0.05), [[*VALUES[0, :3], NAN], VALUES[2]])
    with pytest.warns(ProtmissWarning, match="filtered nothing"):
        read(LABEL_FREE["diann"], max_run_protein_qvalue=0.05)


@pytest.mark.parametrize(
    ("case", "column"),
    [
        ("maxquant_evidence", "Q-value"),
        ("msaid", "Q_VALUE"),
        ("alphapept", "q_value"),
        ("alphadia", "precursor.qval"),
    ],
)
def test_a_value_above_its_qvalue_is_missing(case, column):
    table = LABEL_FREE[case].assign(**{column: [0.03] + [0.001] * 8})
    assert_values(read(table)[{"feature": 0}], [NAN, *VALUES[0, 1:]])
    assert_values(read(table, max_qvalue=0.05), VALUES)


def test_silac_is_recognised_without_its_ratios():
    table = wide(
        "Intensity {}", 0, {"Intensity L": 9e9, "Intensity a": 9e9}, ["L a", "H a", "L b", "H b"], **MAXQUANT
    )
    assert names(read(table), "run") == ["a_L", "a_H", "b_L", "b_H"]


def test_spectronauts_profiled_peaks_and_its_floor_are_missing():
    table = LABEL_FREE["spectronaut"].assign(**{"EG.Qvalue": ["Profiled"] + ["0.001"] * 8})
    table["FG.Quantity"] = table["FG.Quantity"].replace(1100, 1)
    assert_values(read(table)[{"feature": 0}], [NAN, NAN, *VALUES[0, 2:]])


def test_spectronauts_labels_are_channels(read_text):
    header = (
        "R.FileName,PG.ProteinGroups,EG.ModifiedSequence,FG.Quantity,EG.Channel1Quantity,EG.Channel2Quantity"
    )
    assert_values(read_text(header, "a,P,K,900,900,70", "a,P,K,70,900,70"), [[900, 70]])
    assert_values(read_text(header, "a,P,K,800,900,NA"), [[800]])


def test_dianns_labels_in_the_sequence_are_channels(read_text):
    rows = ["a,P,AK(SILAC-K-L)2,900", "a,P,AK(SILAC-K-H)2,70", "a,P,AA2,500"]
    exp = read_text("Run,Protein.Group,Precursor.Id,Precursor.Quantity", *rows)
    assert (names(exp, "run"), names(exp, "feature")) == (["a_L", "a_H"], ["AK2"])
    assert_values(exp, [[900, 70]])


def test_progenesis_ions_are_numbered_within_a_fraction_and_deconvoluted_charges_stay_apart(read_text):
    top = [
        ",,,,,,Raw abundance,",
        ",,,,,,x,y",
        "#,Fraction,Retention time (min),Deconvoluted charges,Sequence,Accession,a,b",
    ]
    exp = read_text(*top, "24,1,40,2,SK,P,900,800", "24,1,40,2,TK,P,900,800", "24,2,50,3,SK,P,300,200")
    assert names(exp, "feature") == ["SK_2", "SK_3"]


def test_repeated_rows_draw_a_warning_only_if_they_differ():
    table = LABEL_FREE["spectronaut"]
    assert_values(read(pd.concat([table, table])), VALUES)
    with pytest.warns(ProtmissWarning, match="charge states or labels"):
        read(pd.concat([table, table.assign(**{"FG.Quantity": 60})]))


@pytest.mark.parametrize(
    ("case", "column"), [("long", "peptide"), ("peaks search", "Peptide"), ("proline", "sequence")]
)
def test_peptides_under_another_name_are_not_reduced_to_their_most_intense(case, column):
    table = LABEL_FREE[case].rename(columns={column: "Seq"})
    with pytest.raises(InputError, match="several intensities for one protein.*--peptide-column"):
        read(table)
    assert_values(read(table, peptide_column="Seq"), VALUES)


def test_an_excluded_run_has_no_say_in_shared_peptides_or_in_the_scale():
    samples = pd.DataFrame({"run": [*RUNS, "qc"], "condition": [*"aabb", "exclude"]})
    table = LABEL_FREE["diann"]
    quality_control = table.iloc[:1].assign(**{"Run": "qc", "Protein.Group": "P1;P9"})
    exp = read(pd.concat([quality_control, table]), samples)
    assert names(exp, "feature") == ["AAK_2", "CCK_2", "DDK_2"]
    assert_values(exp, VALUES)
    logged = LABEL_FREE["wide"].assign(**dict(zip(RUNS, np.log2(VALUES).T, strict=True)), qc=9e6)
    with pytest.raises(InputError, match="already logged"):
        read(logged, samples)
    assert_values(read(logged, samples, scale="log2"), VALUES)


TRANSITIONS = "Peptide,Protein,Replicate,Precursor Mz,Precursor Charge,Fragment Ion,Area"


def test_skylines_heavy_standard_is_told_by_its_mass(read_text):
    light = [TRANSITIONS, "AMK,P,a,500.25,2,y4,900", "AMK,P,a,333.8,3,y4,300"]
    exp = read_text(*light, "AMK,P,a,504.257,2,y4,1000000")
    assert_values(exp, [[900], [300]])
    assert_values(exp, [[1e6], [NAN]], "heavy")
    with pytest.raises(InputError, match="'AMK' at both m/z 500.25 and 508.247.*Isotope Label Type"):
        read_text(*light, "AMK,P,a,508.247,2,y4,1000000")


@pytest.mark.parametrize("header", ["{label} {run} Total Area", "{run} {label} Total Area"])
def test_skylines_pivot_by_label_does_not_double_the_runs(header):
    light, heavy = (wide(header.format(label=label, run="{}"), **SKYLINE) for label in ("light", "heavy"))
    exp = read(light.join(heavy.filter(like="heavy") * 8))
    assert names(exp, "run") == RUNS
    assert_values(exp, VALUES)
    assert_values(exp, 8 * VALUES, "heavy")


def test_skylines_pivot_by_label_alone_and_replicates_named_light(read_text):
    exp = read_text("Protein Name,Peptide,File Name,light Total Area,heavy Total Area", "P,K,a,900,70")
    assert (names(exp, "run"), 2 ** exp["intensity"].item()) == (["a"], pytest.approx(900))
    runs = ["light 1", "light 2", "dark 1", "dark 2"]
    assert names(read(wide("{} Total Area", names=runs, **SKYLINE)), "run") == runs


def test_skylines_other_measures_are_not_runs():
    table = wide("{} Total Area", extra={"Mean Total Area": 800}, protein="Protein", sequence="Peptide")
    for measure, value in [("Best Retention Time", 20.5), ("Normalized Area", 600), ("Count Truncated", 0)]:
        table = table.assign(**{f"{run} {measure}": value for run in RUNS})
    assert names(read(table), "run") == RUNS
    assert_values(read(table), VALUES)
    assert_values(read(table, quantity="Normalized Area"), 600)
    assert_values(read(table.drop(columns=table.filter(like="Total Area").columns)), 600)


def test_a_spreadsheets_total_under_a_pivoted_report_is_no_protein():
    table = wide("{} Total Area", **SKYLINE)
    total = table.iloc[:1].assign(**{"Protein Name": "Total", "Peptide Modified Sequence": ""})
    assert_values(read(pd.concat([table, total])), VALUES)


def test_alphadias_channel_0_is_no_channel_however_it_is_saved():
    table = LABEL_FREE["alphadia"].astype({"precursor.channel": str}).replace("0", "0.0")
    assert names(read(pd.concat([table, table.iloc[:1].map(lambda cell: "")])), "run") == RUNS


def test_a_sample_table_may_name_a_pivoted_run_by_its_whole_header():
    table = wide("{} Total Area", protein="protein", sequence="peptide")
    samples = pd.DataFrame({"run": table.columns[2:], "condition": list("aabb")})
    assert_values(read(table, samples), VALUES)


def test_a_filter_that_one_pivoted_run_lacks_is_not_dropped_for_all():
    table = LABEL_FREE["spectronaut pivot"].assign(**{"[1] ctl_1.raw.EG.IsImputed": True})
    with pytest.raises(InputError, match="no column of 'EG.IsImputed' for 'ctl_2.raw'"):
        read(table)


@pytest.mark.parametrize(
    ("form", "protein"), [("Modified Peptide", "Protein"), ("Label Free Peptide", "Protein Group")]
)
def test_fragpipes_labelled_forms_stay_apart(form, protein, read_text):
    exp = read_text(
        f"Peptide Sequence,{form},Charge,Label Count,a Light Intensity,a Heavy Intensity,a Log2 Ratio HL,"
        f"a Light Apex Retention Time,{protein}",
        "MK,MK,2,1,900,800,0.3,20,P",
        "MK,M[15.9949]K,2,1,300,200,0.3,20,P",
    )
    assert (names(exp, "run"), names(exp, "feature")) == (["a_Light", "a_Heavy"], ["MK_2", "M[15.9949]K_2"])
    assert_values(exp, [[900, 800], [300, 200]])


def test_fragpipes_labelled_proteins_and_maxlfq(read_text):
    header = "Protein,Entry Name,a Light Intensity,a Heavy Intensity,a Light MaxLFQ Intensity,a Ratios HL"
    assert names(read_text(header, "P,N,900,800,700,4"), "run") == ["a_Light", "a_Heavy"]
    table = wide("{} MaxLFQ Intensity", extra={f"{run} Intensity": 77 for run in RUNS}, **FRAGPIPE)
    assert_values(read(table, quantity="MaxLFQ Intensity"), VALUES)


def test_tmt_integrators_descriptions_and_references_are_not_runs(read_text):
    exp = read_text(
        "Index,NumberPSM,Gene,MaxPepProb,Protein,Protein ID,Indistinguishable Proteins,"
        "ReferenceIntensity,a,b,RefInt_p",
        "P1,5,G,1,sp|P1|X,P1,,20,21,22,20",
        "P2,5,H,1,sp|P2|Y,P2,sp|P3|Z,20,23,24,20",
    )
    assert (names(exp, "run"), exp["intensity"].values.tolist()) == (["a", "b"], [[21, 22], [23, 24]])


def test_discoverers_deuterated_channels_and_protein_filters(read_text):
    header = "Sequence,Master Protein Accessions,Spectrum File,Quan Usage,Abundance: 127C,Abundance: 127D"
    exp = read_text(header, "K,P,a,Used,900,800", "R,P,a,Not Used,900,800")
    assert (names(exp, "channel"), names(exp, "peptide")) == (["127C", "127D"], ["K"])
    table = PROTEIN_LEVEL["proteome_discoverer_proteins"].assign(
        **{
            "Master": ["Master Protein", "Master Protein Candidate", "Master Protein"],
            "Exp. q-value: Combined": [0, 0, 0.04],
        }
    )
    assert_values(read(table.fillna(60)), VALUES[:1])


def test_a_progenesis_ion_counts_once_and_its_last_block_ends_with_the_runs(read_text):
    exp = read_text(
        ",,,,,Normalized abundance,,Raw abundance,,",
        ",,,,,x,y,x,y,",
        "#,Charge,Sequence,Modifications,Accession,a,b,a,b,Score",
        "24,2,STK,[1] Phospho,P,90,80,900,800,70",
        "24,2,STK,[2] Phospho,P,90,80,900,800,60",
    )
    assert (names(exp, "run"), names(exp, "condition")) == (["a", "b"], ["x", "y"])
    assert_values(exp, [[900, 800]])


def test_the_members_of_a_peaks_group_are_one_protein(read_text):
    rows = ["1,B|b,R.AM(+15.99)K.Q,70,900,800", "1,A|a,K.AM(+15.99)K.Q,70,900,800", "2,C|c,DDK.A,70,300,200"]
    exp = read_text(
        "Protein Group,Protein Accession,Peptide,-10lgP,Area a,Area b", *rows, "3,#DECOY#D,K,9,70,70"
    )
    assert (names(exp, "protein"), names(exp, "peptide")) == (["A|a;B|b", "C|c"], ["AM(+15.99)K", "DDK"])
    assert_values(exp, [[900, 800], [300, 200]])


def test_a_peaks_table_without_one_of_its_profiles_is_refused():
    with pytest.raises(InputError, match="cannot be told from group means"):
        read(LABEL_FREE["peaks peptides"].drop(columns="Sample Profile (Ratio)"))


def test_perseus_logarithms_and_imputed_cells(read_text):
    top = ["a\tb\tReverse\tProtein IDs", "#!{Type}E\tE\tC\tT", "#!{N:Age}70\t71\t\t"]
    exp = read_text(
        *top, "21.5;False;0\t17;True;0\t\tP", "22;False;0\t23;False;0\t\tQ", "20;False;0\tNaN\t+\tR"
    )
    np.testing.assert_array_equal(exp["intensity"], [[21.5, NAN], [22, 23]])
    with pytest.warns(ProtmissWarning, match="--scale log10"):
        read_text(*top, "6\t7\t\tP")
    assert_values(read_text(*top, "6\t7\t\tP", scale="log10"), [[1e6, 1e7]])


def test_flashlfq_keeps_the_peaks_that_the_program_would(read_text):
    exp = read_text(
        "File Name,Full Sequence,Protein Group,Precursor Charge,Peak intensity,PIP Q-Value,"
        "Full Sequences Mapped,Random RT",
        "a,K,P|Q;UNDEFINED,2,900,,1,False",
        "a,K,P|Q;UNDEFINED,3,700,,1,False",
        "b,K,P|Q;UNDEFINED,2,800,0.03,1,False",
        "b,K,P|Q;UNDEFINED,2,5000,0.2,1,False",
        "b,K,P|Q;UNDEFINED,2,6000,0.001,1,True",
        "b,K,P|Q;UNDEFINED,2,7000,,2,False",
        "b,R,P|Q;S,2,7000,,1,False",
    )
    assert names(exp, "protein") == ["P|Q"]
    assert_values(exp, [[900, 800]])


def test_msaids_fasta_headers_are_cut_to_identifiers():
    table = LABEL_FREE["msaid"].assign(FASTA_HEADERS=">sp|P1|A_YEAST Enolase 1; long; >sp|P2|B_YEAST")
    assert set(names(read(table), "protein")) == {"sp|P1|A_YEAST;sp|P2|B_YEAST"}


def test_prolines_sheet_of_ions_is_preferred(tmp_path):
    with pd.ExcelWriter(tmp_path / "proline.xlsx") as book:
        PROTEIN_LEVEL["proline"].to_excel(book, sheet_name="Protein sets", index=False)
        LABEL_FREE["proline"].to_excel(book, sheet_name="Quantified peptide ions", index=False)
    assert names(read(tmp_path / "proline.xlsx"), "protein") == ["P1", "P1", "P2"]


def test_quantms_scores_filter_and_its_lists_count_towards_the_limits(tmp_path, monkeypatch):
    scores = [
        [{"score_name": "pg_qvalue", "score_value": 0.9}, {"score_name": "qvalue", "score_value": q}]
        for q in [0.5] + [0.001] * 8
    ]
    table = LABEL_FREE["quantms"].assign(additional_scores=scores)
    assert_values(read(saved(table, tmp_path))[{"feature": 0}], [NAN, *VALUES[0, 1:]])
    monkeypatch.setattr(limits, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="4,500 rows.*limit"):
        read(saved(table.assign(intensities=table["intensities"] * 500), tmp_path))
    with pytest.raises(InputError, match="nested records in the column 'pg_accessions'"):
        read(saved(table.assign(pg_accessions=table["intensities"]), tmp_path))


def test_mztab_proteins_on_request_and_a_score_that_is_a_qvalue(read_text):
    both = mztab("assay", level="protein") + (
        "PEH\tsequence\taccession\tmodifications\tbest_search_engine_score[1]\tpeptide_abundance_assay[1]\n"
        "PEP\tSK\tP\t1[MS,MS:1001876, modification probability, 0.8]-UNIMOD:21\t0.001\t900\n"
        "PEP\tR\tP\tnull\t0.5\t800"
    )
    assert names(read_text(both), "feature") == ["SK_1-UNIMOD:21", "R"]
    declared = "MTD\tpeptide_search_engine_score[1]\t[MS, MS:1001868, distinct peptide-level q-value, ]"
    assert_values(read_text(declared, both), [[900]])
    assert_values(read_text(both, quantity="protein_abundance_assay"), VALUES)
    with pytest.raises(InputError, match="abundances are ratios"):
        read_text("MTD\tpeptide-quantification_unit\t[PRIDE, PRIDE:0000395, Ratio, ]", both)


@pytest.mark.parametrize(
    "runs",
    [
        "MTD\tstudy_variable[1]-assay_refs\tassay[1], assay[2]",
        "\n".join(f"MTD\tms_run[{n}]-location\tfile:///{n}" for n in "1234"),
    ],
)
def test_mztabs_group_means_are_not_runs(runs, read_text):
    lines = [
        "MTD\tmzTab-version\t1.0.0",
        runs,
        "PRH\taccession\tprotein_abundance_study_variable[1]\tprotein_abundance_study_variable[2]",
        "PRT\tP\t900\t800",
    ]
    with pytest.raises(InputError, match="mzTab summary.*mode Complete"):
        read_text(*lines)
    with pytest.warns(ProtmissWarning, match="means over several runs"):
        assert_values(read_text(*lines, quantity="protein_abundance_study_variable"), [[900, 800]])


@pytest.mark.parametrize(
    "case",
    ["peaks peptides", "perseus", "alphadia matrix", "flashlfq peaks", "quantms", "proline", "skyline pivot"],
)
@pytest.mark.parametrize(("limit", "value"), [("MAX_RUNS", 3), ("MAX_CELLS", 10), ("MAX_COLUMNS", 3)])
def test_the_size_limits_hold(case, limit, value, tmp_path, monkeypatch):
    path = saved(LABEL_FREE[case], tmp_path)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="limit"):
        read(path)
