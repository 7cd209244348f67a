"""Taking a column from the sample table for a design, under the user's spelling and without hidden gaps."""

import difflib
from dataclasses import dataclass, replace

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
    """

    table: pd.DataFrame
    header: dict[str, str] | None = None

    @classmethod
    def of(cls, exp: xr.Dataset) -> "SampleColumns":
        """Return the columns of an experiment's sample table."""
        return cls(sample_table(exp), provenance(exp).get("sample_columns"))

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
        is_gap = cells.isna() | (cells.astype(str).str.strip() == "")
        remedy = "Fill it in, or give them the condition 'exclude'."
        if self._is_typed_text(cells) and (words := sheet_cells.gaps(cells) & ~is_gap).any():
            is_gap |= words
            remedy += " If such a cell is the name of a group, give the group another name."
        if is_gap.any():
            runs = self._runs(column, is_gap)
            raise InputError(
                f"The sample table has no {self._typed(column)!r} for these runs: {runs}. {remedy}"
            )
        return cells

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

    def _is_typed_text(self, cells: pd.Series) -> bool:
        return self.header is not None and not pd.api.types.is_numeric_dtype(cells)

    def _typed(self, column: str) -> str:
        return (self.header or {}).get(column, column)

    def _runs(self, column: str, flags: pd.Series) -> str:
        return sheet_cells.runs_and_cells(self.table["run"][flags], self.table[column][flags])
