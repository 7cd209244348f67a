import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest

import protmiss
from protmiss.experiment.errors import InputError
from protmiss.inference.engine.draws import Draws, Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.graph.nuts import compile_nuts, run_nuts, sample_nuts
from protmiss.inference.graph.nuts_length import LONGEST, further_draws
from protmiss.models import m5, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore:smp treats")


@pytest.fixture(scope="module")
def compiled_m5():
    model = m5.build(simulate_m5(30, most_peptides=8)[0], missing="explicit")
    return model, compile_nuts(model, seed=1)


def gibbs(model):
    return sample_gibbs(kernel_for(declaration_of(model)), Settings(1500, cores=1, keep_all=True))


@pytest.mark.against_nuts
def test_gibbs_and_nuts_agree_on_m5_with_explicit_missing_values(compiled_m5, assert_same_posterior):
    nuts, expected = run_nuts(*compiled_m5, Settings(600, 300, keep_all=True)), gibbs(compiled_m5[0])
    assert {"effect", "missing_intensity", "detection_slope"} <= set(expected.recorded)
    assert_same_posterior(expected.recorded, nuts.recorded)
    assert nuts.stats["diverging"].shape == (2, 600)
    assert nuts.stats["diverging"].mean() < 0.01


@pytest.mark.against_nuts
def test_gibbs_and_nuts_agree_on_smp_with_three_conditions_in_blocks(assert_same_posterior):
    model = smp.build(simulate_smp(10, conditions=3, replicates=2, block_sd=0.6)[0], "~ condition + block")
    nuts, expected = sample_nuts(model, Settings(500, 300)).recorded, gibbs(model).recorded
    for draws in (nuts, expected):
        draws["fold_change"] = draws["effect"][..., 1:3] - draws["effect"][..., :1]
    assert_same_posterior(nuts, expected)


def test_the_seed_alone_decides_the_draws(compiled_m5):
    one, three, other = (
        run_nuts(*compiled_m5, Settings(5, 10, chains=3, cores=cores, seed=seed)).recorded["effect"]
        for cores, seed in [(1, 4), (3, 4), (1, 5)]
    )
    np.testing.assert_array_equal(one, three)
    assert not np.array_equal(one, other)
    assert not np.array_equal(one[0], one[1])


def test_chains_start_apart_in_every_variable(compiled_m5):
    one, other = (compiled_m5[1].initial_point_func(seed) for seed in (1, 2))
    assert np.all(one != other)


def test_large_variables_are_kept_as_moments(compiled_m5):
    lean, full = (run_nuts(*compiled_m5, Settings(20, 10, keep_all=keep)) for keep in (False, True))
    assert set(lean.mean) == {"abundance", "feature_level", "fold_change", "missing_intensity"}
    assert set(lean.recorded) == set(full.recorded) - set(lean.mean)
    for name in lean.mean:
        np.testing.assert_allclose(lean.mean[name], full.recorded[name].mean(axis=(0, 1)), atol=1e-9)
        np.testing.assert_allclose(lean.sd[name], full.recorded[name].std(axis=(0, 1)))
    assert set(lean.points[0]) == {variable.name for variable in compiled_m5[0].free_RVs}


def test_named_variables_are_kept_at_every_draw(compiled_m5):
    kept = run_nuts(*compiled_m5, Settings(20, 10), kept=["fold_change"])
    assert "feature_level" not in kept.recorded
    np.testing.assert_allclose(kept.recorded["fold_change"], np.diff(kept.recorded["effect"])[..., 0])


def test_a_run_that_has_not_converged_goes_on_unless_its_length_is_given(compiled_m5, monkeypatch, caplog):
    monkeypatch.setattr("protmiss.inference.graph.nuts.DEFAULT_DRAWS", 150)
    monkeypatch.setattr("protmiss.inference.graph.nuts_length.LONGEST", 2)
    caplog.set_level("INFO", "protmiss")
    given = run_nuts(*compiled_m5, Settings(150, 200, cores=1))
    assert "going on" not in caplog.text
    longer = run_nuts(*compiled_m5, Settings(None, 200, cores=1), kept=["feature_level"])
    assert "going on to 300 draws" in caplog.text
    length = longer.recorded["effect"].shape[1]
    assert length == 300 and longer.stats["energy"].shape == (2, length)
    np.testing.assert_array_equal(longer.recorded["effect"][:, :150], given.recorded["effect"])
    assert len(np.unique(longer.stats["energy"])) == 2 * length
    levels = longer.recorded["feature_level"]
    np.testing.assert_allclose(longer.mean["feature_level"], levels.mean(axis=(0, 1)))
    np.testing.assert_allclose(longer.sd["feature_level"], levels.std(axis=(0, 1)))
    assert len(longer.points) == len(given.points)


def test_only_a_run_that_falls_short_and_can_be_helped_is_lengthened(compiled_m5):
    def further(length=1000, diverging=False, steps=31, apart=None):
        rng = np.random.default_rng(0)
        recorded = {"effect": rng.normal(size=(2, length, 30, 2)), "noise_sd": rng.normal(size=(2, length))}
        if apart:
            recorded[apart][0, ..., 0 if apart == "effect" else slice(None)] += 1
        stats = {"diverging": np.full((2, length), diverging), "n_steps": np.full((2, length), steps)}
        return further_draws(compiled_m5[0], Draws(recorded, stats=stats), 1000)

    assert further() == 0
    assert further(apart="effect") == further(apart="noise_sd") == 1000
    assert further(LONGEST * 1000 - 100, apart="effect") == 100
    assert further(LONGEST * 1000, apart="effect") == 0
    assert further(diverging=True, apart="effect") == further(steps=10**6, apart="effect") == 0


def test_a_graph_that_nuts_cannot_serve_is_refused(compiled_m5):
    with pm.Model() as model:
        pm.Bernoulli("switch", 0.5)
        with pytest.raises(InputError, match="no variable 'effect'"):
            sample_nuts(model, Settings())
        pm.Normal("effect")
        with pytest.raises(InputError, match="discrete 'switch'"):
            sample_nuts(model, Settings())
    with pytest.raises(InputError, match="--tune"):
        run_nuts(*compiled_m5, Settings(tune=0))


def test_divergences_are_a_warning(compiled_m5, monkeypatch):
    draws = run_nuts(*compiled_m5, Settings(5, 10))
    draws.stats["diverging"][:] = np.arange(5) == 0
    monkeypatch.setattr("protmiss.inference.graph.nuts.sample_nuts", lambda *_, **__: draws)
    with pytest.warns(protmiss.ProtmissWarning, match="2 of 10 transitions diverged"):
        protmiss.sample(compiled_m5[0], sampler="nuts", progress=False)


SEEDED_FIT = """
from protmiss.inference.engine.draws import Settings
from protmiss.inference.graph.nuts import sample_nuts
from protmiss.models import m5
from protmiss.models.simulate.m5 import simulate_m5

draws = sample_nuts(m5.build(simulate_m5(20)[0]), Settings(draws=5, tune=30, cores=1, progress=False))
print(draws.recorded["effect"].tolist())
"""


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_from_fresh_and_from_cached_code(tmp_path):
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    command = [sys.executable, "-c", SEEDED_FIT]
    fresh, cached = (subprocess.check_output(command, env=environment, text=True) for _ in range(2))
    assert fresh.startswith("[[[[") and fresh == cached
