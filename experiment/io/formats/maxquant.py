"""MaxQuant's evidence.txt, peptides.txt and proteinGroups.txt: label-free, SILAC and isobaric."""

from protmiss.experiment.io.formats.declaration import Flag, Format, Spread

_PROTEIN = "Leading razor protein | Proteins | Leading proteins"
_GENE = "Gene names"
_FILTERS = (
    Flag("decoy", "Reverse | Decoy"),
    Flag("contaminant", "Potential contaminant | Contaminant"),
)

# A column without an experiment's name is the total over experiments, so those with one come first.
_BY_EXPERIMENT = (
    Spread(r"Reporter intensity corrected (?P<channel>\d+) (?P<run>.+)"),
    Spread(r"Reporter intensity (?P<channel>\d+) (?P<run>.+)"),
    Spread(r"Reporter intensity corrected (?P<channel>\d+)"),
    Spread(r"Reporter intensity (?P<channel>\d+)"),
    # Only the ratio tells SILAC from label-free experiments that are named H_1 or L_1.
    Spread(r"Intensity (?P<channel>[LMH]) (?P<run>.+)", needs="Ratio H/L"),
    Spread(r"Intensity (?P<channel>[LMH])", needs="Ratio H/L"),
    Spread(r"Intensity (?P<run>.+)"),
    Spread(r"LFQ intensity (?P<run>.+)"),
)

EVIDENCE = Format(
    "maxquant_evidence",
    protein=_PROTEIN,
    signature=("Raw file",),
    gene=_GENE,
    sequence="Modified sequence | Sequence",
    charge="Charge",
    trim="^_|_$",
    run="Raw file",
    intensity="Intensity",
    spread=(
        Spread(r"Reporter intensity corrected (?P<channel>\d+)"),
        Spread(r"Reporter intensity (?P<channel>\d+)"),
        Spread(r"Intensity (?P<channel>[LMH])"),
    ),
    filters=_FILTERS,
    annotations={"export_group": "Experiment", "fraction": "Fraction"},
    has_repeats=True,
)

PEPTIDES = Format(
    "maxquant_peptides",
    protein=_PROTEIN,
    signature=("Sequence",),
    without="Raw file | Master Protein Accessions",
    gene=_GENE,
    sequence="Sequence",
    modifications="Modifications",  # in modificationSpecificPeptides.txt
    spread=_BY_EXPERIMENT,
    normalised="^LFQ",
    filters=_FILTERS,
)

PROTEIN_GROUPS = Format(
    "maxquant_proteins",
    protein="Majority protein IDs | Protein IDs",
    without="Protein.Group | Precursor.Id",
    gene=_GENE,
    spread=_BY_EXPERIMENT,
    normalised="^LFQ",
    filters=(*_FILTERS, Flag("only identified by site", "Only identified by site")),
)

FORMATS = (EVIDENCE, PEPTIDES, PROTEIN_GROUPS)
