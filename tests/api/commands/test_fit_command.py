"""The main job, from the command line."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import protmiss
from protmiss.cli import main
from protmiss.experiment.fold_change_table import COLUMNS
from protmiss.experiment.io.writing import read_table


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert run("simulate", "--out", folder, "--proteins", 60).exit_code == 0
    return folder


def fit(study, out, *extra):
    inputs = [study / "peptides.tsv", "--samples", study / "samples.tsv"]
    return run("fit", *inputs, "--out", out, "--draws", 30, "--tune", 20, *extra)


def test_a_fit_writes_the_folder_and_says_when_it_has_not_converged(study, tmp_path):
    outcome = fit(study, tmp_path, "--prior", "slope_sd=0.3", "--reference", "treated", "--xlsx")
    assert outcome.exit_code == 0
    assert "control vs treated:" in outcome.stdout
    assert "NOT converged" in outcome.stderr
    assert "condition: control (4), treated (4)" in outcome.stderr
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {
        "contrasts.tsv",
        "abundance.tsv",
        "posterior.nc",
        "run.json",
        "report.html",
        "results.xlsx",
        "ranking_control_vs_treated.tsv",
    }
    table, record = (
        read_table(tmp_path / "contrasts.tsv"),
        json.loads((tmp_path / "run.json").read_text("utf-8")),
    )
    assert tuple(table.columns) == (
        *COLUMNS,
        "log2fc_unshrunk",
        "lower_unshrunk",
        "upper_unshrunk",
        "p_equivalent",
    )
    assert (record["sampler"], record["settings"]["priors"]["slope_sd"]) == ("gibbs", 0.3)
    again = protmiss.contrasts(protmiss.load(tmp_path), reference="treated")
    assert again["log2fc"].tolist() == table["log2fc"].tolist()


def test_the_seed_alone_decides_the_result(study, tmp_path):
    tables = []
    for name, extra in {"one": ["--cores", 1], "two": ["--cores", 2], "other": ["--seed", 2]}.items():
        fit(study, tmp_path / name, *extra)
        tables.append((tmp_path / name / "contrasts.tsv").read_bytes())
    assert tables[0] == tables[1] != tables[2]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--reference", "placebo"], "Choose from: control, treated"),
        (["--formula", "~ condition + lab"], "samples.tsv: The formula names 'lab'"),
        (["--contrast", "treated - placebo"], "Cannot read the contrast"),
        (["--model", "robusst"], "no model"),
        (["--prior", "slope_sd"], "NAME=VALUE"),
        (["--option", "colour=red"], "takes no 'colour'"),
        (["--link", "logit"], "takes no 'link'"),
        (["--sampler", "ecm"], "only badmm"),
        (["--normalize", "standards"], "--standard PROTEIN"),
    ],
)
def test_bad_usage_exits_2_and_writes_nothing(study, tmp_path, extra, message):
    outcome = fit(study, tmp_path / "out", *extra)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr
    assert list(tmp_path.iterdir()) == []


def test_ctrl_c_while_writing_leaves_no_folder(study, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("protmiss.workflow.storage.run_record", interrupt)
    assert fit(study, tmp_path / "out").exit_code == 130
    assert list(tmp_path.iterdir()) == []


def test_the_demonstration_converges_with_default_settings(tmp_path):
    outcome = run("demo", "--out", tmp_path)
    assert "The chains have converged" in outcome.stdout
    assert f"Results are in {tmp_path / 'results'}" in outcome.stdout


def test_help_inspect_and_convert_do_not_import_pymc(study, tmp_path):
    commands = [["--help"], ["fit", "--help"], ["inspect", str(study / "peptides.tsv")]]
    commands.append(["convert", str(study / "peptides.tsv"), "--out", str(tmp_path / "wide.tsv")])
    script = (
        "import json, sys; from protmiss.cli import main\n"
        "for command in json.loads(sys.argv[1]): assert not main(command, standalone_mode=False)\n"
        "assert 'pymc' not in sys.modules"
    )
    outcome = subprocess.run(
        [sys.executable, "-c", script, json.dumps(commands)], capture_output=True, text=True
    )
    assert outcome.returncode == 0, outcome.stderr
