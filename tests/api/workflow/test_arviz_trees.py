import re
import tracemalloc
from pathlib import Path

import arviz_stats as az
import numpy as np
import pytensor
import pytest
import xarray as xr
from scipy import stats

import protmiss
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.subset import shuffled_proteins
from protmiss.models import m5
from protmiss.models.registry import source_of
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

TESTS = Path(__file__).parents[1]
QUIET = {"cores": 1, "progress": False}
GENES = {0: "TP53", 1: "EGFR;ERBB1", 2: "ACTB", 3: "ACTB"}


def names_of(result):
    return list(result["posterior"]["protein"].to_numpy())


def without_draws_of_features(result):
    """Return what the same fit stores by default."""
    posterior, plain = result["posterior"].to_dataset(), result.copy()
    own = [n for n, v in posterior.items() if n != "effect" and {"protein", "feature"} & set(v.dims)]
    plain["posterior"] = posterior.drop_vars(own)
    return plain


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, exp = (
        tmp_path_factory.mktemp("arviz"),
        simulate_robust(40, conditions=("a", "b", "c"), replicates=2)[0],
    )
    exp = exp.assign_coords(gene=("feature", [GENES.get(code, "") for code in protein_index(exp)[0]]))
    for name, model in {"results": "robust", "results_smp": "smp"}.items():
        protmiss.save(
            protmiss.fit(exp, model=model, draws=40, tune=40, **QUIET), folder / name, reference="b"
        )
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return protmiss.load(folder / "results")


def test_contrast_draws_are_those_behind_the_table(result):
    for asked, table in [({}, {"reference": "b"}), ({"contrast": "all"}, {"contrast": "all"})]:
        draws = protmiss.contrast_draws(result, **asked)["posterior"]["log2fc"]
        table = protmiss.contrasts(result, **table).set_index(["protein", "contrast"])
        for column, found in {
            "log2fc": draws.mean(("chain", "draw")),
            "sd": draws.std(("chain", "draw")),
        }.items():
            np.testing.assert_allclose(found.to_series()[table.index], table[column], atol=1e-9)
    assert len(az.summary(protmiss.contrast_draws(result, "c - a", proteins="TP53"))) == 1


def test_proteins_are_found_by_name_gene_or_member_of_a_group(result):
    names = names_of(result)
    chosen = protmiss.contrast_draws(result, proteins=[names[9], "ACTB", "ERBB1", names[2]])
    assert names_of(chosen) == [names[k] for k in (9, 2, 3, 1)]
    xr.testing.assert_equal(
        chosen["posterior"]["log2fc"],
        protmiss.contrast_draws(result)["posterior"]["log2fc"].isel(protein=[9, 2, 3, 1]),
    )
    for bad, message in [("tp53", "Did you mean 'TP53'"), ("", "no protein or gene ''"), ([], "No protein")]:
        with pytest.raises(protmiss.InputError, match=message):
            protmiss.contrast_draws(result, proteins=bad)


def test_memory_follows_the_chosen_proteins(result):
    long = result.copy()
    long["posterior"] = result["posterior"].to_dataset()[["effect"]].isel(draw=np.arange(10_000) % 40)
    tracemalloc.start()
    protmiss.contrast_draws(long, proteins="TP53")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < long["posterior"]["effect"].nbytes / 4


CASES = {
    "robust": (lambda: simulate_robust(80)[0], 120),
    "smp": (lambda: simulate_smp(80, replicates=2)[0], 200),
    "m5": (lambda: simulate_m5(80)[0], 200),
    "badmm": (lambda: simulate(60, batches=3)[0], 120),
}


@pytest.mark.parametrize("model", CASES)
def test_redrawn_proteins_agree_with_a_fit_that_kept_everything(model, assert_same_posterior):
    make, draws = CASES[model]
    whole = protmiss.fit(make(), model=model, draws=draws, keep_all=True, **QUIET)
    names = names_of(whole)[:-7:-2]
    stored, redrawn = (
        protmiss.protein_draws(each, names) for each in (whole, without_draws_of_features(whole))
    )
    expected = protmiss.contrast_draws(whole, proteins=names)["posterior"]["log2fc"]
    np.testing.assert_allclose(stored["posterior"]["log2fc"], expected, atol=1e-5)
    assert names_of(redrawn) == names and not np.allclose(redrawn["posterior"]["log2fc"], expected, atol=1e-3)

    def statistics(tree):
        found = {name: tree["posterior"][name].to_numpy() for name in ("log2fc", "feature_level")}
        return found | {"log likelihood": tree["log_likelihood"]["intensity"].to_numpy().sum(axis=-1)}

    assert_same_posterior(statistics(redrawn), statistics(stored))
    observed, replicated = (
        redrawn[group]["intensity"] for group in ("observed_data", "posterior_predictive")
    )
    data = whole["experiment"]["intensity"].sel(feature=observed["feature"], run=observed["run"])
    np.testing.assert_array_equal(observed, data)
    assert xr.corr(observed, replicated.mean(("chain", "draw"))) > 0.8 and not np.isinf(replicated).any()
    assert (
        redrawn["prior"]["feature_level"].std("draw") > redrawn["posterior"]["feature_level"].std("draw")
    ).all()
    assert len(az.compare({"stored": stored, "redrawn": redrawn})) == 2
    assert np.isfinite(az.psense(redrawn, var_names="log2fc")["log2fc"]).all()


def test_log_densities_are_those_of_the_models_equations():
    result = protmiss.fit(simulate_m5(40)[0], model="m5", options={"missing": "explicit"}, draws=5, **QUIET)
    gappy = result["experiment"]["protein"][result["experiment"]["intensity"].isnull().any("run")].to_numpy()
    tree = protmiss.protein_draws(result, [gappy[-1]])
    at, value = tree["posterior"].to_dataset().isel(chain=1, draw=3), tree["observed_data"]["intensity"]
    assert at.sizes["missing_cell"] == value.isnull().sum()
    assert at["noise_variance"] == result["posterior"]["noise_variance"][1, 3]
    prior = stats.norm.logpdf(at["fold_change"], at["fold_change_mean"], np.sqrt(at["fold_change_variance"]))
    np.testing.assert_allclose(tree["log_prior"]["fold_change"][1, 3], prior)
    seen = value.dropna("cell")
    mean = (
        (at["feature_level"] + at["abundance"][0])
        .drop_vars("protein")
        .sel(feature=seen["feature"], run=seen["run"])
    )
    detected = stats.norm.logcdf(at["detection_intercept"].item() + at["detection_slope"].item() * seen)
    found = tree["log_likelihood"]["intensity"][1, 3].sel(cell=seen["cell"])
    np.testing.assert_allclose(found, stats.norm.logpdf(seen, mean, at["noise_sd"]) + detected, atol=1e-6)


def test_proteins_are_padded_until_they_support_the_terms_of_the_whole():
    exp = simulate(70, features=1, batches=2, gaps=0, link_intercept=30, link_slope=0)[0]
    codes, (first, *_, last) = protein_index(exp)[0], shuffled_proteins(exp, with_leaders=False)
    exp["intensity"][np.argmax(codes == first), 1] = np.nan
    exp["intensity"][np.argmax(codes == last), (exp["batch"] == exp["batch"][0]).to_numpy()] = np.nan
    result = protmiss.fit(exp, draws=5, tune=5, **QUIET)
    tree = protmiss.protein_draws(result, names_of(result)[first])
    np.testing.assert_array_equal(tree["posterior"]["link_level"], result["posterior"]["link_level"])


def test_an_edited_model_runs_only_if_given_and_needs_every_draw(tmp_path):
    edit = 'pm.Potential("belief", -(change_mean**2))\n        effect = pm.'
    (file := tmp_path / "mine.py").write_text(source_of("m5").replace("effect = pm.", edit), encoding="utf-8")
    result = protmiss.fit(simulate_m5(30)[0], model=file, draws=10, keep_all=True, **QUIET)
    assert result.attrs["sampler"] == "mixed"
    name = names_of(result)[0]
    for call in (lambda: protmiss.graph(result), lambda: protmiss.protein_draws(result, name)):
        with pytest.raises(protmiss.InputError, match="never run unasked. Give mine.py"):
            call()
    assert "belief" in protmiss.graph(result, model=file).named_vars
    assert "belief" not in protmiss.graph(result, model=m5.build).named_vars
    with pytest.warns(protmiss.ProtmissWarning, match="no group prior: the model has a Potential"):
        tree = protmiss.protein_draws(result, name, model=file)
    np.testing.assert_array_equal(
        tree["posterior"]["fold_change"], result["posterior"]["fold_change"][..., :1]
    )
    with pytest.raises(protmiss.InputError, match="no draws of 'feature_level'.*keep_all=True"):
        protmiss.protein_draws(without_draws_of_features(result), name, model=file)
    with pytest.raises(protmiss.InputError, match="another shape"):
        protmiss.protein_draws(result, name, model=m5.build(simulate_m5(20)[0]))


def test_a_result_of_the_first_format_gives_its_own_graph_and_proteins():
    result = protmiss.load(TESTS / "stored_results" / "format_1")
    graph = protmiss.graph(result)
    assert set(result["posterior"].data_vars) <= set(graph.named_vars) and "imbalance" not in graph.named_vars
    assert np.isfinite(az.loo(protmiss.protein_draws(result, names_of(result)[0])).elpd)


def test_what_has_no_draws_is_refused(result):
    classical = protmiss.fit(result["experiment"].to_dataset(), model="msstats", progress=False)
    for call in (protmiss.graph, protmiss.contrast_draws, lambda r: protmiss.protein_draws(r, "TP53")):
        with pytest.raises(protmiss.InputError, match="was not sampled"):
            call(classical)
        with pytest.raises(protmiss.InputError, match="not a protmiss result"):
            call("results")
    with pytest.raises(protmiss.InputError, match="draws cannot be 0"):
        protmiss.protein_draws(result, "TP53", draws=0)


def test_the_manuals_code_runs(folder, monkeypatch):
    pytest.importorskip("arviz_plots", reason="ArviZ's plots need Python 3.12 or newer")
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    page, names = (TESTS.parents[1] / "docs" / "arviz.md").read_text("utf-8"), {}
    monkeypatch.chdir(folder)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert len(plt.get_fignums()) >= 4 and (folder / "by_pymc" / "report.html").is_file()
    plt.close("all")
    observed = names["replicates"]["observed_data"]["intensity"]
    replicated = names["replicates"]["posterior_predictive"]["intensity"][0, 0]
    assert xr.corr(*(values.where(np.isfinite(values)) for values in (observed, replicated))) > 0.8


def test_the_experiment_of_a_loaded_result_can_be_fitted_and_saved_again(result, tmp_path):
    again = protmiss.sample(protmiss.graph(result), draws=5, tune=5, **QUIET)
    protmiss.save(again, tmp_path)
    assert again.attrs["sampler"] == "gibbs" and names_of(protmiss.load(tmp_path)) == names_of(result)
