"""What a user relies on from the default model, on simulated studies."""

import numpy as np
import pytest
import xarray as xr

import protmiss
from protmiss.models import robust
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.known_truth import scored

SHORT = {"draws": 200, "tune": 80, "cores": 1, "progress": False}


def fitted(exp, formula="~ condition", **keywords):
    result = protmiss.fit(exp, formula, **SHORT | keywords)
    assert result.attrs["sampler"] == "gibbs"
    return result


@pytest.fixture(scope="module")
def three_conditions():
    exp, truth = simulate_robust(250, conditions="ABC", replicates=3, changed_share=0.3)
    return fitted(exp), truth["effect"].to_pandas()


def test_intervals_cover_and_calls_are_right(three_conditions):
    result, truth = three_conditions
    table = scored(protmiss.contrasts(result), truth)
    changed, called = table[table["true"].abs() > 0.25], table[table["qvalue"] <= 0.05]
    # A shrinkage interval promises its rate given the data, not given the truth: so select on the calls.
    for part in (table, called):
        assert part["covered"].mean() > 0.95 - 4 * np.sqrt(0.95 * 0.05 / part["protein"].nunique())
    assert len(called) > len(changed) / 2
    assert (called["true"] * np.sign(called["log2fc"]) < 0.25).mean() < 0.05 + 3 * np.sqrt(0.05 / len(called))


def test_changes_that_all_go_one_way_leave_the_other_proteins_at_zero():
    exp, truth = simulate_robust(400, changed_share=0.3, up_share=1.0)
    unchanged = scored(protmiss.contrasts(fitted(exp)), truth["effect"].to_pandas()).query("true == 0")
    assert abs(unchanged["log2fc"].median()) < 0.02  # the smallest scale of the prior


def test_the_reference_changes_only_signs_and_pairings(three_conditions):
    result, _ = three_conditions
    forward = protmiss.contrasts(result).query("contrast == 'C vs A'")
    back = protmiss.contrasts(result, reference="C").query("contrast == 'A vs C'")
    np.testing.assert_allclose(forward[["log2fc", "lower"]], -back[["log2fc", "upper"]], atol=1e-12)
    for column in ("qvalue", "status"):
        np.testing.assert_array_equal(forward[column], back[column])


def test_a_larger_least_effect_lowers_every_p_change(three_conditions):
    small, large = (
        protmiss.contrasts(three_conditions[0], min_effect=least)["p_change"] for least in (0.25, 1)
    )
    assert (large <= small).all()
    assert large.sum() < small.sum()


def test_abundances_follow_the_truth(three_conditions):
    result, truth = three_conditions
    table = protmiss.abundance(result).set_index("protein")
    assert np.corrcoef(table["C_1"] - table["A_1"], truth["C"])[0, 1] > 0.8
    assert table["C_1_sd"].between(0, 5, inclusive="neither").all()


def test_a_protein_absent_from_a_condition_gets_the_right_sign_and_a_finite_estimate():
    exp, _ = simulate_robust(120)
    protein = exp["intensity"].count("run").groupby("protein").sum().idxmax().item()
    exp["intensity"].values[np.ix_(exp["protein"] == protein, exp["condition"] == "treated")] = np.nan
    row = protmiss.contrasts(fitted(exp)).set_index("protein").loc[protein]
    assert row["status"] == "one_sided"
    assert -20 < row["lower"] < row["upper"] < 0


def test_technical_replicates_do_not_triple_the_evidence():
    exp, truth = simulate_robust(150, replicates=3, changed_share=0.3, replicate_sd=0.5)
    exp = exp.assign_coords(subject=("run", exp["run"].to_numpy()))
    copies = [exp.assign_coords(run=[f"{run}_{k}" for run in exp["run"].values]) for k in "abc"]
    tripled = xr.concat(copies, "run")
    tables = [protmiss.contrasts(fitted(data)) for data in (exp, tripled, tripled.drop_vars("subject"))]
    true = np.abs(truth["effect"].to_numpy()[:, 1])
    assert 0.8 < (tables[1]["sd"] / tables[0]["sd"])[true > 1].median() < 1.25
    once, declared, undeclared = (table["p_change"][true == 0].sum() for table in tables)
    assert declared < 1.4 * once < undeclared


def test_pairing_removes_the_variation_between_subjects():
    exp, truth = simulate_robust(150, changed_share=0.4, subject_sd=1.5)
    paired, unpaired = (
        scored(protmiss.contrasts(fitted(data)), truth["effect"].to_pandas()).query("true != 0")
        for data in (exp, exp.drop_vars("subject"))
    )
    assert paired["squared_error"].median() < 0.4 * unpaired["squared_error"].median()
    assert paired["covered"].mean() > 0.8


@pytest.mark.slow
@pytest.mark.against_nuts
def test_gibbs_and_nuts_agree(assert_same_posterior, assert_sound_nuts):
    model = robust.build(simulate_robust(12, mean_features=2.5, replicates=3, changed_share=0.4)[0])
    found = []
    for sampler, draws in [("gibbs", 1500), ("nuts", 800)]:
        result = protmiss.sample(model, sampler=sampler, draws=draws, tune=400, cores=1, progress=False)
        posterior = {name: values.to_numpy() for name, values in result["posterior"].to_dataset().items()}
        # No contrast uses the level that a protein's effects share, whose long tails NUTS seldom enters.
        change = np.diff(posterior.pop("effect").astype(float))
        found.append(posterior | {"change": change, "exceeds": 1.0 * (change > 0.25)})
    assert found[0].keys() == found[1].keys()
    assert_sound_nuts(result, found[1])
    assert_same_posterior(*found)


def test_thin_data_say_what_they_lose():
    with pytest.warns(protmiss.ProtmissWarning, match="these samples only"):
        robust.build(simulate_robust(40, replicates=1)[0])
    with pytest.warns(protmiss.ProtmissWarning, match="Every protein has one row"):
        robust.build(simulate_robust(40, mean_features=1)[0])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"slope_sdd": 1}, "Did you mean 'slope_sd'"),
        ({"slope_sd": -1}, "positive number"),
        ({"effect_scales": [0.1, 1]}, "one concentration for each"),
    ],
)
def test_bad_priors_are_refused_when_the_model_is_declared(priors, message):
    with pytest.raises(protmiss.InputError, match=message):
        robust.build(simulate_robust(10)[0], priors=priors)
