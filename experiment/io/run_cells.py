"""The cells of the finished sample table: references, conditions, subjects and numbers."""

import re
import warnings

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats.declaration import NO, YES
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.numerals import is_missing
from protmiss.experiment.io.tables import Spelling, to_numbers
from protmiss.experiment.sheet_cells import alike, doubtful_levels, gaps, runs_and_cells, says_unknown

_POOL = re.compile(r"pool|bridge|(?<![a-z])(ref|reference|norm|gis)(?![a-z])", re.IGNORECASE)
_NUMERAL = re.compile(r"[+−-]?[.,]?\d[\d., \u202f]*([eE][+-]?\d+)?")


def _warn(message: str) -> None:
    warnings.warn(message, ProtmissWarning, stacklevel=3)


def _references(table: pd.DataFrame) -> pd.Series:
    return table.get("is_reference", pd.Series(False, table.index))


def sounds_like_a_pool(names: pd.Series) -> pd.Series:
    """Flag the names that people give to a plex's common reference, such as ``pool19`` or ``Bridge``."""
    return names.map(lambda name: _POOL.search(name) is not None).astype(bool)


def reference_flags(table: pd.DataFrame, source_name: str, notes: list[str]) -> pd.Series:
    """Flag the reference channels: by ``is_reference``, or else by MSstatsTMT's condition ``Norm``."""
    if "is_reference" in table:
        cells = table["is_reference"]
        is_yes, is_no = (cells.map(re.compile(word).match).notna() for word in (YES, NO))
        if (is_odd := ~(is_yes | is_no | cells.map(is_missing))).any():
            raise InputError(
                f"{source_name} has {cells[is_odd].iloc[0]!r} in the column is_reference, for the run "
                f"{table['run'][is_odd].iloc[0]!r}. Write true or false."
            )
        return is_yes
    conditions = table.get("condition", pd.Series("", table.index))
    if (is_norm := conditions.str.casefold() == "norm").any():
        notes.append(
            f"Reference channels, by their condition Norm: {listing(list(table['run'][is_norm]), 8)}."
        )
    elif pools := list(conditions[sounds_like_a_pool(conditions)].unique()):
        _warn(
            f"{source_name} has the condition {listing(pools, 5)}, which is compared like any other. If "
            "these channels are a pooled reference, give them the condition Norm. If not, say so with a "
            "column is_reference that is false for all."
        )
    return is_norm


def check_conditions(table: pd.DataFrame, source_name: str) -> None:
    """Refuse blank conditions, and warn of doubtful ones. References need none, and get one in place."""
    conditions, is_reference = table["condition"], _references(table)
    is_blank = conditions.isin(["", "#N/A"])
    if (is_blank & ~is_reference).any():
        raise InputError(
            f"{source_name} gives no condition for {listing(list(table['run'][is_blank & ~is_reference]))}. "
            "Fill it in, or write 'exclude' to leave a run out."
        )
    table["condition"] = conditions.mask(is_blank, "reference")
    runs, conditions = table["run"][~is_reference], conditions[~is_reference]
    is_gap = gaps(conditions)
    if is_gap.any():
        _warn(
            f"{source_name} gives no condition for {runs_and_cells(runs[is_gap], conditions[is_gap])}. "
            "Fill it in, or write 'exclude' to leave a run out."
        )
    if (is_doubtful := doubtful_levels(conditions)).any():
        _warn(
            f"{source_name} has a condition that may mean 'not known', and counts as a group: "
            f"{runs_and_cells(runs[is_doubtful], conditions[is_doubtful])}. "
            "To leave a run out, write 'exclude'."
        )
    _warn_of_alike(conditions, "conditions", source_name)


def _warn_of_alike(names: pd.Series, kind: str, source_name: str) -> None:
    if found := alike(names):
        _warn(
            f"{source_name} has {kind} that differ only in case or spaces: {listing(found)}. "
            f"They count as different {kind}."
        )


def check_plexes(table: pd.DataFrame, source_name: str) -> None:
    """Refuse channels of no known plex, which would otherwise make one plex together."""
    for name in table.columns.intersection(["batch", "mixture"]):
        if (is_gap := says_unknown(table[name])).any() and not is_gap.all():
            raise InputError(
                f"{source_name} has no {name!r} for these channels: "
                f"{runs_and_cells(table['run'][is_gap], table[name][is_gap])}. Name the plex of each."
            )


def own_where_unknown(table: pd.DataFrame, name: str, source_name: str) -> pd.Series:
    """Return a column of subjects in which a run without one shares its own with no other."""
    cells = table[name]
    is_gap = says_unknown(cells)
    if (is_named := is_gap & cells.ne("") & ~_references(table)).any():
        _warn(
            f"{source_name} has no {name} for {runs_and_cells(table['run'][is_named], cells[is_named])}. "
            "Each of these runs counts as a subject of its own, paired with no other."
        )
    _warn_of_alike(cells[~is_gap], "subjects", source_name)
    own = table["run"]
    while own[is_gap].isin(cells[~is_gap]).any():  # the run 3 is not the subject 3
        own = "run " + own
    return cells.mask(is_gap, own)


def covariate(table: pd.DataFrame, name: str, spelling: Spelling) -> pd.Series | np.ndarray:
    """Return a column as numbers if its other cells are gaps. Only a formula that uses it can refuse it."""
    column = table[name]
    is_numeral = column.map(_NUMERAL.fullmatch).notna()
    is_gap = ~is_numeral & (says_unknown(column) | _references(table))  # a pool has no age
    if not is_numeral.any() or not (is_numeral | is_gap).all():
        return column
    try:
        return to_numbers(column.mask(is_gap, ""), spelling.source_name, spelling.decimal)
    except InputError:  # dates and versions, such as 1.2.2024, or an unknown decimal mark
        return column
