"""Quality-control series: metrics of standard peptides, run after run."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.acquisition_times import parse_times
from protmiss.experiment.io.column_lookup import PEPTIDE_COLUMNS, find_column, require_column, squeeze
from protmiss.experiment.io.tables import load_table, to_numbers

MOST_PEPTIDES = 200
MOST_METRICS = 20

_TIMES = ("acquiredtime", "acquisitiontime", "acquired", "datetime", "timestamp", "date", "time", "run")
_FILES = ("fileid", "filename", "replicatename", "replicate", "run")
_CHARGES = ("precursorcharge", "charge")
_LABELS = frozenset({*_TIMES, *_FILES, *_CHARGES, *PEPTIDE_COLUMNS, "annotations", "precursormz", "id", ""})

logger = logging.getLogger("protmiss")


def read_qc_series(
    source: str | Path | pd.DataFrame,
    *,
    metrics: Sequence[str] = (),
    date_order: str | None = None,
    file_order: bool = False,
) -> pd.DataFrame:
    """Read a table with a row for each peptide and run.

    Parameters
    ----------
    metrics
        The columns to chart; by default every column of numbers that is not a label.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, for dates that could be read in several ways.
    file_order
        Number each peptide's rows as they stand, as MSstatsQC does, and ignore the times.

    Returns
    -------
    pandas.DataFrame
        ``peptide``, ``metric``, ``run`` (counted from 1), ``time`` and ``value``, without missing values.
    """
    table = load_table(source)
    name = table.attrs["source_name"]
    values = _metrics(table, name, metrics)
    peptide = _peptides(table)
    if peptide.nunique() > MOST_PEPTIDES or len(values) > MOST_METRICS:
        raise InputError(
            f"{name} has {peptide.nunique()} peptides and {len(values)} metrics; a page holds "
            f"{MOST_PEPTIDES} and {MOST_METRICS}. Keep the standard peptides, and choose with --metric."
        )
    if file_order:
        time = table[column] if (column := find_column(table, _TIMES)) else ""
        rows = pd.DataFrame({"peptide": peptide, "run": table.groupby(peptide).cumcount() + 1, "time": time})
    else:
        rows = _in_time_order(table, peptide, name, date_order)
    series = pd.concat(rows.assign(metric=metric, value=column) for metric, column in values.items())
    return series.loc[
        np.isfinite(series["value"]).to_numpy(), ["peptide", "metric", "run", "time", "value"]
    ].reset_index(drop=True)


def _peptides(table: pd.DataFrame) -> pd.Series:
    names = table[
        require_column(table, PEPTIDE_COLUMNS, "Name each row's standard under it, or 'Precursor'.")
    ]
    for spellings in (["peptidemodifiedsequence"], _CHARGES, ["precursor"]):
        if (column := find_column(table, spellings)) and table[column].groupby(names).nunique().max() > 1:
            names = names + " " + table[column]
    return names


def _metrics(table: pd.DataFrame, name: str, wanted: Sequence[str]) -> dict[str, pd.Series]:
    def is_numeric(column: pd.Series) -> bool:
        """Mostly, so that a stray word in a metric is reported rather than hiding the metric."""
        filled = column[~column.str.upper().isin(["", "NA", "N/A", "#N/A", "NAN"])]
        return filled.str.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?").mean() > 0.5

    columns = [require_column(table, [metric], "Correct --metric.") for metric in wanted]
    columns = columns or [c for c in table.columns if squeeze(c) not in _LABELS and is_numeric(table[c])]
    if not columns:
        raise InputError(
            f"{name} has no column of numbers to chart. Add a metric, such as the retention time."
        )
    logger.info("Metrics: %s", ", ".join(columns))
    return {column: pd.Series(to_numbers(table[column], name)) for column in columns}


def _in_time_order(
    table: pd.DataFrame, peptide: pd.Series, name: str, date_order: str | None
) -> pd.DataFrame:
    """Number the runs by time. Those that share a time, as with bare dates, keep the order of the file."""
    column = require_column(table, _TIMES, "Add when each run was acquired, or give --file-order.")
    text = table[column]
    if squeeze(column) == "date" and (clock := find_column(table, ["time"])):
        text = (text + " " + table[clock]).rename(column)
    rows = pd.DataFrame({"peptide": peptide, "time": parse_times(text, name, date_order)})
    rows["file"] = table[file] if (file := find_column(table, _FILES)) else ""
    if (copies := table.duplicated()).any():
        warnings.warn(
            f"{name}: rows that repeat an earlier row exactly are left out ({copies.sum()}, the first being "
            f"data row {copies.idxmax() + 1}).",
            ProtmissWarning,
            stacklevel=3,
        )
    rows = rows[~copies].sort_values("time", kind="stable")
    repeat = rows.groupby(["time", "file", "peptide"]).cumcount().rename("repeat")
    run = rows.groupby(["time", "file", repeat], sort=False).ngroup() + 1
    return rows.assign(run=run).drop(columns="file").sort_values("run", kind="stable")
