"""Stopping and the verdict follow one rule."""

import numpy as np
import pytest

import protmiss
from protmiss.diagnostics.checks.convergence import check_convergence, shared_variables
from protmiss.experiment.result import settings_of
from protmiss.inference.engine import gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.kernels.smp.m5_kernel import M5Kernel
from protmiss.models import badmm, m5, robust, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
PAIRED = simulate_robust(20, subject_sd=0.3)[0]
MODELS = {
    "robust": lambda: robust.build(PAIRED),
    "smp": lambda: smp.build(PAIRED, population=True),
    "m5": lambda: m5.build(PAIRED, missing="explicit"),
    "badmm": lambda: badmm.build(simulate(10)[0]),
}


@pytest.mark.parametrize("name", MODELS)
def test_stopping_and_the_verdict_watch_the_same_variables(name):
    model = MODELS[name]()
    kernel = kernel_for(declaration_of(model))
    watched = set(kernel.record(kernel.initial_state(np.random.default_rng(0)))) - {"effect"}
    result = protmiss.sample(model, draws=2, tune=0, keep_all=True, progress=False)
    assert set(shared_variables(result)) == watched


def test_a_run_stops_at_the_first_length_that_passes(monkeypatch):
    model, lengths, next_thin = m5.build(simulate_m5(30)[0]), [], gibbs._next_thin

    def verdict():
        result = protmiss.sample(model, progress=False)
        return check_convergence(result, protmiss.contrasts(result)).verdict, settings_of(result)["thin"]

    monkeypatch.setattr(M5Kernel, "default_draws", 250)
    monkeypatch.setattr(gibbs, "_next_thin", lambda k, c: lengths.append(c[0].thin) or next_thin(k, c))
    assert verdict() == ("pass", lengths[-1])
    assert 1 < lengths[-1] < gibbs.LONGEST
    last_but_one = lengths[-2]
    monkeypatch.setattr(gibbs, "_next_thin", lambda k, c: c[0].thin < last_but_one and next_thin(k, c))
    assert verdict() == ("warn", last_but_one)
