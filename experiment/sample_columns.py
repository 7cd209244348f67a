"""Taking a column from the sample table for a design, under the user's spelling and without hidden gaps."""

import difflib
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment import sheet_cells
from protmiss.experiment.column_names import find_column
from protmiss.experiment.dataset import provenance, sample_table
from protmiss.experiment.errors import InputError

_NAMES_BY_NATURE = ("run", "condition", "group", *sheet_cells.LABEL_COLUMNS)


@dataclass(frozen=True)
class SampleColumns:
    """A sample table, with what is known of the file that it came from.

    Attributes
    ----------
    header
        The file's name for each column that it has. It is None for a table that was made in code, or stored
        by the first release, whose cells stand as they are: a stored result must keep its design.
    words
        By column and run, the words such as ``nd`` that became gaps in a column of numbers.
    """

    table: pd.DataFrame
    header: dict[str, str] | None = None
    words: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, exp: xr.Dataset) -> "SampleColumns":
        """Return the columns of an experiment's sample table."""
        made_from = provenance(exp)
        return cls(sample_table(exp), made_from.get("sample_columns"), made_from.get("sample_words", {}))

    def rows(self, flags: np.ndarray) -> "SampleColumns":
        """Return the same for some of the runs."""
        return replace(self, table=self.table[flags])

    @property
    def spellings(self) -> dict[str, str]:
        """The column that each known spelling means."""
        typed = {name: column for column, name in (self.header or {}).items() if column in self.table}
        return typed | {column: column for column in self.table}

    @property
    def typed_names(self) -> list[str]:
        """The names to show in a message: the file's own, without the columns that were derived from them."""
        return [name for column, name in (self.header or {}).items() if column in self.table] or [*self.table]

    def find(self, name: str) -> str:
        """Return the column that a formula's `name` spells, or refuse it."""
        if (column := find_column(name, self.spellings)) is not None:
            return column
        known = self.typed_names
        close = difflib.get_close_matches(name[:200], known, 1)
        raise InputError(
            f"The formula names {name!r}, but the sample table has only: {', '.join(known)}."
            + "".join(f" Did you mean {other!r}?" for other in close)
            + " Give a sample table with that column (--samples), or another --formula."
        )

    def complete(self, column: str) -> pd.Series:
        """Return a column, unless some run has no value in it."""
        cells = self.table[column]
        is_gap = sheet_cells.gaps(cells) if self._is_typed_text(cells) else _is_blank(cells)
        remedy = ""
        if (is_gap & sheet_cells.possible_names(self._with_words(column))).any():
            remedy = f" If such a cell is the name of a group, write C({self._typed(column)}) in a formula."
        self._refuse_gaps(column, is_gap, remedy)
        return cells

    def as_levels(self, column: str) -> pd.Series:
        """Return a column that was declared a factor, in which any word that can be a name is one."""
        cells = self._with_words(column)
        is_gap = _is_blank(cells)
        if self.header is not None:
            is_gap = sheet_cells.says_unknown(cells) & ~sheet_cells.possible_names(cells)
        self._refuse_gaps(column, is_gap)
        return cells

    def refuse_unknown(self, column: str) -> None:
        """Refuse a column of labels in which any cell may mean "not known"."""
        self._refuse_gaps(column, sheet_cells.says_unknown(self.table[column]))

    def doubts(self, column: str) -> tuple[str, ...]:
        """Say what may have been meant otherwise in a column that was taken as a factor."""
        cells, found = self.table[column], []
        if not self._is_typed_text(cells):
            return ()
        if (flags := sheet_cells.doubtful_levels(cells)).any():
            found.append(f"may mean 'not known', but counts as a level: {self._runs(column, flags)}")
        is_text = sheet_cells.text_among_numbers(cells)
        if is_text.any() and column not in _NAMES_BY_NATURE:
            found.append(f"a factor and not a number, because of {self._runs(column, is_text)}")
        return tuple(found)

    def refuse_mistyped_numbers(self, column: str) -> None:
        """Refuse a column that would be numbers but for a few cells, rather than take it as a factor."""
        cells, name = self.table[column], self._typed(column)
        if not self._is_typed_text(cells) or column in _NAMES_BY_NATURE:
            return
        if (strays := sheet_cells.stray_text(cells)).any():
            raise InputError(
                f"The sample table has numbers in {name!r}, but text for these runs: "
                f"{self._runs(column, strays)}. Write plain numbers there, or, if every value is a group of "
                f"its own, write C({name}) in a formula."
            )
        if (doubtful := sheet_cells.ambiguous_numbers(cells)).any():
            raise InputError(
                f"The sample table is ambiguous: {name!r} could have a decimal mark or a thousands "
                f"separator for these runs: {self._runs(column, doubtful)}. Name the decimal mark with "
                "--decimal comma or --decimal point."
            )

    def _with_words(self, column: str) -> pd.Series:
        """Return a column with its numbers as names, and the words that stood among them put back."""
        cells = self.table[column]
        if not pd.api.types.is_numeric_dtype(cells) or pd.api.types.is_bool_dtype(cells):
            return cells
        names = cells.map("{:.12g}".format).astype(object)
        return names.where(cells.notna(), self.table["run"].map(self.words.get(column, {})))

    def _refuse_gaps(self, column: str, is_gap: pd.Series, remedy: str = "") -> None:
        if is_gap.any():
            raise InputError(
                f"The sample table has no {self._typed(column)!r} for these runs: "
                f"{self._runs(column, is_gap)}. Fill it in, or give them the condition 'exclude'.{remedy}"
            )

    def _is_typed_text(self, cells: pd.Series) -> bool:
        return self.header is not None and not pd.api.types.is_numeric_dtype(cells)

    def _typed(self, column: str) -> str:
        return (self.header or {}).get(column, column)

    def _runs(self, column: str, flags: pd.Series) -> str:
        return sheet_cells.runs_and_cells(self.table["run"][flags], self.table[column][flags])


def _is_blank(cells: pd.Series) -> pd.Series:
    return cells.isna() | (cells.astype(str).str.strip() == "")
