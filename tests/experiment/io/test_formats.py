"""One small experiment, written as each program would write it, must read as the same dataset."""

import numpy as np
import pandas as pd
import pytest
from export_samples import (
    CHANNELS,
    EVERY_SAMPLE,
    FRAGPIPE,
    ISOBARIC,
    LABEL_FREE,
    MAXQUANT,
    PROTEIN_LEVEL,
    RUNS,
    SAMPLES,
    VALUES,
    sample_table,
    saved,
    wide,
)

from protmiss import InputError, read
from protmiss.experiment.dataset import provenance
from protmiss.experiment.io.formats.registry import FORMAT_NAMES


def assert_is_the_experiment(exp, case):
    assert provenance(exp)["format"] == case.split()[0]
    assert provenance(exp)["quantity"]
    np.testing.assert_allclose(exp["intensity"], np.log2(VALUES))
    assert list(exp["condition"].values) == list(SAMPLES["condition"])


def test_every_format_has_a_case():
    assert {case.split()[0] for case in EVERY_SAMPLE} == set(FORMAT_NAMES)


@pytest.mark.parametrize("case", LABEL_FREE)
def test_label_free_formats_give_the_same_dataset(case, tmp_path):
    samples = sample_table(case)
    exp = read(saved(LABEL_FREE[case], tmp_path), samples)
    assert_is_the_experiment(exp, case)
    assert list(exp["run"].values) == list(samples["run"])
    assert list(exp["protein"].values) == ["P1", "P1", "P2"]
    assert list(exp["peptide"].values) == ["AAK", "CCK", "DDK"]
    if case.startswith(("maxquant", "diann", "fragpipe")):
        assert list(exp["gene"].values) == ["G1", "G1", "G2"]


@pytest.mark.parametrize("case", PROTEIN_LEVEL)
def test_protein_tables_give_the_same_dataset(case, tmp_path):
    exp = read(saved(PROTEIN_LEVEL[case], tmp_path), sample_table(case))
    assert_is_the_experiment(exp, case)
    assert list(exp["protein"].values) == list(exp["feature"].values) == ["AAK", "CCK", "DDK"]


@pytest.mark.parametrize("case", ISOBARIC)
def test_isobaric_formats_give_the_same_dataset(case, tmp_path):
    exp = read(saved(ISOBARIC[case], tmp_path), SAMPLES.assign(batch="plex", channel=CHANNELS))
    assert_is_the_experiment(exp, case)
    assert list(exp["run"].values) == RUNS
    assert list(exp["channel"].values) == CHANNELS


def test_parquet_and_data_frames_read_like_text(tmp_path):
    LABEL_FREE["diann"].to_parquet(tmp_path / "report.parquet")
    for source in (tmp_path / "report.parquet", LABEL_FREE["diann"]):
        exp = read(source, SAMPLES)
        assert_is_the_experiment(exp, "diann")
        assert list(exp["feature"].values) == ["AAK_2", "CCK_2", "DDK_2"]


def test_silac_gives_channels_but_experiments_named_h_and_l_do_not():
    table = wide("Intensity {}", 0, names=["L a", "H a", "L b", "H b"], **MAXQUANT)
    assert "channel" not in read(table).coords
    silac = read(table.assign(**{"Ratio H/L": 1.0, "Intensity a": 9e9}))
    assert list(silac["run"].values) == ["a_L", "a_H", "b_L", "b_H"]
    evidence = wide("Intensity {}", 0, {"Raw file": "a", "Intensity": 9e9}, "LMHX", **MAXQUANT)
    np.testing.assert_allclose(read(evidence)["intensity"], np.log2(VALUES[:, :3]))


def test_a_value_that_fails_its_qvalue_is_missing_and_the_threshold_is_an_option():
    table = LABEL_FREE["diann"].assign(**{"Q.Value": [0.001, 0.03] + [0.001] * 7})
    table["Global.PG.Q.Value"] = np.where(table["Protein.Group"] == "P2", 0.02, 0.001)
    strict, lenient = read(table, SAMPLES), read(table, SAMPLES, max_qvalue=0.05, max_protein_qvalue=0.05)
    assert strict.sizes["feature"] == 2 and np.isnan(strict["intensity"][0, 1])
    taken = {entry["rule"]: entry["rows"] for entry in provenance(strict)["filters"] if entry["rows"]}
    assert taken == {"Global.PG.Q.Value > 0.01: dropped": 3, "Q.Value > 0.01: made missing": 1}
    assert_is_the_experiment(lenient, "diann")


def test_pivoted_reports_are_filtered_cell_by_cell():
    table = LABEL_FREE["spectronaut pivot"].copy()
    for run in RUNS:
        table[f"[1] {run}.raw.EG.IsImputed"] = [run == "ctl_2", False, False]
    assert list(read(table)["intensity"][0].isnull().values) == [False, True, False, False]


def test_contaminants_are_dropped_unless_asked_for():
    table = LABEL_FREE["wide"].assign(protein=["CON__P1", "sp|Cont_P2|X", "sp|P04618|REV_HV1H2"])
    assert list(read(table.fillna(60))["protein"].values) == ["sp|P04618|REV_HV1H2"]
    assert read(table, keep_contaminants=True).sizes["feature"] == 3


def test_repeated_rows_give_way_to_the_strongest_and_charge_states_stay_apart():
    table = LABEL_FREE["maxquant_evidence"]
    again = table.iloc[[0, 0]].assign(Intensity=[4000, 300], Charge=[2, 3])
    exp = read(pd.concat([table, again]), SAMPLES)
    assert 2 ** exp["intensity"].sel(run="ctl_1", feature=["AAK_2", "AAK_3"]).values == pytest.approx(
        [4000, 300]
    )
    assert provenance(exp)["filters"][-1]["rows"] == 1


def test_channels_come_whole_from_the_strongest_spectrum():
    reporters = {"Abundance: 126": [900, 100], "Abundance: 127": [100, 2000], "Abundance: 128": [50, np.nan]}
    across = pd.DataFrame(
        {"Master Protein Accessions": "P", "Sequence": "K", "Spectrum File": "a", **reporters}
    )
    down = (
        across.rename_axis("Reference")
        .reset_index()
        .melt("Reference", list(reporters), "Channel", "Intensity")
    )
    down = down.assign(ProteinName="P", PeptideSequence="K", Run="a")
    for table in (across, down):
        with pytest.warns(UserWarning, match="no values for"):
            np.testing.assert_allclose(2 ** read(table)["intensity"], [[100, 2000, np.nan]])


def test_shared_peptides_are_dropped_from_exports_but_not_from_the_users_own_table():
    table = LABEL_FREE["skyline"]
    exp = read(pd.concat([table, table.iloc[:1].assign(**{"Protein Name": "P2"})]))
    assert list(exp["peptide"].values) == ["CCK", "DDK"]
    own = read(LABEL_FREE["wide"].assign(peptide="1"))
    assert list(own["feature"].values) == ["P1_1", "P1_1#2", "P2_1"]


def test_skyline_isotopes_are_summed():
    table = LABEL_FREE["skyline"]
    isotopes = [table.assign(**{"Fragment Ion": ion}) for ion in ("precursor", "precursor [M+1]", "y3")]
    exp = read(pd.concat(isotopes), SAMPLES)
    np.testing.assert_allclose(2 ** exp["intensity"], np.vstack([2 * VALUES, VALUES]))


def test_modified_forms_stay_apart_when_only_the_precursor_id_shows_them():
    forms = {"Precursor.Id": ["MK2", "M(ox)K2"], "Stripped.Sequence": "MK", "Precursor.Charge": 2}
    exp = read(pd.DataFrame({"Run": "a", "Protein.Group": "P", "Precursor.Quantity": [128, 256], **forms}))
    assert list(exp["intensity"].values[:, 0]) == [7, 8]


def test_heavy_rows_become_the_references():
    light = LABEL_FREE["msstats"]
    exp = read(
        pd.concat([light.assign(IsotopeLabelType="H", Intensity=light["Intensity"] * 8), light]), SAMPLES
    )
    np.testing.assert_allclose(exp["heavy"], np.log2(VALUES) + 3)
    assert_is_the_experiment(exp, "msstats")


def test_format_option_overrides_recognition():
    table = LABEL_FREE["spectronaut_fragments"].assign(**{"FG.Quantity": 5000})
    assert provenance(read(table))["format"] == "spectronaut"
    assert_is_the_experiment(read(table, SAMPLES, format="spectronaut_fragments"), "spectronaut_fragments")
    with pytest.raises(InputError, match="no column for Protein.Group"):
        read(table, format="diann")
    with pytest.raises(InputError, match="Choose one of"):
        read(table, format="mascot")


def test_an_export_without_intensities_is_not_taken_for_a_wide_table():
    with pytest.raises(InputError, match="fragpipe: it has no column for each run's intensities"):
        read(wide("{} Spectral Count", **FRAGPIPE))
