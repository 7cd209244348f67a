"""Bringing two awkward layouts to a plain one before the engine sees them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.tables import Table, as_bytes, header_key


def unpivot(table: Table, pattern: str, run_column: str) -> Table:
    """Make a long table of one that repeats its columns for each run.

    `pattern` splits such a column's name into the groups ``run`` and ``measure``.
    """
    fixed: list[int] = []
    runs: dict[str, dict[str, int]] = defaultdict(dict)
    for at, name in enumerate(table.header):
        if len(name) >= 1000 or not (match := re.fullmatch(pattern, name, re.IGNORECASE)):
            fixed.append(at)
        elif runs[match["run"]].setdefault(match["measure"], at) != at:
            raise InputError(f"{table.name} has two runs named {match['run']!r}. Rename one.")
    if not runs:
        return table
    limits.check_runs(len(runs), table.name)
    measures = [name for name in next(iter(runs.values())) if all(name in run for run in runs.values())]
    header = [*(table.header[at] for at in fixed), *measures, run_column]

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        sources = {
            run: [[*fixed, *(columns[name] for name in measures), None][at] for at in wanted]
            for run, columns in runs.items()
        }
        needed = sorted({at for positions in sources.values() for at in positions if at is not None})
        for arrays in table.batches(needed):
            by_position, rows = dict(zip(needed, arrays, strict=True)), len(arrays[0])
            pieces = [
                [pa.repeat(run, rows) if at is None else by_position[at] for at in positions]
                for run, positions in sources.items()
            ]
            yield [pa.concat_arrays(list(map(as_bytes, parts))) for parts in zip(*pieces, strict=True)]

    return replace(table, header=header, batches=batches)


def name_progenesis_blocks(table: Table) -> Table:
    """Fold the two rows above the header, of blocks and of conditions, into the names of raw abundances."""
    for row, blocks in enumerate(table.above):
        if "rawabundance" not in (keys := [header_key(cell) for cell in blocks]):
            continue
        conditions = table.above[row + 1] if row + 1 < len(table.above) else []
        header, condition, start = list(table.header), "", keys.index("rawabundance")
        for at in range(start, len(header)):
            # R fills empty names with X.1, X.2 and so on.
            if at > start and at < len(keys) and not re.fullmatch(r"(x\d*|unnamed\d+)?", keys[at]):
                break
            condition = (conditions[at].strip() if at < len(conditions) else "") or condition
            if header[at]:
                header[at] = f"Raw abundance of {header[at]}" + (f"\tin\t{condition}" if condition else "")
        return replace(table, header=header)
    return table
