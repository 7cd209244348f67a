"""The one reader, which follows a declaration from a table to a grid of features by runs."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats import features, genes, grid, places
from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.filters import Thresholds, matches
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.known_runs import KnownRuns
from protmiss.experiment.io.formats.rows import NO_RUN, Rows, load_rows
from protmiss.experiment.io.formats.run_columns import RunColumns
from protmiss.experiment.io.formats.scale import to_linear
from protmiss.experiment.io.formats.site_rows import note_of_shared_names
from protmiss.experiment.io.tables import Table

_MOST_REPEATED_PROTEINS = 0.1  # as a share of the rows; beyond it they are peptides, and no stray duplicates


@dataclass
class Export:
    """What a file holds, before it meets the sample table.

    Attributes
    ----------
    intensity, heavy
        Linear values, NaN where missing.
    features
        A row for each row of the grid: ``protein``, ``feature``, and perhaps ``peptide`` and ``gene``.
        Where ``protein`` names a site, there are ``parent_protein`` and ``site`` too.
    columns
        A row for each column of the grid: ``run``, perhaps ``channel``, and what the file says of the sample.
    quantity
        What `choose_quantity` says of the columns that were read.
    """

    intensity: np.ndarray
    heavy: np.ndarray | None
    features: pd.DataFrame
    columns: pd.DataFrame
    filters: list[dict[str, Any]]
    scale: str
    measured: np.ndarray | None = None
    quantity: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_export(
    table: Table, layout: Format, thresholds: Thresholds, scale: str | None, known_runs: KnownRuns
) -> Export:
    """Read a table as `layout` declares it."""
    header = Header(table.header, table.name)
    candidates = RunColumns(table, layout, header, known_runs)
    values_at = [column.at for column in candidates.columns]
    rows = load_rows(table, layout, header, thresholds, values_at, known_runs)
    value_columns, rows.values = candidates.confirmed(rows)
    rows.values[rows.sieve.blanked | ~rows.sieve.kept] = np.nan
    # An excluded run has no say in the scale. It only shows which features were seen in it alone.
    is_excluded = known_runs.are_excluded([column.run for column in value_columns])
    is_seen = np.nan_to_num(rows.values[:, is_excluded]) != 0
    rows.values[:, is_excluded] = np.nan
    rows.values, scale = to_linear(rows.values, scale, layout.may_be_logged, table.name)
    rows.values[:, is_excluded] = np.where(is_seen, 1, np.nan)
    if layout.floor and scale == "linear":
        is_floor = rows.values[:, 0] <= layout.floor
        rows.sieve.blank("no signal", f"the intensity is at most {layout.floor:g}", is_floor)

    place, place_table = places.find_places(layout, rows.described, len(rows.values), table.name)
    columns = places.grid_columns(place_table, value_columns, header)
    kept = np.flatnonzero(rows.sieve.kept)
    if layout.is_curated and not layout.run:
        feature = np.arange(len(kept))
    else:
        feature = features.group_numbers([column.codes[kept] for column in [rows.protein, *rows.parts]])
    first = kept[features.first_rows(feature)]
    limits.check_cells(len(first), len(columns), table.name)

    files = [column.run for column in value_columns]
    grids = _fill(rows, layout, kept, feature, place, (len(first), len(place_table)), files, table.name)
    if layout.isotopes and len(rows.parts) > 1:
        rows.parts[1:] = [features.without(part, layout.isotopes) for part in rows.parts[1:]]
        merged = features.group_numbers([column.codes[first] for column in [rows.protein, *rows.parts]])
        grids, first = [grid.sum_rows(each, merged) for each in grids], first[features.first_rows(merged)]
    if layout.run and not (is_run := ~columns["run"].isin(NO_RUN).to_numpy()).all():
        grids, columns = [each[:, is_run] for each in grids], columns[is_run].reset_index(drop=True)
    if (
        rows.sites and layout.reshape and layout.run
    ):  # back to the file's order, whichever run first has a site
        order = np.argsort(rows.protein.codes[first], kind="stable")
        grids, first = [each[order] for each in grids], first[order]
    heavy = grids[1] if len(grids) > 1 else None
    described, notes = _describe_features(rows, first), rows.sieve.notes
    if rows.sites and layout.sites and not (layout.sites.has_features and rows.parts):
        notes += note_of_shared_names(described["protein"])
    return Export(grids[0], heavy, described, columns, rows.sieve.record, scale, notes=notes)


def _fill(
    rows: Rows,
    layout: Format,
    kept: np.ndarray,
    feature: np.ndarray,
    place: np.ndarray,
    shape: tuple[int, int],
    files: list[str],
    source_name: str,
) -> list[np.ndarray]:
    """Return the grid of light values, and that of their heavy references if there are both."""
    values, place = rows.values[kept], place[kept]
    usable, repeats = ~rows.sieve.blanked[kept], 0
    if rows.spectrum is not None:
        file = rows.described["run"].codes[kept]
        is_strongest = grid.from_strongest_spectrum(feature, file, rows.spectrum.codes[kept], values)
        repeats += int((usable & ~is_strongest).sum())
        usable &= is_strongest
    labels = [usable]
    if rows.label is not None:
        is_heavy = matches(rows.label, r"(?i)^(h|heavy)$")[kept]
        if is_heavy.any() and not is_heavy.all():
            labels = [usable & ~is_heavy, usable & is_heavy]
    grids, outdone = [], 0
    for chosen in labels:
        rank = None if rows.rank is None else rows.rank[kept][chosen]
        filled, surplus = grid.fill_grid(shape, feature[chosen], place[chosen], values[chosen], files, rank)
        grids.append(filled)
        repeats += surplus
        if surplus and (layout.has_copies or not rows.parts):
            winners = filled.reshape(*shape, -1)[feature[chosen], place[chosen]]
            outdone += int((values[chosen] < winners).any(axis=1).sum())
    if not rows.parts and outdone > _MOST_REPEATED_PROTEINS * len(kept):
        raise InputError(
            f"{source_name} has several intensities for one protein and run, in {outdone:,} rows, and no "
            "column that tells their peptides apart. Name that column with --peptide-column."
        )
    if repeats:
        is_normal = layout.has_repeats or (layout.has_copies and not outdone)
        _note_repeats(rows, repeats, is_normal, source_name)
    return grids


def _note_repeats(rows: Rows, repeats: int, is_normal: bool, source_name: str) -> None:
    winner = "most intense" if rows.rank is None else "best scoring"
    rule = f"several rows for one feature and run: the {winner} is kept"
    rows.sieve.record.append({"name": "repeated rows", "rule": rule, "rows": repeats})
    if not is_normal:
        warnings.warn(
            f"{source_name} has {repeats:,} rows that repeat a feature and run. The {winner} was kept. "
            "If they are different runs, charge states or labels, add the column that tells them apart.",
            ProtmissWarning,
            stacklevel=2,
        )


def _describe_features(rows: Rows, first: np.ndarray) -> pd.DataFrame:
    proteins = features.text_at(rows.protein, first)
    parts = [features.text_at(part, first) for part in rows.parts]
    described = {"protein": proteins, "feature": features.feature_names(proteins, parts)}
    if parts:
        described["peptide"] = parts[0]
    if (gene := genes.gene_names(rows.gene, rows.descriptions, first)) is not None:
        described["gene"] = gene
    if rows.sites:
        described["parent_protein"] = features.text_at(rows.sites.parent, first)
        described["site"] = features.text_at(rows.sites.site, first)
    return pd.DataFrame(described, dtype=object)
