"""What can be refused is refused before the fit, and nothing that goes wrong after it costs the result."""

import errno
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from click.testing import CliRunner

import protmiss
from protmiss.cli import main
from protmiss.experiment.io import writing
from protmiss.inference.engine import checkpoint, memory
from protmiss.models import m5
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.benchmarks.measured_fit import write_study
from protmiss.workflow import job, sample, storage

pytestmark = pytest.mark.filterwarnings("default::protmiss.ProtmissWarning")
FIT = "fit cohort.parquet --samples samples.tsv --model msstats --out out "
SAMPLED = FIT.replace("msstats", "m5 --draws 8 --tune 8 --cores 1")
ALWAYS = {"contrasts.tsv", "abundance.tsv", "posterior.nc", "run.json", "report.html"}
RESULT = ALWAYS | {"ranking_B_vs_A.tsv", "ranking_C_vs_A.tsv"}
EXP = simulate_robust(12, conditions=list("ABC"), replicates=2)[0]
PAIR = simulate_robust(12, replicates=2)[0]


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def fault(*arguments, **keywords):
    raise RuntimeError("a fault")


def hold(monkeypatch, file):
    """Refuse to rename or remove a file, as Windows does while Excel has it open."""
    for name in ("replace", "rename", "unlink"):
        function = getattr(os, name)

        def guarded(*paths, real=function, **keywords):
            if os.path.realpath(file) in map(os.path.realpath, paths):
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(*paths, **keywords)

        monkeypatch.setattr(os, name, guarded)


def after_fitting(monkeypatch, action):
    def fit(*arguments, **keywords):
        result = protmiss.fit(*arguments, **keywords)
        action()
        return result

    monkeypatch.setattr(job, "fit", fit)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    write_study(folder, EXP)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run(FIT + "--xlsx").exit_code == 0
    return folder


@pytest.fixture(autouse=True)
def study(first, tmp_path, monkeypatch):
    """Work in a copy of the inputs and of a result with a workbook."""
    monkeypatch.chdir(shutil.copytree(first, tmp_path / "study"))


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(job, "fit", fault)


@pytest.mark.parametrize(
    ("line", "limit", "told"),
    [
        (FIT + "--force --xlsx --contrast all", {"_SHEET_ROWS": 36}, "36 rows (12 for each of 3"),
        (FIT + "--force --xlsx", {"_SHEET_COLUMNS": 12}, "13 columns"),
        ("rerun out --out again", {"_SHEET_ROWS": 24}, "24 rows"),
        (FIT + "--out " + "x" * 300, {}, "Cannot write"),
        ("rerun out --out samples.tsv/again", {}, "not a folder"),
    ],
    ids=["rows", "columns", "rerun's rows", "long name", "rerun into a file"],
)
def test_output_that_cannot_be_is_refused_before_the_fit(line, limit, told, no_fit, monkeypatch):
    for name, value in limit.items():
        monkeypatch.setattr(writing, name, value)
    refused = run(line)
    assert refused.exit_code == 2 and told in refused.stderr
    assert sorted(os.listdir()) == ["cohort.parquet", "out", "samples.tsv"]


def test_a_workbook_that_just_fits_is_written(monkeypatch):
    monkeypatch.setattr(writing, "_SHEET_ROWS", 11)
    monkeypatch.setattr(writing, "_SHEET_COLUMNS", max(13, pd.read_excel("out/results.xlsx").shape[1]))
    assert run(FIT + "--force --xlsx --subset 5").exit_code == 0
    assert len(pd.read_excel("out/results.xlsx")) == 10


def test_a_recorded_least_effect_is_checked_before_the_fit(no_fit):
    record = json.loads(Path("out/run.json").read_text("utf-8"))
    record["job"]["contrasts"]["min_effect"] = -1
    Path("out/run.json").write_text(json.dumps(record), "utf-8")
    assert "least effect cannot be -1" in run("rerun out --out again").stderr


def test_a_disk_without_room_is_refused_before_the_fit(no_fit, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=100))
    assert "Free some space" in run(FIT + "--force").stderr


def test_a_label_that_netcdf_refuses_is_refused_before_the_fit(no_fit, monkeypatch):
    monkeypatch.setattr(job, "read", lambda **_: EXP.assign_coords(note=("run", ["a\0b"] * 6)))
    assert "cannot be stored in posterior.nc" in run(FIT + "--force").stderr


def test_an_input_is_never_replaced_by_a_result(no_fit):
    shutil.copy("samples.tsv", "out/variables.tsv")
    refused = run(FIT + "--force --samples out/variables.tsv")
    assert refused.exit_code == 2 and "is an input" in refused.stderr


@pytest.mark.parametrize("name", ["contrasts.tsv", "results.xlsx"])
def test_a_file_open_in_excel_keeps_both_results(name, monkeypatch):
    before = contents("out")
    hold(monkeypatch, f"out/{name}")
    outcome = run(FIT + "--force --reference B")
    assert outcome.exit_code == 2 and "Close it before the fit ends" in outcome.stderr
    assert name in outcome.stderr.splitlines()[-1] and "out-new" in outcome.stderr.splitlines()[-1]
    assert "A vs B:" in outcome.stdout
    assert contents("out") == before
    assert set(contents("out-new")) == ALWAYS | {"ranking_A_vs_B.tsv", "ranking_C_vs_B.tsv"}
    assert b"A vs B" in contents("out-new")["contrasts.tsv"]


def test_a_folder_that_appears_during_the_fit_is_left_alone(monkeypatch):
    after_fitting(monkeypatch, lambda: shutil.copytree("out", "again"))
    outcome = run("rerun out --out again")
    assert outcome.exit_code == 2 and "again-new" in outcome.stderr
    assert contents("again") == contents("out")
    assert set(contents("again-new")) == RESULT | {"results.xlsx"}


def test_save_and_report_keep_their_work_beside_a_held_file(monkeypatch):
    before, result = contents("out"), protmiss.load("out")
    hold(monkeypatch, "out/report.html")
    with pytest.raises(protmiss.InputError, match="report.html cannot be replaced.*out-new"):
        protmiss.save(result, "out", force=True)
    assert contents("out") == before and set(contents("out-new")) == RESULT
    assert "report-new.html" in run("report out").stderr
    after = contents("out")
    assert after.pop("report-new.html").endswith(before["report.html"][-100:]) and after == before


def test_save_refuses_a_bad_contrast_and_writes_nothing():
    with pytest.raises(protmiss.InputError, match="Cannot read the contrast"):
        protmiss.save(protmiss.load("out"), "saved", "A - Z")
    assert not list(Path().glob("saved*"))


@pytest.mark.parametrize("lists_files", [True, False])
def test_an_earlier_workbook_goes_and_the_users_files_stay(lists_files):
    record = json.loads(Path("out/run.json").read_text("utf-8"))
    if not lists_files:
        del record["files"]
    Path("out/run.json").write_text(json.dumps(record), "utf-8")
    for name in ("notes.txt", "variables.tsv"):
        Path("out", name).write_text("mine")
    assert "so it is now variables-kept.tsv" in run(FIT + "--force").stderr
    others = {name: text for name, text in contents("out").items() if name not in RESULT}
    assert others == {"notes.txt": b"mine", "variables-kept.tsv": b"mine"}


@pytest.mark.parametrize(
    ("step", "name"), [("write_workbook", "results.xlsx"), ("report_page", "report.html")]
)
def test_a_failed_workbook_or_report_is_a_warning(step, name, monkeypatch):
    monkeypatch.setattr(storage, step, fault)
    outcome = run(FIT + "--force --xlsx")
    assert outcome.exit_code == 0 and f"Warning: {name} could not be written" in outcome.stderr
    assert set(contents("out")) == {*RESULT, "results.xlsx"} - {name}
    last_line = outcome.stdout.splitlines()[-1]
    assert "contrasts.tsv" in last_line and ("report.html" in last_line) == (name != "report.html")


@pytest.mark.parametrize("step", ["contrasts", "abundance", "run_record"])
def test_a_failed_table_or_record_costs_no_posterior(step, monkeypatch):
    before = contents("out")
    monkeypatch.setattr(storage, step, fault)
    outcome = run(FIT + "--force")
    assert outcome.exit_code == 2 and "out-unfinished" in outcome.stderr
    assert contents("out") == before
    assert len(protmiss.contrasts(protmiss.load("out-unfinished"))) == 24


def test_a_failed_checkpoint_or_predictive_check_costs_no_fit(monkeypatch):
    def full(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_study(Path(), PAIR)
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr(checkpoint.np, "savez", full)
    monkeypatch.setattr(sample, "predictive_summary", fault)
    outcome = run(SAMPLED + "--force")
    assert outcome.exit_code == 0 and outcome.stderr.count("Cannot write the checkpoint") == 1
    assert set(contents("out")) == ALWAYS | {"ranking_treated_vs_control.tsv"}
    assert "a fault" in protmiss.load("out")["predictive"].attrs["unavailable"]


def test_a_checkpoint_that_cannot_be_removed_is_neither_resumed_nor_fatal(monkeypatch):
    write_study(Path(), PAIR)
    Path("out.checkpoint").mkdir()
    Path("out.checkpoint/chains-0.npz").write_text("of another fit")
    hold(monkeypatch, "out.checkpoint/chains-0.npz")
    outcome = run(SAMPLED + "--force")
    assert outcome.exit_code == 0 and "Cannot remove the checkpoint" in outcome.stderr


def test_the_refusal_for_memory_names_its_override(monkeypatch):
    write_study(Path(), PAIR)
    monkeypatch.setattr(memory, "free_memory", lambda: 0)
    refused = run(SAMPLED + "--force")
    assert refused.exit_code == 2 and "--ignore-memory" in refused.stderr
    assert run(SAMPLED + "--force --ignore-memory").exit_code == 0
    assert "is the same" in run("rerun out --out again --ignore-memory").stdout
    with pytest.raises(protmiss.InputError, match="ignore_memory=True"):
        protmiss.sample(m5.build(PAIR), progress=False)
    with pytest.warns(protmiss.ProtmissWarning, match="goes on as asked"):
        result = protmiss.sample(m5.build(PAIR), draws=8, tune=8, cores=1, progress=False, ignore_memory=True)
    assert result["posterior"].sizes["draw"] == 8
