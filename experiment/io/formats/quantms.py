"""The parquet files of quantms.io and QPX, whose intensities and scores are lists within a row."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import Flag, Format, QValue
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.tables import Table

PROTEIN = "pg_accessions | anchor_protein"
RUN = "reference_file_name | run_file_name"
_FIELDS = {"intensity": ("intensity",), "channel": ("channel", "label")}
_SCORES = {"score qvalue": ("qvalue", "precursor_qvalue"), "score global_qvalue": ("global_qvalue",)}


def _field(lists: pa.Array, names: Sequence[str], source_name: str) -> pa.Array:
    """Return one field of the records in a column of lists, a value for each record."""
    is_list = pa.types.is_list(lists.type) or pa.types.is_large_list(lists.type)
    if is_list and pa.types.is_struct(lists.type.value_type):
        for name in names:
            if lists.type.value_type.get_field_index(name) >= 0:
                return pc.struct_field(lists.flatten(), name)
    raise InputError(
        f"{source_name} lacks the lists with the field {names[0]!r} that a quantms file has. "
        "Give the parquet file as it was written."
    )


def _score(lists: pa.Array, names: Sequence[str], source_name: str) -> pa.Array:
    scores = np.full(len(lists), np.nan)
    if lists.null_count < len(lists):
        is_named = pc.is_in(_field(lists, ["score_name"], source_name), pa.array(names))
        rows = pc.list_parent_indices(lists).filter(is_named).to_numpy()
        scores[rows] = _field(lists, ["score_value"], source_name).filter(is_named).to_numpy(False)
    return pa.array(scores)


def _row_for_each_intensity(table: Table) -> Table:
    header = Header(table.header, table.name)
    if (intensities := header.find("intensities")) is None:
        return table
    scores = header.find("additional_scores")
    sources = dict.fromkeys(_FIELDS, intensities) | ({} if scores is None else dict.fromkeys(_SCORES, scores))
    names, width = [*table.header, *sources], len(table.header)

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        needed = sorted({intensities, *(at if at < width else sources[names[at]] for at in wanted)})
        for arrays in table.batches(needed):
            columns = dict(zip(needed, arrays, strict=True))
            flat = {
                name: _field(columns[intensities], fields, table.name) for name, fields in _FIELDS.items()
            }
            for at in wanted:
                if at >= width and names[at] in _SCORES:
                    columns[at] = _score(columns[sources[names[at]]], _SCORES[names[at]], table.name)
            rows = pc.list_parent_indices(columns[intensities])
            yield [columns[at].take(rows) if at in columns else flat[names[at]] for at in wanted]

    return replace(table, header=names, batches=batches)


FEATURES = Format(
    "quantms",
    protein=f"{PROTEIN} | protein_accessions",
    signature=(RUN, "peptidoform"),
    gene="gg_names | gene_names",
    sequence="peptidoform",
    charge="precursor_charge | charge",
    run=RUN,
    channel="channel | label",
    intensity="intensity",
    filters=(
        Flag("decoy", "is_decoy"),
        Flag("contaminant", "contaminant"),
        QValue("global protein q-value", "pg_global_qvalue | protein_global_qvalue", "protein"),
        QValue("global q-value", "peptide_qvalue | global_qvalue | score global_qvalue"),
        QValue("q-value", "score qvalue", effect="blank"),
    ),
    has_repeats=True,
    reshape=_row_for_each_intensity,
)

PROTEINS = replace(
    FEATURES,
    protein=PROTEIN,
    signature=(f"{RUN} | grouped_runs",),
    without="peptidoform | sequence",
    sequence="",
    charge="",
    run=f"{RUN} | grouped_runs",
    filters=(*FEATURES.filters[:2], QValue("global protein q-value", "global_qvalue", "protein")),
    has_repeats=False,
)

FORMATS = (FEATURES, PROTEINS)
