"""The one reader, which follows a declaration from a table to a grid of features by runs."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats import features, grid, places
from protmiss.experiment.io.formats.declaration import Flag, Format, QValue
from protmiss.experiment.io.formats.filters import (
    Sieve,
    Thresholds,
    applicable_filters,
    apply_filter,
    matches,
)
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.quantity import describe_quantity
from protmiss.experiment.io.formats.scale import to_linear
from protmiss.experiment.io.tables import Table

_NO_RUN = ["", "#N/A"]  # Skyline lists a peptide without results in this way


@dataclass
class Export:
    """What a file holds, before it meets the sample table.

    Attributes
    ----------
    intensity, heavy
        Linear values, NaN where missing.
    features
        A row for each row of the grid: ``protein``, ``feature``, and perhaps ``peptide`` and ``gene``.
    columns
        A row for each column of the grid: ``run``, perhaps ``channel``, and what the file says of the sample.
    quantity
        What `describe_quantity` says of the columns that were read.
    """

    intensity: np.ndarray
    heavy: np.ndarray | None
    features: pd.DataFrame
    columns: pd.DataFrame
    filters: list[dict[str, Any]]
    scale: str
    measured: np.ndarray | None = None
    quantity: dict[str, Any] = field(default_factory=dict)


@dataclass
class _Rows:
    """The needed columns of a file, by their role."""

    values: np.ndarray
    protein: pd.Categorical
    parts: list[pd.Categorical]
    described: dict[str, pd.Categorical]
    gene: pd.Categorical | None
    label: pd.Categorical | None
    spectrum: pd.Categorical | None
    rank: np.ndarray | None
    sieve: Sieve


def read_export(table: Table, layout: Format, thresholds: Thresholds, scale: str | None) -> Export:
    """Read a table as `layout` declares it."""
    header = Header(table.header, table.name)
    value_columns = places.intensity_columns(table, layout, header)
    rows = _load(table, layout, header, thresholds, [column.at for column in value_columns])
    _drop_unusable(rows, layout, table.name)
    rows.values[rows.sieve.blanked | ~rows.sieve.kept] = np.nan
    rows.values, scale = to_linear(rows.values, scale, layout.may_be_logged, table.name)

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
    if layout.run and not (is_run := ~columns["run"].isin(_NO_RUN).to_numpy()).all():
        grids, columns = [each[:, is_run] for each in grids], columns[is_run].reset_index(drop=True)
    heavy = grids[1] if len(grids) > 1 else None
    described, quantity = _describe_features(rows, first), describe_quantity(layout, header, value_columns)
    return Export(grids[0], heavy, described, columns, rows.sieve.record, scale, quantity=quantity)


def _load(
    table: Table, layout: Format, header: Header, thresholds: Thresholds, values_at: list[int]
) -> _Rows:
    rules = applicable_filters(layout, header, thresholds)
    parts_at = features.part_columns(layout, header)
    described_at = places.describing_columns(layout, header)
    roles = ("protein", "gene", "label", "spectrum")
    roles_at = {role: at for role in roles if (at := header.find(getattr(layout, role))) is not None}
    rank_at = header.find(layout.rank)
    text_at = [*roles_at.values(), *parts_at, *described_at.values()]
    text_at += [at for rule, at in rules if isinstance(rule, Flag)]
    scores_at = [at for rule, at in rules if isinstance(rule, QValue)]
    scores_at += [] if rank_at is None else [rank_at]

    text, numbers = table.read(text_at, values_at + scores_at)
    scores = dict(zip(scores_at, numbers[:, len(values_at) :].T, strict=True))
    values = np.ascontiguousarray(numbers[:, : len(values_at)])
    by_role = {role: text[at] for role, at in roles_at.items()}

    sieve = Sieve.of(len(values))
    sieve.kept &= ~np.isnan(values).all(axis=1) | ~matches(by_role["protein"], "^$")  # empty rows
    if not sieve.kept.any():
        raise InputError(f"{table.name} has a header but no rows, so it is empty. Export or copy it again.")
    for rule, at in rules:
        column = text[at] if isinstance(rule, Flag) else scores[at]
        apply_filter(sieve, rule, header.names[at], column, thresholds)
    return _Rows(
        values,
        by_role["protein"],
        features.feature_parts(layout, parts_at, text),
        {role: text[at] for role, at in described_at.items()},
        by_role.get("gene"),
        by_role.get("label"),
        by_role.get("spectrum"),
        None if rank_at is None else scores[rank_at],
        sieve,
    )


def _drop_unusable(rows: _Rows, layout: Format, source_name: str) -> None:
    sieve = rows.sieve
    last = np.flatnonzero(sieve.kept)[-1:]
    if len(last) and rows.protein[last[0]].casefold() in ("total", "grand total"):
        sieve.drop("total", "the last row is a spreadsheet's total", np.arange(len(sieve.kept)) == last[0])
    if "run" in rows.described:
        has_no_run = rows.described["run"].isin(_NO_RUN)
        if len(lost := np.flatnonzero(has_no_run & sieve.kept & (rows.values > 0).any(axis=1))):
            raise InputError(
                f"{source_name} has an intensity without a run in data row {lost[0] + 1}. Fill in the run."
            )
        sieve.kept &= ~has_no_run
    if rows.parts and not layout.is_curated:
        shared = features.is_shared(rows.parts[0], rows.protein, sieve.kept)
        sieve.drop("shared peptide", "the sequence is listed under several proteins", shared)
    nameless = next(entry["rows"] for entry in sieve.record if entry["name"] == "no protein")
    if nameless and layout.is_curated:
        warnings.warn(
            f"{source_name} has {nameless:,} rows without a protein, which were dropped.",
            ProtmissWarning,
            stacklevel=2,
        )
    if not (sieve.kept & ~sieve.blanked).any():
        taken = "; ".join(f"{entry['rule']} ({entry['rows']:,})" for entry in sieve.record if entry["rows"])
        raise InputError(
            f"No rows of {source_name} are left after filtering: {taken}. Check that it is the right "
            "file, or relax --max-qvalue, --max-protein-qvalue or --keep-contaminants."
        )


def _fill(
    rows: _Rows,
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
    grids = []
    for chosen in labels:
        rank = None if rows.rank is None else rows.rank[kept][chosen]
        filled, surplus = grid.fill_grid(shape, feature[chosen], place[chosen], values[chosen], files, rank)
        grids.append(filled)
        repeats += surplus
    if repeats:
        winner = "most intense" if rows.rank is None else "best scoring"
        rule = f"several rows for one feature and run: the {winner} is kept"
        rows.sieve.record.append({"name": "repeated rows", "rule": rule, "rows": repeats})
        if not layout.has_repeats:
            warnings.warn(
                f"{source_name} has {repeats:,} rows that repeat a feature and run. The {winner} was kept. "
                "If they are different runs or charge states, give them different names.",
                ProtmissWarning,
                stacklevel=2,
            )
    return grids


def _describe_features(rows: _Rows, first: np.ndarray) -> pd.DataFrame:
    proteins = features.text_at(rows.protein, first)
    parts = [features.text_at(part, first) for part in rows.parts]
    described = {"protein": proteins, "feature": features.feature_names(proteins, parts)}
    if parts:
        described["peptide"] = parts[0]
    if rows.gene is not None:
        genes = features.text_at(rows.gene, first)
        if not set(genes) <= {"", "NA"}:
            described["gene"] = genes
    return pd.DataFrame(described, dtype=object)
