"""The tables of FlashLFQ, which MetaMorpheus also writes: peaks, peptides and proteins."""

from protmiss.experiment.io.formats.declaration import Flag, Format, QValue, Spread

_BY_RUN = (Spread("Intensity", "Intensity (?!Occupancy)(?P<run>.+)"),)


def _without_undefined(groups: str) -> str:
    return ";".join(group for group in groups.split(";") if group != "UNDEFINED")


def _shared(column: str) -> Flag:
    # Bars join the members of a group, and semicolons join groups.
    return Flag("shared between groups", column, ";", "lists several groups")


PEAKS = Format(
    "flashlfq",
    protein="Protein Group",
    signature=("Full Sequence | Base Sequence", "Peak intensity"),
    tidy_protein=_without_undefined,
    sequence="Full Sequence | Base Sequence",  # one peak spans all the charges
    run="File Name",
    intensity="Peak intensity",
    filters=(
        Flag("decoy", "Decoy Peptide"),
        Flag("decoy peak", "Random RT"),
        Flag("ambiguous peak", "Full Sequences Mapped", r"^(?!1(\.0)?$)\d", "is not 1"),
        _shared("Protein Group"),
        QValue("transfer q-value", "PIP Q-Value", "transfer"),
    ),
    has_repeats=True,
)

PEPTIDES = Format(
    "flashlfq",
    protein="Protein Groups",
    signature=("Sequence", "Base Sequence"),
    tidy_protein=_without_undefined,
    gene="Gene Names",
    sequence="Sequence",
    spread=_BY_RUN,
    filters=(_shared("Protein Groups"),),
)

PROTEINS = Format(
    "flashlfq",
    protein="Protein Groups",
    signature=("Gene Name", "Organism"),
    without="Sequence",
    tidy_protein=_without_undefined,
    gene="Gene Name",
    spread=_BY_RUN,
)

_KIND = "Protein Decoy/Contaminant/Target"
METAMORPHEUS_PROTEINS = Format(
    "flashlfq",
    protein="Protein Accession",
    signature=(_KIND,),
    gene="Gene",
    spread=_BY_RUN,
    filters=(
        Flag("decoy", _KIND, "^D$", "is D"),
        Flag("contaminant", _KIND, "^C$", "is C"),
        QValue("protein q-value", "Protein QValue", "protein"),
    ),
)

FORMATS = (PEAKS, PEPTIDES, PROTEINS, METAMORPHEUS_PROTEINS)
