import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from protmiss.assay import characterize, limits_table
from protmiss.classical.assay.limits import first_reached, prediction_band
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.dilution import read_dilution_series
from protmiss.models.simulate.calibration import simulate

LIMITS = ["lob", "lod", "loq"]


@pytest.mark.parametrize(("method", "stored_name"), [("linear", "linear"), ("change-point", "nonlinear")])
def test_limits_match_r(shared_data, method, stored_name):
    folder = shared_data / "reference" / "msstatslobd"
    stored = (
        pd.read_csv(folder / "summary.csv").set_index(["variant", "method"]).loc["loop_fixed", stored_name]
    )
    figures = characterize(read_dilution_series(folder / "input.csv"), method, draws=4000)[0].figures
    error = np.sqrt(1 / stored["seeds"] + stored["n_bootstrap"] / 4000)
    for name in ("LOB", "LOD"):
        assert abs(figures[name.lower()] - stored[f"{name}_mean"]) < 3 * error * stored[f"{name}_sd"]


@pytest.mark.parametrize(("method", "peptide"), [("linear", 0), ("change-point", 1)])
def test_limits_approach_the_truth_with_many_replicates(method, peptide):
    levels = [0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 20]
    series, truth = simulate(2, concentrations=levels, replicates=60, blanks=300)
    found, true = characterize(series, method, draws=100)[peptide].figures, truth.iloc[peptide]
    # The standard deviation of 60 replicates is known to 9%.
    assert (found["lob"], found["lod"]) == pytest.approx((true["lob"], true["lod"]), rel=0.2)
    noise = np.hypot(
        true["blank_sd"] / true["slope"], true["signal_cv"] * (found["loq"] - true["change_point"])
    )
    assert noise / found["loq"] == pytest.approx(0.2, rel=0.25)


@settings(max_examples=5)
@given(st.integers(-12, -1), st.integers(-6, 6))
def test_limits_follow_the_units(concentration_power, intensity_power):
    series = simulate(1)[0]
    unit = 10.0**concentration_power
    rescaled = series.assign(
        concentration=series["concentration"] * unit, intensity=series["intensity"] * 10.0**intensity_power
    )
    first, second = (limits_table(characterize(each, draws=100))[LIMITS] for each in (series, rescaled))
    np.testing.assert_allclose(first * unit, second, rtol=1e-3)


def test_the_band_of_one_curve_is_normal():
    band = prediction_band(np.array([0.0]), np.array([[5.0]]), np.array([2.0]), 0.05)
    assert band.loc[0, ["lower", "upper"]].tolist() == pytest.approx(norm.interval(0.9, 5, 2))


def test_first_reached():
    grid, margin = np.arange(4.0), np.array([-1.0, 1, -1, 3])
    assert [first_reached(grid, margin, start) for start in (0, 1.2, 1.8, np.inf)] == [0.5, 1.2, 2.25, np.inf]
    assert first_reached(grid, margin - 9) == np.inf


def test_limits_outside_the_range_are_said_to_be():
    high = limits_table(characterize(simulate(1, concentrations=[50, 100, 200, 400])[0], "linear", draws=100))
    assert "LOB is below the lowest concentration measured (50)" in high["note"].item()
    noisy = pd.DataFrame({"peptide": "p", "concentration": np.repeat([0.0, 1, 2, 3], 2)})
    noisy["intensity"] = [0.0, 10, 1, 11, 2, 12, 3, 13]
    low = limits_table(characterize(noisy, "linear", draws=100))
    assert low[LIMITS].isna().all(axis=None)
    assert "LOD is above the highest concentration measured (3)" in low["note"].item()


def test_a_peptide_with_constant_blanks_gets_a_note_and_spoils_no_other():
    series = simulate(2)[0]
    series.loc[:5, "intensity"] = 0
    table = limits_table(characterize(series, "linear", draws=100))
    assert "blanks do not vary" in table.loc[0, "note"]
    assert table["lod"].notna().tolist() == [False, True]
    with pytest.raises(InputError, match="blanks do not vary"):
        characterize(series[series["peptide"] == "peptide_1"])
