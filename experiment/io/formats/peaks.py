"""The tables of PEAKS Studio and Online: features, peptides and proteins."""

import re
from dataclasses import replace

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import Flag, Format, Spread, every_other_column
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.reshaping import select
from protmiss.experiment.io.formats.run_columns import first_cells, holds_text
from protmiss.experiment.io.formats.run_evidence import is_named_as_description
from protmiss.experiment.io.tables import Table, header_key

_PROTEIN = "Protein Accession | Accession"
_SAMPLE_PROFILE, _GROUP_PROFILE = "Sample Profile (Ratio)", "Group Profile (Ratio)"
_DESCRIPTIONS = (
    "Protein ID | Used | Candidate | Quality | Significance | Avg. ppm | Avg. Area | Max Ratio | #Vector"
    f" | Start | End | PTM | -10lgP | m/z | RT range | RT mean | Id Count | {_SAMPLE_PROFILE} | Top"
    " | Coverage (%) | #Peptides | #Unique | Avg. Mass | Description | 1/K0"
)


def _is_in_order(table: Table, start: int, end: int) -> bool:
    """Tell whether the samples come before their profile, and the groups between that and their own."""
    described = {header_key(name) for name in f"{_DESCRIPTIONS} | Protein Group | z".split(" | ")}
    numeric = {
        at: name
        for at, name in enumerate(table.header)
        if header_key(name) not in described and at != end and not holds_text(table, at)
    }
    areas = [at for at, name in numeric.items() if "area" in name.casefold()]
    areas = areas or [at for at, name in numeric.items() if not is_named_as_description(name)]
    outside = [at for at in areas if not start < at < end and first_cells(table, at)]
    most_samples, most_groups = (
        max((cell.count(":") + 1 for cell in first_cells(table, at)), default=end) for at in (start, end)
    )
    are_groups_between = 0 < end - start - 1 <= most_groups and all(
        at in numeric for at in range(start + 1, end)
    )
    return are_groups_between and len(outside) <= most_samples and max(outside, default=0) < start


def _without_group_means(table: Table) -> Table:
    """Leave out the groups' columns. They are named as the samples' are, but lie between the two profiles."""
    header = Header(table.header, table.name)
    start, end = header.find(_SAMPLE_PROFILE), header.find(_GROUP_PROFILE)
    if start is None and end is None:
        return table
    if start is None or end is None or not _is_in_order(table, start, end):
        raise InputError(
            f"{table.name} is a PEAKS table whose samples cannot be told from group means, which should "
            f"lie between {_SAMPLE_PROFILE!r} and {_GROUP_PROFILE!r}. Give it with its columns as exported, "
            "or name them with --protein-column, --peptide-column and --intensity-column."
        )
    return select(table, [(at, name) for at, name in enumerate(table.header) if not start < at <= end])


def _in_one_order(accessions: str) -> str:
    """PEAKS lists a peptide's proteins in any order, with colons or semicolons between them."""
    return ";".join(sorted(re.split("[:;]" if "|" in accessions else ";", accessions)))


PEPTIDES = Format(
    "peaks",
    protein=_PROTEIN,
    signature=(f"{_SAMPLE_PROFILE} | {_GROUP_PROFILE} | -10lgP | Avg. Area", "Peptide"),
    tidy_protein=_in_one_order,
    group="Protein Group",
    sequence="Peptide",
    charge="z",
    trim=r"^[A-Z-]\.(?=[A-Z(])|(?<=[A-Z)])\.[A-Z-]$",  # the flanking residues
    spread=(
        Spread("Intensity", r"Intensity (?P<channel>(TMT|iTRAQ)[\w-]+)"),
        Spread("Area", r"Area (?P<run>.+)"),
        Spread("Area", r"(?!.*Normalized Area)(?P<run>.+) Area", skip="Avg. Area"),
        Spread("Normalized Area", r"(?P<run>.+) Normalized Area"),
        Spread("Intensity", r"Intensity (?P<run>.+)"),
    ),
    normalised="Normalized",
    filters=(Flag("decoy", "Decoy"), Flag("decoy mark", _PROTEIN, "#DECOY", "has #DECOY")),
    has_repeats=True,  # each member of a group repeats its rows
    reshape=_without_group_means,
)
PROTEINS = replace(
    PEPTIDES, signature=PEPTIDES.signature[:1], without="Peptide", sequence="", charge="", trim=""
)
_BY_BARE_NAME = (every_other_column(_DESCRIPTIONS, "Area", needs=_SAMPLE_PROFILE),)

FORMATS = (PEPTIDES, PROTEINS, *(replace(layout, spread=_BY_BARE_NAME) for layout in (PEPTIDES, PROTEINS)))
