"""The rows of a site table: which of them are kept, and the site that each is of."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats.declaration import Sites
from protmiss.experiment.io.formats.features import first_rows, group_numbers, text_at
from protmiss.experiment.io.formats.filters import TOTAL, Sieve, matches
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.numerals import is_missing
from protmiss.experiment.io.tables import categorical

_FROM_PREPARATION = r"(?i)carbamidomethyl|^oxidation|unimod:(4|35)\b"
_MARGIN = 1e-6  # lets 0.9 pass when it was stored in single precision


@dataclass
class SiteLabels:
    """Each row's site: its whole `name`, and the two parts of that."""

    name: pd.Categorical
    parent: pd.Categorical
    site: pd.Categorical


class SiteColumns:
    """Where a table has the columns that its `Sites` declare, and what follows from them."""

    def __init__(self, sites: Sites, header: Header) -> None:
        self._sites, self._header = sites, header
        self._naming_at = [header.find(column) for column in sites.columns]
        self._modification_at = header.find(sites.modification)
        self._probability_at = header.find(sites.probability)
        self.text_at = [at for at in (*self._naming_at, self._modification_at) if at is not None]
        self.numbers_at = [] if self._probability_at is None else [self._probability_at]

    def are_of_sites(self, text: Mapping[int, pd.Categorical], places: list[pd.Categorical]) -> bool:
        """Tell whether they are sites at all. In a long table, ``site`` may be each run's hospital."""
        if not (self._sites.is_users_own and places):
            return True
        site = text[self.text_at[0]]
        is_filled = np.array([not is_missing(cell) for cell in site.categories], dtype=bool)
        if 2 * sum(bool(re.search(r"\d", cell)) for cell in site.categories[is_filled]) <= is_filled.sum():
            return False
        filled = is_filled[site.codes]
        place = group_numbers([column.codes[filled] for column in places])
        return bool(group_numbers([place, site.codes[filled]]).max() > place.max())

    def drop_empty(self, sieve: Sieve, values: np.ndarray) -> None:
        """Drop what a program lists without having quantified it, such as most multiplicities."""
        if not self._sites.is_users_own:
            has_value = ((values != 0) & ~np.isnan(values)).any(axis=1)
            sieve.drop("not quantified", "the row has no intensity", ~has_value)

    def drop_unlocalised(
        self,
        sieve: Sieve,
        protein: pd.Categorical,
        text: Mapping[int, pd.Categorical],
        scores: Mapping[int, np.ndarray],
        least: float,
    ) -> None:
        """Drop the rows whose localisation probability is below `least`, or note that there is none."""
        if not least:
            return
        if self._sites.unlocalised and self._sites.name:
            is_unlocalised = matches(text[self.text_at[0]], self._sites.unlocalised)
            if is_unlocalised.any():
                sieve.drop("not localised", "no modification of the peptide is localised", is_unlocalised)
        at = self._probability_at
        if at is None or np.isnan(scores[at]).all():
            note = f"The table has no localisation probabilities to filter on. {self._sites.own_filter}"
            sieve.notes.append(note.strip())
            return
        column = self._header.names[at]
        is_data = sieve.kept & ~matches(protein, TOTAL)
        if (largest := np.fmax.reduce(scores[at][is_data], initial=0)) > 1.01:
            raise InputError(
                f"{self._header.source_name} has {largest:g} in the column {column!r}, which is no "
                "probability. Give values from 0 to 1, or read every site with --min-localization 0."
            )
        passes = scores[at] >= least * (1 - _MARGIN)
        sieve.drop("localisation", f"{column} < {least:g} or absent", ~passes)

    def labels(
        self, sieve: Sieve, protein: pd.Categorical, text: Mapping[int, pd.Categorical]
    ) -> SiteLabels | None:
        """Name each row's site, unless the user has named a column that does. Some rows may be dropped."""
        suffix = None
        if self._modification_at is not None:
            suffix = _modification_suffixes(sieve, text[self._modification_at])
        if self._sites.name is None:
            return None
        columns = [protein, *(None if at is None else text[at] for at in self._naming_at), suffix]
        kind = group_numbers([column.codes for column in columns if column is not None])
        first = first_rows(kind)
        *cells, suffixes = ([""] * len(first) if each is None else _cells(each, first) for each in columns)
        cells[0] = list(text_at(protein, first))  # a protein may be called NA
        parents, sites = zip(*map(self._sites.name, *cells), strict=True)
        sites = tuple(site and site + end for site, end in zip(sites, suffixes, strict=True))
        names = [f"{parent}_{site}" if site else parent for parent, site in zip(parents, sites, strict=True)]
        if self._sites.lists_every_member:
            is_copy = _is_later_member(cells[0], parents)[kind]
            sieve.drop("group member", "the site is listed for the group's leading protein too", is_copy)
        labels = SiteLabels(*(categorical(kind, each) for each in (names, parents, sites)))
        _refuse_namesakes(labels, sieve.kept, self._header.source_name)
        return labels


def _cells(column: pd.Categorical, rows: np.ndarray) -> list[str]:
    return ["" if is_missing(cell) else cell for cell in text_at(column, rows)]


def _modification_suffixes(sieve: Sieve, modification: pd.Categorical) -> pd.Categorical:
    """Drop the by-products of preparing a sample, and mark all other modifications but the commonest."""

    def present() -> list[str]:
        counts = np.bincount(modification.codes[sieve.kept], minlength=len(modification.categories))
        return [modification.categories[at] for at in np.argsort(-counts, kind="stable") if counts[at]]

    before, is_by_product = present(), matches(modification, _FROM_PREPARATION)
    if (sieve.kept & is_by_product).any() and (sieve.kept & ~is_by_product).any():
        sieve.drop("modification", "carbamidomethylation or oxidation", is_by_product)
    read = present()
    suffixes = {name: "_" + re.sub(r"[\W_]", "", name) for name in read[1:] if name}
    if len(before) > 1:
        note = f"The table has several modifications. The sites are those of {read[0]!r}"
        note += "".join(f", and of {name!r} with names that end in {end}" for name, end in suffixes.items())
        left_out = [name for name in before if name not in read]
        sieve.notes.append(note + (f". Left out: {listing(left_out)}." if left_out else "."))
    return categorical(modification.codes, [suffixes.get(name, "") for name in modification.categories])


def _is_later_member(groups: list[str], parents: tuple[str, ...]) -> np.ndarray:
    listed = set(zip(groups, parents, strict=True))

    def is_later(group: str, parent: str) -> bool:
        leading, *others = group.split(";")
        return parent != leading and parent in others and (group, leading) in listed

    return np.array(list(map(is_later, groups, parents)), dtype=bool)


def _refuse_namesakes(labels: SiteLabels, kept: np.ndarray, source_name: str) -> None:
    rows = np.flatnonzero(kept & ~matches(labels.site, "^$"))
    rows = rows[first_rows(group_numbers([labels.name.codes[rows], labels.parent.codes[rows]]))]
    names = pd.Index(text_at(labels.name, rows))
    if names.has_duplicates:
        raise InputError(
            f"{source_name} has sites of different proteins that would both be called "
            f"{names[names.duplicated()][0]!r}. Rename one of the proteins."
        )


def drop_without_site(sieve: Sieve, labels: SiteLabels, source_name: str) -> None:
    """Drop the rows that name no site, with a warning."""
    if len(rows := np.flatnonzero(is_blank := sieve.kept & matches(labels.site, "^$"))):
        sieve.drop("no site", "the row names no residue and position", is_blank)
        warnings.warn(
            f"{source_name} has {len(rows):,} rows without a site, which were dropped. The first is of "
            f"{labels.parent[rows[0]]!r}.",
            ProtmissWarning,
            stacklevel=2,
        )


def note_of_shared_names(names: pd.Series) -> list[str]:
    """Say so if rows share a name in a table that should have one row a site."""
    if not len(shared := names[names.duplicated()].unique()):
        return []
    return [
        f"Sites with several rows, which are their features: {len(shared):,} ({listing(list(shared), 3)})."
    ]
