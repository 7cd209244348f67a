"""The tables of AlphaDIA, in the names of its versions 1 and 2, and of AlphaPept."""

from dataclasses import replace

from protmiss.experiment.io.formats.declaration import (
    EVERY_QUANTITY,
    Flag,
    Format,
    QValue,
    Spread,
    every_other_column,
)
from protmiss.experiment.io.tables import Table


def _in_either_version(*names: str) -> str:
    return " | ".join(f"precursor.{name} | {name}" for name in names)


HASHES = _in_either_version("mod_seq_charge_hash", "mod_seq_hash")
GROUP = "pg.name | pg | proteins | genes"
_RUN = "raw.name | run"

PRECURSORS = Format(
    "alphadia",
    protein=GROUP,
    signature=(f"{HASHES} | pg.qval", _RUN),
    gene="pg.genes | genes",
    sequence=_in_either_version("sequence"),
    modifications=(_in_either_version("mods"), _in_either_version("mod_sites")),
    charge=_in_either_version("charge"),
    run=_RUN,
    channel=_in_either_version("channel"),
    intensity="precursor.intensity",
    normalised=EVERY_QUANTITY,
    filters=(
        Flag("decoy", _in_either_version("decoy")),
        QValue("protein q-value", "pg.qval", "protein"),
        QValue("q-value", _in_either_version("qval"), effect="blank"),
    ),
    has_copies=True,
)
PEPTIDES = replace(PRECURSORS, charge="", intensity="peptide.intensity")
# In version 1 the precursors' column "intensity" is that of their protein group.
PROTEINS = replace(PEPTIDES, sequence="", modifications=(), intensity="pg.intensity | intensity")

MATRIX = replace(
    PRECURSORS,
    signature=(HASHES,),
    without=_RUN,
    run="",
    channel="",
    intensity="",
    spread=(every_other_column(HASHES, "intensity"),),
)
PROTEIN_MATRIX = Format(
    "alphadia",
    protein="pg.name | pg",
    without=f"{_RUN} | {HASHES} | {PRECURSORS.sequence} | peptide | protein",
    hallmark="pg.name",
    spread=(every_other_column(quantity="intensity"),),
    normalised=EVERY_QUANTITY,
)

_SIGNALS = ("ms1_int_sum_apex", "ms1_int_sum_area", "ms1_int_max_apex", "ms1_int_max_area", "int_sum")
ALPHAPEPT_PEPTIDES = Format(
    "alphapept",
    protein="protein_group | protein",
    signature=("sequence_naked", "shortname | filename"),
    sequence="sequence",
    charge="charge",
    run="shortname | filename",
    intensity=" | ".join(f"{signal} | {signal}_dn" for signal in _SIGNALS),
    normalised="_dn$",
    filters=(
        Flag("decoy", "decoy"),
        Flag("decoy protein", "decoy_protein"),
        QValue("q-value", "q_value", effect="blank"),
    ),
    annotations={"export_group": "sample_group"},
    has_repeats=True,
)


def _is_alphapept_matrix(table: Table) -> bool:
    names = set(table.header)
    has_twins = any(f"{name}_LFQ" in names for name in names)
    has_counts = any(name.startswith("n_sequence ") for name in names)
    return table.header[0] in ("", "Unnamed: 0", "protein_group") and (has_twins or has_counts)


ALPHAPEPT_PROTEINS = Format(
    "alphapept",
    protein="protein_group",
    recognise=_is_alphapept_matrix,
    spread=(
        Spread("intensity", "(?!.*_LFQ$)(?P<run>.+)", needs="* LFQ"),
        Spread("intensity", "intensity (?P<run>.+)"),
        Spread("LFQ", "(?P<run>.+)_LFQ"),
        Spread("LFQ", "LFQ intensity (?P<run>.+)"),
    ),
    normalised="_LFQ$|^LFQ intensity",
    reshape=lambda table: replace(table, header=["protein_group", *table.header[1:]]),
)

FORMATS = (PRECURSORS, PEPTIDES, PROTEINS, MATRIX, PROTEIN_MATRIX, ALPHAPEPT_PEPTIDES, ALPHAPEPT_PROTEINS)
