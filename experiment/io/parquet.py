"""Reading parquet files a few columns at a time, within the size limits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.delimited import HEAD_LINES
from protmiss.experiment.io.files import damaged

_PAGE_BYTES = 2**16  # without a buffer, reading a column's first rows would load all of it


@contextmanager
def _opened(path: Path, buffer_size: int = 0) -> Iterator[Any]:
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(
            path, buffer_size=buffer_size, pre_buffer=False, page_checksum_verification=True
        ) as file:
            yield file
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise damaged(path, error) from error


def column_names(path: Path) -> list[str]:
    """Return the header."""
    with _opened(path) as file:
        limits.check_columns(len(file.schema_arrow), str(path))
        return file.schema_arrow.names


def first_rows(path: Path) -> list[list[str]]:
    """Return the text in the first rows. Numbers and lists, whose type says enough, are left empty."""
    with _opened(path, _PAGE_BYTES) as file:
        kinds = [(field.name, getattr(field.type, "value_type", field.type)) for field in file.schema_arrow]
        nested = {field.name for field in file.schema_arrow if pa.types.is_nested(field.type)}
        text = [
            name for name, kind in kinds if kind in (pa.string(), pa.large_string()) and name not in nested
        ]
        batch = next(file.iter_batches(HEAD_LINES, columns=text), None) if text else None
        rows = [] if batch is None else batch.to_pylist()
        return [[row.get(name) or "" for name, _ in kinds] for row in rows]


def batches(path: Path, header: list[str], wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
    """Yield the columns at `wanted`, a block of rows at a time."""
    names = [header[at] for at in wanted]
    with _opened(path) as file:
        rows = max(file.metadata.num_rows, _most_listed_values(file, set(names)))
        limits.check_cells(rows, len(names), str(path))
        limits.check_expansion(path.stat().st_size, 4 * rows * len(names), str(path))
        for batch in file.iter_batches(columns=names):
            yield [batch.column(name) for name in names]


def _most_listed_values(file: Any, names: set[str]) -> int:
    """Count the values in the fullest column of lists, which can hold far more than one a row."""
    leaves = (file.schema.column(at) for at in range(file.metadata.num_columns))
    listed = [
        at for at, leaf in enumerate(leaves) if leaf.max_repetition_level and leaf.path.split(".")[0] in names
    ]
    groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
    return max((sum(group.column(at).num_values for group in groups) for at in listed), default=0)
