"""FragPipe's combined tables, label-free and labelled, and the reports of its TMT-Integrator."""

from dataclasses import replace

from protmiss.experiment.io.formats.declaration import EVERY_QUANTITY, Format, Spread, every_other_column
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.reshaping import select
from protmiss.experiment.io.formats.run_columns import first_cells, holds_text
from protmiss.experiment.io.formats.run_evidence import is_named_as_description
from protmiss.experiment.io.tables import Table

_PROTEIN = "Protein | Protein ID"
_SEQUENCE = "Modified Sequence | Peptide Sequence | Sequence"
_HALLMARK = "Mapped Proteins | Indistinguishable Proteins | Combined Total Peptides | * Spectral Count"
_CHANNEL = "(?P<channel>Light|Medium|Heavy)"
_BY_LABEL = (
    Spread("Intensity", rf"((?P<run>.+?) )?{_CHANNEL} Intensity"),
    Spread("MaxLFQ Intensity", rf"((?P<run>.+?) )?{_CHANNEL} MaxLFQ Intensity"),
)
_BY_RUN = (
    Spread("Intensity", r"(?!.*(MaxLFQ|\bUnique|\bTotal|\bRazor) Intensity)(?P<run>.+?) Intensity"),
    *(
        Spread(f"{kind} Intensity", rf"(?P<run>.+?) {kind} Intensity")
        for kind in ("Razor", "MaxLFQ", "Unique")
    ),
)

PEPTIDES = Format(
    "fragpipe",
    protein=_PROTEIN,
    signature=("Modified Sequence | Peptide Sequence | Charge States",),
    without="Label Count | Light Modified Peptide",
    hallmark=_HALLMARK,
    gene="Gene",
    sequence=_SEQUENCE,
    charge="Charge",
    spread=_BY_RUN,
    normalised=EVERY_QUANTITY,
    has_repeats=True,  # one row for each FAIMS voltage
)

PROTEINS = Format(
    "fragpipe_proteins",
    protein=_PROTEIN,
    signature=("Combined Total Peptides | Protein Probability | Entry Name",),
    without=f"{_SEQUENCE} | Peptide",
    hallmark=_HALLMARK,
    gene="Gene | Gene Names",
    spread=_BY_RUN,
    normalised=EVERY_QUANTITY,
)

LABELLED_PEPTIDES = replace(
    PEPTIDES,
    protein=f"{_PROTEIN} | Protein Group",
    signature=(PEPTIDES.without,),
    without="",
    hallmark="",
    gene="Gene | Genes",
    sequence=f"Modified Peptide | Label Free Peptide | {_SEQUENCE}",
    spread=_BY_LABEL,
    normalised="",
)
LABELLED_PROTEINS = replace(
    PROTEINS, signature=("* Ratios HL | * Ratios ML | Ratios HL",), hallmark="", spread=_BY_LABEL
)

_TMT_DESCRIPTIONS = (
    "NumberPSM | MaxPepProb | ReferenceIntensity | SequenceWindow | Start | End | Spectrum Number | Protein"
    " | Entry Name | Protein Description | Organism | Indistinguishable Proteins | Mapped Genes"
    " | Mapped Proteins"
)
_TMT_NAMES = "Index | ProteinID | Gene | Peptide | Assigned Modification"


def _without_descriptions(table: Table) -> Table:
    """Leave out the plexes' references, and the columns before the samples, which vary with the version."""
    header = Header(table.header, table.name)
    names = {header.find(name) for name in _TMT_NAMES.split(" | ")}
    first_sample = header.find("ReferenceIntensity | MaxPepProb") or 0

    def may_be_sample(at: int, name: str) -> bool:
        if at > first_sample:
            return not name.startswith(("RefInt", "RefDInt"))
        return (
            bool(first_cells(table, at)) and not holds_text(table, at) and not is_named_as_description(name)
        )

    return select(
        table, [each for each in enumerate(header.names) if each[0] in names or may_be_sample(*each)]
    )


TMT_INTEGRATOR = Format(
    "tmt_integrator",
    protein="ProteinID | Index",
    signature=("Index", "ReferenceIntensity | MaxPepProb"),
    gene="Gene",
    sequence="Peptide",
    modifications=("Assigned Modification",),
    spread=(every_other_column(_TMT_DESCRIPTIONS, "abundance"),),
    is_curated=True,
    may_be_logged=True,
    reshape=_without_descriptions,
)

LABELLED_FORMATS = (LABELLED_PEPTIDES, LABELLED_PROTEINS)
FORMATS = (TMT_INTEGRATOR, PEPTIDES, PROTEINS)
