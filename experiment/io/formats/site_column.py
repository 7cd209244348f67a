"""The column ``site`` of the user's own wide or long table, which is not always of modified sites."""

import re
from dataclasses import replace

from protmiss.experiment.io.formats import site_names
from protmiss.experiment.io.formats.declaration import Format, Sites
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.run_columns import first_cells
from protmiss.experiment.io.tables import Table

SITE = "site | phosphosite"
_RESIDUE = "residue | amino acid"
_PROBABILITY = " | ".join(
    f"{word}{end}" for word in ("localization", "localisation") for end in (" probability", " prob", "")
)
_LABEL = r"(?![\d\s.,'’+-]+([eE][+-]?\d+)?$).*\d.*"  # has a digit, but is no number


def mostly_match(table: Table, header: Header, column: str, pattern: str) -> bool:
    """Tell whether a column is present, and most of its first cells have some form."""
    at = header.find(column)
    cells = [] if at is None else first_cells(table, at)
    return 2 * sum(re.fullmatch(pattern, cell) is not None for cell in cells) > len(cells)


def with_site_column(layout: Format, table: Table) -> Format:
    """Return the layout of a wide or long table, with sites as its unit if it may have them."""
    header = Header(table.header, table.name)
    has_residues = mostly_match(table, header, _RESIDUE, "[A-Za-z]{1,3}")
    if layout.run:  # only all the rows can tell
        column = SITE
    elif has_residues:
        column = f"{SITE} | position"
    else:
        column = next((name for name in (SITE, _RESIDUE) if mostly_match(table, header, name, _LABEL)), "")
    if column not in header:
        return layout
    columns = (column, _RESIDUE if has_residues else "")
    sites = Sites(
        columns, site_names.as_written, probability=_PROBABILITY, has_features=True, is_users_own=True
    )
    return replace(layout, sites=sites)
