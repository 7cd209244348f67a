"""Every format, and the choice among them."""

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats import (
    biognosys,
    diann,
    discoverer,
    fragpipe,
    generic,
    maxquant,
    others,
    skyline,
)
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.tables import Table, header_key

# The first layout that fits is taken, so the least particular come last.
FORMATS: tuple[Format, ...] = (
    *others.FORMATS,
    *maxquant.FORMATS,
    *diann.FORMATS,
    *biognosys.FORMATS,
    *discoverer.FORMATS,
    *skyline.FORMATS,
    *fragpipe.FORMATS,
    *generic.FORMATS,
)
FORMAT_NAMES = sorted({layout.name for layout in FORMATS})


def is_export_header(cells: list[str]) -> bool:
    """Tell whether a row is the header of some known export."""
    header = Header(cells)
    return any(
        header.is_signed_by(layout) and (layout.reshape or not header.lacking(layout)) for layout in FORMATS
    )


def _candidates(header: Header, name: str | None) -> list[Format]:
    if name is None:
        signed = [layout for layout in FORMATS if header.is_signed_by(layout)]
        # As a wide table, a program's incomplete export would have its counts and masses read as runs.
        return [layout for layout in signed if layout is not generic.WIDE] or signed
    named = [layout for layout in FORMATS if header_key(layout.name) == header_key(name)]
    if not named:
        raise InputError(f"Unknown format {name!r}. Choose one of: {', '.join(FORMAT_NAMES)}.")
    return sorted(named, key=lambda layout: not header.is_signed_by(layout))


def choose_format(table: Table, name: str | None) -> tuple[Format, Table]:
    """Return the layout that fits, among those called `name` if one is given, and the table in its shape."""
    shortfalls = []
    for layout in _candidates(Header(table.header), name):
        shaped = layout.reshape(table) if layout.reshape else table
        if not (lacking := Header(shaped.header).lacking(layout)):
            return layout, shaped
        shortfalls.append((layout, lacking))
    columns = listing([column[:40] for column in table.header], 8)
    if not shortfalls:
        raise InputError(
            f"{table.name} has an unknown format: its columns are {columns}. Give a search program's export "
            "with its header unchanged, or a table with the columns protein, peptide and one for each run. "
            f"If this is a sample table, give it with --samples. --format takes: {', '.join(FORMAT_NAMES)}."
        )
    layout, lacking = min(shortfalls, key=lambda shortfall: len(shortfall[1]))
    raise InputError(
        f"{table.name} cannot be read as the format {layout.name}: it has no column for "
        f"{'; '.join(lacking)}. Its columns are {columns}. Export it again with what is missing, "
        "or name another format with --format."
    )
