"""Which columns of a table are read as runs. The others are passed over with a warning, or refuse it."""

import re
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats.declaration import Format, ValueColumn
from protmiss.experiment.io.formats.features import group_numbers
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.known_runs import KnownRuns
from protmiss.experiment.io.formats.rows import Rows
from protmiss.experiment.io.formats.run_evidence import doubts
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.numerals import is_missing
from protmiss.experiment.io.tables import Table

HOW_TO_NAME_COLUMNS = (
    "To read it as it is, name its columns with --protein-column, --peptide-column and --intensity-column, "
    "and with --run-column if each row is of one run."
)
_HAS_DIGITS_ONLY = re.compile(r"[\d\s.,'’eE+−-]+|-?inf", re.IGNORECASE)
_ROWS_TO_JUDGE = 300


def first_cells(table: Table, at: int) -> list[str]:
    """Return what the first rows have in a column, without the gaps."""
    return [row[at] for row in table.below if at < len(row) and not is_missing(row[at])]


def holds_text(table: Table, at: int) -> bool:
    """Tell whether a column's first rows are mostly filled, and never with a number."""
    if any(
        _HAS_DIGITS_ONLY.fullmatch(row[at]) and not is_missing(row[at])
        for row in table.below
        if at < len(row)
    ):
        return False
    return len(first_cells(table, at)) > max(1, len(table.below) / 2)


class RunColumns:
    """The `columns` that may hold intensities, to be `confirmed` once their values are read."""

    def __init__(self, table: Table, layout: Format, header: Header, known_runs: KnownRuns) -> None:
        self._header, self._known_runs = header, known_runs
        self._is_sure, self._is_picked = header.is_surely(layout), bool(layout.picked)
        self.columns = header.value_columns(layout)
        limits.check_runs(len(self.columns), table.name)
        self._is_bare = all(column.run == header.names[column.at] for column in self.columns)
        self._text: list[ValueColumn] = []
        if self._is_bare:
            self._set_text_aside(table)
        names = pd.Index([(column.run, column.channel) for column in self.columns])
        if names.has_duplicates:
            name = header.names[self.columns[names.duplicated().argmax()].at]
            raise InputError(f"{table.name} has two columns for {name!r}. Rename or remove one.")

    def _set_text_aside(self, table: Table) -> None:
        unnamed = [at for at, name in enumerate(table.header) if at and not name and first_cells(table, at)]
        if unnamed and not self._is_picked:
            raise InputError(f"Column {unnamed[0] + 1} of {table.name} has no name. Name it, or remove it.")
        self._text = [column for column in self.columns if holds_text(table, column.at)]
        self.columns = sorted(set(self.columns) - set(self._text), key=lambda column: column.at)
        if not self.columns:
            raise InputError(
                f"{table.name} has text in every column where intensities should be. "
                "Give a table with one column of numbers for each run."
            )

    def confirmed(self, rows: Rows) -> tuple[list[ValueColumn], np.ndarray]:
        """Return the columns that are runs, and their values."""
        if not all(column.run and not column.channel for column in self.columns):
            return self.columns, rows.values
        if self._is_picked and len(self.columns) == 1 and _mostly_repeat(rows):
            raise InputError(
                f"{self._header.source_name} has one column of intensities, and several rows for most "
                "features. Name the column of runs with --run-column."
            )
        is_known = self._is_known()
        doubted = {} if is_known.all() else self._doubts(rows, is_known)
        # Only a sample table, or knowing the program, says which of a mixed lot of columns are the runs.
        is_settled = self._is_sure or is_known.any() or not self._is_bare
        if len(doubted) == len(self.columns) or (doubted and not is_settled):
            raise self._unknown(f"some columns do not seem to be runs: {self._reasons(doubted)}")
        if self._text and not is_settled and (len(self.columns) == 1 or _mostly_repeat(rows)):
            names = listing([column.run for column in self._text], 8)
            raise self._unknown(f"one of its columns of text may name each row's run or peptide: {names}")
        if self._text:
            self._warn(f"columns that hold text were not read as runs: {self._names(self._text)}.")
        if not doubted:
            return self.columns, rows.values
        self._warn(
            f"these columns were not read as runs: {self._reasons(doubted)}. If one is a run, list it in "
            "the sample table."
        )
        kept = [at for at in range(len(self.columns)) if at not in doubted]
        return [self.columns[at] for at in kept], rows.values[:, kept]

    def _is_known(self) -> np.ndarray:
        is_known = self._known_runs.are_listed([column.run for column in self.columns])
        if not (self._is_bare or is_known.all()):
            is_known |= self._known_runs.are_listed(
                [self._header.names[column.at] for column in self.columns]
            )
        return is_known

    def _doubts(self, rows: Rows, is_known: np.ndarray) -> dict[int, str]:
        names, kept = [column.run for column in self.columns], np.flatnonzero(rows.sieve.kept)
        sample = rows.values[kept[:: max(1, len(kept) // _ROWS_TO_JUDGE)]]
        return doubts(names, sample, is_known, self._is_bare, self._is_sure)

    def _names(self, columns: list[ValueColumn]) -> str:
        return listing([self._header.names[column.at][:60] for column in columns], 8)

    def _reasons(self, doubted: dict[int, str]) -> str:
        by_reason = defaultdict(list)
        for at, reason in sorted(doubted.items()):
            by_reason[reason].append(self.columns[at])
        return "; ".join(f"{self._names(columns)} ({reason})" for reason, columns in by_reason.items())

    def _unknown(self, cause: str) -> InputError:
        return InputError(
            f"{self._header.source_name} has an unknown format: {cause}. If it has a column for each run, "
            f"a sample table (--samples) can say which they are. {HOW_TO_NAME_COLUMNS}"
        )

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self._header.source_name}: {text}", ProtmissWarning, stacklevel=3)


def _mostly_repeat(rows: Rows) -> bool:
    """Tell whether most rows share their protein and peptide with another, as a long table's do."""
    feature = group_numbers([column.codes[rows.sieve.kept] for column in [rows.protein, *rows.parts]])
    return bool((np.bincount(feature)[feature] > 1).mean() > 0.5)
