"""Putting finished files in place of earlier ones: all of them, or none."""

import itertools
import os
import secrets
import shutil
import sys
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

HIDDEN_PREFIX = ".protmiss-"

_LONGEST_STEM = 100
_PAUSES = (0.1, 0.3, 0.6) if sys.platform == "win32" else ()  # a virus scanner holds a new file for a moment


class NotReplaced(Exception):
    """The new files are not in place. The message says why, and what became of the earlier ones."""


def hidden_name(kind: str) -> str:
    """Return a new name for a folder of files on their way in or out."""
    return f"{HIDDEN_PREFIX}{kind}-{secrets.token_hex(4)}"


def free_name(path: Path, label: str, *, folder: bool) -> Path:
    """Return an unused name like ``results-new``, or ``report-new-2.html``, beside `path`."""
    suffix = "" if folder else "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :])
    stem = f"{path.name.removesuffix(suffix)[:_LONGEST_STEM]}-{label}"
    stems = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(place for each in stems if not os.path.lexists(place := path.parent / f"{each}{suffix}"))


def rename(source: Path, target: Path) -> None:
    """Do as `os.replace`, with a little patience on Windows."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def rename_or_copy(source: Path, target: Path) -> None:
    """Give `source` the unused name `target`. A file that cannot be renamed is copied."""
    try:
        rename(source, target)
    except OSError:
        if source.is_dir():
            raise
        try:
            shutil.copy2(source, target)
        except OSError:
            target.unlink(missing_ok=True)
            raise


def obstacle_to_replacing(file: Path) -> str | None:
    """Say why a file cannot be replaced now, if that can be told without changing it."""
    if not os.path.lexists(file):
        return None
    if os.path.isdir(file):
        return f"{file} is a folder"
    try:
        rename(file, file)  # which Windows refuses while a program such as Excel has the file open
    except OSError as error:
        return cannot_replace(file, error)
    return None


def cannot_replace(file: Path, error: OSError) -> str:
    """Describe a refusal by the system."""
    hint = ", as when another program has it open" if isinstance(error, PermissionError) else ""
    return f"{file} cannot be replaced ({error.strerror or error}{hint})"


def replace_files(stage: Path, folder: Path, outdated: Collection[str], renamed: Mapping[str, str]) -> None:
    """Move the files of `stage` into `folder`, remove those that are `outdated`, and rename the `renamed`.

    Every earlier file leaves before any new one arrives, so not even a kill mixes them.

    Raises
    ------
    NotReplaced
        After undoing every step.
    """
    new = sorted(file.name for file in stage.iterdir())
    stale = {name for name in outdated if os.path.isfile(folder / name)}
    old = sorted(name for name in {*new, *stale, *renamed} if os.path.lexists(folder / name))
    for name in old:
        if obstacle := obstacle_to_replacing(folder / name):
            raise NotReplaced(f"{obstacle}. {folder} is as it was")

    earlier = folder / hidden_name("earlier")
    steps = [
        (name, folder / name, folder / renamed[name] if name in renamed else earlier / name) for name in old
    ]
    steps += [(name, stage / name, folder / name) for name in new]
    done: list[tuple[Path, Path]] = []
    name = ""
    try:
        earlier.mkdir()
        for name, source, target in steps:  # noqa: B007
            rename(source, target)
            done.append((source, target))
    except OSError as error:
        raise NotReplaced(
            f"{cannot_replace(folder / name, error)}. {_undo(done, folder, earlier)}"
        ) from error
    shutil.rmtree(earlier, ignore_errors=True)


def _undo(done: list[tuple[Path, Path]], folder: Path, earlier: Path) -> str:
    """Take the steps back, and say how that leaves the folder. Going on past a failure could mix results."""
    for source, target in reversed(done):
        try:
            rename_or_copy(target, source)
            if target.parent == folder:
                target.unlink(missing_ok=True)
        except OSError:
            return (
                f"{folder} could not be put back as it was: the earlier files that it lacks are in {earlier}"
            )
    shutil.rmtree(earlier, ignore_errors=True)
    return f"{folder} is as it was"
