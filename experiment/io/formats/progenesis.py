"""Progenesis QI's peptide and protein measurements, whose header has three rows."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import NO, Flag, Format, Spread
from protmiss.experiment.io.tables import Table, header_key

_BLOCKS = {"rawabundance": "Raw abundance", "normalizedabundance": "Normalized abundance"}
_ION = "Ion number"
_VARIABLE_MODIFICATIONS = "Variable modifications ([position] description)"


def _abundance_blocks(titles: list[str], table: Table) -> dict[str, range]:
    """Return the columns under each title of abundances."""
    # R fills empty names with X.1, X.2 and so on.
    keys = [re.sub(r"^(x\d*|unnamed\d+)$", "", header_key(cell)) for cell in titles[: len(table.header)]]
    starts = [at for at, key in enumerate(keys) if key]
    spans = pairwise([*starts, len(table.header)])
    blocks = {_BLOCKS[keys[start]]: range(start, end) for start, end in spans if keys[start] in _BLOCKS}
    # Other columns may follow the last block, with nothing above them.
    width = min(map(len, blocks.values()), default=0)
    blocks = {title: span[:width] if span.start == starts[-1] else span for title, span in blocks.items()}
    runs = {tuple(header_key(table.header[at]) for at in span) for span in blocks.values()}
    repeated = {key for key, count in Counter(map(header_key, table.header)).items() if key and count > 1}
    if len(runs) > 1 or any(repeated - set(names) for names in runs):
        raise InputError(
            f"{table.name} does not have the same runs side by side under each title. Give "
            "Progenesis's export with its columns as they were; the sample table can leave a run out."
        )
    return blocks


def _name_blocks(table: Table) -> Table:
    """Fold the two rows above the header, of blocks and of conditions, into the names of the abundances."""
    header = [_ION if name == "#" else name for name in table.header]
    for titles, conditions in pairwise([*table.above, []]):
        for title, span in _abundance_blocks(titles, table).items():
            condition = ""
            for at in span:
                condition = (conditions[at].strip() if at < len(conditions) else "") or condition
                if header[at]:
                    header[at] = f"{title} of {header[at]}" + (f"\tin\t{condition}" if condition else "")
    return replace(table, header=header)


PEPTIDES = Format(
    "progenesis",
    protein="Accession",
    signature=("Sequence", "Use in quantitation | Retention time (min) | Charge"),
    without="PEH",
    hallmark=f"Use in quantitation | Max fold change | Anova (p) | {_VARIABLE_MODIFICATIONS}",
    sequence="Sequence",
    modifications=(f"Modifications | {_VARIABLE_MODIFICATIONS}",),
    charge="Charge | Deconvoluted charges",
    spread=tuple(
        Spread(block, rf"{block} of (?P<run>.+?)(\tin\t(?P<condition>.+))?") for block in _BLOCKS.values()
    ),
    normalised="^Normalized",
    ion=(_ION, "Fraction"),  # each fraction numbers its ions from 1
    filters=(Flag("not used for quantification", "Use in quantitation", NO, "is false"),),
    has_repeats=True,
    reshape=_name_blocks,
)
IONS = replace(PEPTIDES, protein="Accession | Protein", signature=("Sequence", _VARIABLE_MODIFICATIONS))
PROTEINS = replace(
    PEPTIDES,
    signature=("Peptide count", "Confidence score | Anova (p) | Max fold change"),
    sequence="",
    modifications=(),
    charge="",
)

FORMATS = (PEPTIDES, IONS, PROTEINS)
