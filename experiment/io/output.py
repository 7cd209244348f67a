"""Writing files and folders so that they appear whole or not at all."""

import errno
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from protmiss.experiment.errors import InputError


def check_destination(path: str | Path, *, force: bool, folder: bool) -> None:
    """Refuse, before any work is done, a destination that is taken or cannot be written."""
    path = Path(path)
    if path.exists() and path.is_dir() != folder:
        kinds = ("file", "folder") if folder else ("folder", "file")
        raise InputError(f"{path} is a {kinds[0]}, and a {kinds[1]} is to be written. Choose another --out.")
    if path.exists() and not force and (not folder or any(path.iterdir())):
        raise InputError(f"{path} already exists. Choose another --out, or give --force to replace it.")
    nearest = next(place for place in (path.absolute(), *path.absolute().parents) if place.exists())
    if not os.access(nearest, os.W_OK) or not (nearest.is_dir() or nearest == path.absolute()):
        raise InputError(
            f"Cannot write {path}: {nearest} is not a folder open to writing. Choose another --out."
        )


@contextmanager
def whole_file(path: str | Path, *, force: bool = False) -> Iterator[Path]:
    """Yield a temporary file, with the same suffixes, that becomes `path` if the block succeeds."""
    check_destination(path, force=force, folder=False)
    path = Path(path)
    with _staging(path, path.absolute().parent) as stage:
        yield stage / path.name
        os.replace(stage / path.name, path)


@contextmanager
def whole_folder(path: str | Path, *, force: bool = False, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Yield a temporary folder whose files become those of `path` if the block succeeds.

    Other files in `path` are the user's and stay, except those named in `outdated`.
    """
    check_destination(path, force=force, folder=True)
    path = Path(path)
    with _staging(path, path if path.exists() else path.absolute().parent) as stage:
        yield stage
        check_destination(path, force=force or stage.parent == path, folder=True)
        with _uninterrupted():
            if not path.exists():
                stage.rename(path)
                return
            written = {file.name for file in stage.iterdir()}
            for name in written:
                os.replace(stage / name, path / name)
            for name in set(outdated) - written:
                (path / name).unlink(missing_ok=True)


@contextmanager
def _staging(path: Path, parent: Path) -> Iterator[Path]:
    stage = parent / f".protmiss-partial-{secrets.token_hex(4)}"
    try:
        stage.mkdir(parents=True)
        yield stage
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = (
                "the disk is full. Free some space or choose another --out; earlier results are untouched"
            )
        else:
            remedy = f"{error.strerror or error}. Close any program that has it open, or choose another --out"
        raise InputError(f"Cannot write {path}: {remedy}.") from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the instant in which new files replace old ones."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
