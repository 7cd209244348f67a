"""Leaving runs out, so that the experiment is the one that an export without them would give."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats.declaration import NO
from protmiss.experiment.io.formats.engine import Export
from protmiss.experiment.io.names import listing, run_stem
from protmiss.experiment.io.sample_sheets import is_left_out
from protmiss.experiment.sheet_cells import runs_and_cells, says_unknown


def kept_files(files: pd.DataFrame, source_name: str, notes: list[str]) -> pd.DataFrame:
    """Return the rows that the sample table does not leave out, and name the others in the notes."""
    _warn_of_unclear_exclusions(files, source_name)
    if not (left_out := is_left_out(files)).any():
        return files
    if left_out.all():
        raise InputError(f"{source_name} leaves out every run. Give some of them a condition.")
    names = files["run"].map(run_stem)
    if "channel" in files and not names.is_unique:
        names = (names + "_" + files["channel"]).str.lstrip("_")
    notes.append(
        f"Runs or channels left out as excluded or empty: {left_out.sum():,} "
        f"({listing(list(names[left_out]))})."
    )
    kept = files[~left_out]
    is_emptied = (kept == "").all() & (files != "").any() & ~files.columns.isin(["run", "condition"])
    return kept.loc[:, ~is_emptied]


def _warn_of_unclear_exclusions(files: pd.DataFrame, source_name: str) -> None:
    if "exclude" not in files:
        return
    cells = files["exclude"]
    is_clear = cells.map(re.compile(NO).match).notna() | says_unknown(cells) | is_left_out(files)
    if (is_unclear := ~is_clear).any():
        warnings.warn(
            f"{source_name} has neither true nor false in the column exclude for "
            f"{runs_and_cells(files['run'][is_unclear], cells[is_unclear])}. These runs were kept.",
            ProtmissWarning,
            stacklevel=2,
        )


def without_their_features(export: Export, positions: np.ndarray, notes: list[str]) -> Export:
    """Drop the features that have values, but none in the columns at `positions`.

    A feature with no value in any column stays, as it does when no run is left out.
    """
    if len(positions) == len(export.columns):
        return export
    seen = ~np.isnan(export.intensity)
    if export.heavy is not None:
        seen |= ~np.isnan(export.heavy)
    is_seen_in_kept = seen[:, positions].any(axis=1)
    kept = is_seen_in_kept | ~seen.any(axis=1)
    if kept.all() or not is_seen_in_kept.any():  # the second is refused as having no intensities
        return export
    features = export.features[kept].reset_index(drop=True)
    proteins = export.features["protein"].nunique() - features["protein"].nunique()
    notes.append(
        f"Dropped with the runs left out, which alone have values for them: {(~kept).sum():,} features, "
        f"and {proteins:,} whole proteins."
    )
    heavy, measured = (None if grid is None else grid[kept] for grid in (export.heavy, export.measured))
    return replace(
        export, intensity=export.intensity[kept], heavy=heavy, measured=measured, features=features
    )
