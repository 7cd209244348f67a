"""Matrices saved by Perseus, which says itself which of their columns are samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats import maxquant
from protmiss.experiment.io.formats.declaration import DESCRIPTIONS, Format, Spread, every_other_column
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.reshaping import select
from protmiss.experiment.io.tables import Table, as_bytes, header_key

_TYPES = "#!{Type}"
_TYPE_PREFIX = re.compile(r"([CNTM])(:[ .]|\.\.)", re.IGNORECASE)
_PROTEIN = (
    "Majority protein IDs | Leading razor protein | Protein.Group | PG.ProteinGroups | Protein IDs | Protein"
    " | Protein ID | Proteins | Master Protein Accessions | Accession | Gene names | Genes | Gene"
)
_GENE = "Gene names | Genes | PG.Genes | Gene | Gene Symbol"
_SEQUENCE = "Modified sequence | Sequence | Peptide Sequence | Stripped.Sequence"
_CHARGE = "Charge | Precursor.Charge"
_QUANTITIES = ("LFQ intensity", "Intensity", "iBAQ")
_FILTERS = (*maxquant.FILTERS, maxquant.ONLY_BY_SITE)


def _column_types(table: Table) -> list[str]:
    """Return each column's type, E for a sample's, from the row of types or the header, if any."""
    for row in table.below:
        if _TYPES in "".join(row):
            return [cell.replace(_TYPES, "").strip() for cell in row]
    prefixes = [_TYPE_PREFIX.match(name) for name in table.header]
    types = [
        prefix[1].upper() if prefix else "E" if name else ""
        for prefix, name in zip(prefixes, table.header, strict=True)
    ]
    texts = Header([name[3:] for name, kind in zip(table.header, types, strict=True) if kind == "T"])
    return types if _PROTEIN in texts else []  # runs may be named "T: 0h" too


def is_matrix(table: Table) -> bool:
    """Tell whether Perseus saved a table."""
    return bool(_column_types(table))


def _has_named_quantities(table: Table) -> bool:
    """Tell whether every main column begins with its quantity. Users rename some, or all."""
    main = [name for name, kind in zip(table.header, _column_types(table), strict=False) if kind == "E"]
    return bool(main) and all(
        header_key(name).startswith(tuple(map(header_key, _QUANTITIES))) for name in main
    )


def _is_annotation(row: list[str]) -> bool:
    return any(cell.lstrip().startswith("#!") for cell in row)


def untyped_names(table: Table) -> list[str]:
    """Return the header without the prefixes that give the columns' types."""
    is_typed = is_matrix(table)
    return [name[3:] if is_typed and _TYPE_PREFIX.match(name) else name for name in table.header]


def main_columns(table: Table, also: Sequence[str] = ()) -> Table:
    """Keep the samples, the columns that name a row and those in `also`, without the rows of annotations."""
    if not (types := _column_types(table)):
        raise InputError(
            f"{table.name} has no row {_TYPES} under its header, as Perseus writes. Leave out --format."
        )
    names, header = untyped_names(table), Header(untyped_names(table), table.name)
    needed = [
        *map(header_key, also),
        _PROTEIN,
        _GENE,
        _SEQUENCE,
        _CHARGE,
        DESCRIPTIONS,
        *(rule.column for rule in _FILTERS),
    ]
    main = {at for at, kind in enumerate(types[: len(names)]) if kind == "E"}
    kept = sorted(main.union(at for at in map(header.find, needed) if at is not None))
    annotations = sum(map(_is_annotation, table.below))
    if not all(map(_is_annotation, table.below[:annotations])):
        raise InputError(
            f"{table.name} has Perseus's rows of annotations among its data. Move them to the top."
        )
    has_triples = any(";" in row[at] for row in table.below[annotations:] for at in main if at < len(row))

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        to_skip = annotations
        for arrays in table.batches(wanted):
            rest, to_skip = [array[to_skip:] for array in arrays], max(0, to_skip - len(arrays[0]))
            yield [
                _measured_values(array) if has_triples and at in main else array
                for at, array in zip(wanted, rest, strict=True)
            ]

    data = replace(table, batches=batches, below=[] if has_triples else table.below[annotations:])
    return select(data, [(at, names[at]) for at in kept])


def _measured_values(cells: pa.Array) -> pa.Array:
    """Reduce cells of the form value;is imputed;quality to the values that were not imputed."""
    return pc.replace_substring_regex(as_bytes(cells), r"(?i)^[^;]*;true.*|;.*", "")


MATRIX = Format(
    "perseus",
    protein=_PROTEIN,
    recognise=is_matrix,
    gene=_GENE,
    sequence=_SEQUENCE,
    charge=_CHARGE,
    spread=(every_other_column(quantity="main columns"),),
    normalised="^LFQ",
    filters=_FILTERS,
    is_curated=True,
    may_be_logged=True,
    reshape=main_columns,
)
BY_QUANTITY = replace(
    MATRIX,
    recognise=_has_named_quantities,
    spread=tuple(Spread(kind, f"{kind} (?P<run>.+)") for kind in _QUANTITIES),
)

FORMATS = (BY_QUANTITY, MATRIX)


def layout_of(table: Table) -> Format:
    """Return the layout of a matrix, whatever its column of proteins is called."""
    return BY_QUANTITY if _has_named_quantities(table) else MATRIX
