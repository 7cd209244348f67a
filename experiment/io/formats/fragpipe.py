"""FragPipe's combined tables, and the reports of its TMT-Integrator."""

from protmiss.experiment.io.formats.declaration import EVERY_QUANTITY, Format, Spread

_PROTEIN = "Protein | Protein ID"
_SEQUENCE = "Modified Sequence | Peptide Sequence | Sequence"
_INTENSITIES = (
    Spread(r"(?P<run>.+?) (?P<channel>Light|Medium|Heavy) Intensity", needs="Light Modified Peptide"),
    Spread(r"(?!.+(MaxLFQ|\bUnique|\bTotal|\bRazor) Intensity)(?P<run>.+?) Intensity"),
    Spread(r"(?P<run>.+?) Razor Intensity"),
    Spread(r"(?P<run>.+?) MaxLFQ Intensity"),
)

PEPTIDES = Format(
    "fragpipe",
    protein=_PROTEIN,
    signature=("Modified Sequence | Peptide Sequence | Charge States",),
    gene="Gene",
    sequence=_SEQUENCE,
    charge="Charge",
    spread=_INTENSITIES,
    normalised=EVERY_QUANTITY,
    has_repeats=True,  # one row for each FAIMS voltage
)

PROTEINS = Format(
    "fragpipe_proteins",
    protein=_PROTEIN,
    signature=("Combined Total Peptides | Protein Probability | Entry Name",),
    without=f"{_SEQUENCE} | Peptide",
    gene="Gene | Gene Names",
    spread=_INTENSITIES,
    normalised=EVERY_QUANTITY,
)

TMT_INTEGRATOR = Format(
    "tmt_integrator",
    protein="ProteinID | Index",
    signature=("Index", "ReferenceIntensity | MaxPepProb"),
    gene="Gene",
    sequence="Peptide",
    spread=(Spread(r"(?!RefD?Int)(?P<run>.+)", after="ReferenceIntensity | MaxPepProb"),),
    is_curated=True,
    may_be_logged=True,
)

FORMATS = (TMT_INTEGRATOR, PEPTIDES, PROTEINS)
