import errno

import pytest

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.output import whole_file, whole_folder


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


def write(path, text, failure=None, **keywords):
    with whole_folder(path, **keywords) as stage:
        (stage / "table").write_text(text)
        if failure:
            raise failure


def test_an_interrupted_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "out", "new", KeyboardInterrupt())
    assert list(tmp_path.iterdir()) == []


def test_earlier_results_need_force_and_the_users_files_stay(tmp_path):
    write(tmp_path, "old")
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "stale").write_text("old")
    with pytest.raises(InputError, match="--force"):
        write(tmp_path, "new")
    write(tmp_path, "new", force=True, outdated=["stale", "table"])
    assert contents(tmp_path) == {"table": "new", "notes": "mine"}


def test_a_full_disk_spoils_no_earlier_result(tmp_path):
    write(tmp_path, "old")
    with pytest.raises(InputError, match="disk is full"):
        write(tmp_path, "new", OSError(errno.ENOSPC, "No space left"), force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["table"]
    assert contents(tmp_path) == {"table": "old"}


def test_a_file_is_not_taken_for_a_folder(tmp_path):
    with whole_file(tmp_path / "a.txt") as file:
        file.write_text("text")
    with pytest.raises(InputError, match="is a file"):
        write(tmp_path / "a.txt", "new", force=True)
    with pytest.raises(InputError, match="not a folder"):
        write(tmp_path / "a.txt" / "inner", "new")
