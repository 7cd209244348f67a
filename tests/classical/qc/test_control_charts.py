import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from protmiss.classical.qc.control_charts import change_point_evidence, control_charts, share_out_of_control
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.qc_series import read_qc_series


def series_of(**peptides):
    parts = [
        pd.DataFrame(
            {
                "peptide": name,
                "metric": "area",
                "run": np.arange(len(values)) + 1,
                "time": "",
                "value": values,
            }
        )
        for name, values in peptides.items()
    ]
    return pd.concat(parts, ignore_index=True)


def test_matches_r(shared_data):
    folder = shared_data / "reference" / "msstatsqc"
    charts = control_charts(read_qc_series(folder / "input.csv", file_order=True))
    stored = pd.read_csv(folder / "points.csv").rename(columns={"t": "run", "z": "stored_z"})
    both = stored.merge(charts.points, on=["peptide", "metric", "run"], how="left")
    ours = ["z", "mean_up", "mean_down", "variability_up", "variability_down"]
    theirs = ["stored_z", "cusum_mean_pos", "cusum_mean_neg", "cusum_var_pos", "cusum_var_neg"]
    np.testing.assert_allclose(both[ours], both[theirs], atol=1e-5)
    changes = pd.read_csv(folder / "change_points.csv").merge(charts.summary, how="left")
    assert changes["mean_change"].tolist() == changes["change_mean"].tolist()
    limits = pd.read_csv(folder / "xmr_limits.csv").query("scale == 'raw'")
    limits = limits.merge(charts.summary, on=["peptide", "metric"], how="left")
    np.testing.assert_allclose(limits["range_upper"], 3.267 * limits["textbook_mean_mr"])


@given(st.integers(2, 12), st.integers(0, 10_000))
def test_evidence_is_a_likelihood_ratio_of_the_tail(length, seed):
    z = np.random.default_rng(seed).normal(size=length)
    for point, (of_mean, of_variance) in enumerate(zip(*change_point_evidence(z), strict=True)):
        tail = z[point + 1 :]
        laws = norm(tail.mean()), norm(0, np.sqrt(np.mean(tail**2)))
        expected = [2 * np.sum(law.logpdf(tail) - norm.logpdf(tail)) for law in laws]
        assert [of_mean, of_variance] == pytest.approx(expected, abs=1e-9)


def test_planted_changes_are_found():
    noise, late = np.tile([-1, 0.5, 1, -0.5], 15), np.arange(60) >= 36
    charts = control_charts(series_of(falls=noise - 4 * late, wobbles=noise * (1 + 3 * late), steady=noise))
    summary = charts.summary.set_index("peptide")
    assert summary.loc["falls", "mean_change"] == summary.loc["wobbles", "variability_change"] == 36
    assert not charts.points.query("peptide == 'steady'").filter(like="_signal").any(axis=None)
    share = share_out_of_control(charts.points, "mean", "run", -1)
    assert share.loc["area", [36, 60]].tolist() == pytest.approx([0, 1 / 3])


def test_guide_sets_that_define_nothing():
    series = series_of(flat=np.ones(25), fine=np.arange(25.0) % 3)
    with pytest.warns(ProtmissWarning, match=r"flat \(area\)"):
        assert control_charts(series).summary["peptide"].tolist() == ["fine"]
    for guide in [(1, 26), (5, 6), (0, 10)]:
        with pytest.raises(InputError, match="--guide"):
            control_charts(series, guide)
