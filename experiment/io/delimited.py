"""Delimited text: find the separator and the header, then parse only the wanted columns."""

import csv
import io
import re
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa
import pyarrow.csv

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.files import damaged

SEPARATORS = "\t,;|"
HEAD_LINES = 60
_PARSING_THREADS = min(8, pa.cpu_count())
# A line break inside a quoted cell, as in a wrapped header, does not end the line.
_LINE = re.compile(rb'(?:(?<![^\t,;\r\n])"[^"]{0,1000}"(?![^\t,;\r\n])|[^\r\n"]+|")+')


@dataclass(frozen=True)
class Head:
    """The top of a text table. Rows are lists of cells; `body_start` is the byte after the header."""

    separator: str
    above: list[list[str]]
    header: list[str]
    below: list[list[str]]
    body_start: int


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\r", "").replace("\n", " ")
    if '"' not in line:
        return line.split(separator)
    csv.field_size_limit(2 * limits.MAX_LINE_BYTES)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _likeliest_header(lines: list[str]) -> tuple[int, str]:
    """Choose the separator that gives most rows one width, and the first row that nearly fills it."""

    def regularity(separator: str) -> int:
        widths = Counter(len(_split(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    separator = max(SEPARATORS, key=regularity)
    filled = [0 if line.startswith("# ") else _filled(_split(line, separator)) for line in lines]
    return next((row for row, count in enumerate(filled) if 2 * count > max(filled)), 0), separator


def find_head(
    block: bytes, source_name: str, decode: Callable[[bytes], str], is_header: Callable[[list[str]], bool]
) -> Head:
    """Find the first line that `is_header` accepts under some separator, or else the likeliest header."""
    if b"\0" in block:
        raise InputError(
            f"{source_name} is not a text table, or is damaged: it has zero bytes in it. "
            "Export it again as tab- or comma-separated text."
        )
    found = list(islice((line for line in _LINE.finditer(block) if line[0].strip(b' \t,;"')), HEAD_LINES))
    if not found:
        raise InputError(f"{source_name} is empty. Export or copy it again.")
    limits.check_columns(max(line[0].count(mark) + 1 for line in found for mark in b"\t,"), source_name)
    lines = [line[0].decode(errors="replace") for line in found]
    known = (
        (row, separator)
        for row, line in enumerate(lines)
        for separator in sorted(SEPARATORS, key=line.count, reverse=True)
        if 0 < line.count(separator) < limits.MAX_COLUMNS and is_header(_split(line, separator))
    )
    row, separator = next(known, None) or _likeliest_header(lines)
    rows = [_split(line, separator) for line in lines]
    header, below = _split(decode(found[row][0]), separator), rows[row + 1 :]
    if below and all(len(cells) == len(header) + 1 for cells in below):
        # R leaves its row names without a header. Other programs end each row with a separator.
        if not any(cells[-1].strip() for cells in below):
            header = [*header, ""]
        elif len({cells[0] for cells in below}) == len(below) and header[-1] and '"' in lines[row]:
            header = ["", *header]
    return Head(separator, rows[:row], header, below, found[row].end())


@dataclass
class BodyParser:
    """Turns blocks of lines into the columns at `wanted`, as undecoded bytes."""

    source_name: str
    head: Head
    wanted: Sequence[int]
    pads_any_short_row: bool = False
    _has_padded: bool = False

    def parse_all(self, blocks: Iterable[bytes]) -> Iterator[list[pa.Array]]:
        """Parse a few blocks ahead on other threads, and yield them in order."""
        waiting: deque[Future[list[pa.Array]]] = deque()
        with ThreadPoolExecutor(_PARSING_THREADS) as pool:
            for block in blocks:
                waiting.append(pool.submit(self._parse, block))
                if len(waiting) > 2 * _PARSING_THREADS:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        if self._has_padded and not self.pads_any_short_row:
            warnings.warn(
                f"{self.source_name} has rows that end early. Their last cells were read as empty.",
                ProtmissWarning,
                stacklevel=2,
            )

    def _parse(self, block: bytes) -> list[pa.Array]:
        if b"\0" in block:
            raise damaged(self.source_name, "it has zero bytes in it")
        separator = self.head.separator
        # Arrow lets an unclosed quote swallow the rest, and takes a quote after a space literally.
        if b'"' in block and (block.count(b'"') % 2 or f'{separator} "'.encode() in block):
            return self._parse_irregular(block)
        names = [str(column) for column in range(len(self.head.header))]
        wanted = [names[column] for column in self.wanted]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(delimiter=separator),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.binary())
                ),
            )
        except pa.ArrowInvalid:
            return self._parse_irregular(block)
        if b'"' in block and table.num_rows < block.count(b"\n"):  # some row may lie inside quotes
            return self._parse_irregular(block)
        return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table]

    def _parse_irregular(self, block: bytes) -> list[pa.Array]:
        """Parse rows of unequal length, which are slower, and tell harmless ones from damage."""
        csv.field_size_limit(2 * limits.MAX_LINE_BYTES)
        # Latin-1 maps bytes to characters one to one. A last row of our own shows up an unclosed quote.
        lines = chain(io.StringIO(block.decode("latin-1"), newline=""), ["end"])
        try:
            *rows, last = csv.reader(lines, delimiter=self.head.separator, skipinitialspace=True)
        except csv.Error as error:
            raise damaged(self.source_name, error) from error
        if unclosed := (last if last != ["end"] else next(filter(self._has_swallowed_a_row, rows), None)):
            raise damaged(self.source_name, f"a quote is never closed in {self._quote(unclosed)}")
        rows = [cells for cells in rows if any(map(str.strip, cells))]
        self._check_lengths(rows, block)
        return [
            pa.array([cells[at].encode("latin-1") if at < len(cells) else b"" for cells in rows], pa.binary())
            for at in self.wanted
        ]

    def _has_swallowed_a_row(self, cells: list[str]) -> bool:
        separators = len(self.head.header) - 1
        return any("\n" in cell and cell.count(self.head.separator) >= separators for cell in cells)

    def _check_lengths(self, rows: list[list[str]], block: bytes) -> None:
        width = max(at for at, name in enumerate(self.head.header) if name.strip() or at == 0) + 1
        for cells in rows:
            if _filled(cells[len(self.head.header) :]):
                raise InputError(
                    f"{self.source_name} has {len(cells)} cells in {self._quote(cells)}, but {width} in its "
                    "header. Put quotes around cells that hold the separator, or export the file again."
                )
        if not (short := [cells for cells in rows if len(cells) < width]):
            return
        is_cut_off = short[-1] is rows[-1] and not block.endswith((b"\n", b"\r"))
        # Some editors strip the separators from the end of every line, which loses nothing.
        is_habit = len(short) > 1 or sum(len(cells) < width for cells in self.head.below) > 1
        is_stripped = is_habit and all(cells[-1] for cells in rows)
        is_mostly_padding = len(rows) * width > 100 * len(block)
        if is_cut_off or is_mostly_padding or not (is_stripped or self.pads_any_short_row):
            raise damaged(self.source_name, f"{self._quote(short[-1])} has {len(short[-1])} of {width} cells")
        self._has_padded = True

    def _quote(self, cells: list[str]) -> str:
        start = self.head.separator.join(cells)[:50].encode("latin-1").decode(errors="replace")
        return f"the row that begins {start!r}"
