"""A column ``site`` in the user's own tables, and sites written out and read again."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from export_samples import RUNS, SAMPLES, SITE_LABELS, SITE_NAMES, SITES, long, saved, wide

from protmiss import InputError, ProtmissWarning, read, to_anndata
from protmiss.experiment.dataset import provenance, sample_table
from protmiss.experiment.design import make_design
from protmiss.experiment.io.writing import wide_table, write_table
from protmiss.experiment.sites import has_sites

OWN = {"protein": "protein", "sequence": "peptide"}


@pytest.mark.parametrize(
    "columns",
    [
        {"Phosphosite": SITE_LABELS},
        {"site": SITE_NAMES},
        {"site": SITE_LABELS, "protein": SITE_NAMES},
        {"Residue": list("STY"), "Site": [15.0, 20.0, 7.0]},
        {"Amino acid": list("STY"), "Position": [15, 20, 7]},
        {"protein": SITE_NAMES},
    ],
)
def test_ways_to_name_a_site_in_a_wide_table(columns):
    table = wide("{}", extra=columns, **OWN)
    for exp in (read(table), read(table, format="wide"), read(table, intensity_column=RUNS)):
        assert list(exp["protein"].values) == SITE_NAMES and list(exp["site"].values) == SITE_LABELS
        assert list(exp["run"].values) == RUNS
        assert ("name is that of a site" in provenance(exp)["notes"][0]) == (list(columns) == ["protein"])


def test_names_make_sites_only_if_all_are_of_sites():
    assert not has_sites(read(wide("{}", extra={"protein": [*SITE_NAMES[:2], "P2"]}, **OWN)))


def test_a_hospital_or_an_organelle_in_a_long_table_is_no_site():
    table = long("run", "intensity", **OWN)
    hospital = table["run"].map(dict(zip(RUNS, ["S1", "S2", "S1", "S2"], strict=True)))
    with_gap = hospital.where(np.arange(len(table)) > 0, "")
    for site in (hospital, with_gap, np.array(["nucleus", "cytosol", "ER"])[table.index]):
        xr.testing.assert_identical(read(table.assign(site=np.asarray(site))), read(table))


def test_a_run_may_be_called_site():
    runs = ["site", *RUNS[1:]]
    exp = read(wide("{}", names=runs, **OWN), SAMPLES.assign(run=runs))
    assert list(exp["run"].values) == runs and not has_sites(exp)
    with pytest.raises(InputError, match="If that column is a run, list it in the sample table"):
        read(wide("{}", extra={"site": [15, 20, 7]}, **OWN), SAMPLES)


def test_rows_without_a_site_or_with_anothers_name_do_not_pass_in_silence(tmp_path):
    with pytest.warns(ProtmissWarning, match="1 rows without a site.*'P2'"):
        assert read(saved(SITES["wide"].assign(site=["S15", "T20", "NA"]), tmp_path)).sizes["feature"] == 2
    with pytest.raises(InputError, match="both be called 'P1_S15_M1'"):
        read(SITES["wide"].assign(protein=["P1", "P1_S15", "P2"], site=["S15_M1", "M1", "Y7"]))


def test_own_probabilities_are_a_filter_and_no_run():
    exp = read(SITES["wide"].assign(**{"Localisation probability": [1, 0.5, 0.75]}))
    assert list(exp["site"].values) == ["S15", "Y7"] and list(exp["run"].values) == RUNS


@pytest.mark.parametrize("table", [SITES["wide"], wide("{}", **OWN)], ids=["sites", "proteins"])
def test_the_sample_tables_site_survives_reading_and_anndata(table):
    exp = read(table, SAMPLES.assign(site=["Oslo", "Rome"] * 2))
    assert list(sample_table(exp)["site"]) == ["Oslo", "Rome"] * 2
    assert make_design(exp, "~ condition + site").matrix.shape[1] > make_design(exp).matrix.shape[1]
    pytest.importorskip("anndata")
    xr.testing.assert_allclose(read(to_anndata(exp)), exp)


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize("seed", range(15))
def test_every_localised_value_is_read_once_and_survives_the_wide_table(seed, tmp_path):
    rng = np.random.default_rng(seed)
    rows, forms = 12, rng.integers(1, 4)
    table = pd.DataFrame(
        {
            "Protein": rng.choice(["P1", "P1-2", "NP_0_S1", "=Q"], rows),
            "Position": rng.integers(1, 4, rows),  # few, so that rows share their names
            "Amino acid": rng.choice(list("SM"), rows),
            "Localization prob": [1, *rng.choice([0.5, 0.75, 0.99], rows - 1)],
            "Gene names": rng.choice(["G1", ""], rows),
        }
    )
    values = rng.integers(100, 10**6, (rows, forms, 4)) * (rng.random((rows, forms, 4)) < 0.4)
    values[0] += 100
    for at, run in enumerate(RUNS):
        table[f"Intensity {run}"] = values[:, :, at].sum(axis=1)
        table[[f"Intensity {run}___{form + 1}" for form in range(forms)]] = values[:, :, at]
    expected = [
        (f"{protein}_{residue}{position}_M{form + 1}", *values[row, form])
        for row, (protein, position, residue, probability) in enumerate(table.to_numpy()[:, :4])
        for form in range(forms)
        if probability >= 0.75 and values[row, form].any()
    ]
    exp = read(saved(table[rng.permutation(table.columns)], tmp_path), SAMPLES)
    found = zip(exp["protein"].values, *np.nan_to_num(2 ** exp["intensity"].values).round().T, strict=True)
    assert sorted(found) == sorted(expected)
    write_table(wide_table(exp), tmp_path / "wide.tsv")
    xr.testing.assert_allclose(read(tmp_path / "wide.tsv", SAMPLES).drop_vars("peptide"), exp)
