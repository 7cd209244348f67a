"""Every format, and the choice among them."""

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
    *perseus.FORMATS,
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


def _candidates(table: Table, name: str | None) -> list[Format]:
    header = Header(table.header)

    def is_signed(layout: Format) -> bool:
        return layout.recognise(table) if layout.recognise else header.is_signed_by(layout)

    if name is None:
        signed = list(filter(is_signed, FORMATS))
        # As a wide table, a program's incomplete export would have its counts and masses read as runs.
        is_a_programs = any(layout.name != "wide" and header.is_surely(layout) for layout in signed)
        return [layout for layout in signed if layout.name != "wide" or not is_a_programs]
    named = [layout for layout in FORMATS if header_key(layout.name) == header_key(name)]
    if not named:
        raise InputError(f"Unknown format {name!r}. Choose one of: {', '.join(FORMAT_NAMES)}.")
    return sorted(named, key=lambda layout: not is_signed(layout))


def choose_format(table: Table, name: str | None, quantity: str | None = None) -> tuple[Format, Table]:
    """Return the layout that fits, among those called `name` if one is given, and the table in its shape.

    Of a file's layouts, as for its precursors and its proteins, the one that declares `quantity` is taken.
    """
    fitting, shortfalls = [], []
    for layout in _candidates(table, name):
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
