"""Every format, and the choice among them."""

from functools import partial

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats import (
    alphax,
    biognosys,
    diann,
    discoverer,
    flashlfq,
    fragpipe,
    generic,
    maxquant,
    openswath,
    others,
    peaks,
    perseus,
    progenesis,
    quantms,
    site_tables,
    skyline,
)
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.quantity import reading_quantity
from protmiss.experiment.io.formats.run_columns import HOW_TO_NAME_COLUMNS
from protmiss.experiment.io.formats.unusable import is_unusable_header
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.tables import Table, header_key

# The first layout that fits is taken, so the least particular come last.
FORMATS: tuple[Format, ...] = (
    *site_tables.PERSEUS_FORMATS,
    *perseus.FORMATS,
    *site_tables.FORMATS,
    *others.FORMATS,
    *progenesis.FORMATS,
    *openswath.FORMATS,
    *peaks.FORMATS,
    *flashlfq.FORMATS,
    *alphax.FORMATS,
    *quantms.FORMATS,
    *maxquant.FORMATS,
    *fragpipe.LABELLED_FORMATS,
    *diann.FORMATS,
    *biognosys.FORMATS,
    *discoverer.FORMATS,
    *skyline.FORMATS,
    *fragpipe.FORMATS,
    *generic.FORMATS,
)
FORMAT_NAMES = sorted({layout.name for layout in FORMATS})


def is_export_header(cells: list[str], quantity: str | None = None) -> bool:
    """Tell whether a row is the header of some known export, and one that has `quantity` if it is given."""
    header = Header(cells)

    def is_complete(layout: Format) -> bool:
        if quantity and quantity not in header:
            return reading_quantity(layout, header, quantity) is not None
        return not header.lacking(layout)

    signed = (layout for layout in FORMATS if not layout.recognise and header.is_signed_by(layout))
    return any(layout.reshape or is_complete(layout) for layout in signed) or is_unusable_header(header)


def _is_signed(table: Table, header: Header, layout: Format) -> bool:
    return layout.recognise(table) if layout.recognise else header.is_signed_by(layout)


def site_format_of(table: Table) -> str | None:
    """Return the format of a program's table of sites, or None for any other table."""
    is_signed = partial(_is_signed, table, Header(table.header))
    return next((layout.name for layout in FORMATS if layout.sites and is_signed(layout)), None)


def _candidates(table: Table, name: str | None, quantity: str | None) -> list[Format]:
    header = Header(table.header)
    is_signed = partial(_is_signed, table, header)
    if name is None:
        signed = list(filter(is_signed, FORMATS))
        if signed and signed[0].sites and not quantity:  # an incomplete one must not be read by protein
            return [layout for layout in signed if layout.sites]
        # As a wide table, a program's incomplete export would have its counts and masses read as runs.
        is_a_programs = any(layout.name != "wide" and header.is_surely(layout) for layout in signed)
        return [layout for layout in signed if layout.name != "wide" or not is_a_programs]
    named = [layout for layout in FORMATS if header_key(layout.name) == header_key(name)]
    if not named:
        raise InputError(f"Unknown format {name!r}. Choose one of: {', '.join(FORMAT_NAMES)}.")
    signed = list(filter(is_signed, named))
    if signed and signed[0].sites:
        return [layout for layout in signed if layout.sites]
    return signed + [layout for layout in named if layout not in signed]


def choose_format(table: Table, name: str | None, quantity: str | None = None) -> tuple[Format, Table]:
    """Return the layout that fits, among those called `name` if one is given, and the table in its shape.

    Of a file's layouts, as for its precursors and its proteins, the one that declares `quantity` is taken.
    """
    fitting, shortfalls = [], []
    for layout in _candidates(table, name, quantity):
        shaped = layout.reshape(table) if layout.reshape else table
        header = Header(shaped.header)
        asked = reading_quantity(layout, header, quantity) if quantity else None
        if lacking := header.lacking(asked or layout):
            if name or header.is_surely(layout):
                shortfalls.append((layout, lacking))
        elif asked or not quantity:
            return layout, shaped
        else:
            fitting.append((layout, shaped))
    if fitting:
        return fitting[0]
    columns = listing([column[:40] for column in table.header], 8)
    if not shortfalls:
        raise InputError(
            f"{table.name} has an unknown format: its columns are {columns}. {HOW_TO_NAME_COLUMNS} "
            "If it is a sample table, give it with --samples."
        )
    layout, lacking = min(shortfalls, key=lambda shortfall: len(shortfall[1]))
    raise InputError(
        f"{table.name} cannot be read as the format {layout.name}: it has no column for "
        f"{'; '.join(lacking)}. Its columns are {columns}. Export it again with what is missing. "
        f"{HOW_TO_NAME_COLUMNS}"
    )
