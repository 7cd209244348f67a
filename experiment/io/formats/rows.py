"""The rows of an export: the columns that a declaration needs, and which rows pass its filters."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats import features, genes, places
from protmiss.experiment.io.formats.declaration import Flag, Format, QValue
from protmiss.experiment.io.formats.filters import (
    TOTAL,
    USUAL_LOCALIZATION,
    Sieve,
    Thresholds,
    applicable_filters,
    apply_filter,
    matches,
)
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.known_runs import KnownRuns
from protmiss.experiment.io.formats.labels import label_by_mass
from protmiss.experiment.io.formats.site_rows import SiteColumns, SiteLabels, drop_without_site
from protmiss.experiment.io.tables import Table, categorical

NO_RUN = ["", "#N/A"]  # Skyline lists a peptide without results in this way


@dataclass
class Rows:
    """The needed columns of a file, by their role. In a table of sites, `protein` names the site."""

    values: np.ndarray
    protein: pd.Categorical
    parts: list[pd.Categorical]
    described: dict[str, pd.Categorical]
    gene: pd.Categorical | None
    label: pd.Categorical | None
    spectrum: pd.Categorical | None
    rank: np.ndarray | None
    sieve: Sieve
    descriptions: list[pd.Categorical]
    sites: SiteLabels | None


def load_rows(
    table: Table,
    layout: Format,
    header: Header,
    thresholds: Thresholds,
    values_at: list[int],
    known_runs: KnownRuns,
) -> Rows:
    """Read the intensities at `values_at` and all that describes them, and filter the rows."""
    rules = applicable_filters(layout, header, thresholds)
    parts_at = features.part_columns(layout, header)
    described_at = places.describing_columns(layout, header)
    roles = ("protein", "gene", "group", "label", "spectrum")
    roles_at = {role: at for role in roles if (at := header.find(getattr(layout, role))) is not None}
    numbers_named = {"rank": layout.rank}
    if layout.precursor_mz in header and layout.charge in header:
        numbers_named |= {"mz": layout.precursor_mz, "charge": layout.charge}
    numbers_at = {role: at for role, name in numbers_named.items() if (at := header.find(name)) is not None}
    ion_at = [at for at in map(header.find, layout.ion) if at is not None and layout.ion[0] in header]
    text_at = [*roles_at.values(), *ion_at, *parts_at, *described_at.values()]
    text_at += [at for rule, at in rules if isinstance(rule, Flag)]
    scores_at = [at for rule, at in rules if isinstance(rule, QValue)]
    scores_at += numbers_at.values()
    description_at = genes.description_column(table, layout, roles_at.get("gene"))
    descriptions_at = [at for at in (roles_at["protein"], description_at) if at is not None]
    text_at += descriptions_at
    site_columns = SiteColumns(layout.sites, header) if layout.sites else None
    if site_columns:
        text_at += site_columns.text_at
        scores_at += site_columns.numbers_at

    text, numbers = table.read(text_at, values_at + scores_at)
    scores = dict(zip(scores_at, numbers[:, len(values_at) :].T, strict=True))
    values = np.ascontiguousarray(numbers[:, : len(values_at)])
    descriptions = [text[at] for at in descriptions_at]
    text[roles_at["protein"]] = _protein_names(layout, text, roles_at)
    by_role = {role: text[at] for role, at in roles_at.items()}
    number_by_role = {role: scores[at] for role, at in numbers_at.items()}

    sieve = Sieve.of(len(values))
    sieve.kept &= ~np.isnan(values).all(axis=1) | ~matches(by_role["protein"], "^$")  # empty rows
    if not sieve.kept.any():
        raise InputError(f"{table.name} has a header but no rows, so it is empty. Export or copy it again.")
    run_and_channel = [text[at] for role, at in described_at.items() if role in ("run", "channel")]
    if site_columns and not site_columns.are_of_sites(text, run_and_channel):
        site_columns = None
    if site_columns:
        site_columns.drop_empty(sieve, values)
    for rule, at in rules:
        column = text[at] if isinstance(rule, Flag) else scores[at]
        apply_filter(sieve, rule, header.names[at], column, thresholds)
    sites = None
    if site_columns:
        site_columns.drop_unlocalised(sieve, by_role["protein"], text, scores, thresholds.min_localization)
        sites = site_columns.labels(sieve, by_role["protein"], text)
    elif thresholds.min_localization not in (0, USUAL_LOCALIZATION):
        warnings.warn(
            f"{table.name} was not read as a table of sites, so --min-localization filtered nothing.",
            ProtmissWarning,
            stacklevel=2,
        )
    rows = Rows(
        values,
        sites.name if sites else by_role["protein"],
        features.feature_parts(layout, parts_at, text),
        {role: text[at] for role, at in described_at.items()},
        by_role.get("gene"),
        by_role.get("label"),
        by_role.get("spectrum"),
        number_by_role.get("rank"),
        sieve,
        descriptions,
        sites,
    )
    if "run" in rows.described and known_runs.excluded:
        _drop_excluded(rows, known_runs)
    if layout.channel_tag and rows.parts and "channel" not in rows.described:
        _take_channel_from_sequence(rows, layout.channel_tag)
    _drop_unusable(rows, layout, [text[at] for at in ion_at], table.name)
    if "mz" in number_by_role and rows.parts:
        mz, charge = np.where(sieve.kept, number_by_role["mz"], np.nan), number_by_role["charge"]
        rows.label = label_by_mass(rows.parts[0], charge, mz, rows.label, table.name)
    return rows


def _protein_names(layout: Format, text: dict[int, pd.Categorical], at: dict[str, int]) -> pd.Categorical:
    protein = text[at["protein"]]
    if "group" in at:
        protein = features.named_by_group(protein, text[at["group"]])
    if layout.tidy_protein:
        protein = categorical(protein.codes, list(map(layout.tidy_protein, protein.categories)))
    return protein


def _drop_excluded(rows: Rows, known_runs: KnownRuns) -> None:
    """Drop the rows of excluded runs, and the empty rows of features that only those runs have seen."""
    run = rows.described["run"]
    is_excluded = known_runs.are_excluded(list(run.categories))[run.codes]
    feature = features.group_numbers([column.codes for column in [rows.protein, *rows.parts]])
    is_seen = (np.nan_to_num(rows.values) != 0).any(axis=1) & rows.sieve.kept & ~rows.sieve.blanked
    in_excluded, in_others = (
        np.bincount(feature, is_seen & part) > 0 for part in (is_excluded, ~is_excluded)
    )
    is_theirs_alone = (in_excluded & ~in_others)[feature]
    rows.sieve.drop("excluded run", "of a run left out, or seen only in one", is_excluded | is_theirs_alone)


def _take_channel_from_sequence(rows: Rows, tag: str) -> None:
    sequence, search = rows.parts[0], re.compile(tag).search
    channels = [found[1] if (found := search(text)) else "" for text in sequence.categories]
    if len(set(channels) - {""}) < 2:
        return
    has_none = np.array([not channel for channel in channels])[sequence.codes]
    rows.sieve.drop("no label", "the sequence has no channel's label", has_none)
    some_channel = max(channels)  # so that the dropped rows make no channel of their own
    rows.described["channel"] = categorical(sequence.codes, [each or some_channel for each in channels])
    rows.parts[0] = features.without(sequence, tag)


def _drop_unusable(rows: Rows, layout: Format, ion: list[pd.Categorical], source_name: str) -> None:
    sieve = rows.sieve
    last = np.flatnonzero(sieve.kept)[-1:]
    if len(last) and re.match(TOTAL, rows.protein[last[0]]):
        # A pivoted report has the row once for each run.
        sieve.drop("total", "the last row is a spreadsheet's total", rows.protein == rows.protein[last[0]])
    if "run" in rows.described:
        has_no_run = rows.described["run"].isin(NO_RUN)
        if len(lost := np.flatnonzero(has_no_run & sieve.kept & (rows.values > 0).any(axis=1))):
            raise InputError(
                f"{source_name} has an intensity without a run in data row {lost[0] + 1}. Fill in the run."
            )
        sieve.kept &= ~has_no_run
    if rows.sites:
        drop_without_site(sieve, rows.sites, source_name)
    if rows.parts and not layout.is_curated:
        shared = features.is_shared(rows.parts[0], rows.protein, sieve.kept)
        sieve.drop("shared peptide", "the sequence is listed under several proteins", shared)
    if ion:
        number = features.group_numbers([column.codes for column in ion])
        is_listed_again = pd.Series(np.where(sieve.kept, number, -1)).duplicated().to_numpy()
        sieve.drop("repeated ion", "the ion is listed already", is_listed_again & ~matches(ion[0], "^$"))
    nameless = next(entry["rows"] for entry in sieve.record if entry["name"] == "no protein")
    if nameless and layout.is_curated:
        warnings.warn(
            f"{source_name} has {nameless:,} rows without a protein, which were dropped.",
            ProtmissWarning,
            stacklevel=2,
        )
    if not (sieve.kept & ~sieve.blanked).any():
        taken = "; ".join(f"{entry['rule']} ({entry['rows']:,})" for entry in sieve.record if entry["rows"])
        first_option = "--min-localization, " if rows.sites else ""
        raise InputError(
            f"No rows of {source_name} are left after filtering: {taken}. Check that it is the right "
            f"file, or relax {first_option}--max-qvalue, --max-protein-qvalue or --keep-contaminants."
        )
