"""Fits that are killed, interrupted or out of disk, as a user meets them."""

import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from protmiss.cli import main
from protmiss.inference.engine import checkpoint
from protmiss.studies.benchmarks.measured_fit import write_cohort
from protmiss.workflow import storage

FIT = "fit cohort.parquet --samples samples.tsv --model m5 --draws 150 --tune 20 --cores 1 --out "
EAGER = """
from protmiss.cli import main
from protmiss.inference.engine import checkpoint
checkpoint.INTERVAL_SECONDS = 0
main()
"""
# The limit is set only as the draws are written, so that the tables fit and posterior.nc meets it.
SMALL_DISK = """
import resource
from protmiss.cli import main
from protmiss.workflow import storage
write = storage.write_netcdf
def limited(*arguments, **keywords):
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
    return write(*arguments, **keywords)
storage.write_netcdf = limited
main()
"""


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_cohort(folder, 30, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(storage, "report_page", lambda *_: "")
        yield run(FIT + "unbroken --resume")


def test_resume_with_no_checkpoint_says_so_and_fits(study):
    assert study.exit_code == 0
    assert "There is no checkpoint" in study.stderr


def test_a_killed_fit_resumes_to_the_same_tables(study):
    with subprocess.Popen([sys.executable, "-c", EAGER, *(FIT + "killed").split()]) as child:
        while child.poll() is None and not checkpoint.has_checkpoint(Path("killed.checkpoint")):
            time.sleep(0.1)
        child.kill()
    assert not Path("killed").exists()

    forgotten, changed = run(FIT + "killed"), run(FIT + "killed --resume --seed 2")
    assert (forgotten.exit_code, changed.exit_code) == (2, 2)
    assert "--resume" in forgotten.stderr
    assert "differs in: seed" in changed.stderr

    assert "Resuming from" in run(FIT + "killed --resume").stderr
    for name in ("contrasts.tsv", "abundance.tsv"):
        assert contents("killed")[name] == contents("unbroken")[name]
    assert not Path("killed.checkpoint").exists()


def test_ctrl_c_keeps_the_checkpoint_and_force_starts_afresh(study, monkeypatch):
    save = checkpoint.Checkpoint.save

    def interrupted(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
        patch.setattr(checkpoint.Checkpoint, "save", interrupted)
        stopped = run(FIT + "stopped")
    assert stopped.exit_code == 130
    assert "is kept. To carry on, repeat the command with --resume" in stopped.stderr
    assert run(FIT + "stopped --force --draws 5").exit_code == 0
    assert not Path("stopped.checkpoint").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of files")
def test_a_full_disk_is_a_clear_error_and_spoils_no_result(study):
    before = contents("unbroken")
    command = [sys.executable, "-c", SMALL_DISK, *(FIT + "unbroken --force --seed 2").split()]
    child = subprocess.run(command, capture_output=True, text=True)
    assert child.returncode == 2, child.stderr
    assert "the disk is full" in child.stderr
    assert "Traceback" not in child.stderr
    assert contents("unbroken") == before
