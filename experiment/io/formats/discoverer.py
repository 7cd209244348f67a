"""Proteome Discoverer's PSMs and peptide groups, label-free and labelled."""

from dataclasses import replace

from protmiss.experiment.io.formats.declaration import Flag, Format, QValue, Spread

_PROTEIN = "Master Protein Accessions | Protein Group Accessions"
_RUN = "Spectrum File | File ID"
_QVALUE = "Percolator q-Value | q-Value | Qvality q-value"
_CHANNEL = r"(?P<channel>1[1-3]\d(_?[NC]D?)?|Light|Medium|Heavy)"
_RAW, _NORMALISED = "(Abundances?|Area) ", r"Abundances?[\W_]+Normalized[\W_]+"

PSMS = Format(
    "proteome_discoverer_psms",
    protein=_PROTEIN,
    signature=(_RUN,),
    gene="Gene Symbol",
    sequence="Sequence | Annotated Sequence",
    modifications="Modifications",
    charge="Charge",
    trim=r"^\[[A-Z-]+\]\.|\.\[[A-Z-]+\]$",  # the flanking residues
    run=_RUN,
    intensity="Precursor Abundance | Precursor Area | Area | Intensity",
    spread=(Spread(f"(Abundances? |X)?{_CHANNEL}"),),
    filters=(
        Flag("contaminant", "Contaminant"),
        Flag("contaminant mark", "Marked as", r"(?i)contam|crap", "names contaminants"),
        Flag("shared between groups", _PROTEIN, ";", "lists several groups"),
        Flag(
            "not used for quantification",
            "Quan Info",
            r"(?i)not.?unique|shared|excluded|rejected|filtered|redundant|not.?reliable|no.?quan.?labels",
            "is not unique, shared, rejected, redundant, unreliable or unlabelled",
        ),
        Flag("rejected match", "PSM Ambiguity", r"(?i)^rejected", "is Rejected"),
        Flag(
            "confidence", "Confidence | Confidence Level", r"(?i)^(medium|low)", "is not High", unless=_QVALUE
        ),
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
    spread=tuple(
        Spread(rf"{kind}(?P<run>F\d+){channel}([\W_].*)?")
        for kind in (_RAW, _NORMALISED)
        for channel in (f" {_CHANNEL}", "")
    ),
    normalised=f"^{_NORMALISED}",
    annotations={},
)

FORMATS = (PSMS, PEPTIDE_GROUPS)
