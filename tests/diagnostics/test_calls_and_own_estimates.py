import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import protmiss
from protmiss.diagnostics.fold_changes import qvalues
from protmiss.experiment.dataset import make_experiment
from protmiss.models.simulate import badmm as simulate_badmm
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30), st.integers(0, 5000), st.integers(0, 50))
def test_no_list_carries_a_doubtful_protein_and_untested_ones_do_not_count(doubtful, sure, untested):
    p_change = np.array(doubtful + [1.0] * sure)
    q = qvalues(p_change)
    assert (q[p_change < 0.5] > 0.05).all()
    assert (np.diff(q[np.argsort(-p_change)]) >= -1e-12).all()
    assert np.sum(1 - p_change[q <= 0.05]) <= 0.05 * np.sum(q <= 0.05) + 1e-9
    padded = qvalues(np.append(p_change, [np.nan] * untested))
    np.testing.assert_array_equal(padded, np.append(q, [np.nan] * untested))


@pytest.mark.parametrize("isobaric", [False, True])
def test_without_gaps_the_own_estimate_is_the_difference_of_the_means(isobaric):
    rng, sd, size = np.random.default_rng(0), 0.5, 6
    change = rng.normal(0, 0.6, 300) * (rng.random(300) < 0.2)
    values = rng.normal(20, 2, (300, 1)) + np.outer(change, np.repeat([0, 1], size))
    values += rng.normal(0, sd, values.shape)
    samples = pd.DataFrame({"run": list("abcdefghijkl"), "condition": np.repeat(["A", "B"], size)})
    samples = samples.assign(batch="one", channel=samples["run"]) if isobaric else samples
    names = [f"P{number:03}" for number in range(300)]
    result = protmiss.fit(make_experiment(values, names, names, samples), normalize="none", progress=False)
    table = protmiss.contrasts(result).sort_values("protein")

    plain, error = values[:, size:].mean(axis=1) - values[:, :size].mean(axis=1), sd * np.sqrt(2 / size)
    assert np.std(table["log2fc_unshrunk"] - plain) < 0.25 * error  # a median of 350 draws errs by 0.07
    assert np.polyfit(plain, table["log2fc_unshrunk"], 1)[0] == pytest.approx(1, abs=0.04)
    assert np.polyfit(plain, table["log2fc"], 1)[0] < 0.7
    width = (table["upper_unshrunk"] - table["lower_unshrunk"]).mean()
    assert width == pytest.approx(2 * 1.96 * error, rel=0.1)


@pytest.mark.parametrize(
    ("model", "simulate"), [("smp", simulate_smp), ("m5", simulate_m5), ("badmm", simulate_badmm.simulate)]
)
def test_every_bayesian_model_has_own_estimates_that_survive_saving(model, simulate, tmp_path):
    result = protmiss.fit(simulate(60)[0], model=model, draws=200, progress=False)
    table = protmiss.contrasts(result)
    own = table.dropna(subset="log2fc_unshrunk")
    assert len(own) > 0.8 * (table["status"] == "matched").sum()
    assert own["log2fc_unshrunk"].between(own["lower_unshrunk"], own["upper_unshrunk"]).all()
    assert own["log2fc_unshrunk"].corr(own["log2fc"]) > 0.8
    assert own["log2fc_unshrunk"].std() > own["log2fc"].std()
    protmiss.save(result, tmp_path / "out")
    pd.testing.assert_frame_equal(protmiss.contrasts(protmiss.load(tmp_path / "out")), table, atol=1e-4)
