"""From a file and what the user has said of it to the layout, the quantity and the export."""

import warnings
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats import perseus
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.engine import Export, read_export
from protmiss.experiment.io.formats.filters import Thresholds
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.known_runs import KnownRuns
from protmiss.experiment.io.formats.named_columns import NamedColumns
from protmiss.experiment.io.formats.quantity import RAW, choose_quantity
from protmiss.experiment.io.formats.registry import choose_format, is_export_header, site_format_of
from protmiss.experiment.io.formats.site_column import SITE, with_site_column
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
    layout, shaped = _by_named_columns(table, request) if request.columns else _by_format(table, request)
    _check_kind(table, layout, request)
    table = shaped
    layout, quantity = choose_quantity(layout, Header(table.header, table.name), request.quantity)
    known_runs = replace(request.known_runs, names=[*request.known_runs.names, *request.columns.intensity])
    export = read_export(table, layout, request.thresholds, request.scale, known_runs)
    return layout.name, replace(export, quantity=quantity)


def _by_format(table: Table, request: Request) -> tuple[Format, Table]:
    try:
        layout, shaped = choose_format(table, request.format, request.named_quantity)
    except InputError:
        # This says more than that a column is lacking.
        refuse_unusable(table, is_insisted_on=False, is_unit_settled=True)
        raise
    return _with_own_sites(layout, shaped), shaped


def _with_own_sites(layout: Format, table: Table) -> Format:
    return with_site_column(layout, table) if layout.name in ("wide", "long") else layout


def _check_kind(table: Table, layout: Format, request: Request) -> None:
    """Refuse a file that cannot serve, or warn of it and of sites that are merged if the user insists."""
    is_unit_settled = bool(layout.sites or request.columns.protein)
    if not is_unit_settled and (site_format := site_format_of(table)):
        is_unit_settled = True
        warnings.warn(
            f"{table.name} is a table of modified sites ({site_format}), which were merged into their "
            "proteins. For one result a site, name no format, quantity or columns.",
            ProtmissWarning,
            stacklevel=2,
        )
    if not is_unit_settled and (at := Header(table.header, table.name).find(SITE)) is not None:
        name = table.header[at]
        is_unit_settled = name in request.columns.intensity or request.known_runs.are_listed([name])[0]
    is_insisted_on = bool(request.format or request.named_quantity or request.columns)
    refuse_unusable(table, is_insisted_on, is_unit_settled)


def _by_named_columns(table: Table, request: Request) -> tuple[Format, Table]:
    columns = request.columns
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
            layout, shaped = recognised
            return columns.within(layout if columns.protein else _with_own_sites(layout, shaped), shaped)
    return columns.alone(table)
