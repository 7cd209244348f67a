"""Reading Excel workbooks, by turning each sheet into the text that it shows."""

import csv
import datetime
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.files import damaged

_BEST_SHEET = "quantified peptide ions"  # Proline puts its sheets of proteins before this one


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int) and not isinstance(value, bool) and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))  # run 01 is stored as 1, with the format 00
    return " ".join(str(value).splitlines())


def _sheet_text(sheet: Any, path: Path) -> bytes:
    sheet.reset_dimensions()  # a declared size may be wrong, in either direction
    rows, width = [], 0
    for row in sheet.iter_rows():
        cells = [_cell_text(cell) for cell in row]
        if any(cells):
            rows.append(cells)
            width = max(width, len(cells))
        if len(rows) * width > limits.MAX_SMALL_TABLE_CELLS:
            raise InputError(
                f"{path} has more than {limits.MAX_SMALL_TABLE_CELLS:,} cells in a sheet, the limit for "
                "a workbook. Save the sheet as .csv."
            )
    text = io.StringIO()
    csv.writer(text, delimiter="\t").writerows(cells + [""] * (width - len(cells)) for cells in rows)
    return text.getvalue().encode()


def sheets_as_text(path: Path) -> Iterator[bytes]:
    """Yield each sheet that is not empty, as tab-separated UTF-8."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other things that we do not read
            content = io.BytesIO(path.read_bytes())  # given a path, openpyxl insists on the extension
            workbook = openpyxl.load_workbook(content, read_only=True, data_only=True)
        for sheet in sorted(workbook.worksheets, key=lambda sheet: sheet.title.casefold() != _BEST_SHEET):
            with warnings.catch_warnings(action="ignore"):
                text = _sheet_text(sheet, path)
            if text.strip():
                yield text
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise damaged(path, error) from error
