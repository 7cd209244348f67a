"""A chain that a worker process advances gives the draws that it would give in a thread."""

import os

import numpy as np
import pytest

from protmiss.experiment.design import make_design
from protmiss.inference.engine import processes, segments
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.graph.sampler_choice import fastest_sampler
from protmiss.models import robust
from protmiss.models.parts.declaration import Declaration, declaration_of
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.worked_edits import STUDENT_T, edited_build


@pytest.fixture(scope="module")
def kernel():
    exp = simulate_robust(30, replicates=3)[0]
    return kernel_for(Declaration("robust", exp, make_design(exp, "~ condition"), robust.Priors()))


@pytest.fixture(scope="module")
def in_one_thread(kernel):
    return sample_gibbs(kernel, Settings(draws=600, tune=50, cores=1))


@pytest.mark.parametrize("is_lost", [False, True], ids=["to the end", "until the worker dies"])
def test_a_worker_changes_no_draw(kernel, in_one_thread, is_lost, monkeypatch):
    elsewhere = []

    def counted(chain, recipe, workers):
        if is_lost and elsewhere:
            workers.submit(os._exit, 1)
        elsewhere.append(processes.advance_elsewhere(chain, recipe, workers))
        return elsewhere[-1]

    monkeypatch.setattr(segments, "advance_elsewhere", counted)
    drawn = sample_gibbs(kernel, Settings(draws=600, tune=50, cores=2))
    assert len(elsewhere) == 1 if is_lost else sum(elsewhere) > 650
    for kind in ("recorded", "mean", "sd", "unshrunk"):
        np.testing.assert_equal(getattr(drawn, kind), getattr(in_one_thread, kind))


def test_a_worker_changes_no_draw_of_an_edited_model(monkeypatch):
    model, elsewhere = edited_build(STUDENT_T)(simulate_robust(30, replicates=3)[0]), []
    kernel = fastest_sampler(model, declaration_of(model)).kernel

    def counted(*arguments):
        elsewhere.append(processes.advance_elsewhere(*arguments))
        return elsewhere[-1]

    monkeypatch.setattr(segments, "advance_elsewhere", counted)
    one, two = (sample_gibbs(kernel, Settings(draws=500, tune=20, cores=cores)) for cores in (1, 2))
    assert sum(elsewhere) > 520
    np.testing.assert_equal(one.recorded, two.recorded)


def test_large_data_and_short_runs_stay_in_threads():
    assert processes.start_processes(10**6, Settings(cores=2)) is None
    assert processes.start_processes(1000, Settings(draws=50, cores=2)) is None
