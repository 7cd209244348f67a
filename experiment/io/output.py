"""Writing files and folders so that they appear whole or not at all, and finished work is never dropped."""

import errno
import os
import shutil
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.replacement import (
    HIDDEN_PREFIX,
    NotReplaced,
    cannot_replace,
    free_name,
    hidden_name,
    rename,
    rename_or_copy,
    replace_files,
)

Writer = Callable[[Path], object]

_FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class KeptElsewhere(InputError):
    """Output that is not where it was asked for, but in `place`. `is_whole` unless a file is lacking."""

    def __init__(self, message: str, place: Path, is_whole: bool = True) -> None:
        super().__init__(message, place, is_whole)  # so that it can be pickled
        self.place, self.is_whole = place, is_whole

    def __str__(self) -> str:
        return self.args[0]


def check_destination(
    path: str | Path, *, force: bool, folder: bool, names: Collection[str] = (), inputs: Iterable[object] = ()
) -> None:
    """Refuse, before any work is done, a destination that is taken or cannot be written.

    `names` are the files that a folder is to hold. None may be among the paths in `inputs`.
    """
    path = Path(path)
    try:
        if conflict := _conflict(path, force, folder):
            raise InputError(f"{conflict[0]}. {conflict[1]}.")
        for name in names:
            if os.path.isdir(path / name):
                raise InputError(
                    f"{path / name} is a folder, where a file is to be. Move it, or choose another --out."
                )
        taken = [path / name for name in names] if folder else [path]
        for given in filter(os.path.isfile, (each for each in inputs if isinstance(each, str | Path))):
            if any(os.path.isfile(file) and os.path.samefile(given, file) for file in taken):
                raise InputError(
                    f"{given} is an input, and would be replaced. Rename it, or choose another --out."
                )
        _rehearse(path, folder)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write {path}: {_cause(error)}. Choose another --out.") from None


@contextmanager
def whole_file(path: str | Path, *, force: bool = False, checked: bool = False) -> Iterator[Path]:
    """Yield a temporary file, with the same suffixes, that becomes `path` if the block succeeds.

    A caller that has `checked` the destination, and worked since, is not refused: if `path` is taken or
    cannot be replaced, the file gets a name beside it and `KeptElsewhere` is raised.
    """
    with _staging(Path(path), force, checked, folder=False) as stage:
        yield stage.content
        stage.publish()


@contextmanager
def whole_folder(
    path: str | Path, *, force: bool = False, outdated: Collection[str] = (), checked: bool = False
) -> Iterator[Path]:
    """Yield a temporary folder whose files become those of `path` if the block succeeds.

    Other files in `path` are the user's and stay, except those named in `outdated`. `checked` is as for
    `whole_file`.
    """
    with _staging(Path(path), force, checked, folder=True) as stage:
        yield stage.content
        stage.publish(outdated)


def write_parts(
    path: str | Path,
    parts: Mapping[str, Writer],
    *,
    force: bool,
    optional: Collection[str] = (),
    outdated: Collection[str] = (),
    reserved: Collection[str] = (),
) -> None:
    """Write finished work to a folder that `check_destination` passed. No file's failure costs another.

    Parameters
    ----------
    parts
        For each file's name, in order, the function that writes it to a given path.
    optional
        Files whose failure is only a warning. If any other fails, the rest is kept beside `path`.
    outdated
        Earlier output, which is removed even if nothing replaces it.
    reserved
        Names that would pass for a part of this output. A user's file with such a name is given another.
    """
    with _staging(Path(path), force, checked=True, folder=True) as stage:
        failed = {}
        for name, write in parts.items():
            try:
                write(stage.content / name)
            except Exception as error:  # hours of work must outlive any fault in presenting it
                failed[name] = _cause(error)
                (stage.content / name).unlink(missing_ok=True)
        if lost := [name for name in failed if name not in optional]:
            cause = f"Cannot write {Path(path) / lost[0]}: {failed[lost[0]]}. Earlier results are untouched"
            if len(failed) == len(parts):
                raise InputError(f"{cause}.")
            place = stage.keep("unfinished")
            kept = ", ".join(name for name in parts if name not in failed)
            raise KeptElsewhere(f"{cause}. What could be written is kept in {place}: {kept}.", place, False)
        try:
            stage.publish({*outdated, *failed} - (set(reserved) - set(outdated)), reserved)
        finally:
            for name, cause in failed.items():
                _warn(f"{name} could not be written: {cause}. The other files are whole.")


class _Stage:
    """A hidden folder, as near to the destination as can be, in which its content is put together."""

    def __init__(self, path: Path, force: bool, folder: bool) -> None:
        self.path, self.force, self.is_folder = path, force, folder
        self.target, self.is_needed = _resolved(path, folder), False
        self.root = self._make_root()
        self.content = self.root if folder else self.root / self.target.name

    def _make_root(self) -> Path:
        # A folder that exists may be another disk, or all that the user may write to.
        inside = [self.target] if self.is_folder and os.path.isdir(self.target) else []
        errors = []
        for parent in (*inside, self.target.parent, Path(), None):
            try:
                root = (parent or Path(tempfile.gettempdir())).absolute() / hidden_name("partial")
                root.mkdir(parents=True)
                return root
            except OSError as error:
                errors.append(error)
        raise errors[0]

    def publish(self, outdated: Collection[str] = (), reserved: Collection[str] = ()) -> None:
        """Put the content in its place, or else keep it under another name and raise `KeptElsewhere`."""
        with _uninterrupted():
            try:
                renamed = self._replace(outdated, reserved)
            except NotReplaced as obstacle:
                place = self.keep("new")
                raise KeptElsewhere(
                    f"{obstacle}. The new {'results are in' if self.is_folder else 'file is'} {place}. "
                    f"Use {'them' if self.is_folder else 'it'} there, or rename it once {self.path} is free.",
                    place,
                ) from None
        for name, other in renamed.items():
            _warn(f"{self.path / name} is not of these results or the earlier ones, so it is now {other}.")

    def _replace(self, outdated: Collection[str], reserved: Collection[str]) -> dict[str, str]:
        try:
            if _conflict(self.path, self.force, self.is_folder):
                raise NotReplaced(
                    f"{self.path} was written by something else meanwhile, and is left as it is"
                )
            if not (self.is_folder and self.target.exists()):
                rename(self.content, self.target)
                return {}
            foreign = {*reserved} - {*outdated} - {file.name for file in self.content.iterdir()}
            renamed = {
                name: free_name(self.target / name, "kept", folder=False).name
                for name in sorted(foreign)
                if os.path.isfile(self.target / name)
            }
            replace_files(self.content, self.target, outdated, renamed)
            return renamed
        except OSError as error:
            raise NotReplaced(f"{cannot_replace(self.path, error)}, and is as it was") from error

    def keep(self, label: str) -> Path:
        """Give the content a name of its own, beside the destination if possible, and return that."""
        for parent in (self.target.parent, self.root.parent):
            place = free_name(parent / self.target.name, label, folder=self.is_folder)
            with suppress(OSError):
                rename_or_copy(self.content, place)
                return place
        self.is_needed = True
        return self.content


@contextmanager
def _staging(path: Path, force: bool, checked: bool, folder: bool) -> Iterator[_Stage]:
    if not checked:
        check_destination(path, force=force, folder=folder)
    stage = None
    try:
        yield (stage := _Stage(path, force, folder))
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {_cause(error)}. Earlier results are untouched. "
            f"{'Free some space' if error.errno in _FULL_DISK else 'Mend that'}, or choose another --out."
        ) from error
    finally:
        if stage and not stage.is_needed:
            shutil.rmtree(stage.root, ignore_errors=True)


def _resolved(path: Path, folder: bool) -> Path:
    """Follow links, except one that is itself the file to be replaced."""
    return Path(os.path.realpath(path)) if folder else Path(os.path.realpath(path.parent)) / path.name


def _conflict(path: Path, force: bool, folder: bool) -> tuple[str, str] | None:
    """Return what is in the way at `path`, and the remedy."""
    target = _resolved(path, folder)
    if not os.path.exists(target):
        return None
    found = "folder" if target.is_dir() else "file" if target.is_file() else "device or a pipe"
    if found != (wanted := "folder" if folder else "file"):
        return f"{path} is a {found}, and a {wanted} is to be written", "Choose another --out"
    if force or folder and all(name.startswith(HIDDEN_PREFIX) for name in os.listdir(target)):
        return None
    return f"{path} already exists", "Choose another --out, or give --force to replace it"


def _rehearse(path: Path, folder: bool) -> None:
    """Make, out of sight, the names that do not exist yet. Permissions alone tell too little."""
    target = _resolved(path, folder)
    inner = target / "trial" if folder else target
    nearest = next((place for place in inner.parents if os.path.lexists(place)), inner.parents[-1])
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):
        raise InputError(
            f"Cannot write {path}: {nearest} is not a folder open to writing. Choose another --out."
        )
    root = nearest / hidden_name("trial")
    try:
        trial = root / inner.relative_to(nearest)
        trial.parent.mkdir(parents=True)
        trial.write_bytes(b"trial")
    finally:
        shutil.rmtree(root, ignore_errors=True)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError):
        return "the disk is full" if error.errno in _FULL_DISK else str(error.strerror or error)
    if isinstance(error, MemoryError):
        return "there is too little memory"
    return (
        str(error).removesuffix(".") if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    )


def _warn(message: str) -> None:
    warnings.warn(message, ProtmissWarning, stacklevel=4)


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
