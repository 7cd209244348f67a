"""Finding a declaration's columns in a header."""

import re
from collections import defaultdict
from collections.abc import Sequence

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import DESCRIPTIONS, Format, Spread, ValueColumn
from protmiss.experiment.io.tables import header_key


class Header:
    """A row of column names, to be searched whatever their case and punctuation."""

    def __init__(self, names: Sequence[str], source_name: str = "") -> None:
        self.names = [name.strip() for name in names]
        self.source_name = source_name
        self._positions = defaultdict(list)
        for at, name in enumerate(self.names):
            self._positions[header_key(name)].append(at)
        self._keys = "\n".join(["", *self._positions, ""])

    def _candidates(self, column: str) -> list[int]:
        for name in column.split(" | ") if column else []:
            if found := self._positions.get(header_key(name)):
                return [at for at in found if self.names[at].casefold() == name.casefold()] or found
        return []

    def __contains__(self, column: str) -> bool:
        return any(map(self._has, column.split(" | "))) if column else False

    def _has(self, name: str) -> bool:
        key = header_key(name)
        if name.startswith("* "):
            return self._keys.count(f"{key}\n") > (key in self._positions)
        if name.endswith(" *"):
            return self._keys.count(f"\n{key}") > (key in self._positions)
        return key in self._positions

    def find(self, column: str) -> int | None:
        """Return the position of the most preferred alternative that is present."""
        found = self._candidates(column)
        if len(found) > 1:
            raise InputError(
                f"{self.source_name} has two columns named {self.names[found[0]]!r}. Rename or remove one."
            )
        return found[0] if found else None

    def value_columns(self, layout: Format) -> list[ValueColumn]:
        """Return the columns that hold intensities."""
        if layout.picked:
            return list(layout.picked)
        for spread in layout.spread:
            if not spread.is_on_request and (found := self.spread_columns(layout, spread)):
                return found
        return [ValueColumn(at) for at in self._candidates(layout.intensity)]

    def spread_columns(self, layout: Format, spread: Spread) -> list[ValueColumn]:
        """Return the columns that one of a layout's spreads matches."""
        if spread.needs and spread.needs not in self:
            return []
        described = [layout.protein, layout.gene, layout.sequence, layout.charge, layout.precursor]
        described += [
            layout.group,
            *layout.modifications,
            spread.skip,
            DESCRIPTIONS,
            *(rule.column for rule in layout.filters),
        ]
        if layout.sites:
            described += [*layout.sites.columns, layout.sites.probability]
        taken = {at for column in described for name in column.split(" | ") for at in self._candidates(name)}
        pattern = re.compile(spread.pattern.replace(" ", r"[\s._:]+"), re.IGNORECASE)
        # The length guard keeps patterns from backtracking over a line that is no header at all.
        return [
            ValueColumn(at, **match.groupdict(""))
            for at, name in enumerate(self.names)
            if at not in taken and len(name) < 1000 and (match := pattern.fullmatch(name))
        ]

    def lacking(self, layout: Format) -> list[str]:
        """Describe each essential column of a layout that is absent."""
        feature = " | ".join(filter(None, [layout.sequence, layout.precursor]))
        columns = [layout.protein, layout.run, "" if layout.is_curated else feature]
        columns += layout.sites.needs if layout.sites else ()
        absent = [column.replace(" | ", " or ") for column in columns if column and column not in self]
        if not self.value_columns(layout):
            absent.append(layout.intensity.replace(" | ", " or ") or "each run's intensities")
        return absent

    def is_signed_by(self, layout: Format) -> bool:
        """Tell whether the columns that mark a layout are present."""
        marks = [layout.protein, *layout.signature]
        return all(column in self for column in marks) and layout.without not in self

    def is_surely(self, layout: Format) -> bool:
        """Tell whether a header that has a layout's signature could be no other program's."""
        return not layout.hallmark or layout.hallmark in self
