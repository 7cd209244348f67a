"""Tables that belong to no search program: our own two, and those of MSstats."""

from protmiss.experiment.io.formats.declaration import Flag, Format, every_other_column

_GENE = "gene | genes | gene name | gene names"
_FLAGS = (
    Flag("decoy", "decoy | is decoy | reverse"),
    Flag("contaminant", "contaminant | is contaminant | potential contaminant"),
)
_NO_COLUMN = "protmiss's own"  # any table may have a column named protein, so none marks it as one of ours

MSSTATS_TMT = Format(
    "msstats_tmt",
    protein="ProteinName",
    signature=("Run", "Channel", "PSM | PeptideSequence"),
    gene=_GENE,
    sequence="PeptideSequence",
    charge="Charge | PrecursorCharge",
    precursor="PSM",
    run="Run",
    channel="Channel",
    intensity="Intensity",
    spectrum="Reference | RetentionTime",
    annotations={
        "condition": "Condition",
        "bioreplicate": "BioReplicate",
        "mixture": "Mixture",
        "technical_replicate": "TechRepMixture",
        "fraction": "Fraction",
        "export_file": ("Reference", r"^(.+?\.mzML)"),
    },
    has_repeats=True,
    is_curated=True,
)

MSSTATS = Format(
    "msstats",
    protein="ProteinName",
    signature=("PeptideSequence | PeptideModifiedSequence", "Run | Intensity"),
    gene=_GENE,
    sequence="PeptideModifiedSequence | PeptideSequence",
    charge="PrecursorCharge | Charge",
    fragment=("FragmentIon", "ProductCharge"),
    run="Run",
    intensity="Intensity",
    label="IsotopeLabelType",
    annotations={
        "condition": "Condition",
        "bioreplicate": "BioReplicate",
        "fraction": "Fraction",
        "export_file": "Reference",
    },
    is_curated=True,
)

LONG = Format(
    "long",
    protein="protein",
    signature=("run | sample", "intensity"),
    gene=_GENE,
    sequence="peptide | feature",
    charge="charge",
    run="run | sample",
    channel="channel",
    intensity="intensity",
    filters=_FLAGS,
    annotations={"condition": "condition", "subject": "subject"},
    is_curated=True,
)

WIDE = Format(
    "wide",
    protein="protein",
    without="run | intensity | condition",
    hallmark=_NO_COLUMN,
    gene=_GENE,
    sequence="peptide | feature | sequence | peptide sequence | precursor | ion",
    charge="charge",
    spread=(every_other_column(skip="description | Unnamed: 0"),),
    filters=_FLAGS,
    is_curated=True,
)

FORMATS = (MSSTATS_TMT, MSSTATS, LONG, WIDE)
