import warnings

import numpy as np
import pytest

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.models import m5, smp
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.smp import simulate_smp


def test_the_m5_simulation_has_the_papers_moments():
    exp, truth = simulate_m5(4000)
    complete, change = truth["complete"].to_numpy(), truth["effect"].diff("condition")[:, 0]
    assert change.var() == pytest.approx(9, rel=0.08)
    assert complete.mean() == pytest.approx(18.5, abs=0.05)
    assert complete.mean(axis=1).var() == pytest.approx(4 + 0.3 / 2, rel=0.04)
    noise = complete[:, 1] - complete[:, 0] - change.sel(protein=exp["protein"].to_numpy()).to_numpy()
    assert noise.var() == pytest.approx(2 * 0.3, rel=0.04)
    # Phi(-(a + b mean) / sqrt(1 + b^2 (xi + tau / 4 + sigma)))
    assert exp["intensity"].isnull().mean() == pytest.approx(0.4388, abs=0.01)


def test_a_simulation_depends_on_its_seed_alone():
    assert simulate_smp(5, seed=3)[0].identical(simulate_smp(5, seed=3)[0])
    assert not simulate_smp(5, seed=3)[0].identical(simulate_smp(5, seed=4)[0])


def test_m5_refuses_other_designs_and_warns_of_replicates():
    with pytest.raises(InputError, match="two conditions"):
        m5.build(simulate_smp(5, conditions=3)[0])
    with pytest.warns(ProtmissWarning, match="for one sample"):
        m5.build(simulate_smp(5, replicates=2)[0])


def test_smp_warns_of_false_calls_unless_in_its_population_form():
    exp = simulate_smp(5, replicates=2)[0]
    with pytest.warns(ProtmissWarning, match="independent replicates"):
        smp.build(exp)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ProtmissWarning)
        assert smp.build(exp, population=True).coords["sample_name"] == ("A1", "A2", "B1", "B2")


def test_subjects_declare_pairing_and_technical_replicates():
    exp = simulate_smp(5, replicates=3)[0].assign_coords(subject=("run", ["x", "x", "y", "x", "y", ""]))
    model = smp.build(exp, population=True)
    assert model.coords["subject_name"] == ("x", "y", "B3")
    assert model.coords["sample_name"] == ("A1", "A3", "B1", "B2", "B3")
    assert "subject_effect" not in smp.build(exp, population=True, paired=False).named_vars


def test_explicit_missing_values_are_named_by_their_cells():
    exp = simulate_m5(5)[0]
    feature, run = np.argwhere(exp["intensity"].isnull().to_numpy())[-1]
    names = m5.build(exp, missing="explicit").coords["missing_cell"]
    assert len(names) == exp["intensity"].isnull().sum()
    assert names[-1] == f"{exp['feature'][feature].item()} in {exp['run'][run].item()}"


@pytest.mark.parametrize(
    "options", [{"missing": "impute"}, {"selection": "no"}, {"selection": False, "missing": "explicit"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match="option"):
        m5.build(simulate_m5(5)[0], **options)
