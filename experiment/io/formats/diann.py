"""DIA-NN's main report, as text or parquet, and its precursor, protein and gene matrices."""

from dataclasses import replace
from functools import partial

from protmiss.experiment.io.formats.declaration import (
    EVERY_QUANTITY,
    Flag,
    Format,
    QValue,
    every_other_column,
)
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.run_evidence import is_file_name
from protmiss.experiment.io.tables import Table

_PROTEIN = "Protein.Group | Protein.Ids"
_SEQUENCE = "Modified.Sequence | Precursor.Id | Stripped.Sequence"
_RUN = "Run | File.Name"
_QUANTITY = "Precursor.Normalised | Precursor.Normalized | Precursor.Quantity"
_COUNTS = "N.Sequences | N.Proteotypic.Sequences"
_HALLMARK = f"Precursor.Id | Stripped.Sequence | Protein.Names | First.Protein.Description | {_COUNTS}"
_DESCRIPTIONS = (
    f"Protein.Names | First.Protein.Description | Proteotypic | {_COUNTS} | All Mapped Proteins"
    " | All Mapped Genes"
)
CHANNEL_TAG = r"\(\w+-[A-Zn]-(\w+)\)"  # version 1 writes (SILAC-K-H) or (mTRAQ-n-4), and no Channel

REPORT = Format(
    "diann",
    protein=_PROTEIN,
    signature=(f"{_RUN} | {_QUANTITY}",),
    hallmark=f"{_HALLMARK} | {_QUANTITY}",
    gene="Genes",
    sequence=_SEQUENCE,
    charge="Precursor.Charge",
    precursor="Precursor.Id",
    run=_RUN,
    channel="Channel",
    channel_tag=CHANNEL_TAG,
    intensity=f"{_QUANTITY} | Ms1.Normalised | Ms1.Area",
    raw_intensity="Precursor.Quantity",
    normalised="Normali[sz]ed|MaxLFQ",
    filters=(
        Flag("decoy", "Decoy"),
        QValue("global precursor q-value", "Global.Q.Value"),
        QValue("library precursor q-value", "Lib.Q.Value"),
        QValue("library peptidoform q-value", "Lib.Peptidoform.Q.Value"),
        QValue("global protein q-value", "Global.PG.Q.Value", "protein"),
        QValue("library protein q-value", "Lib.PG.Q.Value", "protein"),
        QValue("q-value", "Q.Value", effect="blank"),
        QValue("channel q-value", "Channel.Q.Value", effect="blank"),
        QValue("run's protein q-value", "PG.Q.Value", "protein in run", "blank"),
    ),
)

# The report repeats a protein's quantity on each of its precursors, which must not count as so many features.
REPORT_PROTEINS = replace(
    REPORT,
    sequence="",
    charge="",
    precursor="",
    intensity="PG.MaxLFQ | PG.Normalised | PG.Quantity",
    raw_intensity="PG.Quantity",
    has_copies=True,
)
REPORT_GENES = replace(
    REPORT_PROTEINS,
    protein="Genes",
    signature=(_RUN, "Genes. *"),
    intensity="Genes.MaxLFQ | Genes.MaxLFQ.Unique | Genes.Normalised | Genes.Quantity",
    raw_intensity="Genes.Quantity",
)

MATRIX = Format(
    "diann_matrix",
    protein=_PROTEIN,
    signature=("Protein.Group", f"{_HALLMARK} | Protein.Ids | Proteotypic | Genes | Modified.Sequence"),
    without=f"{_RUN} | {_QUANTITY} | Protein | Peptide | Sequence | Accession | Protein Accession",
    hallmark=f"{_HALLMARK} | Protein.Ids | Proteotypic",
    gene="Genes",
    sequence=_SEQUENCE,
    charge="Precursor.Charge",
    precursor="Precursor.Id",
    spread=(every_other_column(_DESCRIPTIONS, "normalised quantity"),),
    normalised=EVERY_QUANTITY,
    is_curated=True,  # which lets the protein matrix do without a sequence
)


PRECURSOR_MATRIX = replace(
    MATRIX, signature=("Protein.Group", "Precursor.Id"), without=f"{_RUN} | {_QUANTITY}"
)


def _is_bare_matrix(table: Table, key: str, file_name: str) -> bool:
    """Tell whether DIA-NN wrote a table that has only the column `key` and the runs."""
    header = Header(table.header)
    has_its_marks = _COUNTS in header or file_name in table.name or any(map(is_file_name, table.header))
    has_no_other_name = not any(
        name.casefold().startswith("protein") and name != key for name in table.header
    )
    return key in header and has_no_other_name and has_its_marks and MATRIX.without not in header


BARE_MATRICES = (
    replace(MATRIX, recognise=partial(_is_bare_matrix, key="Protein.Group", file_name="pg_matrix")),
    replace(MATRIX, protein="Genes", recognise=partial(_is_bare_matrix, key="Genes", file_name="_matrix")),
)

FORMATS = (REPORT, REPORT_PROTEINS, REPORT_GENES, MATRIX, PRECURSOR_MATRIX, *BARE_MATRICES)
