"""Tables going out. No name is handed to a spreadsheet as a formula, and every name reads back."""

import csv
import gzip
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import sample_table
from protmiss.experiment.errors import InputError
from protmiss.experiment.sites import SITE_COLUMNS, has_sites

NAME_COLUMNS = frozenset(
    {"protein", "peptide", "feature", "gene", "contrast", "condition", "reference", "status"}
    | {"run", "subject", "batch", "channel", "replicate", "mixture", *SITE_COLUMNS}
)

# Apostrophes already in front are counted in, so that adding one can always be undone.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescape(text: str) -> str:
    """Undo `escape`."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def _separator(path: str | os.PathLike[str]) -> str:
    return "," if Path(path).name.lower().endswith((".csv", ".csv.gz")) else "\t"


def _text_cells(column: pd.Series) -> list[str]:
    is_number = pd.api.types.is_numeric_dtype(column)
    values = column.to_numpy() if column.dtype == np.float32 else column.tolist()
    return [
        "" if is_absent else str(value) if is_number else escape(str(value))
        for value, is_absent in zip(values, column.isna().tolist(), strict=True)
    ]


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write tab-separated UTF-8, without the index. Missing values are empty cells.

    A name with ``.csv`` gets commas instead, and one that ends in ``.gz`` is packed.
    Text that begins with ``=``, ``+``, ``-`` or ``@`` and is not a number gets an apostrophe in front.
    """
    rows_at_once = 1 + 1_000_000 // max(1, frame.shape[1])
    opener: Any = gzip.open if Path(path).suffix.lower() == ".gz" else open
    with opener(path, "wt", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter=_separator(path), lineterminator="\n")
        quoting_writer = csv.writer(stream, writer.dialect, quoting=csv.QUOTE_ALL)

        def write(row: Any) -> None:  # before Python 3.13, csv leaves a carriage return unquoted
            (quoting_writer if "\r" in "".join(row) else writer).writerow(row)

        write([escape(str(name)) for name in frame.columns])
        for start in range(0, len(frame), rows_at_once):
            part = frame.iloc[start : start + rows_at_once]
            for row in zip(*(_text_cells(column) for _, column in part.items()), strict=True):
                write(row)


def _typed(column: pd.Series) -> pd.Series:
    cells = column.to_numpy(object)
    if column.name not in NAME_COLUMNS and "_" not in "".join(cells):  # Python would read 2_1 as 21
        if len(column) and column.isin(["True", "False"]).all():
            return column == "True"
        for kind, values in [(np.int64, cells), (np.float64, np.where(cells == "", "nan", cells))]:
            try:
                return pd.Series(values.astype(kind))
            except (ValueError, OverflowError):
                continue
    return column.map(unescape)


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read what `write_table` wrote. Columns of names stay text, so ``NA`` and ``01`` survive."""
    try:
        frame = pd.read_csv(path, sep=_separator(path), dtype=str, na_filter=False, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a table written by protmiss ({error}). Write it again.") from error
    frame = frame.rename(columns=unescape)
    return pd.DataFrame({name: _typed(column) for name, column in frame.items()})


def fits_a_sheet(rows: int, columns: int) -> bool:
    """Tell whether Excel holds a table of this size, with its header."""
    return rows < _SHEET_ROWS and columns <= _SHEET_COLUMNS


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write an Excel workbook, one table a sheet, in which ``=SUM(A1)`` and ``SEPT2`` stay text."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def as_cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            if pd.isna(value):
                return None
            if isinstance(value, int | float) and math.isfinite(value):
                return value
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        cell.data_type = "s"
        cell.number_format = "@"  # keeps it text when someone edits the cell
        return cell

    for title, frame in sheets.items():
        if not fits_a_sheet(*frame.shape):
            raise InputError(
                f"The table {title!r} has {len(frame):,} rows and {frame.shape[1]:,} columns, more than "
                "an Excel sheet holds. Use the tab-separated table instead."
            )
    workbook = Workbook(write_only=True)
    for title, frame in sheets.items():
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "A2"
        sheet.append([as_cell(sheet, str(name)) for name in frame.columns])
        for row in zip(*(column.tolist() for _, column in frame.items()), strict=True):
            sheet.append([as_cell(sheet, value) for value in row])
    workbook.save(path)


def write_by_suffix(frame: pd.DataFrame, path: Path, title: str) -> None:
    """Write a workbook with one sheet called `title` if the name ends in ``.xlsx``, and otherwise text."""
    if path.suffix.lower() == ".xlsx":
        write_workbook({title: frame}, path)
    else:
        write_table(frame, path)


def sample_template(exp: xr.Dataset) -> pd.DataFrame:
    """Return the sample table as far as it is known, with blank conditions to fill in."""
    table = sample_table(exp)
    table.insert(1, "condition", table.pop("condition") if "condition" in table else "")
    return table


def wide_table(exp: xr.Dataset) -> pd.DataFrame:
    """Return the wide table: ``protein``, ``peptide``, then one column of linear intensities a run.

    For sites, ``protein`` is the parent, and ``site`` and any ``gene`` follow it.
    """
    coords = {"protein": "protein", "peptide": "feature"}
    if has_sites(exp):
        coords = {"protein": "parent_protein", "site": "site", "gene": "gene", "peptide": "feature"}
    names = {column: exp[coord].to_numpy() for column, coord in coords.items() if coord in exp.coords}
    linear = np.exp2(exp["intensity"].to_numpy())
    # Twelve digits drop the noise of going to logarithms and back, so that 1500 is written as 1500.
    unit = 10.0 ** np.clip(11 - np.floor(np.log10(linear)), 0, 300)
    values = pd.DataFrame(np.round(linear * unit) / unit, columns=exp["run"].to_numpy())
    return pd.concat([pd.DataFrame(names), values], axis=1)
