"""Which of an export's quantities is read, and whether its program has normalised it."""

import re
from dataclasses import replace
from typing import Any

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.tables import header_key

RAW = "raw"
"""Asks for a quantity that the program has not normalised."""


def quantities(layout: Format, header: Header) -> dict[str, Format]:
    """Return the quantities that a file has, the default first, each with the layout that reads it."""
    found: dict[str, Format] = {}
    for spread in layout.spread:
        if spread.quantity not in found and header.spread_columns(layout, spread):
            found[spread.quantity] = replace(layout, spread=(replace(spread, is_on_request=False),))
    for name in layout.intensity.split(" | "):
        if name in header:
            found.setdefault(name, replace(layout, spread=(), intensity=name))
    return found


def reading_quantity(layout: Format, header: Header, quantity: str) -> Format | None:
    """Return the layout that reads `quantity`, if it is one that `layout` declares and the file has."""
    offered = quantities(layout, header).items()
    return next((chosen for name, chosen in offered if header_key(name) == header_key(quantity)), None)


def choose_quantity(layout: Format, header: Header, quantity: str | None) -> tuple[Format, dict[str, Any]]:
    """Return the layout that reads `quantity`, and what the experiment's provenance should say of it.

    `quantity` is a quantity's name, any column of a long table, `RAW`, or None for the format's choice.
    """
    offered = quantities(layout, header)
    raw = next((name for name in layout.raw_intensity.split(" | ") if name in offered), None)
    if quantity is None or quantity == RAW:
        default = header.value_columns(layout)
        name = next(name for name, each in offered.items() if header.value_columns(each) == default)
        name = raw if quantity == RAW and raw else name
        chosen = offered[name]
    elif declared := reading_quantity(layout, header, quantity):
        name, chosen = next(name for name, each in offered.items() if each == declared), declared
    elif layout.run and (at := header.find(quantity)) is not None:
        name, chosen = header.names[at], replace(layout, spread=(), intensity=quantity)
    else:
        raise InputError(
            f"{header.source_name} has no column {quantity!r} and no quantity of that name. "
            f"Give --quantity one of: {listing(list(offered), 12)}."
        )
    is_normalised = _is_normalised(chosen, header)
    plain = [name for name, each in offered.items() if not _is_normalised(each, header)]
    return chosen, {
        "quantity": name,
        "other_quantities": [other for other in offered if other != name],
        "is_normalised_by_program": is_normalised,
        "raw_quantity": (raw or next(iter(plain), None)) if is_normalised else None,
    }


def _is_normalised(layout: Format, header: Header) -> bool:
    name = header.names[header.value_columns(layout)[0].at]
    return bool(layout.normalised and re.search(layout.normalised, name, re.IGNORECASE))
