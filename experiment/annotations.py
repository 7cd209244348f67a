"""What is known of the proteins beforehand, such as their pathways, for a model file to use."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import protein_index, provenance, with_provenance
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.annotation_table import read_annotations
from protmiss.experiment.io.files import hashing
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.tables import Source, Spelling

_NOTE = "Annotations matched"


def with_annotations(
    exp: xr.Dataset, table: Source, *, encoding: str | None = None, decimal: str | None = None
) -> xr.Dataset:
    """Return the experiment with these annotations, in place of any that it had.

    Parameters
    ----------
    table
        A path or a DataFrame, with a column of protein identifiers or gene names and any others. A protein
        may be on several rows, or on none.
    encoding, decimal
        As for `protmiss.read`.

    Raises
    ------
    InputError
        If the table cannot be read, or names none of the proteins.
    """
    is_file = isinstance(table, str | os.PathLike)
    spelling = Spelling(str(table) if is_file else "The annotation table", encoding, decimal)
    rows, column = read_annotations(table, spelling, exp)
    facts = provenance(exp)
    inputs = [entry for entry in facts.get("inputs", []) if entry["role"] != "annotations"]
    if is_file:
        with hashing(Path(table)) as digest:
            inputs.append({"role": "annotations", "path": str(Path(table)), "sha256": digest()})
    notes = [note for note in facts.get("notes", []) if not note.startswith(_NOTE)]
    notes.append(
        f"{_NOTE} {rows['protein'].nunique():,} of {len(protein_index(exp)[1]):,} proteins, by the column "
        f"{column!r}. Other columns: {listing(list(rows.columns[1:]), 8)}."
    )
    # As an attribute they need no dimension, so every selection of features and every stored file keeps them.
    stored = {name: [str(cells.dtype), cells.tolist()] for name, cells in rows.items()}
    return with_provenance(exp.assign_attrs(annotations=json.dumps(stored)), inputs=inputs, notes=notes)


def annotations_of(exp: xr.Dataset) -> pd.DataFrame:
    """Return the annotations of the experiment's proteins: ``protein``, then the table's other columns.

    A protein has as many rows as the table gave it. Without annotations there are no rows.
    """
    stored = json.loads(exp.attrs.get("annotations", '{"protein": ["object", []]}'))
    table = pd.DataFrame({name: pd.Series(cells, dtype=kind) for name, (kind, cells) in stored.items()})
    return table[table["protein"].isin(protein_index(exp)[1])].reset_index(drop=True)


def membership(exp: xr.Dataset, column: str) -> pd.DataFrame:
    """Return 1.0 where a protein has a value of an annotation, such as a pathway, and 0.0 elsewhere.

    The rows are all the proteins, in the order of a model's ``protein`` dimension. The columns are the
    values that these proteins have, sorted.

    Raises
    ------
    InputError
        If there are no annotations, no such column, or no value in it for any of these proteins.
    """
    if "annotations" not in exp.attrs:
        raise InputError(
            f"The model needs each protein's {column!r}, and there are no annotations. Give --annotations "
            f"FILE, or read(..., annotations=FILE), with the columns protein and {column}."
        )
    table, names = annotations_of(exp), pd.Index(protein_index(exp)[1], name="protein")
    if column not in table.columns[1:]:
        raise InputError(
            f"The annotations have no column {column!r}. Beside the proteins they have: "
            f"{listing(list(table.columns[1:]))}. Rename the column, or ask for one of those."
        )
    table = table.dropna(subset=[column])
    if table.empty:
        raise InputError(
            f"None of these {len(names):,} proteins has a {column!r} in the annotations. "
            "Fill in that column, or fit more proteins if you gave --subset."
        )
    codes, values = pd.factorize(table[column], sort=True)
    matrix = np.zeros((len(names), len(values)))
    matrix[names.get_indexer(table["protein"]), codes] = 1.0
    return pd.DataFrame(matrix, names, pd.Index(values, name=column))
