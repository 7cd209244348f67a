"""A real scheduler and worker processes, on the loopback interface only."""

import os
import socket
from functools import partial

import numpy as np
import psutil
import pytest
import xarray as xr
from click.testing import CliRunner

import protmiss
from protmiss.cli import main
from protmiss.inference.ecm import fit as ecm
from protmiss.inference.engine.checkpoint import Checkpoint
from protmiss.inference.engine.cluster import connect
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.engine.shards import sample_shards
from protmiss.models import robust
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.replicates import Plan, map_replicates
from protmiss.studies.worked_edits import GAMMA_SLOPE, STUDENT_T, edited_template

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")


def local_cluster(workers):
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **loopback)


@pytest.fixture(scope="module")
def address():
    with local_cluster(2) as cluster:
        yield cluster.scheduler_address


def tasks_run(address):
    with connect(address) as cluster:
        return sum(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_chains_give_the_local_draws(address):
    fit = partial(protmiss.fit, simulate_robust(30)[0], model="m5", draws=10, tune=10, progress=False)
    local, before = fit(), tasks_run(address)
    xr.testing.assert_identical(fit(scheduler=address), local)
    assert tasks_run(address) - before == 2 * 3  # the kernel and two chains, shrunk and then unshrunk


def test_chains_of_an_edited_model_give_the_local_draws(address, tmp_path):
    (file := tmp_path / "mine.py").write_text(edited_template(GAMMA_SLOPE, STUDENT_T), encoding="utf-8")
    fit = partial(protmiss.fit, simulate_robust(30)[0], model=file, draws=10, tune=10, progress=False)
    local, before = fit(), tasks_run(address)
    xr.testing.assert_identical(fit(scheduler=address), local)
    assert local.attrs["sampler"] == "mixed" and tasks_run(address) > before


def test_shards_give_the_local_draws(address):
    model, before = robust.build(simulate_robust(90)[0]), tasks_run(address)
    sample = partial(sample_shards, declaration_of(model), model.named_vars_to_dims, 3, Settings(6, 8))
    with connect(address) as cluster:
        np.testing.assert_equal(vars(sample(cluster=cluster)), vars(sample()))
    assert tasks_run(address) - before == 2 * 3 + 2


def test_blocks_of_ecm_rows_give_the_local_estimates(address, monkeypatch):
    fit = partial(protmiss.fit, simulate(30)[0], sampler="ecm", progress=False)
    in_one_block, before = fit(), tasks_run(address)
    monkeypatch.setattr(ecm, "_BLOCK_ROWS", 8)
    remote = fit(scheduler=address)
    assert tasks_run(address) - before == 4
    xr.testing.assert_identical(remote, fit())
    xr.testing.assert_allclose(*(r["estimates"]["coefficients"] for r in (remote, in_one_block)), atol=1e-4)


def test_replicates_get_the_local_seeds_in_order(address):
    def replicate(case, seed):
        return case, seed, os.getpid()

    local, remote = (
        map_replicates(replicate, "abcde", Plan(cores=1, scheduler=at)) for at in (None, address)
    )
    assert [row[:2] for row in remote] == [row[:2] for row in local]
    assert os.getpid() not in [row[2] for row in remote]


def test_a_worker_of_another_version_is_refused(address):
    with connect(address) as cluster, pytest.raises(protmiss.InputError, match="same environment"):
        cluster.versions = cluster.versions | {"numpy": "0"}
        list(cluster.map([os.getpid]))


def test_killing_the_worker_that_holds_the_data_changes_no_draw(address, tmp_path):
    kernel, settings = kernel_for(declaration_of(robust.build(simulate_robust(30)[0]))), Settings(6, 6)
    killed = []

    class Killing(Checkpoint):
        def save(self, shard, chains):
            if chains[0].sweeps == 8:
                holders = [where[0] for where in cluster.client.who_has().values() if where]
                killed.append(psutil.Process(cluster.client.run(os.getpid)[holders[0]]))
                killed[0].kill()

    every_sweep = Killing(tmp_path, kernel.declaration, settings)
    every_sweep.seconds = 0
    with connect(address) as cluster:
        remote = sample_gibbs(kernel, settings, every_sweep, cluster)
    assert len(killed) == 1
    np.testing.assert_equal(vars(remote), vars(sample_gibbs(kernel, settings)))


def test_a_scheduler_that_is_lost_is_a_clear_error():
    with local_cluster(0) as scheduler, connect(scheduler.scheduler_address) as cluster:

        def tasks():
            yield os.getpid
            scheduler.close()

        with pytest.raises(protmiss.InputError, match="was lost"):
            list(cluster.map(tasks()))


def test_no_scheduler_listening_is_refused_before_the_input_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("protmiss.inference.engine.cluster._CONNECTION_SECONDS", 0.3)
    (tmp_path / "empty.tsv").touch()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        arguments = [
            "fit",
            str(tmp_path / "empty.tsv"),
            "--out",
            str(tmp_path / "out"),
            "--scheduler",
            address,
        ]
        outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == 2
    assert f"No Dask scheduler answers at {address}" in outcome.stderr
