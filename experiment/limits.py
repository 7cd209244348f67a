"""The largest input that protmiss accepts. Each limit lies well above any real study."""

import psutil

from protmiss.experiment.errors import InputError

MAX_RUNS = 20_000
MAX_CELLS = 1_000_000_000
MAX_COLUMNS = 250_000
MAX_LINE_BYTES = 32 * 2**20
MAX_SMALL_TABLE_CELLS = 20_000_000
MAX_WORKBOOK_BYTES = 512 * 2**20

# Exports shrink 3 to 30 times when packed. Small archives are exempt, since they cannot do harm.
MAX_EXPANSION = 200
EXEMPT_UNPACKED_BYTES = 32 * 2**20

# A cell is a float64, and reading holds up to three copies of the grid.
_BYTES_PER_CELL = 24


def check_runs(count: int, source_name: str) -> None:
    """Refuse more runs than the limit."""
    if count > MAX_RUNS:
        raise InputError(
            f"{source_name} has {count:,} runs, and the limit is {MAX_RUNS:,}. "
            "Check that features are in rows and that the run column holds run names, or split the study."
        )


def check_columns(count: int, source_name: str) -> None:
    """Refuse more columns than the limit."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"{source_name} has more than {MAX_COLUMNS:,} columns, which is the limit. "
            "Check that features are in rows, or export fewer columns."
        )


def check_cells(rows: int, columns: int, source_name: str) -> None:
    """Refuse a grid that is past the limit or would not fit in memory, before it is made."""
    limit = min(MAX_CELLS, psutil.virtual_memory().total // _BYTES_PER_CELL)
    if rows * columns > limit:
        reason = "" if limit == MAX_CELLS else " with this computer's memory"
        raise InputError(
            f"{source_name} needs {rows:,} rows by {columns:,} columns, and the limit{reason} is "
            f"{limit:,} cells. Export precursors rather than fragments, or split the study."
        )


def check_expansion(packed: int, unpacked: int, source_name: str) -> None:
    """Refuse an archive that unpacks to far more than any table would."""
    if unpacked > max(EXEMPT_UNPACKED_BYTES, MAX_EXPANSION * packed):
        raise InputError(
            f"{source_name} unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
            "If it really is an export, unpack it yourself and give the plain file."
        )
