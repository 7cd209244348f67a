"""Dilution series: the response of each peptide at known concentrations, blanks included."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.column_lookup import PEPTIDE_COLUMNS, find_column, require_column
from protmiss.experiment.io.tables import load_table, to_numbers

FEWEST_LEVELS = 3

_CONCENTRATIONS = ("concentration", "analyteconcentration", "conc", "amount")
_INTENSITIES = ("intensity", "area", "totalarea", "peakarea", "response")
_RUNS = ("filename", "replicatename", "run", "replicate")

logger = logging.getLogger("protmiss")


def read_dilution_series(
    source: str | Path | pd.DataFrame, *, intensity: str | None = None, standard: str | None = None
) -> pd.DataFrame:
    """Read a dilution series.

    Parameters
    ----------
    source
        A table with a concentration, which is 0 for blanks, an intensity, and a peptide if there are several.
        The fragments of a Skyline export are summed within each run.
    intensity, standard
        The columns of the response and of an internal standard to divide it by. With ``light Area`` and
        ``heavy Area`` and neither named, the one that follows the concentration is the response.

    Returns
    -------
    pandas.DataFrame
        ``peptide``, ``concentration`` and ``intensity``: a row for each measurement, NaN if it is missing.
    """
    table = load_table(source)
    name = table.attrs["source_name"]
    level = require_column(table, _CONCENTRATIONS, "Give the spiked amounts under that name, 0 for blanks.")
    rows = pd.DataFrame({"peptide": _peptides(table), "concentration": to_numbers(table[level], name)})
    if (rows["concentration"] < 0).any() or np.isinf(rows["concentration"]).any():
        raise InputError(f"{name} has a negative or infinite {level!r}. Give amounts, not their logarithms.")
    if not (rows["concentration"] == 0).any():
        raise InputError(
            f"{name} has no blanks, and every limit is defined by their noise. "
            f"Add at least two samples without the analyte, with 0 in {level!r}."
        )
    for role, column in _responses(table, rows["concentration"], intensity, standard).items():
        values = to_numbers(table[column], name)
        rows[role] = np.where(np.isfinite(values), values, np.nan)
    if unknown := rows["concentration"].isna().sum():
        logger.info("%d rows have no concentration and are left out.", unknown)
    rows = _sum_fragments(table, rows).dropna(subset="concentration")
    if "standard" in rows:
        reference = rows.pop("standard").where(lambda values: values > 0)
        rows["intensity"] *= (
            np.exp(np.log(reference).groupby(rows["peptide"]).transform("median")) / reference
        )
    if missing := rows["intensity"].isna().sum():
        logger.info("%d of %d measurements have no intensity and are left out.", missing, len(rows))
    return rows.reset_index(drop=True)


def _peptides(table: pd.DataFrame) -> pd.Series:
    plain, modified = find_column(table, PEPTIDE_COLUMNS), find_column(table, ["peptidemodifiedsequence"])
    if plain is None:
        return pd.Series("analyte", index=table.index)
    return table[modified if modified and table[modified].nunique() > table[plain].nunique() else plain]


def _responses(
    table: pd.DataFrame, concentration: pd.Series, intensity: str | None, standard: str | None
) -> dict[str, str]:
    """Return the columns of the ``intensity`` and, if there is one, of the ``standard``."""
    pair = [column for label in ("light", "heavy") if (column := find_column(table, [f"{label}area"]))]
    if len(pair) == 2 and not (intensity or standard or find_column(table, ["intensity"])):
        ranks = [pd.Series(to_numbers(table[column], table.attrs["source_name"])).rank() for column in pair]
        trends = [
            np.nan_to_num(pd.concat([rank, concentration.rank()], axis=1).corr().iloc[0, 1]) for rank in ranks
        ]
        intensity, standard = pair if trends[0] >= trends[1] else pair[::-1]
        logger.info("%r follows the concentration; it is divided by %r, the standard.", intensity, standard)
    spellings = [intensity] if intensity else [*_INTENSITIES, *(name for name in pair if name != standard)]
    columns = {"intensity": require_column(table, spellings, "Name the response with --intensity.")}
    if standard:
        columns["standard"] = require_column(table, [standard], "Correct --standard.")
    return columns


def _sum_fragments(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    fragment = find_column(table, ["fragmention", "fragment", "transition"])
    if fragment is None or table[fragment].nunique() == 1:
        return rows
    run = table[require_column(table, _RUNS, "Add it, so that each run's fragments can be summed.")]
    logger.info("Fragments are summed within each %r.", run.name)
    sums = rows.groupby(["peptide", "concentration", run.rename("run")], sort=False).sum(min_count=1)
    return sums.reset_index().drop(columns="run")


def flaw(series: pd.DataFrame) -> str:
    """Say why one peptide's measurements cannot give limits; nothing if they can."""
    levels = series.dropna().groupby("concentration")["intensity"]
    means = levels.mean()
    if levels.count().get(0, 0) < 2:
        return "fewer than two blanks have an intensity"
    if levels.nunique()[0] < 2:
        return "the blanks do not vary, so their noise is unknown"
    if len(means) - 1 < FEWEST_LEVELS:
        return f"fewer than {FEWEST_LEVELS} concentrations besides the blank have an intensity"
    if not means.iloc[-2:].max() > means[0]:
        return "the response does not rise above the blanks"
    return ""
