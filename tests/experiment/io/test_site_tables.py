"""The programs' tables of modified sites: one unit a site, under its own name."""

import numpy as np
import pandas as pd
import pytest
from export_samples import CHANNELS, RUNS, SAMPLES, SITE_LABELS, SITE_NAMES, SITES, VALUES, long, saved, wide

from protmiss import InputError, ProtmissWarning, read
from protmiss.experiment.dataset import is_isobaric, provenance
from protmiss.experiment.sites import has_sites

WITH_PROBABILITIES = ["maxquant_sites", "diann_sites", "fragpipe_sites", "fragpipe_sites of DIA"]
WITH_PROBABILITIES += ["spectronaut_sites"]
MAXQUANT = {"Protein": "P1", "Position": [15, 20], "Amino acid": ["S", "T"], "Localization prob": 1.0}


def names(exp):
    return list(exp["protein"].values)


def linear(exp):
    return dict(zip(names(exp), np.nan_to_num(2 ** exp["intensity"].values).round(6).tolist(), strict=True))


def notes(exp):
    return " ".join(provenance(exp)["notes"])


def taken(exp):
    return {entry["name"]: entry["rows"] for entry in provenance(exp)["filters"] if entry["rows"]}


@pytest.mark.parametrize("case", SITES)
def test_every_layout_gives_the_same_sites(case, tmp_path):
    SITES[case].to_parquet(tmp_path / "sites.parquet")
    for source in (saved(SITES[case], tmp_path), tmp_path / "sites.parquet"):
        exp = read(source, SAMPLES)
        assert provenance(exp)["format"] == case.split()[0]
        assert names(exp) == SITE_NAMES and list(exp["site"].values) == SITE_LABELS
        assert list(exp["parent_protein"].values) == ["P1", "P1", "P2"]
        np.testing.assert_allclose(exp["intensity"], np.log2(VALUES))
        assert ("no localisation probabilities" in notes(exp)) == (case not in WITH_PROBABILITIES)
        assert names(read(source, SAMPLES, format=case.split()[0])) == SITE_NAMES


@pytest.mark.parametrize("case", WITH_PROBABILITIES)
def test_the_least_localisation_is_an_option_and_is_recorded(case):
    table = SITES[case].copy()
    (column,) = [name for name in table if table[name].eq(0.8).all()]
    table[column] = np.array([0.9, 0.74, np.nan], dtype=np.float32)[table.index]
    exp = read(table, SAMPLES)
    assert names(exp) == names(read(table, min_localization=0.9)) == SITE_NAMES[:1]
    assert f"{column} < 0.75 or absent: dropped" in [entry["rule"] for entry in provenance(exp)["filters"]]
    assert names(read(table, min_localization=0)) == SITE_NAMES
    with pytest.raises(InputError, match="relax --min-localization"):
        read(table, min_localization=0.95)
    with pytest.raises(InputError, match="which is no probability"):
        read(table.assign(**{column: 80}))


def test_a_wrong_or_idle_threshold_is_pointed_out():
    for wrong in (75, -0.1, np.nan, None, "0.75"):
        with pytest.raises(InputError, match="between 0 and 1"):
            read(SITES["wide"], min_localization=wrong)
    with pytest.warns(ProtmissWarning, match="--min-localization filtered nothing"):
        read(wide("{}", protein="protein", sequence="peptide"), min_localization=0.9)


def test_each_multiplicity_with_values_is_a_unit_and_their_sum_is_not():
    columns = {"Intensity": 9e9, "Intensity___1": 9e9, "Intensity a": 9e9, "Intensity b": 9e9}
    columns |= {"Intensity a___1": [100, 0], "Intensity a___2": [200, 300], "Intensity a___3": 0}
    columns |= {"Intensity b___1": [400, 0], "Intensity b___2": [0, 600], "Intensity b___3": 0}
    table = pd.DataFrame(MAXQUANT | columns)
    exp = read(table)
    assert linear(exp) == {"P1_S15_M1": [100, 400], "P1_S15_M2": [200, 0], "P1_T20_M2": [300, 600]}
    assert list(exp["site"].values) == ["S15_M1", "S15_M2", "T20_M2"]
    with pytest.raises(InputError, match="no column of 'Intensity b' for '___2'"):
        read(table.drop(columns="Intensity b___2"))
    with pytest.raises(InputError, match="multiplicities under changed names"):
        read(table.rename(columns=lambda name: name.replace("___", "_")))


def test_a_spreadsheets_numbers_and_its_row_of_totals_are_understood():
    table = SITES["maxquant_sites"].assign(**{"Positions within proteins": ["1,020", "12 007", "7,00"]})
    total = table.sum(numeric_only=True).to_frame().T.assign(Proteins="Total")
    assert names(read(pd.concat([table, total]))) == ["P1_S1020", "P1_T12007", "P2_Y7"]


@pytest.mark.parametrize("plex", ["", " plex"])
def test_maxquants_tmt_sites_are_isobaric(plex):
    columns = {"Intensity": 9e9, "Intensity plex": 9e9, "Intensity plex___1": 9e9, "Intensity plex___2": 9e9}
    for channel in (1, 2, 3, 4):
        columns[f"Reporter intensity corrected {channel}"] = 9e9
        for form in (1, 2):
            columns[f"Reporter intensity corrected {channel}{plex}___{form}"] = [100 * form + channel, 0]
            columns[f"Reporter intensity count {channel}{plex}___{form}"] = 3
    exp = read(pd.DataFrame(MAXQUANT | columns))
    assert is_isobaric(exp)
    assert linear(exp) == {"P1_S15_M1": [101, 102, 103, 104], "P1_S15_M2": [201, 202, 203, 204]}


def test_silac_channels_are_read_whole_where_only_other_columns_have_multiplicities():
    columns = {"Ratio H/L": 1, "Ratio H/L___1": 1, "Intensity a": 9e9, "Intensity a___1": 9e9}
    exp = read(pd.DataFrame(MAXQUANT | columns | {"Intensity L a": [100, 200], "Intensity H a": [300, 400]}))
    assert list(exp["run"].values) == ["a_L", "a_H"]
    assert linear(exp) == {"P1_S15": [100, 300], "P1_T20": [200, 400]}


def test_maxquants_position_goes_with_its_protein_and_its_marks_filter():
    table = SITES["maxquant_sites"].assign(Proteins="P8;P9", **{"Positions within proteins": "1;2"})
    table = table.assign(**{"Leading proteins": ["P9;P8", "P7", "P6"], "Positions": ["2;1", "5", "6"]})
    table = table.assign(Reverse=["", "+", ""], **{"Potential contaminant": ["", "", "+"]})
    assert names(read(table)) == ["P9_S2"]
    assert names(read(table, keep_contaminants=True)) == ["P9_S2", "P6_Y6"]


def test_perseus_keeps_the_multiplicities_of_an_expanded_table(tmp_path):
    lines = ["a,b,Amino acid,Multiplicity,Localization prob,Position,Protein", "#!{Type}E,E,C,C,N,N,T"]
    lines += [
        "20,21,S,___1,1,15,P1",
        "22,NaN,S,___2,1,15,P1",
        "NaN,NaN,S,___3,1,15,P1",
        "20,20,T,___1,0.5,9,P1",
    ]
    exp = read(saved("\n".join(lines) + "\n", tmp_path))
    assert names(exp) == ["P1_S15_M1", "P1_S15_M2"]
    np.testing.assert_allclose(exp["intensity"], [[20, 21], [22, np.nan]])


def test_tmt_integrators_peptides_with_several_sites_keep_apart():
    index = ["P_1_10_20_2_2_S13T15", "P_1_10_20_1_1_S13", "P_1_10_20_2_1_S13", "P_1_8_20_1_1_S13"]
    table = pd.DataFrame({"Index": [*index, "P_1_10_20_2_0"], "ProteinID": "P_1", "Peptide": "AsK"})
    table = table.assign(ReferenceIntensity=20, **dict(zip(RUNS, 20 + np.eye(4, 5), strict=True)))
    exp = read(table, SAMPLES.assign(batch="plex", channel=CHANNELS))
    assert is_isobaric(exp) and set(exp["parent_protein"].values) == {"P_1"}
    assert list(exp["site"].values) == ["S13T15", "S13", "S13_M2", "S13"]
    assert taken(exp) == {"not localised": 1} and "their features: 1 ('P_1_S13')" in notes(exp)
    assert read(table, min_localization=0)["site"].values[-1] == "10_20_M2"
    with pytest.raises(InputError, match="ratios to the reference"):
        read(table.assign(**dict.fromkeys(RUNS, 0.1)))


def test_fragpipes_contaminants_are_known_by_the_whole_name():
    table = SITES["fragpipe_sites"].assign(Protein=["sp|P1|A", "sp|P1|A", "contam_sp|P2|B"])
    assert names(read(table)) == SITE_NAMES[:2]


def test_dianns_site_report_is_filtered_run_by_run_and_precursors_are_features():
    columns = ["Run", "Precursor.Id", "Protein", "Protein.Index.In.Group", "Residue", "Site", "Modification"]
    columns += ["Occupied", "Probability", "Fragment.Sum"]
    rows = [
        ["a", "ASTK2", "P1", 0, "S", 15, "UniMod:21", 1, 0.9, 100],
        ["b", "ASTK2", "P1", 0, "S", 15, "UniMod:21", 1, 0.6, 200],
        ["b", "ASTK3", "P1", 0, "S", 15, "UniMod:21", 1, 1.0, 300],
        ["b", "ASTK3", "P1", 0, "T", 16, "UniMod:21", 1, 1.0, 300],
        ["a", "ASTK2", "P1", 0, "T", 16, "UniMod:21", 0, 0.1, 100],
        ["a", "ASTK2", "P9", 1, "S", 44, "UniMod:21", 1, 0.9, 100],
        ["a", "CK2", "P2", 0, "C", 3, "UniMod:4", 1, 1.0, 400],
        ["a", "SK2", "P1", 0, "S", 15, "UniMod:43", 1, 1.0, 500],
    ]
    exp = read(pd.DataFrame(rows, columns=columns))
    assert names(exp) == ["P1_S15", "P1_S15", "P1_T16", "P1_S15_UniMod43"]
    np.testing.assert_allclose(np.nan_to_num(2 ** exp["intensity"]), [[100, 0], [0, 300], [0, 300], [500, 0]])
    assert taken(exp) == {"group member": 1, "unoccupied": 1, "localisation": 1, "modification": 1}
    assert "those of 'UniMod:21'" in notes(exp) and "Left out: 'UniMod:4'" in notes(exp)
    assert names(read(pd.DataFrame(rows[6:7], columns=columns))) == ["P2_C3"]


def test_dianns_main_report_gives_sites_only_on_request():
    extra = {"Protein.Sites": ["[P0:S3];[P1:C12,S15,T20]", "[P1:C30]", "[P2:Y7]"], "PTM.Site.Confidence": 0.8}
    table = long("Run", "Precursor.Normalised", extra=extra, protein="Protein.Group", sequence="Precursor.Id")
    table["Protein.Group"] = table["Protein.Group"].replace("P1", "P1;P0")
    assert not has_sites(read(table))
    assert names(read(table, format="diann_sites")) == ["P1_S15T20", "P2_Y7"]


def test_spectronauts_pivot_is_filtered_cell_by_cell(tmp_path):
    table = pd.DataFrame(
        {
            "PG.ProteinGroups": ["P1;P9", "P1;P9", "P1;P9", "P2", "P2"],
            "PTM.CollapseKey": ["P1_S15_M1_1", "P1_S15_M2_1", "P9_S44_M1_1", "P2_M3_M1_2", "P2_Y7_M1_1"],
            "PTM.ModificationTitle": ["Phospho (STY)"] * 3 + ["Oxidation (M)", "Phospho (STY)"],
            "[1] a.raw.PTM.SiteProbability": [1, 0.9, 1, 1, "Filtered"],
            "[2] b.raw.PTM.SiteProbability": [0.5, 1, 0.5, 1, 0.2],
            "[1] a.raw.PTM.Quantity": [100, 300, 100, 500, "Filtered"],
            "[2] b.raw.PTM.Quantity": [200, 400, 200, 600, 700],
        }
    )
    exp = read(saved(table, tmp_path))
    assert linear(exp) == {"P1_S15_M1": [100, 0], "P1_S15_M2": [300, 400]}
    assert "Left out: 'Oxidation (M)'" in notes(exp)


def test_an_incomplete_site_table_is_not_read_by_protein_unless_asked():
    table = long("R.FileName", "PTM.Quantity", extra={"PG.Quantity": 900}, protein="PG.ProteinGroups")
    with pytest.raises(InputError, match="spectronaut_sites: it has no column for PTM.SiteAA"):
        read(table)
    with pytest.warns(ProtmissWarning, match="merged into their proteins"):
        assert names(read(table, quantity="PG.Quantity")) == ["P1", "P2"]


def test_a_named_column_is_the_unit_and_the_filters_stay():
    table = SITES["fragpipe_sites"].assign(id=list("xyz"), **{"Best Localization Probability": [1, 0.1, 1]})
    exp = read(table, protein_column="id")
    assert names(exp) == ["x", "z"] and not has_sites(exp)


@pytest.mark.filterwarnings("error")
def test_sites_of_one_peptide_are_not_taken_for_duplicated_rows():
    rng = np.random.default_rng(0)
    values = np.repeat(2 ** rng.normal(20, 2, (100, 4)), 2, axis=0)
    described = pd.DataFrame({"protein": "P", "site": [f"S{at}" for at in range(200)]})
    table = described.join(pd.DataFrame(values, columns=RUNS))
    assert read(table, SAMPLES).sizes["feature"] == 200
    with pytest.warns(ProtmissWarning, match="duplicated rows"):
        read(table.assign(site=[f"S{at // 2}" for at in range(200)]), SAMPLES)
