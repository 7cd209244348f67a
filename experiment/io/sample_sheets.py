"""Sample tables in every dialect, brought to one set of column names. All cells stay text."""

import re
from dataclasses import dataclass, field, replace

import pandas as pd

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import YES
from protmiss.experiment.io.sdrf import from_sdrf
from protmiss.experiment.io.sheet_columns import KNOWN_KEYS, channel_names, readings
from protmiss.experiment.io.tables import Source, Spelling, Table, header_key, open_table
from protmiss.experiment.sheet_cells import LABEL_COLUMNS, says_unknown

_MANIFEST_DATA_TYPES = {"DDA", "DDA+", "DIA", "GPF-DIA", "DIA-Quant", "DIA-Lib"}


@dataclass(frozen=True)
class SampleSheet:
    """A sample table with a ``run`` column, and its name in messages.

    Attributes
    ----------
    header
        The file's own name for each column that came from its header.
    library_rows
        The rows of files that were searched only to make a spectral library, which the export may omit.
    others
        The same table with another of its columns as ``run``.
    """

    table: pd.DataFrame
    name: str
    may_list_more: bool = False  # SDRF describes a whole deposit, of which a search may cover a part
    header: dict[str, str] = field(default_factory=dict)
    library_rows: tuple[int, ...] = ()
    others: tuple["SampleSheet", ...] = ()


def is_left_out(table: pd.DataFrame) -> pd.Series:
    """Flag the rows that are true in ``exclude``, or have that condition, or for a channel ``Empty``."""
    blank = pd.Series("", table.index, dtype=object)
    words = ["exclude", "empty"] if "channel" in table else ["exclude"]
    is_flagged = table.get("exclude", blank).map(_is_exclusion).astype(bool)
    return is_flagged | table.get("condition", blank).str.casefold().isin(words)


def _is_exclusion(cell: str) -> bool:
    """Tell whether a cell of the column ``exclude`` leaves its run out."""
    return re.match(YES, cell) is not None or cell.casefold() in ("exclude", "excluded")


def _is_manifest_row(cells: list[str]) -> bool:
    return len(cells) >= 4 and cells[3].strip() in _MANIFEST_DATA_TYPES and bool(re.search(r"\.\w", cells[0]))


def _is_header(cells: list[str]) -> bool:
    keys = {header_key(cell) for cell in cells} - {""}
    has_run = len(keys) > 1 and not keys.isdisjoint(["run", "commentdatafile"])
    # A title such as "Experiment, May" has one of the names too, but hardly two.
    return has_run or len(keys & KNOWN_KEYS) > 1 or _is_manifest_row(cells)


def read_sample_sheet(source: Source, spelling: Spelling) -> SampleSheet:
    """Read our own sample table, that of MSstats, DEP, MS-DAP or FragPipe, or SDRF."""
    table = open_table(source, spelling, _is_header, is_typed_by_hand=True)
    if "commentdatafile" in map(header_key, table.header):
        sheet = SampleSheet(from_sdrf(table.to_frame()).astype(object), table.name, may_list_more=True)
    elif _is_manifest_row(table.header):
        sheet = _from_manifest(table)
    else:
        sheet, *others = (
            SampleSheet(_tidied(frame), table.name, header=header)
            for frame, header in readings(table.to_frame(), table.name)
        )
        sheet = replace(sheet, others=tuple(other for other in others if (other.table["run"] != "").all()))
    if sheet.table.empty:
        raise InputError(f"{table.name} has a header but no rows. List each run below it.")
    limits.check_runs(len(sheet.table), table.name)
    if (is_nameless := sheet.table["run"] == "").any():
        row = is_nameless.argmax() + 1
        raise InputError(f"{table.name} names no run in data row {row}. Fill it in, or remove the row.")
    return sheet


def _tidied(frame: pd.DataFrame) -> pd.DataFrame:
    unsaid = [name for name in LABEL_COLUMNS if name in frame and says_unknown(frame[name]).all()]
    frame = frame.drop(columns=unsaid).astype(object)
    if "channel" in frame and "condition" in frame:
        # FragPipe calls the sample of an unused channel NA.
        is_unused = frame["run"].str.upper().eq("NA")
        is_unused |= frame["run"].eq("") & frame["condition"].str.upper().isin(["", "NA", "EMPTY"])
        frame.loc[is_unused & frame["channel"].ne(""), "condition"] = "Empty"
        frame["run"] = frame["run"].mask(frame["run"].eq("") & is_left_out(frame), channel_names(frame))
    # A column left wholly blank says nothing. Blank conditions are kept, to be refused by name.
    return frame.loc[:, (frame != "").any() | frame.columns.isin(["run", "condition"])]


def _from_manifest(table: Table) -> SampleSheet:
    """Read FragPipe's file list, which has no header: path, experiment, replicate, data type."""
    text, _ = table.read(range(4), max_cells=limits.MAX_SMALL_TABLE_CELLS)
    columns = ["run", "condition", "bioreplicate", "type"]
    frame = pd.DataFrame(
        {name: [table.header[at], *text[at]] for at, name in enumerate(columns)}, dtype=object
    )
    frame = frame[frame["run"] != ""].reset_index(drop=True)
    kind = frame.pop("type")
    # Beside DIA files, FragPipe quantifies no others.
    is_dia, is_never_quantified = kind.isin(["DIA", "DIA-Quant"]), kind.isin(["DIA-Lib", "GPF-DIA"])
    is_library = ~is_dia if is_dia.any() else is_never_quantified
    frame["sample"] = (frame["condition"] + "_" + frame["bioreplicate"]).str.strip("_")
    frame.loc[is_library, "sample"] = frame["run"]  # they are no part of their experiment's column
    frame.loc[is_never_quantified | (is_library & frame["condition"].eq("")), "condition"] = "exclude"
    if frame["bioreplicate"][~is_library].eq("").any():
        del frame["bioreplicate"]
    return SampleSheet(frame.astype(object), table.name, library_rows=tuple(frame.index[is_library]))
