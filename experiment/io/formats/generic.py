"""Tables that belong to no search program: our own two, and those of MSstats."""

from dataclasses import replace

from protmiss.experiment.io.formats.declaration import Flag, Format, every_other_column
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.run_columns import holds_text
from protmiss.experiment.io.tables import Table, header_key

_GENE = "gene | genes | gene name | gene names"
_OTHER_NAMES = "Protein Group | Genes"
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


def _has_one_name_and_numbers(table: Table) -> bool:
    names = {header_key(name) for name in _OTHER_NAMES.split(" | ")}
    is_name = [header_key(name) in names for name in table.header]
    others = [at for at, name in enumerate(table.header) if name and not is_name[at]]
    return (
        sum(is_name) == 1
        and WIDE.without not in Header(table.header)
        and not any(holds_text(table, at) for at in others)
    )


WIDE_BY_OTHER_NAME = replace(WIDE, protein=_OTHER_NAMES, recognise=_has_one_name_and_numbers)

FORMATS = (MSSTATS_TMT, MSSTATS, LONG, WIDE, WIDE_BY_OTHER_NAME)
