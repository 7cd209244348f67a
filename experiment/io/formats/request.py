"""From a file and what the user has said of it to the layout, the quantity and the export."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats import perseus
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.engine import Export, read_export
from protmiss.experiment.io.formats.filters import Thresholds
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.known_runs import KnownRuns
from protmiss.experiment.io.formats.named_columns import NamedColumns
from protmiss.experiment.io.formats.quantity import RAW, choose_quantity
from protmiss.experiment.io.formats.registry import choose_format, is_export_header
from protmiss.experiment.io.formats.unusable import refuse_unusable
from protmiss.experiment.io.tables import Source, Spelling, Table, open_table


@dataclass(frozen=True)
class Request:
    """The user's say in reading a table."""

    format: str | None
    quantity: str | None
    columns: NamedColumns
    scale: str | None
    thresholds: Thresholds
    known_runs: KnownRuns

    @property
    def named_quantity(self) -> str | None:
        """The quantity, if it is asked for by its name."""
        return None if self.quantity == RAW else self.quantity

    def is_header(self, cells: list[str]) -> bool:
        """Tell whether a row heads the table that is asked for."""
        return self.columns.is_header(cells) if self.columns else is_export_header(cells, self.named_quantity)


def read_as_requested(source: Source, spelling: Spelling, request: Request) -> tuple[str, Export]:
    """Return the name of the format that a table was read as, and what it holds."""
    table = open_table(source, spelling, request.is_header)
    layout, table = _by_named_columns(table, request) if request.columns else _by_format(table, request)
    layout, quantity = choose_quantity(layout, Header(table.header, table.name), request.quantity)
    known_runs = replace(request.known_runs, names=[*request.known_runs.names, *request.columns.intensity])
    export = read_export(table, layout, request.thresholds, request.scale, known_runs)
    return layout.name, replace(export, quantity=quantity)


def _by_format(table: Table, request: Request) -> tuple[Format, Table]:
    try:
        chosen = choose_format(table, request.format, request.named_quantity)
    except InputError:
        refuse_unusable(table, is_insisted_on=False)  # which says more than that a column is lacking
        raise
    refuse_unusable(table, is_insisted_on=bool(request.format or request.named_quantity))
    return chosen


def _by_named_columns(table: Table, request: Request) -> tuple[Format, Table]:
    columns = request.columns
    refuse_unusable(table, is_insisted_on=True, is_protein_named=bool(columns.protein))
    if (columns.run or columns.intensity) and (request.format or request.named_quantity):
        raise InputError(
            f"--intensity-column and --run-column say what to read of {table.name}. "
            "Leave out --format and --quantity."
        )
    if perseus.is_matrix(table):
        layout = perseus.layout_of(table)
        table = perseus.main_columns(table, also=columns.names)
        if columns.intensity:
            layout, table = columns.alone(table)
            return replace(layout, may_be_logged=True, filters=perseus.MATRIX.filters), table
        return columns.within(layout, table)
    if not (columns.run or columns.intensity or request.format in ("wide", "long")):
        recognised = None
        with nullcontext() if request.format else suppress(InputError):
            recognised = choose_format(table, request.format, request.named_quantity)
        if recognised and recognised[0].name != "wide":
            return columns.within(*recognised)
    return columns.alone(table)
