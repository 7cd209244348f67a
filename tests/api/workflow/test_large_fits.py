"""Graphs on some of the proteins, shards and the memory check."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import protmiss
from protmiss.experiment.design import make_design
from protmiss.experiment.result import settings_of
from protmiss.experiment.subset import shuffled_proteins
from protmiss.inference.engine import memory, protein_subsets
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.models import robust
from protmiss.models.parts.declaration import Declaration
from protmiss.models.simulate.robust import simulate_robust

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
SHORT = {"draws": 8, "tune": 8, "progress": False, "cores": 1}


def shuffled_rows(exp):
    return exp.isel(feature=np.random.default_rng(0).permutation(exp.sizes["feature"]))


def test_a_graph_built_on_some_proteins_changes_no_draw(monkeypatch):
    exp = shuffled_rows(simulate_robust(90)[0])
    whole = protmiss.fit(exp, **SHORT)
    monkeypatch.setattr(protein_subsets, "GRAPH_CELLS", 1500)
    on_part = protmiss.fit(exp, **SHORT)
    for group in ("posterior", "summary", "experiment"):
        xr.testing.assert_identical(on_part[group], whole[group])
    checked = on_part["predictive"].to_dataset()
    assert 1000 < checked.attrs["cells"] <= 1500
    # Had a point's rows gone to the wrong features, the data would lie far from their means.
    assert checked["observed"].where(checked["measure"] == "spread").median() < 0.5


@given(protein=st.integers(0, 19))
def test_the_only_protein_with_a_gap_leads_every_subset(protein):
    exp = simulate_robust(20, mean_features=1, missing_level=-50)[0]
    exp["intensity"][protein, 0] = np.nan
    order = shuffled_proteins(exp)
    assert protein in order[:2]
    assert sorted(order) == list(range(20))


def test_a_sharded_fit_says_that_it_is_an_approximation():
    exp = simulate_robust(400, mean_features=2)[0]
    with pytest.warns(protmiss.ProtmissWarning, match="approximation.* 200 of the 400"):
        result = protmiss.fit(exp, model="m5", shards=2, **SHORT)
    assert settings_of(result)["shards"] == 2
    assert protmiss.contrasts(result)["log2fc"].notna().sum() == 400
    assert "unavailable" not in result["predictive"].attrs
    with pytest.raises(protmiss.InputError, match="from 1 to 2"):
        protmiss.fit(exp, shards=3, **SHORT)
    with pytest.raises(protmiss.InputError, match="Only Gibbs samplers"):
        protmiss.fit(exp, shards=2, model="msstats", **SHORT)


def test_a_fit_too_large_is_refused_before_its_graph_is_built(monkeypatch):
    monkeypatch.delattr(robust, "build")
    with pytest.raises(protmiss.InputError, match="GB more memory.*fewer --draws"):
        protmiss.fit(simulate_robust(30)[0], draws=10**12, progress=False)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/memory.max": "{limit}", "job/step/memory.max": "max"}),
        ("5:cpu:/\n4:memory:/absent/in/a/container", {"memory/memory.limit_in_bytes": "{limit}"}),
    ],
)
def test_a_control_group_limits_the_free_memory(own, files, tmp_path, monkeypatch):
    limit = memory.psutil.Process().memory_info().rss + 10**8
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(limit=limit) + "\n", encoding="ascii")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.free_memory() == pytest.approx(10**8, rel=0.2)


@pytest.mark.parametrize(("conditions", "replicates", "features"), [(2, 30, 15), (30, 2, 2)])
def test_the_estimate_is_near_what_sampling_allocates(conditions, replicates, features):
    names = [f"c{k}" for k in range(conditions)]
    exp = simulate_robust(300, conditions=names, replicates=replicates, mean_features=features)[0]
    design, settings = make_design(exp, "~ condition"), Settings(draws=6, tune=1)
    declaration = Declaration("robust", exp, design, robust.Priors())
    sample_gibbs(kernel_for(declaration), Settings(1, 1, 1))  # loading compiled code takes memory too
    tracemalloc.start()
    sample_gibbs(kernel_for(declaration), settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    need = memory.estimate_memory(exp, design, "robust", settings, graph_cells=0)
    assert 0.8 < (need.draws + need.sweeps) / peak < 2
