"""MaxQuant's evidence, peptides and protein groups: label-free, SILAC and isobaric."""

from dataclasses import replace

from protmiss.experiment.io.formats.declaration import Flag, Format, QValue, Spread

_PROTEIN = "Leading razor protein | Proteins | Leading proteins"
_GENE = "Gene names"
_HALLMARK = (
    "Leading razor protein | Leading proteins | Majority protein IDs | Potential contaminant | MS/MS IDs"
)
FILTERS = (
    Flag("decoy", "Reverse | Decoy"),
    Flag("contaminant", "Potential contaminant | Contaminant"),
)
ONLY_BY_SITE = Flag("only identified by site", "Only identified by site")

_CORRECTED, _REPORTER = "Reporter intensity corrected", "Reporter intensity"
# Only these columns tell SILAC from label-free experiments that are named H_1 or L_1.
_SILAC = "Ratio H/L | Intensity L"
# A column without an experiment's name is the total over experiments, so those with one come first.
_BY_EXPERIMENT = (
    *(Spread(kind, rf"{kind} (?P<channel>\d+) (?P<run>.+)") for kind in (_CORRECTED, _REPORTER)),
    *(Spread(kind, rf"{kind} (?P<channel>\d+)") for kind in (_CORRECTED, _REPORTER)),
    *(
        spread
        for kind in ("Intensity", "LFQ intensity", "iBAQ")
        for spread in (
            Spread(kind, rf"{kind} (?P<channel>[LMH]) (?P<run>.+)", needs=_SILAC),
            Spread(kind, rf"{kind} (?P<channel>[LMH])", needs=_SILAC),
            Spread(kind, rf"{kind} (?P<run>.+)", skip="iBAQ peptides"),
        )
    ),
)

EVIDENCE = Format(
    "maxquant_evidence",
    protein=_PROTEIN,
    signature=("Raw file",),
    without="Charges",
    hallmark=_HALLMARK,
    gene=_GENE,
    sequence="Modified sequence | Sequence",
    charge="Charge",
    trim="^_|_$",
    run="Raw file",
    intensity="Intensity",
    spread=(
        *(Spread(kind, rf"{kind} (?P<channel>\d+)") for kind in (_CORRECTED, _REPORTER)),
        Spread("Intensity", r"Intensity (?P<channel>[LMH])"),
    ),
    filters=(*FILTERS, QValue("q-value", "Q-value", effect="blank")),
    annotations={"export_group": "Experiment", "fraction": "Fraction"},
    has_repeats=True,
)

PEPTIDES = Format(
    "maxquant_peptides",
    protein=_PROTEIN,
    signature=("Sequence",),
    without="Raw file | Master Protein Accessions",
    hallmark=_HALLMARK,
    gene=_GENE,
    sequence="Sequence",
    modifications=("Modifications",),
    spread=_BY_EXPERIMENT,
    normalised="^LFQ",
    filters=FILTERS,
)

# modificationSpecificPeptides.txt has no razor protein, and its raw file is only that of the best spectrum.
MODIFIED_PEPTIDES = replace(
    PEPTIDES,
    signature=("Sequence", "Charges", "Raw file"),
    without="",
    filters=(*FILTERS, Flag("shared between groups", "Protein Groups", ";", "lists several groups")),
)

PROTEIN_GROUPS = Format(
    "maxquant_proteins",
    protein="Majority protein IDs | Protein IDs",
    without="Protein.Group | Precursor.Id | Sequence",
    hallmark=_HALLMARK,
    gene=_GENE,
    spread=_BY_EXPERIMENT,
    normalised="^LFQ",
    filters=(*FILTERS, ONLY_BY_SITE, QValue("protein q-value", "Q-value", "protein")),
)

FORMATS = (EVIDENCE, PEPTIDES, MODIFIED_PEPTIDES, PROTEIN_GROUPS)
