"""Programs with one or two tables each: Sage, Progenesis, OpenSWATH, DIA-Umpire; and mzTab."""

from protmiss.experiment.io.formats.declaration import EVERY_OTHER_COLUMN, NO, Flag, Format, QValue, Spread
from protmiss.experiment.io.formats.reshaping import name_progenesis_blocks

SAGE = Format(
    "sage",
    protein="proteins",
    signature=("peptide", "q_value"),
    sequence="peptide",
    charge="charge",
    spread=(Spread(EVERY_OTHER_COLUMN, skip="score | spectral_angle"),),
    filters=(QValue("q-value", "q_value"),),
)

PROGENESIS = Format(
    "progenesis",
    protein="Accession",
    signature=("Sequence", "Use in quantitation | Retention time (min) | Charge"),
    without="PEH",
    sequence="Sequence",
    modifications="Modifications",
    charge="Charge",
    spread=(Spread(r"Raw abundance of (?P<run>.+?)(\tin\t(?P<condition>.+))?"),),
    filters=(Flag("not used for quantification", "Use in quantitation", NO, "is false"),),
    has_repeats=True,
    reshape=name_progenesis_blocks,
)

OPENSWATH = Format(
    "openswath",
    protein="ProteinName | ProteinId",
    signature=("transition_group_id | m_score | FullPeptideName",),
    gene="GeneName",
    sequence="FullPeptideName | FullUniModPeptideName | Sequence",
    charge="Charge",
    run="filename",
    intensity="Intensity",
    rank="m_score | peak_group_rank",
    filters=(
        Flag("decoy", "decoy"),
        QValue("global peptide q-value", "m_score_peptide_global"),
        QValue("global protein q-value", "m_score_protein_global", "protein"),
        QValue("q-value", "m_score", effect="blank"),
    ),
    has_repeats=True,  # each candidate peak has a row
)

DIA_UMPIRE = (
    Format(
        "diaumpire",
        protein="Protein",
        signature=("Fragment Key",),
        sequence="Peptide",
        fragment=("Fragment",),
        spread=(Spread("(?P<run>.+) Intensity"),),
    ),
    Format(
        "diaumpire",
        protein="Proteins",
        signature=("Peptide Key",),
        sequence="Peptide Key",
        spread=(Spread(r"(?P<run>.+) Top\d+fra"),),
    ),
    Format("diaumpire", protein="Protein Key", spread=(Spread(r"(?P<run>.+) Top\d+pep.*"),)),
)

# `protmiss.experiment.io.mztab` has named the abundance columns after the file's metadata.
MZTAB = Format(
    "mztab",
    protein="accession",
    signature=("PEH",),
    sequence="sequence",
    modifications="modifications",
    charge="charge",
    spread=(Spread(r"abundance of (?P<run>.+?)(\sin\schannel\s(?P<channel>.+))?"),),
    filters=(
        Flag("decoy", "opt_global_cv_MS:1002217_decoy_peptide"),
        Flag("no accession", "accession", "^null$", "is null"),
        QValue("q-value", "opt_global_q-value"),
    ),
    has_repeats=True,
)

FORMATS = (MZTAB, SAGE, PROGENESIS, OPENSWATH, *DIA_UMPIRE)
