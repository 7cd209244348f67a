"""Reading a table of protein annotations, and giving its rows the experiment's own protein names."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.identifiers import match_proteins
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.numerals import AmbiguousNumberError
from protmiss.experiment.io.tables import Source, Spelling, Table, header_key, open_table

_IDENTIFIER_COLUMN = frozenset(
    stem + ending
    for stem in ("protein", "proteingroup", "accession", "entry", "uniprot", "gene", "genesymbol", "symbol")
    for ending in ("", "s", "id", "ids", "name", "names", "accession", "accessions")
)
_GAPS = ["", "NA", "N/A", "#N/A", "NaN", "nan"]
_NUMERAL = r"[+−-]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?"
_MOSTLY = 0.8


def read_annotations(source: Source, spelling: Spelling, exp: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """Return the rows of the experiment's proteins, in their order, and the column that identified them."""
    opened = open_table(source, spelling, _is_header, is_typed_by_hand=True)
    frame, name = opened.to_frame(), opened.name
    if frame.empty:
        raise InputError(f"{name} has a header but no rows. List the proteins below it.")
    if len(repeated := frame.columns[frame.columns.duplicated() & (frame.columns != "")]):
        raise InputError(f"{name} has two columns named {repeated[0]!r}. Rename or remove one.")
    at, matches = _identifiers(frame, exp, name)
    rows_of = frame.groupby(frame.iloc[:, at].to_numpy()).indices
    rows = [np.sort(np.concatenate([rows_of[one] for one in found])) for found in matches.values()]
    table = pd.DataFrame({"protein": np.repeat(list(matches), [len(own) for own in rows])}, dtype=object)
    for place, (column, cells) in enumerate(frame.items()):
        if column and place != at:
            label = "protein_as_listed" if column == "protein" else column
            table[label] = _typed(cells, np.concatenate(rows), opened)
    return table.drop_duplicates(ignore_index=True), frame.columns[at]


def _is_header(cells: list[str]) -> bool:
    keys = {header_key(cell) for cell in cells} - {""}
    return len(keys) > 1 and not keys.isdisjoint(_IDENTIFIER_COLUMN)


def _identifiers(frame: pd.DataFrame, exp: xr.Dataset, name: str) -> tuple[int, dict[str, list[str]]]:
    """Return the place of the column that finds most proteins, and what it finds."""
    named = [at for at, column in enumerate(frame.columns) if header_key(column) in _IDENTIFIER_COLUMN]
    if not named and (found := match_proteins(exp, frame.columns)):
        raise InputError(
            f"{name} seems to have no header: its first row names the protein {next(iter(found))!r}. "
            "Add a row of column names, such as protein and pathway."
        )
    for candidates in filter(None, (named, range(frame.shape[1]))):
        matches = {at: match_proteins(exp, frame.iloc[:, at].unique()) for at in candidates}
        best = max(matches, key=lambda at: len(matches[at]))
        if matches[best]:
            return best, matches[best]
    at = named[0] if named else 0
    genes = "gene names" if "gene" in exp.coords else "add a gene column to the data to use gene names"
    raise InputError(
        f"{name} names none of the experiment's proteins. Its column {frame.columns[at]!r} has "
        f"{listing(list(frame.iloc[:, at].unique()), 3)}, and the proteins are "
        f"{listing(list(protein_index(exp)[1]), 3)}. List those identifiers, or {genes}."
    )


def _typed(cells: pd.Series, rows: np.ndarray, table: Table) -> np.ndarray:
    """Return some rows of a column as truth values, as numbers, or as text with None for its gaps."""
    own = cells.iloc[rows]
    is_gap = own.isin(_GAPS)
    text, filled = np.where(is_gap, np.array(None), own.to_numpy(object)), own[~is_gap]
    if own.str.lower().isin(["true", "false"]).all():
        return (own.str.lower() == "true").to_numpy()
    if filled.empty or filled.str.fullmatch(r"0\d+").any():  # a code such as KEGG's 00010 keeps its zeros
        return text
    # Other rows may show the decimal mark, but their text, such as a row of units, does not count.
    cells = cells.where(cells.index.isin(rows) | cells.str.fullmatch(_NUMERAL), "")
    parser = table.spelling.number_parser()
    parser.learn_from(table.below, table.separator)
    try:
        written = pa.array(cells.tolist(), pa.string())
        numbers = parser.parse(written, lambda row: f"column {cells.name!r}, data row {row + 1}")[rows]
    except AmbiguousNumberError:
        raise
    except InputError as error:
        if filled.str.fullmatch(_NUMERAL).mean() > _MOSTLY:
            warnings.warn(f"{error} Until then the column is text.", ProtmissWarning, stacklevel=2)
        return text
    if np.isnan(numbers).all():
        return text
    is_whole = np.all((np.abs(numbers) < 2**53) & (numbers == np.round(numbers)))
    return numbers.astype(np.int64) if is_whole else numbers
