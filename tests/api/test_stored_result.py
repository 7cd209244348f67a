"""Results that earlier releases wrote must still open.

When the format version rises, run this file as a script to add that version's result. Keep the older ones.
"""

import shutil
import tempfile
from pathlib import Path

import h5netcdf
import pandas as pd
import pytest

import protmiss
from protmiss.experiment.io.writing import read_table
from protmiss.experiment.result import FORMAT_VERSION

STORE = Path(__file__).with_name("stored_results")


def test_the_present_format_has_a_stored_result():
    assert (STORE / f"format_{FORMAT_VERSION}" / "posterior.nc").is_file()


@pytest.mark.parametrize("folder", sorted(STORE.iterdir()), ids=lambda folder: folder.name)
def test_a_stored_result_gives_its_table_new_contrasts_plots_and_a_report(folder, tmp_path):
    result, stored = protmiss.load(folder), read_table(folder / "contrasts.tsv")
    columns = ["protein", "contrast", "log2fc", "lower", "upper", "qvalue", "status"]
    # Format 1 let a list of sure calls carry a doubtful protein along.
    stored["qvalue"] = stored["qvalue"].clip(lower=(1 - stored["p_change"]) / 5)
    pd.testing.assert_frame_equal(
        protmiss.contrasts(result)[columns], stored[columns], check_dtype=False, atol=1e-4
    )
    changes = stored.pivot(index="protein", columns="condition", values="log2fc")
    new = protmiss.contrasts(result, "high - low").set_index("protein")["log2fc"]
    assert (new - (changes["high"] - changes["low"])).abs().max() < 1e-4
    assert protmiss.plots.profile(result, new.index[0]).axes[0].has_data()
    protmiss.report(result, tmp_path / "report.html")
    assert "Residual spread" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_arviz_reads_a_stored_result():
    import arviz_stats

    summary = arviz_stats.summary(protmiss.load(STORE / "format_1"), var_names=["detection_slope"])
    assert 0 < float(summary["mean"].iloc[0]) < 3


def test_a_newer_format_is_refused(tmp_path):
    shutil.copy(STORE / "format_1" / "posterior.nc", tmp_path)
    with h5netcdf.File(tmp_path / "posterior.nc", "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(protmiss.InputError, match="Upgrade protmiss"):
        protmiss.load(tmp_path)


if __name__ == "__main__":
    from protmiss.models.simulate.robust import simulate_robust

    exp = simulate_robust(12, conditions=("control", "low", "high"), replicates=2, changed_share=0.4)[0]
    (target := STORE / f"format_{FORMAT_VERSION}").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        protmiss.save(protmiss.fit(exp, draws=25), scratch)
        for name in ("posterior.nc", "contrasts.tsv"):
            shutil.copy(Path(scratch) / name, target)
