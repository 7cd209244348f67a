"""Reports of Spectronaut, long or pivoted by run, and of SpectroMine."""

from dataclasses import replace
from functools import partial

from protmiss.experiment.io.formats.declaration import NO, Flag, Format, QValue, Spread
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.reshaping import unpivot_runs
from protmiss.experiment.io.formats.run_columns import first_cells
from protmiss.experiment.io.tables import Table

_PROTEIN = "PG.ProteinGroups | PG.ProteinAccessions | PG.UniProtIds"
_RUN = "R.FileName | R.Raw File Name | R.Label"

PRECURSORS = Format(
    "spectronaut",
    protein=_PROTEIN,
    gene="PG.Genes",
    sequence="EG.ModifiedSequence | EG.ModifiedPeptide | FG.LabeledSequence | EG.PrecursorId"
    " | PEP.StrippedSequence",
    charge="FG.Charge",
    precursor="EG.PrecursorId",
    trim=r"^_|_$|(?<=_)\.(?=\d+$)",
    run=_RUN,
    intensity="FG.Quantity | EG.TotalQuantity (Settings) | EG.TotalQuantity | EG.TargetQuantity (Settings)"
    " | FG.MS2Quantity | FG.MS2RawQuantity | FG.MS1Quantity | FG.MS1RawQuantity",
    raw_intensity="FG.MS2RawQuantity | FG.MS1RawQuantity",
    floor=1,
    normalised="(?<!Raw)Quantity|Normalized",
    filters=(
        Flag("decoy", "EG.IsDecoy"),
        QValue("protein q-value", "PG.Qvalue", "protein"),
        QValue("q-value", "EG.Qvalue", effect="blank", is_required=True),  # a profiled peak has none
        QValue("run's protein q-value", "PG.QValue (Run-Wise)", "protein in run", "blank"),
        Flag("imputed", "EG.IsImputed", effect="blank"),
    ),
    annotations={"condition": "R.Condition", "replicate": "R.Replicate", "fraction": "R.Fraction"},
    has_copies=True,  # a report with fragments repeats each precursor's quantity
)

FRAGMENTS = replace(
    PRECURSORS,
    name="spectronaut_fragments",
    signature=("F.FrgIon",),
    fragment=("F.FrgIon", "F.Charge | F.FrgZ", "F.FrgLossType"),
    intensity="F.PeakArea | F.NormalizedPeakArea",
    raw_intensity="F.PeakArea",
    filters=(*PRECURSORS.filters, Flag("excluded fragment", "F.ExcludedFromQuantification")),
)

PEPTIDES = replace(
    PRECURSORS,
    sequence="PEP.GroupingKey | PEP.StrippedSequence",
    charge="",
    precursor="",
    intensity="PEP.Quantity | PEP.MS2Quantity | PEP.MS1Quantity",
    raw_intensity="",
)

PROTEINS = replace(
    PEPTIDES,
    name="spectronaut_proteins",
    sequence="",
    intensity="PG.Quantity | PG.MS2Quantity | PG.MS1Quantity",
)


def pivoted_header(levels: str) -> str:
    """Return the pattern of ``[2] run.raw.EG.Qvalue``, whose beginning R turns into ``X.2..``."""
    return rf"(\[\d+\] *|X\.\d+\.\.)?(?P<run>.+)\.(?P<measure>({levels})\..+)"


_PIVOTED = partial(unpivot_runs, pattern=pivoted_header("PG|PEP|EG|FG|F"), run_column="R.FileName")
_LONG = (PRECURSORS, FRAGMENTS, PEPTIDES, PROTEINS)


def _has_a_second_channel(table: Table) -> bool:
    """A label-free report may have the channels' columns too, but with nothing in the second."""
    header = Header(table.header)
    second = header.find("EG.Channel2Quantity")
    return second is not None and any(cell.strip("0.,") for cell in first_cells(table, second))


LABELLED = replace(
    PRECURSORS,
    recognise=_has_a_second_channel,
    sequence="EG.ModifiedSequence | EG.ModifiedPeptide | EG.PrecursorId | PEP.StrippedSequence",
    spread=(Spread("EG.ChannelQuantity", r"EG Channel(?P<channel>\d)Quantity"),),
    intensity="",
    raw_intensity="",
    floor=0,
)

SPECTROMINE = Format(
    "spectromine",
    protein=_PROTEIN,
    signature=("P.MoleculeID | PP.Charge",),
    gene="PG.Genes",
    sequence="P.MoleculeID | PEP.StrippedSequence",
    charge="PP.Charge",
    trim="^_|_$",
    run=_RUN,
    spread=(
        Spread("PSM (Raw)", r"PSM (?P<channel>(TMT|iTRAQ)\w+)\W+Raw\W*"),
        Spread("PSM", r"PSM (?P<channel>(TMT|iTRAQ)\w+)"),
    ),
    filters=(
        QValue("protein q-value", "PG.QValue", "protein"),
        QValue("peptide q-value", "PEP.QValue"),
        Flag("not used for quantification", "PSM.IsUsedForQuantification", NO, "is false"),
        QValue("q-value", "PSM.Qvalue", effect="blank"),
    ),
    has_repeats=True,
)

FORMATS = (
    SPECTROMINE,
    LABELLED,
    *(replace(layout, without=SPECTROMINE.signature[0]) for layout in _LONG),
    *(replace(layout, without=_RUN, reshape=_PIVOTED) for layout in _LONG),
)
