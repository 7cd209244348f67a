"""Gene names: from an export's column of them, or else from ``GN=`` in UniProt's FASTA headers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from protmiss.experiment.io.formats.declaration import DESCRIPTIONS, Format
from protmiss.experiment.io.formats.features import text_at
from protmiss.experiment.io.tables import Table, header_key

_GENE = re.compile(r"(?<![A-Za-z0-9])GN=([^\s;|]+)")
_NO_GENE = ("", "NA")


def description_column(table: Table, layout: Format, gene_at: int | None) -> int | None:
    """Return the position of a column that may hold FASTA headers, if reading it is worth the time."""

    def cells(at: int) -> list[str]:
        return [row[at] for row in table.below if at < len(row)]

    # A long report repeats each header thousands of times, and its program has looked for GN= already.
    if layout.run and gene_at is not None and not set(cells(gene_at)) & set(_NO_GENE):
        return None
    positions = {header_key(name): at for at, name in enumerate(table.header)}
    found = [positions[key] for key in map(header_key, DESCRIPTIONS.split(" | ")) if key in positions]
    return max(found, key=lambda at: any("GN=" in cell for cell in cells(at)), default=None)


def genes_in(text: str) -> str:
    """Return the genes that the FASTA headers of a protein or a group name."""
    return ";".join(dict.fromkeys(_GENE.findall(text))) if "GN=" in text else ""


def gene_names(
    gene: pd.Categorical | None, descriptions: Sequence[pd.Categorical], rows: np.ndarray
) -> np.ndarray | None:
    """Return the gene of some rows, or None if none of them has one."""
    genes = np.full(len(rows), "", dtype=object) if gene is None else text_at(gene, rows)
    is_empty = np.ones(len(rows), dtype=bool) if gene is None else gene.isin(_NO_GENE)[rows]
    for column in descriptions:
        found = np.array(list(map(genes_in, column.categories.tolist())), dtype=object)
        is_found = is_empty & (found != "")[column.codes[rows]]
        genes[is_found] = found[column.codes[rows[is_found]]]
        is_empty = is_empty & ~is_found
    return None if is_empty.all() else genes
