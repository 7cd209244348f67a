"""Pairing the rows of a sample table with the columns of an export."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats.declaration import YES
from protmiss.experiment.io.fractions import sample_numbers
from protmiss.experiment.io.names import Matching, listing, match_channels, match_runs, nearest
from protmiss.experiment.io.run_cells import sounds_like_a_pool
from protmiss.experiment.io.run_table import named_samples
from protmiss.experiment.io.sample_sheets import SampleSheet, is_left_out


@dataclass
class _Attempt:
    """The pairs found when the table's column `ours` is taken to name the export's `theirs`."""

    ours: pd.Series
    theirs: pd.Series
    pairs: pd.DataFrame
    runs: Matching
    channels: Matching | None


def _attempt(
    ours: pd.Series, theirs: pd.Series, channels: tuple[Matching, pd.Series, pd.Series] | None
) -> _Attempt:
    runs = match_runs(ours, theirs)
    if channels and theirs.nunique() == ours.nunique() == 1 and (theirs.iloc[0] == "" or ours.name != "run"):
        runs = Matching({ours.iloc[0]: theirs.iloc[0]})  # one plex on either side, whatever it is called
    rows = pd.DataFrame({"row": ours.index, "name": ours.map(runs.found).astype(object)})
    columns = pd.DataFrame({"column": theirs.index, "name": theirs.astype(object)})
    if channels:
        rows["channel"] = channels[1].map(channels[0].found).astype(object)
        columns["channel"] = channels[2].astype(object)
    pairs = rows.dropna().merge(columns)[["row", "column"]].sort_values(["row", "column"], ignore_index=True)
    return _Attempt(ours, theirs, pairs, runs, channels[0] if channels else None)


def _attempts(table: pd.DataFrame, columns: pd.DataFrame) -> Iterator[_Attempt]:
    """Try each way in which the table may name the export's runs, the most usual first."""
    ours = [table[name] for name in ("run", "file", "sample", "experiment") if name in table]
    theirs = [
        columns[name] for name in ("run", "export_file", "export_group", "export_header") if name in columns
    ]
    if "channel" in columns:
        if "channel" in table:
            listed, present = table["channel"], columns["channel"]
            channels = (match_channels(listed, present), listed, present)
            plexes = [table[name] for name in ("batch", "mixture") if name in table]
            plexes += [pd.Series("", table.index)] if listed.is_unique else []
            for our, their in product([*ours, *plexes], theirs):
                yield _attempt(our, their, channels)
        theirs = [(names + "_" + columns["channel"]).str.lstrip("_") for names in theirs[:3]]
        theirs += [columns["export_header"]] if "export_header" in columns else []
    for our, their in product(ours, theirs):
        yield _attempt(our, their, None)
    if "fraction" in columns or "channel" in columns:  # the names that we would give the runs ourselves
        sample = sample_numbers(columns)
        own_names = named_samples(columns, sample, "The export")["run"].to_numpy()[sample]
        yield _attempt(table["run"], pd.Series(own_names), None)


def _is_omitted(attempt: _Attempt, sheet: SampleSheet) -> pd.Series:
    """Flag the unpaired rows that FragPipe's tables omit: library files, and each plex's reference."""
    table = sheet.table
    is_paired = table.index.isin(attempt.pairs["row"])
    is_omitted = pd.Series(table.index.isin(sheet.library_rows), table.index)
    if "channel" in table and not attempt.channels:
        blank = pd.Series("", table.index, dtype=object)
        conditions, plexes = table.get("condition", blank), table.get("batch", table.get("mixture", blank))
        is_pool = sounds_like_a_pool(attempt.ours) | sounds_like_a_pool(conditions)
        is_pool |= table.get("is_reference", blank).map(re.compile(YES).match).notna()
        # A channel is a sample if its condition is in the export, or if its plex lacks more than one.
        is_pool &= ~is_paired & ~is_left_out(table) & ~conditions.isin(set(conditions[is_paired]) - {""})
        is_omitted |= (
            is_pool & is_pool.groupby(plexes).transform("sum").eq(1) & plexes.isin(plexes[is_paired])
        )
    return is_omitted & ~is_paired


def _loose_ends(attempt: _Attempt, sheet: SampleSheet) -> tuple[pd.Index, pd.Index]:
    """Return the unpaired rows and columns that cannot be explained."""
    table = sheet.table
    is_paired = table.index.isin(attempt.pairs["row"])
    is_partial = sheet.may_list_more and attempt.theirs.isin(attempt.runs.found.values()).all()
    is_excused = is_paired | (is_left_out(table) | _is_omitted(attempt, sheet)).to_numpy() | is_partial
    if "fraction" in table and table["fraction"].nunique() > 1:
        # The export has no trace of a fraction in which nothing was identified.
        identity = [name for name in ("condition", "subject", "bioreplicate", "channel") if name in table]
        identity += [name for name in ("replicate", "sample", "mixture", "batch") if name in table]
        sample = table.groupby(identity).ngroup() if identity else pd.Series(table.index)
        is_excused |= sample.isin(sample[is_paired]).to_numpy()
    rows = table.index[~is_excused]
    is_unlisted = ~attempt.theirs.index.isin(attempt.pairs["column"])
    if attempt.channels and not len(rows):  # a kit has more channels than the plex needed
        is_unlisted &= ~attempt.theirs.isin(attempt.runs.found.values()).to_numpy()
    return rows, attempt.theirs.index[is_unlisted]


def _mismatch(attempt: _Attempt, sheet: SampleSheet, columns: pd.DataFrame, source_name: str) -> InputError:
    table, both = sheet.table, f"{sheet.name} and {source_name}"
    for matching in filter(None, [attempt.runs, attempt.channels]):
        for name, candidates in matching.ambiguous.items():
            return InputError(
                f"The match between {both} is ambiguous: {name!r} could be any of {listing(candidates)}. "
                "Write the names in the sample table exactly as the export has them."
            )
    if attempt.channels and (unknown := sorted(set(table["channel"]) - set(attempt.channels.found))):
        return InputError(
            f"The channels of {both} do not match. The sample table has {listing(unknown)}, but the names "
            f"expected are {listing(list(columns['channel'].unique()), 40)}. Use those, or list "
            "every channel of the kit, with the condition Empty for unused ones."
        )
    rows, unlisted = _loose_ends(attempt, sheet)
    ours, theirs = list(attempt.ours[rows].unique()), list(attempt.theirs[unlisted].unique())
    suggestions = nearest(ours, theirs)
    may_be_empty = len(ours) > len(theirs) and "export_header" not in columns
    return InputError(
        f"The runs of {both} do not match.\n"
        f"  Only in the sample table: {listing(ours)}\n"
        f"  Only in the export: {listing(theirs)}\n"
        + (f"  Nearest names: {suggestions}\n" if suggestions else "")
        + ("A run without any identification is absent from a long report like this one. " * may_be_empty)
        + "Correct the sample table; to leave a run out, give it the condition 'exclude'. "
        "`protmiss inspect INPUT --write-samples FILE` writes a table with the right names."
    )


def _one_row_a_column(attempt: _Attempt, sheet: SampleSheet) -> pd.DataFrame:
    """Where the export has merged a sample's files already, the first of their rows stands for them all."""
    pairs = attempt.pairs
    if (is_repeat := pairs["column"].duplicated(keep=False)).any():
        rows = sheet.table.loc[pairs["row"][is_repeat]]
        conditions = rows.get("condition", pd.Series("", rows.index))
        disagree = conditions.groupby(pairs["column"][is_repeat].to_numpy()).nunique().max() > 1
        if disagree or (attempt.ours.name == "run" and "fraction" not in rows):
            raise InputError(
                f"{sheet.name} lists {attempt.ours[rows.index[0]]!r} more than once. Keep one row for each "
                "run, or for each channel of a run."
            )
    return pairs.drop_duplicates("column", ignore_index=True)


def _fitting_attempt(
    sheet: SampleSheet, columns: pd.DataFrame, source_name: str
) -> tuple[_Attempt, SampleSheet]:
    """Return the first attempt that explains every run, and the reading of the table that it is for."""
    error = None
    for reading in (sheet, *sheet.others):
        failed = []
        for attempt in _attempts(reading.table, columns):
            is_clear = not attempt.runs.ambiguous and not (attempt.channels and attempt.channels.ambiguous)
            if is_clear and len(attempt.pairs) and not any(map(len, _loose_ends(attempt, reading))):
                return attempt, reading
            failed.append(attempt)
        closest = max(failed, key=lambda attempt: (len(attempt.runs.found) > 0, len(attempt.pairs)))
        closest = failed[0] if failed[0].runs.ambiguous else closest
        # A column that names some of the runs is the one that was meant: another must not hide its slip.
        if len(closest.pairs) or closest.runs.ambiguous:
            raise _mismatch(closest, reading, columns, source_name)
        error = error or _mismatch(closest, reading, columns, source_name)
    assert error is not None
    raise error


def pair_with_columns(
    sheet: SampleSheet, columns: pd.DataFrame, source_name: str, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table's rows joined to the export's columns, in the table's order, and the table's header.

    The index gives each column's position. ``listed_as`` numbers the rows of the table, and repeats where
    one row names an experiment of several files. What the table leaves unsaid is taken from the export.
    """
    attempt, sheet = _fitting_attempt(sheet, columns, source_name)
    table = sheet.table
    _report_unpaired(attempt, sheet, columns, notes)
    pairs = _one_row_a_column(attempt, sheet)
    joined = table.loc[pairs["row"]].set_axis(pairs["column"])
    is_by_sample = attempt.ours.name in ("sample", "experiment") and "channel" not in table
    if is_by_sample or len(pairs) < len(attempt.pairs):  # the table's files are not the export's runs
        joined = joined.drop(columns="fraction", errors="ignore")
        joined["run"] = attempt.ours[pairs["row"]].to_numpy()
    inherited = columns.drop(columns=[name for name in columns if name in joined])
    if "subject" in joined or "replicate" in joined:
        inherited = inherited.drop(columns=["subject", "replicate"], errors="ignore")
    if "channel" in columns and "batch" not in joined:
        joined["export_run"] = columns["run"]
    return joined.join(inherited).assign(listed_as=pairs["row"].to_numpy()), sheet.header


def _report_unpaired(attempt: _Attempt, sheet: SampleSheet, columns: pd.DataFrame, notes: list[str]) -> None:
    if (is_omitted := _is_omitted(attempt, sheet)).any():
        kind = "Library files" if sheet.library_rows else "Reference channels"
        names = listing(list(sheet.table["run"][is_omitted].unique()))
        notes.append(f"{kind} that the sample table lists and the export omits: {names}.")
    is_absent = ~sheet.table.index.isin(attempt.pairs["row"]) & ~is_left_out(sheet.table) & ~is_omitted
    if is_absent.any():
        warnings.warn(
            f"{sheet.name} lists files that are not in the export, and were left out: "
            f"{listing(list(attempt.ours[is_absent].unique()), 5)}.",
            ProtmissWarning,
            stacklevel=2,
        )
    if len(unlisted := columns.drop(index=attempt.pairs["column"].unique())):
        warnings.warn(
            f"Channels that {sheet.name} does not list were left out: "
            f"{listing(list(unlisted['channel'].unique()))}. To confirm this, list them as Empty.",
            ProtmissWarning,
            stacklevel=2,
        )
