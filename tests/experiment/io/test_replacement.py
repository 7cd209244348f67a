"""Output that cannot take its place: the earlier files stay whole, and the new ones are kept by name."""

import errno
import os
import pickle
import shutil
from pathlib import Path

import pytest

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.output import (
    KeptElsewhere,
    check_destination,
    whole_file,
    whole_folder,
    write_parts,
)

OLD = {"a.tsv": "old", "b.nc": "old", "stale.xlsx": "old", "notes.txt": "mine", "plots/mine.png": "mine"}
NEW = {"a.tsv": "new", "b.nc": "new", "c.html": "new"}
REPLACED = NEW | {"notes.txt": "mine", "plots/mine.png": "mine"}


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*") if p.is_file()}


def names(folder):
    return sorted(os.listdir(folder))


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write(out, **changes):
    parts = dict.fromkeys(NEW, lambda path: path.write_text("new")) | changes.pop("parts", {})
    write_parts(out, parts, **{"force": True, "outdated": ["stale.xlsx"]} | changes)


def refuse(monkeypatch, is_refused):
    """Make the system refuse each renaming or removal whose paths satisfy `is_refused`."""
    for name in ("replace", "rename", "unlink"):
        function = getattr(os, name)

        def guarded(*paths, real=function, **keywords):
            if is_refused(*map(Path, paths)):
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(*paths, **keywords)

        monkeypatch.setattr(os, name, guarded)


@pytest.fixture
def out(tmp_path):
    fill(tmp_path / "out", OLD)
    return tmp_path / "out"


@pytest.mark.parametrize("name", ["a.tsv", "b.nc", "c.html", "stale.xlsx"])
@pytest.mark.parametrize("seen_in_time", [True, False])
def test_one_held_file_keeps_both_results_whole(out, name, seen_in_time, monkeypatch):
    refuse(monkeypatch, lambda *paths: out / name in paths and (seen_in_time or len({*paths}) == 2))
    with pytest.raises(KeptElsewhere) as caught:
        write(out)
    assert (contents(out), contents(out.parent / "out-new")) == (OLD, NEW)
    assert names(out) == ["a.tsv", "b.nc", "notes.txt", "plots", "stale.xlsx"]
    assert str(out / name) in str(caught.value) and str(out.parent / "out-new") in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_file_that_cannot_be_renamed_back_is_copied_back(out, monkeypatch):
    refuse(monkeypatch, lambda *paths: paths[-1] == out / "b.nc" != paths[0])
    with pytest.raises(KeptElsewhere, match="is as it was"):
        write(out)
    assert (contents(out), contents(out.parent / "out-new")) == (OLD, NEW)


def test_earlier_files_that_cannot_go_back_at_all_are_named_and_not_mixed(out, monkeypatch):
    def no_copy(*arguments):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(shutil, "copy2", no_copy)
    refuse(monkeypatch, lambda *paths: len(paths) == 2 and paths[1] == out / "b.nc" != paths[0])
    with pytest.raises(KeptElsewhere, match="could not be put back") as caught:
        write(out)
    (earlier,) = out.glob(".protmiss-earlier-*")
    assert str(earlier) in str(caught.value)
    assert {Path(name).name: text for name, text in contents(out).items()} == {
        Path(name).name: text for name, text in OLD.items()
    }
    assert contents(out.parent / "out-new") == NEW


def test_at_no_instant_does_the_folder_hold_files_of_both_results(out, monkeypatch):
    seen = []
    refuse(monkeypatch, lambda *_: seen.append({p.read_text() for p in out.glob("*.*") if p.is_file()}))
    write(out)
    assert len(seen) > 5 and not any({"old", "new"} <= texts for texts in seen)
    assert contents(out) == REPLACED and names(out.parent) == ["out"]


def test_a_result_kept_beside_never_replaces_another(out, monkeypatch):
    fill(out.parent / "out-new", {"a.tsv": "kept before"})
    refuse(monkeypatch, lambda *paths: out / "a.tsv" in paths)
    with pytest.raises(KeptElsewhere, match="out-new-2"):
        write(out)
    assert contents(out.parent / "out-new") == {"a.tsv": "kept before"}
    assert contents(out.parent / "out-new-2") == NEW


def test_the_result_is_kept_inside_if_nothing_can_be_put_beside(out, monkeypatch):
    refuse(monkeypatch, lambda *paths: out / "a.tsv" in paths or paths[-1].parent == out.parent)
    with pytest.raises(KeptElsewhere) as caught:
        write(out)
    assert caught.value.place == out / "out-new" and contents(out / "out-new") == NEW


@pytest.mark.parametrize("was_there", [True, False])
def test_a_folder_that_is_filled_during_the_writing_is_left_alone(tmp_path, was_there):
    out = tmp_path / "out"
    if was_there:
        out.mkdir()
    with pytest.raises(KeptElsewhere, match="meanwhile"), whole_folder(out) as stage:
        fill(stage, NEW)
        fill(out, OLD)
    assert (contents(out), contents(tmp_path / "out-new")) == (OLD, NEW)


def test_the_result_goes_to_the_working_folder_if_its_own_place_is_gone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "drive").write_text("no longer a folder")
    with pytest.raises(KeptElsewhere):
        write(tmp_path / "drive" / "out")
    assert contents(tmp_path / "out-new") == NEW


@pytest.mark.parametrize(("name", "beside"), [("a.b.html", "a.b-new.html"), ("a.tsv.gz", "a-new.tsv.gz")])
@pytest.mark.parametrize("is_held", [True, False])
def test_a_single_file_that_is_held_or_has_appeared(tmp_path, name, beside, is_held, monkeypatch):
    (tmp_path / name).write_text("old")
    refuse(monkeypatch, lambda *paths: is_held and name in [path.name for path in paths] and len(paths) == 2)
    with (
        pytest.raises(KeptElsewhere, match=beside),
        whole_file(tmp_path / name, force=is_held, checked=True) as file,
    ):
        file.write_text("new")
    assert contents(tmp_path) == {name: "old", beside: "new"}


def half_written(path):
    path.write_text("half")
    raise RuntimeError("a fault")


def test_a_failed_part_costs_neither_the_others_nor_the_earlier_result(out):
    with pytest.raises(KeptElsewhere, match="a.tsv: RuntimeError: a fault.*out-unfinished: b.nc, c.html"):
        write(out, parts={"a.tsv": half_written})
    assert contents(out) == OLD
    assert contents(out.parent / "out-unfinished") == {"b.nc": "new", "c.html": "new"}


def test_a_failed_optional_part_is_a_warning_and_its_predecessor_goes(out):
    with pytest.warns(ProtmissWarning, match="a.tsv could not be written"):
        write(out, parts={"a.tsv": half_written}, optional=["a.tsv"])
    assert contents(out) == {name: text for name, text in REPLACED.items() if name != "a.tsv"}


def test_a_users_folder_with_the_name_of_a_file_is_never_removed(out):
    fill(out, {"c.html/mine": "mine"})
    with pytest.raises(InputError, match="c.html is a folder"):
        check_destination(out, force=True, folder=True, names=NEW)
    with pytest.raises(KeptElsewhere, match="c.html is a folder"):
        write(out)
    assert contents(out) == OLD | {"c.html/mine": "mine"}


@pytest.mark.parametrize("name", ["x" * 300, f"new/{'x' * 300}/out", "a\0b", "out/notes.txt/inner/more"])
@pytest.mark.parametrize("folder", [True, False])
def test_an_impossible_name_is_refused_and_leaves_no_trace(out, name, folder):
    with pytest.raises(InputError, match="Cannot write"):
        check_destination(out.parent / name, force=True, folder=folder)
    assert names(out.parent) == ["out"] and contents(out) == OLD


def test_a_folder_that_only_claims_to_be_writable_is_refused(tmp_path, monkeypatch):
    def denied(*arguments):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denied)
    with pytest.raises(InputError, match="Access is denied"):
        check_destination(tmp_path / "out", force=False, folder=True)


def test_what_a_killed_write_left_behind_does_not_take_the_folder(tmp_path):
    fill(tmp_path, {".protmiss-partial-0/a.tsv": "half"})
    write(tmp_path, force=False)
    assert contents(tmp_path).items() >= NEW.items()
