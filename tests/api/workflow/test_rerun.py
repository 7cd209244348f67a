import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import protmiss
from protmiss.cli import main
from protmiss.models.simulate.smp import simulate_smp
from protmiss.workflow import recorded_job as rerunning

pytestmark = pytest.mark.filterwarnings("default::protmiss.ProtmissWarning")
FIT = (
    "fit wide.csv --samples runs.csv --out first --draws 30 --tune 20 --seed 7 --reference B --min-effect 0.5"
)
MARKING = "\nopen('marker', 'w').close()\n"


def run(line, answer=None):
    return CliRunner().invoke(main, line.split(), input=answer, catch_exceptions=False)


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exp = simulate_smp(30, replicates=3)[0]
    names = pd.DataFrame({"protein": exp["protein"], "peptide": exp["feature"]})
    names.join(pd.DataFrame(2 ** exp["intensity"].values, columns=exp["run"])).to_csv("wide.csv", index=False)
    pd.DataFrame({name: exp[name] for name in ("run", "condition")}).to_csv("runs.csv", index=False)


def record():
    return json.loads(Path("first/run.json").read_text(encoding="utf-8"))


def rewrite(changed):
    Path("first/run.json").write_text(json.dumps(changed), encoding="utf-8")


@pytest.mark.parametrize(
    "model", ["msstats", "robust", "smp --prior slope_sd=2 --option population=true --subset 20"]
)
def test_a_rerun_from_another_folder_gives_the_same_bytes(model, tmp_path, monkeypatch):
    assert run(f"{FIT} --model {model}").exit_code == 0
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    again = run("rerun ../first --out second")
    assert "is the same" in again.stdout and "differ" not in again.stderr and "Ignoring" not in again.stderr
    assert Path("second/contrasts.tsv").read_bytes() == Path("../first/contrasts.tsv").read_bytes()


def test_every_setting_that_shapes_a_fit_is_repeated():
    run(f"{FIT} --model msstats")
    recorded = {name for part in ("read", "fit", "contrasts") for name in record()["job"][part]}
    repeated = {name for names in rerunning._SETTINGS.values() for name in names}
    assert recorded - repeated <= {"scheduler", "resume", "checkpoint"}


def test_changed_and_moved_inputs_and_versions_are_told():
    run(f"{FIT} --model msstats")
    rewrite(record() | {"versions": record()["versions"] | {"numpy": "0.1"}})
    shutil.move("wide.csv", "moved.csv")
    lost = run("rerun first --out second")
    assert lost.exit_code == 2 and "--input" in lost.stderr
    pd.read_csv("moved.csv")[:-9].to_csv("moved.csv", index=False)
    again = run("rerun first --out second --input moved.csv")
    assert again.exit_code == 0 and "NOT the same" in again.stdout
    assert "moved.csv is not the file" in again.stderr and "(was 0.1)" in again.stderr
    assert "runs.csv is not" not in again.stderr


def test_stored_code_is_shown_and_runs_only_when_allowed():
    run("template smp")
    Path("my_model.py").write_text(Path("my_model.py").read_text("utf-8") + MARKING + "# \x1b[2J\n", "utf-8")
    assert run(f"{FIT} --model my_model.py").exit_code == 0
    Path("marker").unlink()
    Path("my_model.py").write_text("raise SystemError('the file on disk was never shown')", encoding="utf-8")
    for answer in ("n\n", "\n", ""):
        refused = run("rerun first --out second", answer)
        assert refused.exit_code == 2 and MARKING in refused.stderr and r"\x1b[2J" in refused.stderr
    assert run("report first").exit_code == 0
    assert not Path("marker").exists() and not Path("second").exists()
    assert "is the same" in run("rerun first --out second", "y\n").stdout and Path("marker").exists()
    assert "is the same" in run("rerun second --out third --yes").stdout


def test_a_record_cannot_point_at_code_or_at_a_scheduler():
    run(f"{FIT} --model msstats")
    Path("other.py").write_text(MARKING, encoding="utf-8")
    changed = record()
    changed["job"]["fit"] |= {"scheduler": "not an address"}
    rewrite(changed)
    assert "Ignoring the recorded setting 'scheduler'" in run("rerun first --out second").stderr
    changed["job"]["fit"]["model"] = "other.py"
    rewrite(changed)
    assert run("rerun first --out third --yes").exit_code == 2 and not Path("marker").exists()


def test_a_damaged_record_never_gives_a_traceback():
    run(f"{FIT} --model msstats")
    whole = json.dumps(record())
    places = [(name,) for name in record()] + [
        ("job", part, name) for part in ("read", "fit", "contrasts") for name in record()["job"][part]
    ]

    @settings(max_examples=20)
    @given(st.sampled_from(places), st.sampled_from([None, -1, 0.5, "x", "\0", [], [1], {}, {"x": []}, True]))
    def damage(place, value):
        changed = holder = json.loads(whole)
        for key in place[:-1]:
            holder = holder[key]
        holder[place[-1]] = value
        rewrite(changed)
        assert run("rerun first --out second --force").exit_code in (0, 2)

    damage()
    for text in ("", "[]", whole[:99], "[" * 100_000):
        Path("first/run.json").write_text(text, encoding="utf-8")
        assert "is damaged" in run("rerun first --out third").stderr


def test_what_cannot_be_rerun_is_refused():
    run(f"{FIT} --model msstats")
    assert "folder to be repeated" in run("rerun first --out first --force").stderr
    assert "does not exist" in run("rerun absent --out second").stderr
    protmiss.save(protmiss.load("first"), "saved")
    assert "saved from Python" in run("rerun saved --out second").stderr
    rewrite(record() | {"format_version": 99})
    assert "Upgrade protmiss" in run("rerun first --out second").stderr


def test_the_report_is_written_again_as_it_was_and_takes_sensitivity():
    run(f"{FIT} --model smp")
    first = Path("first/report.html").read_bytes()
    assert run("report first").exit_code == 0 and Path("first/report.html").read_bytes() == first
    assert b"A vs B" in first and b"Sensitivity to" not in first
    assert "Sensitivity to the selection slope" in run("report first --sensitivity --out more.html").stdout
    assert b"Sensitivity to the priors" in Path("more.html").read_bytes()
    assert run("report first --out more.html").exit_code == 2
