"""Which of an export's quantities is read, and whether its program has normalised it."""

import re
from dataclasses import replace
from typing import Any

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.header import Header, ValueColumn
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.tables import Table

RAW = "raw"
"""Asks for a quantity that the program has not normalised."""


def with_quantity(layout: Format, table: Table, quantity: str | None) -> Format:
    """Return the layout that reads `quantity`: a column's name, `RAW`, or None for the format's choice."""
    header = Header(table.header, table.name)
    if quantity is None:
        return layout
    if quantity == RAW:
        return replace(layout, intensity=layout.raw_intensity) if layout.raw_intensity in header else layout
    if any(column.run or column.channel for column in header.value_columns(layout)):
        raise InputError(
            f"{table.name} has a column for each run or channel, so {quantity!r} cannot be its one column of "
            "intensities. Leave out --quantity."
        )
    if quantity not in header:
        known = [name for name in layout.intensity.split(" | ") if name in header]
        raise InputError(
            f"{table.name} has no column {quantity!r}. Give --quantity one of: {listing(known, 8)}."
        )
    return replace(layout, intensity=quantity)


def describe_quantity(layout: Format, header: Header, columns: list[ValueColumn]) -> dict[str, Any]:
    """Return, for the experiment's provenance, what was read and whether the file has a raw alternative."""
    name = header.names[columns[0].at]
    if name == columns[0].run and not layout.normalised:  # a bare run's name says nothing of the quantity
        return {}
    is_normalised = bool(layout.normalised and re.search(layout.normalised, name, re.IGNORECASE))
    raw_at = header.find(layout.raw_intensity) if is_normalised else None
    return {
        "quantity": name if len(columns) == 1 else f"{name} and {len(columns) - 1:,} more columns",
        "is_normalised_by_program": is_normalised,
        "raw_quantity": None if raw_at is None else header.names[raw_at],
    }
