"""Skyline's reports of transitions or precursors: long, or pivoted by replicate, by label or by both."""

import re
from collections import defaultdict
from dataclasses import replace

from protmiss.experiment.io.formats.declaration import Flag, Format, QValue
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.reshaping import PIVOTED_HEADER, unpivot, unpivot_runs
from protmiss.experiment.io.tables import Table

_RUN = "File Name | Replicate Name | Replicate"
_AREA = "Area | Total Area | Total Area Fragment | Total Area MS1 | Normalized Area"
_SEQUENCE = "Peptide Modified Sequence | Modified Sequence | Peptide Sequence | Peptide"
_LABEL = "Isotope Label Type"

REPORT = Format(
    "skyline",
    protein="Protein Name | Protein",
    signature=(_AREA,),
    hallmark=f"Peptide Modified Sequence | Precursor Mz | Replicate Name | {_LABEL} | Total Area",
    gene="Protein Gene",
    sequence=_SEQUENCE,
    charge="Precursor Charge",
    fragment=("Fragment Ion", "Product Charge"),
    isotopes=r" ?\[M[+-]\d+\]",
    run=_RUN,
    intensity=_AREA,
    normalised="Normalized",
    label=_LABEL,
    precursor_mz="Precursor Mz",
    filters=(
        Flag("decoy", "Is Decoy"),
        Flag("decoy list", "Protein Name | Protein", "^Decoys?$", "is Decoys"),
        Flag("iRT standard", "Standard Type", "(?i)^irt$", "is iRT"),
        Flag("third label", _LABEL, "(?i)^(?!(light|heavy|l|h|na|#n/a)$).", "is neither light nor heavy"),
        Flag("truncated peak", "Truncated", effect="blank"),
        QValue("q-value", "Detection Q Value | annotation_QValue", effect="blank"),
    ),
    annotations={
        "condition": "Condition",
        "bioreplicate": "BioReplicate",
        "export_group": "Replicate Name",
        "export_header": PIVOTED_HEADER,
    },
    has_copies=True,  # a peptide can occur twice in one protein
)

_MEASURES = f"{_AREA} | Truncated | Count Truncated | Detection Q Value".replace(" | ", "|")
# Summaries over the replicates, such as "Mean Total Area", end as a replicate's columns do.
_BY_REPLICATE = (
    rf"(?!(Mean|Stdev|Cv|Min|Max|Median|Count) ({_MEASURES})$|({_MEASURES})$)(?P<run>.+?)[\s.]"
    rf"(?P<measure>{_MEASURES})"
).replace(" ", r"\W?")
_LABEL_WORD = re.compile(r"(?:^|(?<=[ .]))(light|medium|heavy)[ .]", re.IGNORECASE)


def _unpivot_labels(table: Table) -> Table:
    labels: dict[str, dict[str, int]] = defaultdict(dict)
    for at, name in enumerate(table.header):
        if word := _LABEL_WORD.search(name):
            labels[word[1].casefold()][name[: word.start()] + name[word.end() :]] = at
    # Replicates may be named "light 1" too, but then without a heavy twin.
    if not labels.get("light") or labels["light"].keys() != labels.get("heavy", {}).keys():
        return table
    return unpivot(table, labels, {_LABEL: {label: label for label in labels}})


def _unpivot(table: Table) -> Table:
    table = table if _LABEL in Header(table.header) else _unpivot_labels(table)
    return table if _RUN in Header(table.header) else unpivot_runs(table, _BY_REPLICATE, "Replicate")


_PIVOT_SIGNATURES = (
    ("Protein Name | Precursor Charge", "* Area | * Area Fragment | * Area MS1"),
    ("* Total Area | * Normalized Area | * Total Area Fragment | * Total Area MS1",),
    ("* Area", "* Retention Time | light Area"),
)

FORMATS = (
    REPORT,
    *(
        replace(REPORT, signature=(_SEQUENCE, *marks), without="Run | Intensity", reshape=_unpivot)
        for marks in _PIVOT_SIGNATURES
    ),
)
