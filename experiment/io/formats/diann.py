"""DIA-NN's main report, as text or parquet, and its precursor and protein matrices."""

from protmiss.experiment.io.formats.declaration import (
    EVERY_OTHER_COLUMN,
    EVERY_QUANTITY,
    Flag,
    Format,
    QValue,
    Spread,
)

_SEQUENCE = "Modified.Sequence | Precursor.Id | Stripped.Sequence"
_RUN = "Run | File.Name"
_QUANTITY = "Precursor.Normalised | Precursor.Normalized | Precursor.Quantity"
_EACH_FILE = Spread(
    EVERY_OTHER_COLUMN,
    skip="Protein.Names | First.Protein.Description | Proteotypic | N.Sequences | N.Proteotypic.Sequences"
    " | All Mapped Proteins | All Mapped Genes",
)

REPORT = Format(
    "diann",
    protein="Protein.Group | Protein.Ids",
    signature=(f"{_RUN} | {_QUANTITY}",),
    gene="Genes",
    sequence=_SEQUENCE,
    charge="Precursor.Charge",
    precursor="Precursor.Id",
    run=_RUN,
    channel="Channel",
    intensity=_QUANTITY,
    raw_intensity="Precursor.Quantity",
    normalised="Normali[sz]ed",
    filters=(
        Flag("decoy", "Decoy"),
        QValue("global precursor q-value", "Global.Q.Value"),
        QValue("library precursor q-value", "Lib.Q.Value"),
        QValue("global protein q-value", "Global.PG.Q.Value", "protein"),
        QValue("library protein q-value", "Lib.PG.Q.Value", "protein"),
        QValue("q-value", "Q.Value", effect="blank"),
        QValue("channel q-value", "Channel.Q.Value", effect="blank"),
    ),
)

MATRIX = Format(
    "diann_matrix",
    protein="Protein.Group | Protein.Ids",
    signature=("Protein.Group",),
    without=f"{_RUN} | {_QUANTITY} | Protein",
    gene="Genes",
    sequence=_SEQUENCE,
    charge="Precursor.Charge",
    precursor="Precursor.Id",
    spread=(_EACH_FILE,),
    normalised=EVERY_QUANTITY,
    is_curated=True,  # which lets the protein matrix do without a sequence
)

FORMATS = (REPORT, MATRIX)
