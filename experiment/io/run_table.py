"""The finished sample table: one named row a run, with typed columns."""

import re
import warnings

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats.declaration import NO, YES
from protmiss.experiment.io.names import listing, run_stem
from protmiss.experiment.io.numerals import AmbiguousNumberError, is_missing
from protmiss.experiment.io.tables import Spelling, to_numbers

_ALWAYS_TEXT = ["run", "condition", "subject", "batch", "channel", "replicate", "mixture"]
# Other names by which the export knows a run. They serve for matching and merging only.
_SCAFFOLDING = ["listed_as", "export_run", "export_header", "export_file", "export_group"]


def named_samples(files: pd.DataFrame, sample: np.ndarray, source_name: str) -> pd.DataFrame:
    """Reduce the rows of each sample's files to what they agree on, and name its run and its batch."""
    table = files[~pd.Index(sample).duplicated()].reset_index(drop=True)
    if is_merged := len(table) < len(files):
        varies = files.groupby(sample).nunique().max() > 1
        table = table.drop(columns=varies.index[varies].difference(["run", "export_run"]))
    if "channel" in table and "batch" not in table:
        table["batch"] = _batch_names(table, is_merged)
    table["run"] = _run_names(table, is_merged, source_name)
    if "fraction" in table and (is_merged or table["fraction"].nunique() == 1):
        del table["fraction"]
    return table.drop(columns=_SCAFFOLDING, errors="ignore")


def run_table(files: pd.DataFrame, sample: np.ndarray, spelling: Spelling, notes: list[str]) -> pd.DataFrame:
    """Return one row for each sample, checked, and with its columns in their final types."""
    table = named_samples(files, sample, spelling.source_name)
    if len(table) < len(files):
        notes.append(f"The intensities of {len(files):,} fractions were summed into {len(table):,} runs.")
    if "channel" in table or "is_reference" in table:
        table["is_reference"] = _is_reference(table, spelling.source_name)
    if "condition" in table:
        _check_conditions(table, spelling.source_name)
    if "bioreplicate" in table:
        table = _with_replicates(table, notes)
    if "subject" in table:  # a run without a subject shares one with no other
        table["subject"] = table["subject"].mask(
            table["subject"].isin(["", "NA", "#N/A", "NaN"]), table["run"]
        )
    for name in table.columns.difference([*_ALWAYS_TEXT, "is_reference"]):
        table[name] = _covariate(table[name], spelling)
    return table


def _stems(names: pd.Series) -> pd.Series:
    stems = names.map(run_stem)
    is_file = stems != names.str.split(r"[\\/]").str[-1]  # without a suffix, WT/KO is a name and no path
    stems = stems.where(is_file, names)
    return stems if stems.nunique() == names.nunique() and (stems != "").all() else names


def _batch_names(table: pd.DataFrame, is_merged: bool) -> pd.Series:
    candidates = []
    if is_merged and "mixture" in table:
        repeat = "_" + table["technical_replicate"] if "technical_replicate" in table else ""
        candidates.append(table["mixture"] + repeat)
    if is_merged and "export_group" in table:
        candidates.append(table["export_group"])
    if "export_run" not in table and "listed_as" in table:  # only the sample table knows of channels
        candidates += [table["mixture"]] if "mixture" in table else [pd.Series("plex", table.index)]
    candidates.append(_stems(table.get("export_run", table["run"])).replace("", "plex"))
    return next(
        (names for names in candidates if (names + "\t" + table["channel"]).is_unique), candidates[-1]
    )


def _run_names(table: pd.DataFrame, is_merged: bool, source_name: str) -> pd.Series:
    # `listed_as` is left only if each sample has a single row in the user's table, whose name then stands.
    candidates = [table["run"]] if "listed_as" in table else []
    if "channel" in table:
        candidates.append(table["batch"] + "_" + table["channel"])
    elif is_merged:
        candidates += [table[name] for name in ("sample", "export_group") if name in table]
    candidates.append(_stems(table["run"]))
    for names in candidates:
        if names.is_unique:
            return names
    repeated = names[names.duplicated()].iloc[0]
    raise InputError(f"{source_name} has more than one run named {repeated!r}. Give each a name of its own.")


def _is_reference(table: pd.DataFrame, source_name: str) -> pd.Series:
    if "is_reference" not in table:  # MSstatsTMT marks its reference channels with this condition
        return table.get("condition", pd.Series("", table.index)) == "Norm"
    for cell in table["is_reference"].unique():
        if not (is_missing(cell) or re.match(YES, cell) or re.match(NO, cell)):
            raise InputError(f"{source_name} has {cell!r} in the column is_reference. Write true or false.")
    return table["is_reference"].map(lambda cell: re.match(YES, cell) is not None).astype(bool)


def _check_conditions(table: pd.DataFrame, source_name: str) -> None:
    is_reference = table.get("is_reference", pd.Series(False, table.index))
    is_blank = table["condition"].isin(["", "#N/A"])
    if (is_blank & ~is_reference).any():
        raise InputError(
            f"{source_name} gives no condition for {listing(list(table['run'][is_blank & ~is_reference]))}. "
            "Fill it in, or write 'exclude' to leave a run out."
        )
    table.loc[is_blank, "condition"] = "reference"
    conditions = table["condition"].drop_duplicates()
    if len(
        alike := conditions[
            conditions.map(lambda name: "".join(name.casefold().split())).duplicated(keep=False)
        ]
    ):
        warnings.warn(
            f"{source_name} has conditions that differ only in case or spaces: {listing(list(alike))}. "
            "They count as different conditions.",
            ProtmissWarning,
            stacklevel=2,
        )


def _with_replicates(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Keep BioReplicate as `replicate`, and as `subject` only where it cannot be mistaken for pairing."""
    if "replicate" in table:
        return table
    table = table.rename(columns={"bioreplicate": "replicate"})
    if "subject" in table or "condition" not in table:
        return table
    targets = table[~table["is_reference"]] if "is_reference" in table else table
    if (targets.groupby("replicate")["condition"].nunique() > 1).any():
        notes.append(
            "BioReplicate values are reused across conditions, which declares pairing only for --model "
            "msstats. If the same subjects were measured in several conditions, give a sample table "
            "with a column named subject."
        )
        return table
    return table.assign(subject=table["replicate"])


def _covariate(column: pd.Series, spelling: Spelling) -> pd.Series | np.ndarray:
    is_numeral = column.map(
        lambda cell: re.fullmatch(r"[+−-]?[.,]?\d[\d., \u202f]*([eE][+-]?\d+)?", cell) is not None
    )
    is_gap = column.isin(["", "NA", "NaN", "#N/A", "not available"])
    if not is_numeral.any() or not (is_numeral | is_gap).all():
        return column
    try:
        return to_numbers(column, spelling.source_name, spelling.decimal)
    except AmbiguousNumberError:
        raise
    except InputError:  # dates and versions, such as 1.2.2024
        return column
