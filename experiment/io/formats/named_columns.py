"""Reading any table by the columns that the user names."""

import re
from dataclasses import dataclass, replace

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats import generic
from protmiss.experiment.io.formats.declaration import Format, Spread, ValueColumn
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.reshaping import select
from protmiss.experiment.io.formats.run_evidence import is_a_quantity
from protmiss.experiment.io.formats.site_column import with_site_column
from protmiss.experiment.io.names import listing, nearest
from protmiss.experiment.io.tables import Table, header_key

_PROTEIN, _RUN = "named protein", "named run"


@dataclass(frozen=True)
class NamedColumns:
    """The user's names of columns. In one of `intensity`, a star stands for the run's name."""

    protein: str | None = None
    peptide: tuple[str, ...] = ()
    run: str | None = None
    intensity: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def names(self) -> list[str]:
        """Every name that is given."""
        return [name for name in (self.protein, *self.peptide, self.run, *self.intensity) if name]

    def is_header(self, cells: list[str]) -> bool:
        """Tell whether a row has the columns that are named in full."""
        keys = {header_key(name) for name in self.names if "*" not in name}
        return bool(keys) and keys <= set(map(header_key, cells))

    def within(self, layout: Format, table: Table) -> tuple[Format, Table]:
        """Put the named protein and peptide in place of those of a layout, which keeps its filters."""
        names = {"protein": self.protein} if self.protein else {}
        names |= {f"peptide {number}": name for number, name in enumerate(self.peptide)}
        added = [(_position(table, name), f"named {role}") for role, name in names.items()]
        taken = [*map(header_key, names.values()), *(name for _, name in added)]
        skipped = " | ".join([layout.protein, layout.sequence, *taken])
        spread = tuple(replace(each, skip=f"{each.skip} | {skipped}".strip(" |")) for each in layout.spread)
        layout = replace(layout, spread=spread)
        if self.protein:
            layout = replace(layout, protein=_PROTEIN, group="", tidy_protein=None)
            layout = replace(layout, sites=layout.sites and replace(layout.sites, name=None))
        if parts := [name for _, name in added if name != _PROTEIN]:
            layout = replace(
                layout, sequence=parts[0], modifications=tuple(parts[1:]), charge="", precursor=""
            )
        return layout, select(table, [*enumerate(table.header), *added])

    def alone(self, table: Table) -> tuple[Format, Table]:
        """Return a layout of nothing but the named columns, and those that our own tables may have."""
        header = Header(table.header)
        if not self.protein and "protein" not in header:
            raise InputError(f"Name the column of {table.name} that has the proteins, with --protein-column.")
        is_our_long_table = not self.intensity and all(name in header for name in generic.LONG.signature)
        base = generic.LONG if self.run or is_our_long_table else generic.WIDE
        layout, table = replace(self, protein=self.protein or "protein").within(base, table)
        layout = replace(layout, name="columns")
        if not self.protein:
            layout = with_site_column(layout, table)
        if self.run:
            layout = replace(layout, run=_RUN)
            table = select(table, [*enumerate(table.header), (_position(table, self.run), _RUN)])
            if len(self.intensity) > 1 or not (self.intensity or "intensity" in header):
                raise InputError(
                    f"With --run-column, give --intensity-column the one column of {table.name} to read."
                )
        if not self.intensity:
            return layout, table
        picked = (
            (ValueColumn(_position(table, self.intensity[0])),) if self.run else self._runs(layout, table)
        )
        quantity = Spread(", ".join(self.intensity[:4]) + ", ..." * (len(self.intensity) > 4), "(?P<run>.+)")
        return replace(layout, picked=picked, spread=(quantity,), intensity="", hallmark=""), table

    def _runs(self, layout: Format, table: Table) -> tuple[ValueColumn, ...]:
        free = [column.at for column in Header(table.header).spread_columns(layout, layout.spread[0])]
        picked: dict[int, ValueColumn] = {}
        for name in self.intensity:
            if "*" not in name or name in table.header:
                at = _position(table, name)
                picked[at] = ValueColumn(at, table.header[at])
            elif matched := _matching(name, {at: table.header[at] for at in free}, len(self.intensity) == 1):
                picked = matched | picked
            else:
                raise _absent(table, name)
        return tuple(picked[at] for at in sorted(picked))


def _matching(pattern: str, names: dict[int, str], is_only_pattern: bool) -> dict[int, ValueColumn]:
    if pattern.count("*") > 1:
        raise InputError(f"--intensity-column takes one star, for the run's name, and {pattern!r} has more.")
    start, end = pattern.split("*")
    match = re.compile(f"{re.escape(start)}(.+){re.escape(end)}", re.IGNORECASE).fullmatch
    # In "ctl_*" the star stands for only a part of the name, and in "Area *" for all of it.
    is_quantity_apart = is_only_pattern and (
        bool(end) or start.endswith((" ", ":", ".")) or is_a_quantity(start)
    )
    found = ((at, name, match(name)) for at, name in names.items())
    return {
        at: ValueColumn(at, run[1].strip() if is_quantity_apart else name) for at, name, run in found if run
    }


def _position(table: Table, name: str) -> int:
    exact = [at for at, column in enumerate(table.header) if column == name]
    alike = exact or [at for at, column in enumerate(table.header) if header_key(column) == header_key(name)]
    if len(alike) > 1:
        raise InputError(f"{table.name} has two columns named {name!r}. Rename or remove one.")
    if not alike:
        raise _absent(table, name)
    return alike[0]


def _absent(table: Table, name: str) -> InputError:
    columns = [column for column in table.header if not column.startswith("named ")]
    shown, suggestion = listing([column[:40] for column in columns]), nearest([name], columns)
    return InputError(
        f"{table.name} has no column {name!r}. Its columns are {shown}. "
        + (f"{suggestion}." if suggestion else "Name one of those.")
    )
