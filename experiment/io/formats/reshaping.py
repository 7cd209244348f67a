"""Bringing an awkward table to a plain one before the engine sees it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.tables import Table, as_bytes

PIVOTED_HEADER = "Pivoted header"
"""A column that `unpivot_runs` adds: the name of each run's first column, by which a sample table may go."""


def select(table: Table, columns: Sequence[tuple[int, str]]) -> Table:
    """Keep only some columns, each given by its position and its new name."""
    positions = [at for at, _ in columns]

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        needed = sorted({positions[at] for at in wanted})
        for arrays in table.batches(needed):
            by_position = dict(zip(needed, arrays, strict=True))
            yield [by_position[positions[at]] for at in wanted]

    below = [[row[at] if at < len(row) else "" for at in positions] for row in table.below]
    return replace(table, header=[name for _, name in columns], batches=batches, above=[], below=below)


def unpivot(
    table: Table, blocks: Mapping[str, Mapping[str, int]], keys: Mapping[str, Mapping[str, str]]
) -> Table:
    """Stack the blocks of columns that a table repeats, as for each run.

    Parameters
    ----------
    blocks
        By the block's name, the position of each of its measures.
    keys
        Columns to add, each with the text that it has in each block.
    """
    pivoted = {at for columns in blocks.values() for at in columns.values()}
    fixed = [at for at in range(len(table.header)) if at not in pivoted]
    measures = list(dict.fromkeys(name for columns in blocks.values() for name in columns))
    header = [*(table.header[at] for at in fixed), *measures, *keys]

    def source(block: str, at: int) -> int | str:
        if at < len(fixed):
            return fixed[at]
        if at >= len(fixed) + len(measures):
            return keys[header[at]][block]
        if header[at] not in blocks[block]:
            raise InputError(
                f"{table.name} has no column of {header[at]!r} for {block!r}, as it has for the others. "
                f"Export it again with the same columns for each, or remove those of {block!r}."
            )
        return blocks[block][header[at]]

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        sources = [[source(block, at) for at in wanted] for block in blocks]
        needed = sorted({at for positions in sources for at in positions if isinstance(at, int)})
        for arrays in table.batches(needed):
            by_position, rows = dict(zip(needed, arrays, strict=True)), len(arrays[0])
            limits.check_cells(rows * len(blocks), len(wanted), table.name)
            pieces = [
                [by_position[at] if isinstance(at, int) else pa.repeat(at, rows) for at in positions]
                for positions in sources
            ]
            yield [pa.concat_arrays(list(map(as_bytes, parts))) for parts in zip(*pieces, strict=True)]

    return replace(table, header=header, batches=batches)


def unpivot_runs(table: Table, pattern: str, run_column: str) -> Table:
    """Make a long table of one that repeats its columns for each run.

    `pattern` splits such a column's name into the groups ``run`` and ``measure``.
    """
    runs: dict[str, dict[str, int]] = defaultdict(dict)
    for at, name in enumerate(table.header):
        match = re.fullmatch(pattern, name, re.IGNORECASE) if len(name) < 1000 else None
        if match and runs[match["run"]].setdefault(match["measure"], at) != at:
            raise InputError(f"{table.name} has two runs named {match['run']!r}. Rename one.")
    if not runs:
        return table
    limits.check_runs(len(runs), table.name)
    headers = {run: table.header[min(columns.values())] for run, columns in runs.items()}
    return unpivot(table, runs, {run_column: {run: run for run in runs}, PIVOTED_HEADER: headers})
