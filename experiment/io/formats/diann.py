"""DIA-NN's main report, as text or parquet, and its precursor, protein and gene matrices."""

from dataclasses import replace

from protmiss.experiment.io.formats.declaration import (
    EVERY_QUANTITY,
    Flag,
    Format,
    QValue,
    every_other_column,
)
from protmiss.experiment.io.formats.run_columns import holds_text
from protmiss.experiment.io.tables import Table, header_key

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
    signature=("Protein.Group",),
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


def _is_gene_matrix(table: Table) -> bool:
    keys = [header_key(name) for name in table.header]
    others = [at for at, key in enumerate(keys) if key not in ("genes", "")]
    has_proteins = any(key.startswith("protein") for key in keys)
    is_plain = "nsequences" in keys or not any(holds_text(table, at) for at in others)
    return "genes" in keys and not has_proteins and is_plain


GENE_MATRIX = replace(MATRIX, protein="Genes", recognise=_is_gene_matrix)

FORMATS = (REPORT, REPORT_PROTEINS, REPORT_GENES, MATRIX, GENE_MATRIX)
