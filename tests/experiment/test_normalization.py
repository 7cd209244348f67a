import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import protmiss
from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.normalization import runs_may_shift

LOADING = np.array([-1.5, 0, 0.5, 1.5, -0.5, 0])


def study(changes=(0,), features=2000, heavy=False, **columns):
    """Six runs, loaded unequally, whose faint values are missing."""
    rng = np.random.default_rng(0)
    level, change = rng.normal(20, 2, (features, 1)), np.resize(changes, (features, 1))
    values = level + LOADING + change * [0, 0, 0, 1, 1, 1] + rng.normal(0, 0.2, (features, 6))
    values[values + rng.normal(0, 1, values.shape) < 19] = np.nan
    samples = pd.DataFrame({"run": list("uvwxyz"), "condition": list("AAABBB"), **columns})
    names = [f"P{number}" for number in range(features)]
    return make_experiment(values, names, names, samples, heavy=level + LOADING if heavy else None)


def error(exp, method="auto", **keywords):
    return np.abs(protmiss.normalize(exp, method, **keywords)["normalization_shift"] - LOADING).max()


def test_missing_values_bias_the_median_but_not_auto():
    assert error(study()) < 0.05
    assert error(study(), "median") > 0.5


@pytest.mark.parametrize("changes", [[0] * 5 + [-1] * 3 + [2] * 2, [0] * 6 + [1.5] * 4, [0] * 6 + [1] * 4])
def test_auto_holds_when_many_proteins_change(changes):
    assert error(study(changes)) < 0.06


def test_standards_hold_when_everything_else_changes():
    exp = study([2])
    exp["intensity"][:3] = np.array([[22], [24], [26]]) + LOADING
    exp["intensity"][0, 0] = np.nan
    assert error(exp, "standards", standards=["P0", "P1", "P2"]) < 1e-3
    with pytest.raises(protmiss.InputError, match="'p1' is not among the proteins"):
        protmiss.normalize(exp, "standards", standards=["p1"])


def test_labelled_references_hold_when_everything_changes():
    exp = study([2], features=8, heavy=True)
    exp["heavy"][0, 1] = np.nan
    assert error(exp) < 1e-3
    assert not runs_may_shift(protmiss.normalize(exp))


def test_quantile_gives_every_run_one_distribution():
    quartiles = protmiss.normalize(study(), "quantile")["intensity"].quantile([0.25, 0.5, 0.75], "feature")
    assert np.ptp(quartiles.to_numpy(), axis=1).max() < 0.01


def test_channels_are_equalised_within_batches():
    exp = study(batch=list("pppqqq"), channel=list("123123"))
    exp["intensity"][::2, 3:] += np.random.default_rng(1).normal(0, 3, (1000, 1))
    assert error(exp) < 0.06


@pytest.mark.parametrize("method", ["auto", "median", "quantile", "none"])
def test_an_empty_run_spoils_no_other_and_the_input_stays(method):
    exp = study()
    exp["intensity"][:, 2] = np.nan
    before = exp.copy(deep=True)
    assert protmiss.normalize(exp, method)["intensity"].isnull().equals(before["intensity"].isnull())
    assert exp.identical(before)


def test_few_proteins_get_a_warning():
    with pytest.warns(protmiss.ProtmissWarning, match="only 5 proteins"):
        protmiss.normalize(study(features=5))


@given(st.lists(st.floats(-5, 5), min_size=6, max_size=6))
def test_auto_undoes_any_further_loading(extra):
    exp = study(features=300)
    moved = protmiss.normalize(exp.assign(intensity=exp["intensity"] + np.array(extra)))
    assert (
        np.nanmax(np.abs(moved["intensity"] - protmiss.normalize(exp)["intensity"] - np.mean(extra))) < 0.02
    )


def test_auto_centres_the_human_proteins_of_a_three_species_mixture(shared_data):
    folder = shared_data / "truth" / "hye124"
    exp = protmiss.normalize(protmiss.read(folder / "peptides.tsv.gz", samples=folder / "samples.tsv"))
    means = exp["intensity"].dropna("feature").groupby("condition").mean()
    truth = pd.read_csv(folder / "truth.tsv", sep="\t", index_col="protein").loc[means["protein"].to_numpy()]
    ratios = (means.sel(condition="B") - means.sel(condition="A")).to_numpy()
    assert abs(np.median(ratios[truth["B"] == 0])) < min(0.04, abs(np.median(ratios)))
