"""MaxQuant's columns for the singly, doubly and more often modified forms of a site, as rows."""

import re
from collections import defaultdict
from dataclasses import replace

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.reshaping import select, unpivot
from protmiss.experiment.io.tables import Table, header_key

MULTIPLICITY = "Multiplicity"
_SPLIT = re.compile(r"(?P<whole>.+)___(?P<multiplicity>\d)")
_RESPELT = re.compile(r"(.*[^\W_])[\W_]+[123]")
_QUANTITY = re.compile(r"(?i)(reporter[\W_]+)?intensity")
_MARKS_SILAC = header_key("Intensity L")


def _refuse_respelt(table: Table, layout: Format) -> None:
    """Refuse a header that has lost the three underscores, since each multiplicity would pass for a run."""
    runs = [table.header[column.at] for column in Header(table.header).value_columns(layout)]
    known = set(runs)
    parts = [name for name in runs if (found := _RESPELT.fullmatch(name)) and found[1] in known]
    if 2 * len(parts) > len(runs):
        raise InputError(
            f"{table.name} has columns such as {parts[0]!r}, which seem to be a run's multiplicities under "
            "changed names. Give the header as MaxQuant wrote it, with ___1, ___2 and ___3."
        )


def stack_multiplicities(table: Table, layout: Format) -> Table:
    """Give each multiplicity a row without the sums, or keep only the sums if the runs are not split."""
    split = {at: found for at, name in enumerate(table.header) if (found := _SPLIT.fullmatch(name))}
    if not split:
        _refuse_respelt(table, layout)
        return table
    plain = [(at, name) for at, name in enumerate(table.header) if at not in split]
    wholes = dict.fromkeys(found["whole"] for found in split.values())
    header = Header([*(name for _, name in plain if name not in wholes), *wholes])
    runs = [header.names[column.at] for column in header.value_columns(layout)]
    unsplit = [name for name in runs if name not in wholes]
    if unsplit and set(runs) <= set(table.header):
        return select(table, plain)
    if unsplit:
        raise InputError(
            f"{table.name} has columns for each multiplicity of some runs, but not of {unsplit[0]!r}. "
            "Give the table as MaxQuant wrote it."
        )

    def is_sum(name: str) -> bool:
        return name in wholes or bool(_QUANTITY.match(name) and header_key(name) != _MARKS_SILAC)

    fixed = [(at, name) for at, name in plain if not is_sum(name) and name != MULTIPLICITY]
    blocks: dict[str, dict[str, int]] = defaultdict(dict)
    for at, found in enumerate(split.values(), len(fixed)):
        if blocks[f"___{found['multiplicity']}"].setdefault(found["whole"], at) != at:
            raise InputError(f"{table.name} has two columns named {found[0]!r}. Rename or remove one.")
    table = select(table, [*fixed, *((at, table.header[at]) for at in split)])
    stacked = unpivot(table, blocks, {MULTIPLICITY: {block: block for block in blocks}})
    measures = stacked.header[len(fixed) : -1]
    below = [
        [*row[: len(fixed)], *(row[columns[name]] if name in columns else "" for name in measures), block]
        for block, columns in blocks.items()
        for row in table.below
    ]
    return replace(stacked, below=below)
