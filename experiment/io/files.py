"""From a file to blocks of whole lines, whatever its packing and its Unicode encoding."""

import codecs
import gzip
import hashlib
import threading
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain
from pathlib import Path, PurePosixPath

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError

BLOCK_BYTES = 4 * 2**20

_SIGNATURES = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"PAR1": "parquet", b"\x89HDF": "hdf5"}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or .csv",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip or zip",
    b"BZh91AY": "packed with bzip2. Unpack it, or pack it with gzip or zip",
    b"7z\xbc\xaf": "packed with 7-Zip. Unpack it, or pack it with gzip or zip",
    b"SQLite format": "a program's own database. Export a table from that program",
}
# UTF-32 comes first, as its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def damaged(source_name: object, cause: object) -> InputError:
    """Return the error for a file that cannot be read to its end."""
    return InputError(f"{source_name} is truncated or damaged ({cause}). Copy or export it again.")


def file_kind(path: Path) -> str:
    """Tell by content, not by extension, whether a file is text, gzip, zip, xlsx, parquet or hdf5."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Give the path of the table itself.")
        with path.open("rb") as stream:
            start = stream.read(16)
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}). Check its permissions, "
            "and close it in other programs."
        ) from error
    for signature, remedy in _UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {remedy}.")
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), "text")
    if kind == "zip":
        with _unpacking(path), zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check_expansion(path.stat().st_size, unpacked, str(path))
            if "xl/workbook.xml" in archive.namelist():
                _check_workbook_size(unpacked, path)
                return "xlsx"
    return kind


def _check_workbook_size(unpacked: int, path: Path) -> None:
    if unpacked > limits.MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{path} unpacks to more than {limits.MAX_WORKBOOK_BYTES >> 20} MB, the limit for a workbook. "
            "Save the sheet as .csv."
        )


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # zipfile reports passwords, unknown methods and bad offsets with RuntimeError and ValueError.
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise damaged(path, error) from error


def _only_member(archive: zipfile.ZipFile, path: Path) -> str:
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} files ({', '.join(names[:5])}), not one table. "
            "Unpack it and give the file to read."
        )
    return names[0]


def _pieces(path: Path) -> Iterator[bytes]:
    kind = file_kind(path)
    with _unpacking(path), path.open("rb") as raw:
        if kind == "zip":
            archive = zipfile.ZipFile(raw)
            read = archive.open(_only_member(archive, path)).read
        else:
            read = gzip.GzipFile(fileobj=raw).read if kind == "gzip" else raw.read
        unpacked, held = 0, []
        while piece := read(BLOCK_BYTES):
            unpacked += len(piece)
            limits.check_expansion(raw.tell(), unpacked, str(path))
            held.append(piece)
            # Until an archive is known to be within the limit, parsing it would only delay a refusal.
            if kind == "text" or unpacked > limits.EXEMPT_UNPACKED_BYTES:
                yield from held
                held.clear()
        yield from held


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, Latin text in UTF-16 still shows itself: every other byte is zero.
    even, odd = start[0:200:2], start[1:200:2]
    for zeros, letters, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def _narrow_pieces(path: Path) -> Iterator[bytes]:
    """Yield the content in an encoding that extends ASCII, without a byte-order mark."""
    pieces = _pieces(path)
    first = next(pieces, b"")
    if (encoding := _wide_encoding(first)) is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from pieces
        return
    try:
        for text in codecs.iterdecode(chain([first], pieces), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise damaged(path, f"it is not valid {encoding.upper()}") from error


def _end_of_last_row(text: bytes) -> int:
    line_end = b"\n" if b"\n" in text else b"\r"
    end = text.rfind(line_end) + 1
    if b'"' in text and text.count(b'"', 0, end) % 2:
        # The last line break may lie inside a quoted cell, so that the row began earlier.
        earlier = text.rfind(line_end, 0, text.rfind(b'"', 0, end)) + 1
        if end - earlier < BLOCK_BYTES // 4:
            return earlier
    return end


def line_blocks(path: Path) -> Generator[bytes, None, None]:
    """Yield a text file in blocks of whole lines. Only the last block can lack a final line break."""
    pieces = _narrow_pieces(path)
    pending = next(pieces, b"")
    for piece in pieces:
        end = _end_of_last_row(pending)
        if len(pending) - end > limits.MAX_LINE_BYTES:
            raise InputError(
                f"{path} has a line longer than {limits.MAX_LINE_BYTES >> 20} MB, which is the limit. "
                "Check that it is a table, with one row a line."
            )
        if end:
            yield pending[:end]
        pending = pending[end:] + piece
    yield pending.removesuffix(b"\x1a")  # the end-of-file mark of old Windows programs


@contextmanager
def hashing(path: Path) -> Iterator[Callable[[], str]]:
    """Hash a file while other work goes on, and give a function that waits for the SHA-256."""
    abandoned = threading.Event()

    def digest() -> str:
        total, buffer = hashlib.sha256(), memoryview(bytearray(2**20))
        with path.open("rb", buffering=0) as stream:
            while not abandoned.is_set() and (size := stream.readinto(buffer)):
                total.update(buffer[:size])
        return total.hexdigest()

    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(digest).result
        finally:
            abandoned.set()
