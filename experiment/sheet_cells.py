"""What a typed cell of a sample table holds: a value, a way of saying "not known", or a mistyped number."""

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

LABEL_COLUMNS = ("subject", "batch", "channel", "replicate", "bioreplicate", "mixture", "fraction", "sample")
"""Columns that say which runs belong together. In these, no word for "nothing" is the name of a group."""

_GAP = re.compile(
    r"[-–—−_.?*/ ]*|#+"  # blanks and marks
    r"|n[./ ]? ?[ad]\.?|n[./] ?[kr]\.?|k\. ?a\.?|tbd|-?nan|(?-i:NaT|NULL)|<na>"  # abbreviations
    r"|#(?!\d)[^\s#]+[!?]|#n/?[abdv]|#getting_data|err:\d+"  # a spreadsheet's errors, in any language
    r"|unk(nown|own)?\.?|missing|no (data|info|information|value)|unbekannt|inconnue?|desconocid[oa]"
    r"|undetermined|unspecified|undefined|unavailable"
    r"|not[ _](available|applicable|known|determined|recorded|reported|measured|specified|provided|given)",
    re.IGNORECASE,
)
_POSSIBLE_NAME = re.compile(  # North America, a normal diet, a genotype, no treatment, a category of a survey
    r"na|nd|null|none|[-–—−]+|unk(nown)?|unbekannt|inconnue?|desconocid[oa]|un(determined|specified|defined)",
    re.IGNORECASE,
)
_MOST_NUMBERED_GROUPS = 10
_LOOKALIKES = ("Na", "-/-")  # sodium, and a knockout
_NOTHING = ("none", "null")  # a treatment and a genotype, but never a subject
_NUMBER = re.compile(r"[+−-]?(\d+([ \u202f.,]\d{3})*([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")


def _matching(column: pd.Series, pattern: re.Pattern[str]) -> pd.Series:
    return (
        column.astype(object).map(lambda cell: pattern.fullmatch(str(cell).strip()) is not None).astype(bool)
    )


def says_unknown(column: pd.Series) -> pd.Series:
    """Flag the cells that are blank, or hold ``n/a``, ``?``, ``unknown``, ``#DIV/0!`` or the like."""
    flags = column.isna() | (_matching(column, _GAP) & ~column.isin(_LOOKALIKES))
    return flags | column.astype(str).str.casefold().isin(_NOTHING) if column.name in LABEL_COLUMNS else flags


def possible_names(column: pd.Series) -> pd.Series:
    """Flag the cells, such as ``NA``, ``nd`` or ``-``, that may say "not known" or may name a group."""
    return column.notna() & says_unknown(column) & _matching(column, _POSSIBLE_NAME)


def _minus_beside_plus(column: pd.Series) -> pd.Series:
    return column.isin(["-", "−", "–", "--"]) & column.astype(str).str.fullmatch(r"\++(/[+-])?").any()


def gaps(column: pd.Series) -> pd.Series:
    """Flag the cells of a text column that name no level.

    These are the cells that `says_unknown`, but for `possible_names` that fill a group among other names.
    """
    is_unknown, is_condition = says_unknown(column), column.name in ("condition", "group")
    if not is_unknown.any():
        return is_unknown
    known = column[~is_unknown]
    is_numeric = len(known) > 0 and (_matching(known, _NUMBER).all() or stray_text(column).any())
    if is_numeric and not is_condition:
        return is_unknown
    size = column.map(column.value_counts())
    is_name = possible_names(column) & (size >= min(2, size.max()))  # some studies replicate no group
    return is_unknown & ~(is_name | _minus_beside_plus(column) | (column.eq("ND") & is_condition))


def doubtful_levels(column: pd.Series) -> pd.Series:
    """Flag the cells that count as a level, though they may have been meant as "not known"."""
    is_unknown = says_unknown(column)
    return is_unknown & ~gaps(column) & ~_minus_beside_plus(column) if is_unknown.any() else is_unknown


def text_among_numbers(column: pd.Series) -> pd.Series:
    """Flag the cells, such as ``45y`` or ``3a``, that keep a column of numbers from being one."""
    is_number = _matching(column, _NUMBER)
    return ~is_number & ~says_unknown(column) & (column[is_number].nunique() > 1)


def stray_text(column: pd.Series) -> pd.Series:
    """Flag the `text_among_numbers` if it looks like slips, and not like groups such as 1, 2, 3a and 3b."""
    is_text, numbers = text_among_numbers(column), column[_matching(column, _NUMBER)]
    texts = is_text.sum()
    are_groups = numbers.nunique() <= min(len(numbers) / 2, _MOST_NUMBERED_GROUPS)
    is_good_share = texts >= len(numbers) or (are_groups and texts > 2 and 4 * texts >= len(numbers))
    return is_text & (not is_good_share)


def ambiguous_numbers(column: pd.Series) -> pd.Series:
    """Flag the cells, such as ``1,234``, whose unknown decimal mark left a column of numbers as text."""
    return _matching(column, _EITHER_WAY) & _matching(column, _NUMBER).all()


def alike(names: Iterable[str]) -> list[str]:
    """Return the names that differ from another only in case, spaces or a final full stop."""
    distinct = pd.Series(list(dict.fromkeys(names)), dtype=object)
    keys = distinct.map(
        lambda name: "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
    )
    return list(distinct[keys.duplicated(keep=False)])


def runs_and_cells(runs: pd.Series, cells: pd.Series, most: int = 8) -> str:
    """Name some runs for a message, each with its cell unless that is empty."""
    named = [
        f"{run} ({cell!r})" if isinstance(cell, str) and cell.strip() else str(run)
        for run, cell in zip(runs.iloc[:most], cells.iloc[:most], strict=True)
    ]
    return ", ".join(named) + (f" and {len(runs) - most:,} more" if len(runs) > most else "")
