"""Proteome Discoverer's PSMs, peptide groups and proteins, label-free and labelled."""

from dataclasses import replace

from protmiss.experiment.io.formats.declaration import Flag, Format, QValue, Spread

_PROTEIN = "Master Protein Accessions | Protein Group Accessions"
_RUN = "Spectrum File | File ID"
_QVALUE = "Percolator q-Value | q-Value | Qvality q-value"
_CHANNEL = r"(?P<channel>1[1-3]\d(_?([NC]D?|D))?|Light|Medium|Heavy)"
_NORMALISED = r"Abundances?[\W_]+Normalized[\W_]+"
_BY_FILE = tuple(
    Spread(quantity, rf"{kind}(?P<run>F\d+){channel}([\W_].*)?")
    for quantity, kind in [("Abundance", "(Abundances?|Area) "), ("Abundances (Normalized)", _NORMALISED)]
    for channel in (f" {_CHANNEL}", "")
)
_CONTAMINANTS = (
    Flag("contaminant", "Contaminant"),
    Flag("contaminant mark", "Marked as", r"(?i)contam|crap", "names contaminants"),
)
_PROTEIN_QVALUE = "Exp. q-value: Combined | Exp. q-value"
_PROTEIN_CONFIDENCE = "Protein FDR Confidence: Combined | Protein FDR Confidence"
_BELOW_HIGH = r"(?i)^(medium|low)"

PSMS = Format(
    "proteome_discoverer_psms",
    protein=_PROTEIN,
    signature=(_RUN,),
    gene="Gene Symbol",
    sequence="Sequence | Annotated Sequence",
    modifications=("Modifications",),
    charge="Charge",
    trim=r"^\[[A-Z-]+\]\.|\.\[[A-Z-]+\]$",  # the flanking residues
    run=_RUN,
    intensity="Precursor Abundance | Precursor Area | Area | Intensity",
    spread=(Spread("Abundance", f"(Abundances? |X)?{_CHANNEL}"),),
    filters=(
        *_CONTAMINANTS,
        Flag("shared between groups", _PROTEIN, ";", "lists several groups"),
        Flag(
            "not used for quantification",
            "Quan Info",
            r"(?i)not.?unique|shared|excluded|rejected|filtered|redundant|not.?reliable|no.?quan.?labels",
            "is not unique, shared, rejected, redundant, unreliable or unlabelled",
        ),
        Flag("not used for quantification", "Quan Usage", r"(?i)^not", "is Not Used"),
        Flag("rejected match", "PSM Ambiguity", r"(?i)^rejected", "is Rejected"),
        Flag("confidence", "Confidence | Confidence Level", _BELOW_HIGH, "is not High", unless=_QVALUE),
        QValue("q-value", _QVALUE),
    ),
    annotations={"export_group": ("File ID", r"(F\d+)"), "fraction": ("File ID", r"\.(\d+)")},
    has_repeats=True,
)

PEPTIDE_GROUPS = replace(
    PSMS,
    name="proteome_discoverer_peptides",
    signature=(),
    without=_RUN,
    charge="",
    run="",
    intensity="",
    spread=_BY_FILE,
    normalised=f"^{_NORMALISED}",
    annotations={},
)

PROTEINS = Format(
    "proteome_discoverer_proteins",
    protein="Accession",
    signature=(f"{_PROTEIN_CONFIDENCE} | {_PROTEIN_QVALUE} | Master | Abundance F * | Abundances *",),
    hallmark=f"{_PROTEIN_CONFIDENCE} | {_PROTEIN_QVALUE} | Sum PEP Score",
    gene="Gene Symbol",
    spread=_BY_FILE,
    normalised=f"^{_NORMALISED}",
    filters=(
        *_CONTAMINANTS,
        Flag("not a master", "Master", r"(?i)^(none|no|false)|candidate|rejected", "is not Master Protein"),
        Flag("confidence", _PROTEIN_CONFIDENCE, _BELOW_HIGH, "is not High", unless=_PROTEIN_QVALUE),
        QValue("protein q-value", _PROTEIN_QVALUE, "protein"),
    ),
)

FORMATS = (PSMS, PEPTIDE_GROUPS, PROTEINS)
