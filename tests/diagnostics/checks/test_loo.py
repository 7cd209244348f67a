import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import signal

from protmiss.diagnostics.checks import loo
from protmiss.diagnostics.checks.cell_likelihood import choose_cells
from protmiss.experiment.design import make_design
from protmiss.experiment.result import make_result
from protmiss.models.simulate.smp import simulate_smp


def test_importance_sampling_is_told_the_efficiency_of_the_draws(monkeypatch):
    exp, correlation, told = simulate_smp(3)[0], 0.6, []
    exp["intensity"][:] = 10.0  # so far from the mean that the likelihood rises with it, and mixes as it does
    with pm.Model() as graph:
        pm.Normal("intensity", pm.Flat("mean"), 5, observed=exp["intensity"].to_numpy().ravel())
    draws = signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(2, 500)))
    posterior = xr.Dataset({"mean": (("chain", "draw"), draws)})
    result = make_result(exp, make_design(exp), model="x", sampler="nuts", settings={}, posterior=posterior)
    real = loo.array_stats.loo
    monkeypatch.setattr(loo.array_stats, "loo", lambda values, r_eff: told.append(r_eff) or real(values))
    loo.pointwise_loo(result, graph, choose_cells(exp, 1000))
    assert told == [pytest.approx((1 - correlation) / (1 + correlation), rel=0.5)]
