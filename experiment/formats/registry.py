"""Every format, and the choice among them."""

from protmiss.experiment.errors import InputError
from protmiss.experiment.formats import generic, maxquant
from protmiss.experiment.formats.declaration import Format
from protmiss.experiment.formats.header import Header
from protmiss.experiment.tables import Table, header_key

# The first layout that fits is taken, so the least particular come last.
FORMATS: tuple[Format, ...] = (
    *maxquant.FORMATS,
    *generic.FORMATS,
)
FORMAT_NAMES = tuple(dict.fromkeys(layout.name for layout in FORMATS))


def is_export_header(cells: list[str]) -> bool:
    """Tell whether a row is the header of some known export."""
    header = Header(cells)
    return any(
        header.is_signed_by(layout) and (layout.rename or not header.lacking(layout)) for layout in FORMATS
    )


def choose_format(table: Table, name: str | None) -> tuple[Format, Header]:
    """Return the layout that fits the table, among those called `name` if one is given."""
    plain = Header(table.header, table.name)
    if name is None:
        layouts = [layout for layout in FORMATS if plain.is_signed_by(layout)]
    else:
        layouts = [layout for layout in FORMATS if header_key(layout.name) == header_key(name)]
        layouts.sort(key=lambda layout: not plain.is_signed_by(layout))
        if not layouts:
            raise InputError(f"Unknown format {name!r}. Choose one of: {', '.join(FORMAT_NAMES)}.")
    shown = ", ".join(repr(column[:40]) for column in table.header[:8]) + ", ..." * (len(table.header) > 8)
    if not layouts:
        raise InputError(
            f"{table.name} has an unknown format: its columns are {shown}. Give a search program's export "
            "with its header unchanged, or a table with the columns protein, peptide and one for each run. "
            f"If this is a sample table, give it with --samples. --format takes: {', '.join(FORMAT_NAMES)}."
        )
    shortfalls = []
    for layout in layouts:
        header = Header(layout.rename(table), table.name) if layout.rename else plain
        if not (lacking := header.lacking(layout)):
            return layout, header
        shortfalls.append((layout, lacking))
    layout, lacking = min(shortfalls, key=lambda shortfall: len(shortfall[1]))
    raise InputError(
        f"{table.name} cannot be read as the format {layout.name}: it has no column for {'; '.join(lacking)}. "
        f"Its columns are {shown}. Export it again with what is missing, or name another format with --format."
    )
