"""Reading a formula into terms, and its variables from the sample table. No text is ever run as code."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from protmiss.experiment.column_names import find_column
from protmiss.experiment.curves import TRANSFORMS, Curve, Powers, Transform
from protmiss.experiment.errors import InputError
from protmiss.experiment.sample_columns import SampleColumns
from protmiss.experiment.splines import SPLINE_OPTIONS, Spline, parse_spline, spline_curve

_FUNCTIONS = {"C", "I", "poly", *TRANSFORMS}
_SPLINE_SYNTAX = re.compile(r"(?:ns|bs|cr)\s*\(|(?:df|knots|degree|constraints)\s*=|['\"]center['\"]\s*[,)]")
_CALL = re.compile(r"(?P<function>\w+)\(\s*(?P<column>[^,()]+?)\s*(?:(?:,|\*\*)\s*(?P<power>\d)\s*)?\)")
_OPEN_CALL = re.compile(r"(\w+)\(\s*$")
_WORD = r"(?P<word>(?<![\w.])[^\W\d][\w.]*(?![\w.(]))"
_OPERATORS = r"[-+*/:~^|()\s]"
_ALLOWED = (
    "a column, C(column), log(column), log2, log10, sqrt, poly(column, 2), I(column**2), or the splines "
    "ns(column, 3), bs and cr"
)


@dataclass(frozen=True)
class Variable:
    """One factor or covariate of a formula.

    Attributes
    ----------
    name
        The column's name for a factor or a plain covariate, else the expression.
    column
        The column of the sample table that it comes from.
    values
        Runs by columns: an indicator for each level, or numbers, centred and divided by `scale`.
    levels
        The levels in order of appearance; empty for a covariate.
    scale
        Twice the standard deviation, which makes a slope comparable to a difference of two levels.
    spellings
        Other ways to write `name` in a contrast: as the formula or the sample table has it.
    doubts
        What may have been meant otherwise in the column, for the description of the design.
    curve
        A covariate's columns at any value; None for a factor.
    column_spellings
        The ways to write `column` in a contrast.
    """

    name: str
    column: str
    values: np.ndarray
    levels: tuple[str, ...] = ()
    scale: float = 1.0
    spellings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    curve: Curve | None = None
    column_spellings: tuple[str, ...] = ()

    @property
    def is_spline(self) -> bool:
        """Whether this is a spline, which has differences between values but no slope."""
        return self.curve is not None and bool(self.curve.shape)

    @property
    def labels(self) -> list[str]:
        """The names of the columns of `values`."""
        if self.levels:
            return [f"{self.name}[{level}]" for level in self.levels]
        width = self.values.shape[1]
        return [self.name] if width == 1 else [f"{self.name}[{degree + 1}]" for degree in range(width)]


class Expression(NamedTuple):
    """One member of a term as it was typed, and its parts. A bare column has no function."""

    text: str
    column: str
    function: str = ""
    power: int = 1
    spline: Spline | None = None


_Names = dict[str, dict[str, Expression]]
"""For each placeholder, how its column was first typed within each function, and bare (under "")."""


def parse_terms(formula: str, spellings: Mapping[str, str]) -> list[tuple[Expression, ...]]:
    """Return each term but the intercept. `spellings` maps the names that may be used to their columns."""
    import formulaic

    plain, names = _with_placeholders(formula, spellings)
    if "|" in plain:
        raise InputError(
            f"The formula {formula!r} has a random term. Leave it out: a 'subject' column in the sample "
            "table declares pairing and technical replicates."
        )
    try:
        parsed = formulaic.Formula(plain.rpartition("~")[2])
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError) as error:
        cause = _as_typed(str(error).splitlines()[0], names)
        raise InputError(
            f"Cannot read the formula {formula!r}: {cause} Write it as '~ condition + lab', with each name "
            "as the sample table has it."
        ) from None
    terms = [
        tuple(
            _expression(f.expr, f.eval_method.value == "lookup", names)
            for f in term.factors
            if f.eval_method.value != "literal"
        )
        for term in parsed  # type: ignore[union-attr]
    ]
    if not any(terms):
        raise InputError(f"The formula {formula!r} has no term to estimate. Name one, as in '~ condition'.")
    return [term for term in terms if term]


def _needs_quotes(name: str, spellings: Mapping[str, str]) -> bool:
    """Tell whether a name already means something in a formula, as ``1`` does, or ``a:b`` beside a and b."""
    parts = [part for part in re.split(_OPERATORS, name) if part]
    if all(re.fullmatch(r"\d+|[`'\",]+", part) for part in parts):
        return True
    return len(parts) > 1 and all(part in spellings or part in _FUNCTIONS for part in parts)


def _with_placeholders(formula: str, spellings: Mapping[str, str]) -> tuple[str, _Names]:
    """Put an identifier in place of each column's name, so that the parser never sees its punctuation.

    All spellings of a column share one, or the parser could not subtract a term that is spelt another way.
    """
    written = {quote + name + quote: name for name in spellings for quote in "`'\""}
    bare = [name for name in spellings if not _needs_quotes(name, spellings)]
    choices = {text: re.escape(text) for text in written}
    choices |= {name: rf"(?<![\w.]){re.escape(name)}(?![\w.(])" for name in bare}
    longest_first = [choices[text] for text in sorted(choices, key=len, reverse=True)]
    pattern = re.compile("|".join([*longest_first, "`[^`]*`", _WORD]), re.IGNORECASE)
    stem, keys, names = "column_", dict[str, str](), _Names()
    while stem in formula:
        stem += "x"

    def placeholder(match: re.Match[str]) -> str:
        text = match[0]
        if text in _FUNCTIONS and match.string[match.end() :].lstrip().startswith("("):
            return text
        if _is_spline_syntax(match):
            return text
        is_quoted = text in written or (text[0] in "`'\"" and find_column(text, spellings) is None)
        name = text[1:-1] if is_quoted else text
        column = find_column(name, spellings)
        if column is None and match["word"]:
            return text
        key = keys.setdefault(name if column is None else column, f"{stem}{len(keys)}_")
        call = _OPEN_CALL.search(match.string, 0, match.start())
        names.setdefault(key, {}).setdefault(call[1] if call else "", Expression(text, name))
        return key

    is_composed = all(unicodedata.is_normalized("NFC", name) for name in spellings)
    return pattern.sub(placeholder, unicodedata.normalize("NFC", formula) if is_composed else formula), names


def _is_spline_syntax(match: re.Match[str]) -> bool:
    """Tell a spline's own words from columns that happen to be called ``cr``, ``degree`` or ``center``."""
    if not (syntax := _SPLINE_SYNTAX.match(match.string, match.start())) or syntax.end() <= match.end():
        return False
    return match[0][0] not in "'\"" or match.string[: match.start()].rstrip().endswith("=")


def _first_typed(key: str, names: _Names, function: str = "") -> Expression:
    return names[key].get(function) or next(iter(names[key].values()))


def _as_typed(text: str, names: _Names, function: str = "") -> str:
    if not names:
        return text
    return re.sub("|".join(names), lambda match: _first_typed(match[0], names, function).text, text)


def _expression(text: str, is_name: bool, names: _Names) -> Expression:
    typed = _as_typed(text, names, text.partition("(")[0])
    if is_name:
        return _first_typed(text, names) if text in names else Expression(typed, typed)
    if text.partition("(")[0] in SPLINE_OPTIONS:
        name, spline = parse_spline(text, typed)
        return Expression(typed, _expression(name, True, names).column, spline.function, spline=spline)
    call = _CALL.fullmatch(text)
    if not call or call["function"] not in (("poly", "I") if call["power"] else ("C", *TRANSFORMS)):
        raise InputError(f"The formula's term {typed!r} is not understood. Use {_ALLOWED}.")
    column = _expression(call["column"], True, names).column
    return Expression(typed, column, call["function"], int(call["power"] or 1))


def read_variable(expression: Expression, samples: SampleColumns) -> Variable:
    """Evaluate one expression of a formula over the sample table."""
    function, column = expression.function, samples.find(expression.column)
    values = samples.as_levels(column) if function == "C" else samples.complete(column)
    if values.nunique() < 2:
        raise InputError(
            f"The sample table has a single {expression.column} ({values.iloc[0]}), so there is nothing "
            f"to compare. Give runs with at least two values of {expression.column!r}, or leave it out of "
            "the formula."
        )
    if function != "C":
        samples.refuse_mistyped_numbers(column)
    is_number = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    if function == "C" or (not function and not is_number):
        variable = replace(
            _factor(column, values.astype(str)), doubts=() if function else samples.doubts(column)
        )
    else:
        name = expression.text if function else column
        variable = _covariate(name, column, expression, values)
    spellings = [expression.text, expression.text.replace("`", "")]
    names = [expression.column, *(name for name, meant in samples.spellings.items() if meant == column)]
    of_column = tuple(dict.fromkeys(quote + name + quote for name in names for quote in ("", "`", "'", '"')))
    if variable.is_spline:  # the parser has put its own spaces in the call
        spellings += [text.replace("=", " = ") for text in spellings]
        spellings += [text.replace(", ", ",") for text in spellings]
    if variable.name == column or variable.is_spline:
        spellings += of_column
    return replace(variable, spellings=tuple(dict.fromkeys(spellings)), column_spellings=of_column)


def _factor(column: str, values: pd.Series) -> Variable:
    codes, levels = pd.factorize(values)
    return Variable(column, column, np.eye(len(levels))[codes], tuple(levels))


def _covariate(name: str, column: str, expression: Expression, values: pd.Series) -> Variable:
    function, power, spline = expression.function, expression.power, expression.spline
    sampled = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float)
    applied = spline.transform if spline else function if function in TRANSFORMS else ""
    transform = Transform(applied, power if function == "I" else 1)
    numbers = transform(sampled)
    if not np.isfinite(numbers).all():
        bad = values[~np.isfinite(numbers)].iloc[0]
        raise InputError(
            f"The formula's term {name!r} is not a number where {column} is {bad}. Change either."
        )
    if spline:
        curve = spline_curve(spline, sampled, name, column)
        distinct, of_run = np.unique(sampled, return_inverse=True)  # replicates must agree to the last bit
        return Variable(name, column, curve.at(distinct)[of_run], scale=2 * numbers.std(), curve=curve)
    degree = power if function == "poly" else 1
    if not 0 < degree < len(np.unique(numbers)):
        raise InputError(f"The formula's term {name!r} needs more distinct values of {column}. Simplify it.")
    scale = 2 * numbers.std()
    powers = Powers(numbers.mean(), scale, degree)
    rows = powers(numbers)
    columns, mixing = rows[:, 1:].copy(), np.eye(2)[:, 1:]
    if degree > 1:
        basis, triangle = np.linalg.qr(rows)
        basis = (basis * np.sign(np.diag(triangle)))[:, 1:]
        columns = basis / (2 * basis.std(axis=0))
        mixing = np.linalg.lstsq(rows, columns, rcond=None)[0]
    return Variable(name, column, columns, scale=scale, curve=Curve(sampled, transform, powers, mixing))
