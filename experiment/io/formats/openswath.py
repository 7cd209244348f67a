"""OpenSWATH's results, as PyProphet and TRIC write them."""

from protmiss.experiment.io.formats.declaration import Flag, Format, QValue, Spread, every_other_column

PEAK_GROUPS = Format(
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
        QValue("run's protein q-value", "m_score_protein_run_specific", "protein in run", "blank"),
    ),
    has_repeats=True,  # each candidate peak has a row
)

PYPROPHET_MATRIX = Format(
    "openswath",
    protein="ProteinName",
    signature=("transition_group_id", "FullPeptideName"),
    without="filename | Intensity | m_score | run_id",
    sequence="FullPeptideName",
    fragment=("transition_group_id",),  # the only sign of the charge
    spread=(every_other_column("transition_group_id | Sequence", "Intensity"),),
)

TRIC_MATRIX = Format(
    "openswath",
    protein="Protein",
    signature=("Peptide", "RT_mean", "pg_pvalue"),
    sequence="Peptide",
    spread=(Spread("Intensity", r"Intensity (?P<run>.+?)(_\d+_\d+)?"),),
)

FORMATS = (PEAK_GROUPS, PYPROPHET_MATRIX, TRIC_MATRIX)
