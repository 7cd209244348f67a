"""Numbers as people write them: decimal commas, grouped digits, and many words for "missing"."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from protmiss.experiment.errors import InputError

MISSING_WORDS = frozenset(
    {"", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "filtered", "profiled", "-", "--", "---"}
    | {"n.a.", "n.d.", "nd", "not available", "not applicable", "-nan", "-nan(ind)", "#num!", "#div/0!"}
    | {"#nv", "#n/d", "#n/b", "n. def."}  # what German, Romance and Dutch spreadsheets write
)

_COMMON_GAPS = pa.array(["", "NA", "#N/A", "Filtered"])
_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_SPACED_GROUPS = r"^[+-]?\d{1,3}([ '’\x{a0}\x{202f}\x{2009}]\d{3})+([.,]\d*)?$"
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_OTHER_MARK = {".": ",", ",": "."}


class AmbiguousNumberError(InputError):
    """A number such as ``1,234``, in a file that does not show which its decimal mark is."""


def is_missing(text: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return text.strip().casefold() in MISSING_WORDS


def _matches(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.fill_null(pc.match_substring_regex(cells, pattern), False)


def _written_with(cells: pa.Array, mark: str) -> pa.Array:
    """Flag the cells that are numbers if `mark` is the decimal mark and the other one groups digits."""
    whole = rf"(\d*|[1-9]\d{{0,2}}(\d?[{_OTHER_MARK[mark]}]\d{{2}})*([{_OTHER_MARK[mark]}]\d{{3}})+)"
    return _matches(cells, rf"^[+-]?{whole}([{mark}]\d*)?(e[+-]?\d+)?$")


def _tidy(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), "−", "-")
    cells = pc.if_else(pc.is_in(cells, pa.array(sorted(MISSING_WORDS))), None, cells)
    spaced = _matches(cells, _SPACED_GROUPS)
    if pc.any(spaced).as_py():
        cells = pc.if_else(spaced, pc.replace_substring_regex(cells, r"[^\d.,+-]", ""), cells)
    return cells


class NumberParser:
    """Reads the numbers of one file, block by block, and learns its decimal mark on the way.

    Parameters
    ----------
    source_name
        The file, for messages.
    decimal
        The mark in a number that could be read either way, such as ``1,234``. By default it is the one
        that the file's other numbers use.
    """

    def __init__(self, source_name: str, decimal: str | None = None) -> None:
        self.source_name = source_name
        self.decimal = decimal
        self._marks_seen: set[str] = set()
        self._hint: str | None = None
        self._doubts_points = False

    def learn_from(self, rows: list[list[str]], separator: str) -> None:
        """Look for the decimal mark in the first rows, in columns that will not be read as well."""
        cells = _tidy(pa.array([cell for row in rows for cell in row], pa.string()))
        column = np.array([at for row in rows for at in range(len(row))], dtype=int)
        point, comma = _written_with(cells, "."), _written_with(cells, ",")
        if pc.any(pc.and_not(point, comma)).as_py():
            self._hint = "."
        # One column is not enough: it may hold lists, such as the charges 2,3.
        elif len(set(column[pc.and_not(comma, point).to_numpy(zero_copy_only=False)])) > 1:
            self._hint = ","
        # Semicolons suggest a country where 1.234 is more than 999.
        self._doubts_points = separator == ";" and self._hint is None

    def parse(self, cells: pa.Array, locate: Callable[[int], str]) -> np.ndarray:
        """Return text cells as floats, NaN where missing. `locate` words the place of a cell."""
        if "," not in {self.decimal, self._hint, *self._marks_seen} and not self._doubts_points:
            try:
                plain = pc.if_else(pc.is_in(cells, _COMMON_GAPS), None, cells)
                return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
        original, cells = cells, self._with_decimal_points(_tidy(cells), locate)
        is_text = pc.and_(pc.is_valid(cells), pc.invert(_matches(cells, _NUMBER)))
        if (first := pc.index(is_text, True).as_py()) >= 0:
            raise InputError(
                f"{self.source_name} has the text {original[first].as_py()[:60]!r} where a number should be, "
                f"in {locate(first)}. Correct it, or leave the cell empty if the value is missing."
            )
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def _with_decimal_points(self, cells: pa.Array, locate: Callable[[int], str]) -> pa.Array:
        point, comma = _written_with(cells, "."), _written_with(cells, ",")
        for seen, only in [(".", pc.and_not(point, comma)), (",", pc.and_not(comma, point))]:
            if pc.any(only).as_py():
                self._marks_seen.add(seen)
        learnt = next(iter(self._marks_seen), self._hint) if len(self._marks_seen) < 2 else None
        mark = self.decimal or learnt
        if mark is None:
            self._refuse_ambiguous(cells, locate)
        if mark == ",":
            point = pc.and_not(point, comma)
        as_point = pc.replace_substring(cells, ",", "")
        as_comma = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
        return pc.if_else(point, as_point, pc.if_else(comma, as_comma, cells))

    def _refuse_ambiguous(self, cells: pa.Array, locate: Callable[[int], str]) -> None:
        doubtful = _matches(cells, _EITHER_WAY)
        is_beside_small_integers = pc.any(_matches(cells, r"^[1-9]\d{0,2}$")).as_py()
        # With no sign of decimal commas, 1.234 means what it usually does.
        if not self._marks_seen and not (self._doubts_points and is_beside_small_integers):
            doubtful = pc.and_(doubtful, _matches(cells, ","))
        if (first := pc.index(doubtful, True).as_py()) >= 0:
            raise AmbiguousNumberError(
                f"{self.source_name} is ambiguous: {cells[first].as_py()!r} in {locate(first)} could have "
                "a decimal mark or a thousands separator, and the other numbers do not settle it. "
                "Name the decimal mark with --decimal comma or --decimal point, or save the file "
                "without thousands separators."
            )
