"""Skyline's reports of transitions or precursors, long or pivoted by replicate."""

from dataclasses import replace
from functools import partial

from protmiss.experiment.io.formats.declaration import Flag, Format, QValue
from protmiss.experiment.io.formats.reshaping import unpivot

_RUN = "File Name | Replicate Name | Replicate"
_AREA = "Area | Total Area | Total Area Fragment | Total Area MS1"
_SEQUENCE = "Peptide Modified Sequence | Modified Sequence | Peptide Sequence | Peptide"

REPORT = Format(
    "skyline",
    protein="Protein Name | Protein",
    signature=(_AREA,),
    gene="Protein Gene",
    sequence=_SEQUENCE,
    charge="Precursor Charge",
    fragment=("Fragment Ion", "Product Charge"),
    isotopes=r" ?\[M[+-]\d+\]",
    run=_RUN,
    intensity=_AREA,
    label="Isotope Label Type",
    filters=(
        Flag("decoy", "Is Decoy"),
        Flag("decoy list", "Protein Name | Protein", "^Decoys?$", "is Decoys"),
        Flag("iRT standard", "Standard Type", "(?i)^irt$", "is iRT"),
        Flag(
            "third label",
            "Isotope Label Type",
            "(?i)^(?!(light|heavy|l|h|na|#n/a)$).",
            "is neither light nor heavy",
        ),
        Flag("truncated peak", "Truncated", effect="blank"),
        QValue("q-value", "Detection Q Value | annotation_QValue", effect="blank"),
    ),
    annotations={"condition": "Condition", "bioreplicate": "BioReplicate", "export_group": "Replicate Name"},
    has_repeats=True,  # a peptide can occur twice in one protein
)

_MEASURES = f"{_AREA} | Truncated | Detection Q Value".replace(" | ", "|").replace(" ", r"\W?")
PIVOTED = replace(
    REPORT,
    signature=("Protein Name | Precursor Charge", _SEQUENCE),
    without=f"{_RUN} | Run | Intensity",
    reshape=partial(unpivot, pattern=rf"(?P<run>.+?)[ .](?P<measure>{_MEASURES})", run_column="Replicate"),
)

FORMATS = (REPORT, PIVOTED)
