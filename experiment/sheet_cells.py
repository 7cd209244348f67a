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
    r"|not[ _](available|applicable|known|determined|recorded|reported|measured|specified|provided)",
    re.IGNORECASE,
)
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


def gaps(column: pd.Series) -> pd.Series:
    """Flag the cells of a text column that name no level.

    These are the cells that `says_unknown`, but for three that are also common names: ``-`` beside ``+``,
    the condition ``ND`` (a normal diet), and ``NA``, ``ND`` or ``-`` as one of just two levels.
    """
    flags = says_unknown(column)
    if column.name in LABEL_COLUMNS:
        return flags
    names = {"ND"} if column.name in ("condition", "group") else set()
    if column.nunique() == 2 and not flags.all():
        names |= {"NA", "ND", "-"}
    if column.astype(str).str.fullmatch(r"\++(/[+-])?").any():
        names |= {"-", "−", "–", "--"}
    return flags & ~column.isin(names)


def stray_text(column: pd.Series) -> pd.Series:
    """Flag the cells, such as ``45y`` or ``>90``, that keep a column of numbers from being one."""
    is_number = _matching(column, _NUMBER)
    is_other = ~is_number & ~says_unknown(column)
    has_digits = column[is_other].astype(str).str.contains(r"\d").all()
    is_numeric = column[is_number].nunique() > 1 and (is_number.sum() >= is_other.sum() or has_digits)
    return is_other & is_numeric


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
