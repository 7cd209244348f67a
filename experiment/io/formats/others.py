"""Programs whose tables need only a declaration: Sage, DIA-Umpire, MSAID, Proline, i2MassChroQ; and mzTab."""

import re
from dataclasses import replace

from protmiss.experiment.io import mztab
from protmiss.experiment.io.formats.declaration import NO, Flag, Format, QValue, Spread, every_other_column

SAGE_MATRIX = Format(
    "sage",
    protein="proteins",
    signature=("peptide", "q_value"),
    without="filename",
    hallmark="spectral_angle",
    sequence="peptide",
    charge="charge",
    spread=(every_other_column("score | spectral_angle", "intensity"),),
    filters=(Flag("decoy", "is_decoy"), QValue("q-value", "q_value")),
)
SAGE_LONG = replace(
    SAGE_MATRIX,
    signature=("peptide", "q_value", "is_decoy", "filename"),
    without="",
    run="filename",
    intensity="intensity",
    spread=(),
)

DIA_UMPIRE = (
    Format(
        "diaumpire",
        protein="Protein",
        signature=("Fragment Key",),
        sequence="Peptide",
        fragment=("Fragment",),
        spread=(Spread("Intensity", "(?P<run>.+) Intensity"),),
    ),
    Format(
        "diaumpire",
        protein="Proteins",
        signature=("Peptide Key",),
        sequence="Peptide Key",
        spread=(Spread("top fragments", r"(?P<run>.+) Top\d+fra"),),
    ),
    Format("diaumpire", protein="Protein Key", spread=(Spread("top peptides", r"(?P<run>.+) Top\d+pep.*"),)),
)


def _identifiers_of_fasta_headers(headers: str) -> str:
    members = (header.lstrip("> ").split() for header in re.split(r";\s*(?=>)", headers))
    return ";".join(words[0] for words in members if words)


MSAID_PEPTIDES = Format(
    "msaid",
    protein="FASTA_HEADERS | PROTEIN_IDENTIFIERS",
    signature=("QUANTIFICATION",),
    without="PROTEIN_GROUP_ID",
    tidy_protein=_identifiers_of_fasta_headers,
    gene="GENE_NAMES",
    sequence="MODIFIED_SEQUENCE | SEQUENCE",
    charge="PRECURSOR_CHARGE",
    run="RAW_FILE_NAME | SAMPLE_NAME",
    intensity="QUANTIFICATION",
    filters=(
        Flag("decoy", "DECOY"),
        QValue("global q-value", "GLOBAL_Q_VALUE"),
        QValue("q-value", "Q_VALUE | SAMPLE_Q_VALUE", effect="blank"),
    ),
    annotations={"export_group": "SAMPLE_NAME"},
    has_repeats=True,  # in the table of spectra
)
MSAID_PROTEINS = replace(
    MSAID_PEPTIDES,
    signature=("QUANTIFICATION", "PROTEIN_GROUP_ID"),
    without="",
    sequence="",
    charge="",
    filters=(Flag("decoy", "DECOY"), QValue("protein q-value", "GLOBAL_Q_VALUE", "protein")),
    has_repeats=False,
)

PROLINE_PEPTIDES = Format(
    "proline",
    protein="accession",
    signature=(
        "protein_set_id | protein_set_score | master_quant_peptide_id | samesets_accessions",
        "sequence",
    ),
    gene="gene_name",
    sequence="sequence",
    modifications=("modifications",),
    charge="master_quant_peptide_ion_charge",  # the other sheets have a peptide's sum over its charges
    spread=tuple(Spread(kind, f"{kind} (?P<run>.+)") for kind in ("raw_abundance", "abundance")),
    normalised="^abundance",
    filters=(
        Flag("protein not validated", "is_protein_set_validated | is_validated", NO, "is false"),
        Flag("not used for quantification", "is_validated_for_quanti", NO, "is false"),
    ),
    has_repeats=True,
)
PROLINE_PROTEINS = replace(
    PROLINE_PEPTIDES,
    signature=PROLINE_PEPTIDES.signature[:1],
    without="sequence",
    sequence="",
    modifications=(),
    charge="",
)

I2MASSCHROQ = Format(
    "i2masschroq",
    protein="proteins",
    signature=("ProForma", "rawfile"),
    sequence="ProForma",
    charge="charge",
    run="rawfile",
    intensity="area | areanorm",
    normalised="norm",
    has_repeats=True,
)


def _mztab_spreads(level: str) -> tuple[Spread, ...]:
    """`protmiss.experiment.io.mztab` has named the abundance columns after the file's metadata."""
    place = r"\sof\s(?P<run>.+?)(\sin\schannel\s(?P<channel>.+))?"
    assay, variable = f"{level}_abundance_assay", f"{level}_abundance_study_variable"
    return (
        Spread(assay, assay + place),
        Spread(variable, variable + place),
        Spread(variable, mztab.GROUP_MEAN + place, is_on_request=True),
    )


MZTAB_PEPTIDES = Format(
    "mztab",
    protein="accession",
    signature=("PEH",),
    sequence="sequence",
    modifications=("modifications",),
    charge="charge",
    spread=_mztab_spreads("peptide"),
    filters=(
        Flag("decoy", "opt_global_cv_MS:1002217_decoy_peptide"),
        Flag("no accession", "accession", "^null$", "is null"),
        QValue("q-value", f"opt_global_q-value | {mztab.QVALUE}"),
    ),
    has_repeats=True,
)
MZTAB_PROTEINS = Format(
    "mztab",
    protein="accession",
    signature=("PRH",),
    spread=_mztab_spreads("protein"),
    filters=(
        Flag("decoy", "opt_global_cv_PRIDE:0000303_decoy_hit"),
        Flag("group member", "opt_global_result_type", "^protein_details$", "is protein_details"),
        QValue("protein q-value", f"opt_global_q-value | {mztab.QVALUE}", "protein"),
    ),
)

FORMATS = (
    MZTAB_PEPTIDES,
    MZTAB_PROTEINS,
    SAGE_MATRIX,
    SAGE_LONG,
    *DIA_UMPIRE,
    MSAID_PEPTIDES,
    MSAID_PROTEINS,
    PROLINE_PEPTIDES,
    PROLINE_PROTEINS,
    I2MASSCHROQ,
)
