"""The finished sample table: one named row a run, with typed columns."""

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError
from protmiss.experiment.io import run_cells
from protmiss.experiment.io.fractions import warn_if_not_numbered
from protmiss.experiment.io.names import run_stem
from protmiss.experiment.io.sheet_columns import SCAFFOLDING
from protmiss.experiment.io.tables import Spelling
from protmiss.experiment.sheet_cells import possible_names, runs_and_cells, says_unknown

_ALWAYS_TEXT = ["run", "condition", "subject", "batch", "channel", "replicate", "mixture"]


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
    return table.drop(columns=SCAFFOLDING, errors="ignore")


def run_table(
    files: pd.DataFrame, sample: np.ndarray, spelling: Spelling, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """Return one row for each sample, checked, and with its columns in their final types.

    Also return, by column and run, the words that became gaps among numbers, of which ``C()`` makes levels.
    """
    source_name = spelling.source_name
    if "channel" in files:
        run_cells.check_plexes(files, source_name)
    table = named_samples(files, sample, source_name)
    if len(table) < len(files):
        _refuse_unknown_fractions(files, sample, source_name)
        warn_if_not_numbered(files, sample, source_name)
        notes.append(f"The intensities of {len(files):,} fractions were summed into {len(table):,} runs.")
    if "channel" in table or "is_reference" in table:
        table["is_reference"] = run_cells.reference_flags(table, source_name, notes)
    if "condition" in table:
        run_cells.check_conditions(table, source_name)
    if "subject" in table:
        table["subject"] = run_cells.own_where_unknown(table, "subject", source_name)
    if "bioreplicate" in table:
        table = _with_replicates(table, source_name, notes)
    words = {}
    for name in table.columns.difference([*_ALWAYS_TEXT, "is_reference"]):
        typed = table[name]
        table[name] = run_cells.covariate(table, name, spelling)
        if (is_gap := table[name].isna()).any() and (is_word := is_gap & possible_names(typed)).any():
            words[name.strip()] = dict(zip(table["run"][is_word], typed[is_word], strict=True))
    return table.rename(columns=str.strip), words


def _refuse_unknown_fractions(files: pd.DataFrame, sample: np.ndarray, source_name: str) -> None:
    """Refuse to sum runs that the sample table does not clearly give as fractions of one sample."""
    if "listed_as" not in files or files["listed_as"].duplicated().any():
        return
    is_merged = pd.Index(sample).duplicated(keep=False)
    for name in files.columns.intersection(["fraction", "sample"]):
        is_gap = says_unknown(files[name])
        if (is_unsure := is_gap & is_merged).any() and not is_gap.all():
            runs = runs_and_cells(files["run"][is_unsure], files[name][is_unsure])
            raise InputError(
                f"{source_name} has no {name!r} for {runs}, which would be summed with other runs. "
                "Give each its fraction, and its sample in a column named sample."
            )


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


def _with_replicates(table: pd.DataFrame, source_name: str, notes: list[str]) -> pd.DataFrame:
    """Keep BioReplicate as `replicate`, and as `subject` only where it cannot be mistaken for pairing."""
    if "subject" not in table:  # msstats takes them as subjects in any case
        table["bioreplicate"] = run_cells.own_where_unknown(table, "bioreplicate", source_name)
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
