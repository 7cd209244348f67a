"""One way to read columns from any table: text, workbook, parquet or DataFrame."""

import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io import mztab, parquet
from protmiss.experiment.io.delimited import HEAD_LINES, BodyParser, find_head
from protmiss.experiment.io.files import file_kind, line_blocks
from protmiss.experiment.io.numerals import NumberParser
from protmiss.experiment.io.workbooks import sheets_as_text
from protmiss.experiment.io.writing import unescape

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
HeaderTest = Callable[[list[str]], bool]

DECIMAL_MARKS = {"point": ".", "comma": ","}
_FROM_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PLAIN_TEXT = r"^([!-&(-~]([ -~]*[!-~])?)?$"  # ASCII that `_clean` would leave as it is
_INVISIBLE = " \t\r\n\ufeff\u200b"


def header_key(name: str) -> str:
    """Reduce a column name to what survives changes of case, spaces, dots and underscores."""
    return re.sub(r"[\W_]+", "", name).casefold()


@dataclass
class Spelling:
    """How a file writes text and numbers, where the file itself cannot tell."""

    source_name: str
    encoding: str | None = None
    decimal: str | None = None
    _has_warned: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"The decimal mark must be 'point' or 'comma', not {self.decimal!r}.")
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError as error:
            raise InputError(f"Unknown encoding {self.encoding!r}. Give a name such as cp1250.") from error

    def decode(self, raw: bytes) -> str:
        """Decode UTF-8, or failing that the code page."""
        try:
            return raw.decode()
        except UnicodeDecodeError:
            if self.encoding:
                return raw.decode(self.encoding, errors="replace")
        # Byte by byte, since a file edited on two systems can mix the encodings.
        text = raw.decode(errors="surrogateescape").translate(_FROM_CP1252)
        if not self._has_warned:
            self._has_warned = True
            word = next((word for word in re.split(r"[\t,;]", text) if not word.isascii()), text)
            warnings.warn(
                f"{self.source_name} is not UTF-8, and was read as Western European (cp1252). If "
                f"{word[:40]!r} looks wrong, name the code page with --encoding, or save the file as UTF-8.",
                ProtmissWarning,
                stacklevel=2,
            )
        return text

    def number_parser(self) -> NumberParser:
        """Return a parser for this file's numbers."""
        return NumberParser(self.source_name, DECIMAL_MARKS.get(self.decimal or ""))


@dataclass
class Table:
    """A table whose header is known and whose body is still to be read, once.

    Attributes
    ----------
    batches
        Given column positions, yields those columns a block of rows at a time.
    above, below
        The rows before the header, and the first few after it.
    """

    spelling: Spelling
    header: list[str]
    batches: Callable[[Sequence[int]], Iterator[list[pa.Array]]]
    above: list[list[str]] = field(default_factory=list)
    below: list[list[str]] = field(default_factory=list)
    separator: str = ""

    def __post_init__(self) -> None:
        self.header = [_clean(name) for name in self.header]

    @property
    def name(self) -> str:
        """The table's name in messages."""
        return self.spelling.source_name

    def read(
        self, text: Sequence[int], numbers: Sequence[int] = (), max_cells: float = np.inf
    ) -> tuple[dict[int, pd.Categorical], np.ndarray]:
        """Return the `text` columns by position, and the `numbers` as one array, rows by columns."""
        wanted = sorted({*text, *numbers})
        labels: dict[int, list[pa.Array]] = {at: [] for at in text}
        blocks, rows, parser = [np.empty((0, len(numbers)))], 0, self.spelling.number_parser()
        parser.learn_from(self.below, self.separator)
        for arrays in self.batches(wanted):
            self._refuse_records(wanted, arrays)
            columns = dict(zip(wanted, arrays, strict=True))
            for at, chunks in labels.items():
                chunks.append(as_bytes(columns[at]).dictionary_encode())
            blocks.append(self._numbers(columns, numbers, parser, rows))
            rows += len(arrays[0])
            limits.check_cells(rows, len(wanted), self.name)
            if rows * len(wanted) > max_cells:
                raise InputError(
                    f"{self.name} has more than {max_cells:,} cells, the limit for this kind of table. "
                    "Check that it is the right file."
                )
        return {at: self._categorical(labels.pop(at)) for at in list(labels)}, np.concatenate(blocks)

    def _refuse_records(self, wanted: Sequence[int], arrays: list[pa.Array]) -> None:
        for at, array in zip(wanted, arrays, strict=True):
            is_list = pa.types.is_list(array.type) or pa.types.is_large_list(array.type)
            if pa.types.is_nested(array.type.value_type if is_list else array.type):
                raise InputError(
                    f"{self.name} has nested records in the column {self.header[at]!r}, where a name or a "
                    "number should be. Save it as a flat table."
                )

    def _numbers(
        self, columns: dict[int, pa.Array], numbers: Sequence[int], parser: NumberParser, rows_before: int
    ) -> np.ndarray:
        rows = len(next(iter(columns.values())))
        values = np.empty((rows, len(numbers)))
        written = []
        for slot, at in enumerate(numbers):
            if pa.types.is_floating(columns[at].type) or pa.types.is_integer(columns[at].type):
                values[:, slot] = columns[at].to_numpy(zero_copy_only=False)
            else:
                written.append(slot)

        def locate(cell: int) -> str:
            column = self.header[numbers[written[cell // rows]]]
            return f"column {column!r}, data row {rows_before + cell % rows + 1}"

        if written and rows:
            # All columns go in together, since any of them may reveal the decimal mark.
            raw = pa.concat_arrays([as_bytes(columns[numbers[slot]]) for slot in written])
            try:
                cells = raw.cast(pa.string())
            except pa.ArrowInvalid:
                cells = pa.array([self.spelling.decode(cell) for cell in raw.to_pylist()])
            values[:, written] = parser.parse(cells, locate).reshape(len(written), rows).T
        return values

    def _categorical(self, chunks: list[pa.Array]) -> pd.Categorical:
        whole = pa.chunked_array(chunks, pa.dictionary(pa.int32(), pa.binary())).combine_chunks()
        is_plain = pc.match_substring_regex(whole.dictionary, _PLAIN_TEXT)
        names = pc.if_else(is_plain, whole.dictionary, b"").cast(pa.string()).to_numpy(zero_copy_only=False)
        if pc.all(is_plain).as_py():  # then they are distinct as they stand
            return pd.Categorical.from_codes(whole.indices.to_numpy(), pd.Index(names, dtype=object))
        others = pc.indices_nonzero(pc.invert(is_plain))
        names[others] = [
            _clean(self.spelling.decode(raw)) for raw in whole.dictionary.take(others).to_pylist()
        ]
        return categorical(whole.indices.to_numpy(), names)

    def to_frame(self) -> pd.DataFrame:
        """Read a small table whole, as text, without its empty rows and its unnamed empty columns."""
        text, _ = self.read(range(len(self.header)), max_cells=limits.MAX_SMALL_TABLE_CELLS)
        frame = pd.DataFrame({at: np.asarray(column, dtype=object) for at, column in text.items()})
        filled = frame != ""
        kept = [at for at, name in enumerate(self.header) if name or filled[at].any()]
        frame = frame.loc[filled.any(axis=1), kept].reset_index(drop=True)
        frame.attrs["source_name"] = self.name
        return frame.set_axis([self.header[at] for at in kept], axis=1)


def categorical(codes: np.ndarray, names: Sequence[str] | np.ndarray) -> pd.Categorical:
    """Return ``names[codes]`` compactly. Equal names become one category."""
    merged, distinct = pd.factorize(np.array(names, dtype=object))
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], pd.Index(distinct, dtype=object))


def _clean(text: str) -> str:
    if not text.isascii():  # macOS stores an accent apart from its letter
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return unescape(text.strip(_INVISIBLE))


def as_bytes(column: pa.Array) -> pa.Array:
    """Return a column of any type as undecoded text, empty where it has no value."""
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):  # as of a group's accessions
        column = pc.binary_join(column.cast(pa.list_(pa.string())), ";")
    if column.type != pa.binary():
        column = column.cast(pa.string()).cast(pa.binary())
    return column.fill_null(b"") if column.null_count else column


def text_table(
    blocks: Iterable[bytes], spelling: Spelling, is_header: HeaderTest, *, is_typed_by_hand: bool = False
) -> Table:
    """Open delimited text, given as blocks of whole lines."""
    blocks = iter(blocks)
    first = next(blocks, b"")
    if mztab.is_mztab(first):
        blocks = mztab.quantified_section(chain([first], blocks), spelling.source_name, is_header)
        first = next(blocks)
    head = find_head(first, spelling.source_name, spelling.decode, is_header)

    def body() -> Iterator[bytes]:
        block = b""
        for block in chain([first[head.body_start :]], blocks):
            yield block
        if not is_typed_by_hand and block[-1:] not in b'\r\n"':
            warnings.warn(
                f"{spelling.source_name} does not end with a line break, so it may have been cut short. "
                f"Check that it should end with {block[-30:].decode(errors='replace')!r}.",
                ProtmissWarning,
                stacklevel=2,
            )

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        parser = BodyParser(spelling.source_name, head, wanted, is_typed_by_hand)
        return parser.parse_all(body())

    return Table(spelling, head.header, batches, head.above, head.below, head.separator)


def _frame_table(frame: pd.DataFrame, spelling: Spelling) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)

    def as_arrow(column: pd.Series) -> pa.Array:
        if pd.api.types.is_numeric_dtype(column):
            return pa.array(column)
        return pa.array(np.where(column.isna(), "", column.astype(str).to_numpy(object)), pa.string())

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [as_arrow(frame.iloc[:, at]) for at in wanted]

    below = [[str(cell) for cell in row] for row in frame.head(HEAD_LINES).to_numpy(object)]
    return Table(spelling, [str(name) for name in frame.columns], batches, below=below)


def _parquet_table(path: Path, spelling: Spelling) -> Table:
    header = parquet.column_names(path)
    return Table(spelling, header, partial(parquet.batches, path, header), below=parquet.first_rows(path))


def open_table(
    source: Source, spelling: Spelling, is_header: HeaderTest, *, is_typed_by_hand: bool = False
) -> Table:
    """Open a table of any kind.

    Parameters
    ----------
    is_header
        Recognises the header, which tells it from a title above it, and picks a workbook's sheet.
    is_typed_by_hand
        Forgive short rows and a missing last line break, which in an export are signs of damage.
    """
    if isinstance(source, pd.DataFrame):
        return _frame_table(source, spelling)
    path = Path(source)
    kind = file_kind(path)
    if kind == "parquet":
        return _parquet_table(path, spelling)
    if kind != "xlsx":
        return text_table(line_blocks(path), spelling, is_header, is_typed_by_hand=is_typed_by_hand)
    tables = []
    for sheet in sheets_as_text(path):
        tables.append(text_table([sheet], spelling, is_header, is_typed_by_hand=True))
        if is_header(tables[-1].header):
            return tables[-1]
    if not tables:
        raise InputError(f"{path} is empty. Put the table on its first sheet.")
    return tables[0]


def load_table(path: Source) -> pd.DataFrame:
    """Read a small table as people save it: csv, tsv or xlsx, in any of the usual encodings.

    Every cell is text, stripped of spaces, and "" where empty. `to_numbers` converts a column.
    """
    name = "The table" if isinstance(path, pd.DataFrame) else str(path)
    frame = open_table(path, Spelling(name), lambda cells: False, is_typed_by_hand=True).to_frame()
    if frame.empty:
        raise InputError(f"{name} has a header but no rows. Export or copy it again.")
    if len(repeated := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"{name} has two columns named {repeated[0]!r}. Rename or remove one.")
    return frame


def to_numbers(column: pd.Series, source_name: str, decimal: str | None = None) -> np.ndarray:
    """Convert a column of text to floats, NaN where missing. Other text raises `InputError`."""
    cells = pa.array(np.where(column.isna(), "", column.astype(str).to_numpy(object)), pa.string())
    parser = Spelling(source_name, decimal=decimal).number_parser()
    return np.array(parser.parse(cells, lambda row: f"column {column.name!r}, data row {row + 1}"))
