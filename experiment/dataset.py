"""The experiment: an ``xarray.Dataset`` of features by runs, and the ways to make and query one."""

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.column_names import name_attribute, stand_ins, typed_name

Labels: TypeAlias = Sequence[str] | np.ndarray | pd.Series | pd.Index

RESERVED_NAMES = frozenset(
    {"feature", "protein", "peptide", "gene", "intensity", "measured", "heavy", "normalization_shift"}
)


def make_experiment(
    intensity: np.ndarray,
    protein: Labels,
    feature: Labels,
    samples: pd.DataFrame,
    *,
    peptide: Labels | None = None,
    gene: Labels | None = None,
    measured: np.ndarray | None = None,
    heavy: np.ndarray | None = None,
) -> xr.Dataset:
    """Assemble an experiment.

    Parameters
    ----------
    intensity
        Log2 intensities, features by runs, NaN where there is none.
    protein, feature
        Each row's protein, and its own name, which must be unique.
    samples
        One row for each column of `intensity`: ``run``, then ``condition`` and any other columns.
        One with a name of the experiment's own, such as ``protein``, becomes the coordinate ``protein_2``.
    peptide, gene
        Each row's peptide and gene name, where the input has them.
    measured
        False where the instrument never looked, so that the gap says nothing about abundance.
    heavy
        Log2 intensities of labelled reference peptides, shaped like `intensity`.
    """
    cells = ("feature", "run")
    variables: dict[str, Any] = {"intensity": (cells, np.asarray(intensity, dtype=float))}
    if measured is not None and not np.all(measured):
        variables["measured"] = (cells, np.asarray(measured, dtype=bool))
    if heavy is not None:
        variables["heavy"] = (cells, np.asarray(heavy, dtype=float))
    rows = {"feature": feature, "protein": protein, "peptide": peptide, "gene": gene}
    coords: dict[str, Any] = {
        name: ("feature", _text(labels)) for name, labels in rows.items() if labels is not None
    }
    samples = samples.rename(columns=str)
    moved = stand_ins(samples.columns, lambda name: name not in RESERVED_NAMES, RESERVED_NAMES)
    for name, column in samples.items():
        is_number = name != "run" and pd.api.types.is_numeric_dtype(column)
        values = column.to_numpy() if is_number else _text(column)
        coords[moved.get(name, name)] = ("run", values, name_attribute(name) if name in moved else {})
    return xr.Dataset(variables, coords)


def _text(labels: Labels) -> np.ndarray:
    if isinstance(labels, pd.Series) and labels.dtype == object:
        labels = labels.tolist()  # which is several times faster to go through
    return np.array(list(map(str, labels)), dtype=object)


def sample_table(exp: xr.Dataset) -> pd.DataFrame:
    """Return the sample table, one row a run, with ``run`` as its first column."""
    others = [name for name, coord in exp.coords.items() if coord.dims == ("run",) and name != "run"]
    return pd.DataFrame({typed_name(exp, name): exp[name].to_numpy() for name in ["run", *others]})


def protein_index(exp: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return each feature's protein number, and the protein names in order of first appearance."""
    codes, names = pd.factorize(exp["protein"].to_numpy())
    return codes, np.asarray(names, dtype=object)


def measured_mask(exp: xr.Dataset) -> np.ndarray:
    """Return, for each feature and run, whether the instrument looked."""
    if "measured" in exp:
        return exp["measured"].to_numpy()
    return np.broadcast_to(True, exp["intensity"].shape)


def is_isobaric(exp: xr.Dataset) -> bool:
    """Tell whether the runs are the channels of TMT or iTRAQ batches."""
    return "batch" in exp.coords and "channel" in exp.coords


def provenance(exp: xr.Dataset) -> dict[str, Any]:
    """Return what was done to make the experiment: ``format``, ``filters``, ``normalization`` and so on."""
    return json.loads(exp.attrs.get("provenance", "{}"))


def with_provenance(exp: xr.Dataset, **entries: Any) -> xr.Dataset:
    """Return the experiment with more provenance, kept as JSON so that netCDF can store it."""
    return exp.assign_attrs(provenance=json.dumps(provenance(exp) | entries))
