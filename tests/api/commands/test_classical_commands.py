from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import protmiss
from protmiss.cli import main
from protmiss.experiment.io.writing import read_table
from protmiss.models.simulate.calibration import simulate

AWKWARD = "=<b>$\\x$"


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, code=0):
    outcome = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome.output


def test_fit_gives_the_stored_comparisons(shared_data):
    folder = shared_data / "reference" / "msstats"
    run(
        "fit",
        folder / "dda_input.csv",
        *["--model", "msstats", "--normalize", "median", "--reference", "C1", "--out", "results"],
    )
    stored = pd.read_csv(folder / "dda_median_impute_comparisons.csv").set_index(["Protein", "Label"])
    ours = read_table("results/contrasts.tsv").set_index(["protein", "contrast"])
    assert len(ours) == 30
    theirs = stored.loc[ours.index, ["log2FC", "SE", "DF", "adj.pvalue"]]
    np.testing.assert_allclose(ours[["log2fc", "sd", "df", "qvalue"]], theirs, atol=1e-6)


def test_two_fits_are_compared_and_one_plans_a_study():
    rng, runs = np.random.default_rng(0), [f"run{number}" for number in range(6)]
    table = pd.DataFrame(2 ** rng.normal(20, 0.5, (120, 6)), columns=runs)
    table.assign(protein=np.arange(120) // 3, peptide=range(120)).to_csv("wide.csv", index=False)
    pd.DataFrame({"run": runs, "condition": ["A", AWKWARD] * 3}).to_csv("samples.csv", index=False)
    fit = ["fit", "wide.csv", "--samples", "samples.csv", "--model", "msstats"]
    run(*fit, "--out", "polish")
    run(*fit, "--out", "linear", "--option", "summary=linear", "--reference", AWKWARD)
    reloaded = protmiss.contrasts(protmiss.load("polish"), reference=AWKWARD)
    np.testing.assert_allclose(reloaded["log2fc"], -read_table("polish/contrasts.tsv")["log2fc"])

    run("compare", "polish", "linear")
    assert 0.6 < read_table("comparison/agreement.tsv")["correlation"].item() < 1
    assert Path("comparison/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in run("compare", "polish", "linear", code=2)
    assert "does not exist" in run("compare", "polish", "absent", "--force", code=2)

    run("sample-size", "polish", "--fold-change", 1.2, 2, "--replicates", 4)
    needed, power = read_table("sample-size/replicates.tsv"), read_table("sample-size/power.tsv")
    assert needed["replicates"].is_monotonic_decreasing
    assert (power["power"][needed["replicates"] < 4] >= 0.8).all()
    assert (power["power"][needed["replicates"] > 4] <= 0.8).all()
    assert "--power" in run("sample-size", "polish", "--power", 80, "--force", code=2)
    assert "--fold-change" in run("sample-size", "polish", "--fold-change", 0.5, 2, "--force", code=2)


def test_lod():
    series = simulate(1)[0].assign(peptide=AWKWARD)
    series.to_csv("series.csv", index=False)
    run("lod", "series.csv", "--draws", 100)
    limits, page = read_table("lod/limits.tsv").iloc[0], Path("lod/lod.html").read_text(encoding="utf-8")
    assert limits["peptide"] == AWKWARD
    assert 0 < limits["lob"] < limits["lod"] <= limits["loq"]
    assert page.count("<img") == 1
    assert "<b>" not in page
    series[series["concentration"] > 0].to_csv("spiked.csv", index=False)
    assert "spiked.csv has no blanks" in run("lod", "spiked.csv", "--out", "other", code=2)
    assert not Path("other").exists()


def test_qc():
    times = [f"3/{day}/24 {hour}:00" for day in range(1, 11) for hour in (8, 12, 16)]
    values = np.tile([-1, 0, 1], 10) + 9 * (np.arange(30) >= 24)
    pd.DataFrame({"AcquiredTime": times, "Precursor": AWKWARD, AWKWARD: values})[::-1].to_csv(
        "qc.csv", index=False
    )
    assert f"X, runs that fail: 6 on {AWKWARD}" in run("qc", "qc.csv")
    assert read_table("qc/change_points.tsv")["mean_change_time"].item() == "2024-03-08 16:00:00"
    page = Path("qc/qc.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4
    assert "day and month are ambiguous" in page
    assert "<b>" not in page
    assert "--guide" in run("qc", "qc.csv", "--guide", 1, 99, "--out", "page.html", code=2)
