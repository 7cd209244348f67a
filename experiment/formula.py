"""Reading a formula into terms, and its variables from the sample table. No text is ever run as code."""

import difflib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError

_TRANSFORMS = {"log": np.log, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt}
_CALL = re.compile(r"(?P<function>\w+)\(\s*`?(?P<column>[^`,()]+?)`?\s*(?:(?:,|\*\*)\s*(?P<power>\d)\s*)?\)")
_ALLOWED = "a column, C(column), log(column), log2, log10, sqrt, poly(column, 2) or I(column**2)"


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
    """

    name: str
    column: str
    values: np.ndarray
    levels: tuple[str, ...] = ()
    scale: float = 1.0

    @property
    def labels(self) -> list[str]:
        """The names of the columns of `values`."""
        if self.levels:
            return [f"{self.name}[{level}]" for level in self.levels]
        width = self.values.shape[1]
        return [self.name] if width == 1 else [f"{self.name}[{degree + 1}]" for degree in range(width)]


def parse_terms(formula: str) -> list[tuple[tuple[str, bool], ...]]:
    """Return each term but the intercept, as its expressions and whether each is a bare column name."""
    import formulaic

    if "|" in formula:
        raise InputError(
            f"The formula {formula!r} has a random term. Leave it out: a 'subject' column in the sample "
            "table declares pairing and technical replicates."
        )
    try:
        parsed = formulaic.Formula(formula.rpartition("~")[2])
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"Cannot read the formula {formula!r}: {cause} Write it as '~ condition + lab'."
        ) from None
    terms = [
        tuple(
            (f.expr, f.eval_method.value == "lookup")
            for f in term.factors
            if f.eval_method.value != "literal"
        )
        for term in parsed  # type: ignore[union-attr]
    ]
    if not any(terms):
        raise InputError(f"The formula {formula!r} has no term to estimate. Name one, as in '~ condition'.")
    return [term for term in terms if term]


def read_variable(expression: str, is_name: bool, samples: pd.DataFrame) -> Variable:
    """Evaluate one expression of a formula over the sample table."""
    function, column, power = "", expression, None
    if not is_name:
        call = _CALL.fullmatch(expression)
        known = call and (
            call["function"] in ("poly", "I") if call["power"] else call["function"] in {"C", *_TRANSFORMS}
        )
        if not call or not known:
            raise InputError(f"The formula's term {expression!r} is not understood. Use {_ALLOWED}.")
        function, column, power = call["function"], call["column"], call["power"]
    values = _column(samples, column)
    is_number = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    if function == "C" or (not function and not is_number):
        return _factor(column, values.map("{:.12g}".format) if is_number else values.astype(str))
    return _covariate(expression, column, function, int(power or 1), values)


def _column(samples: pd.DataFrame, name: str) -> pd.Series:
    if name not in samples:
        nearest = "".join(f" Did you mean {n!r}?" for n in difflib.get_close_matches(name, list(samples), 1))
        raise InputError(
            f"The formula names {name!r}, but the sample table has only: {', '.join(samples)}.{nearest} "
            "Give a sample table with that column (--samples), or another --formula."
        )
    blank = samples[name].isna() | (samples[name].astype(str).str.strip() == "")
    if blank.any():
        runs = ", ".join(samples["run"][blank][:5])
        raise InputError(
            f"The sample table has no {name!r} for these runs: {runs}. Fill it in, or drop them."
        )
    if samples[name].nunique() < 2:
        raise InputError(
            f"The sample table has a single {name} ({samples[name].iloc[0]}), so there is nothing to "
            f"compare. Give runs with at least two values of {name!r}, or leave it out of the formula."
        )
    return samples[name]


def _factor(column: str, values: pd.Series) -> Variable:
    codes, levels = pd.factorize(values)
    return Variable(column, column, np.eye(len(levels))[codes], tuple(levels))


def _covariate(name: str, column: str, function: str, power: int, values: pd.Series) -> Variable:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float)
    with np.errstate(all="ignore"):
        numbers = _TRANSFORMS[function](numbers) if function in _TRANSFORMS else numbers
        numbers = numbers**power if function == "I" else numbers
    if not np.isfinite(numbers).all():
        bad = values[~np.isfinite(numbers)].iloc[0]
        raise InputError(
            f"The formula's term {name!r} is not a number where {column} is {bad}. Change either."
        )
    degree = power if function == "poly" else 1
    if not 0 < degree < len(np.unique(numbers)):
        raise InputError(f"The formula's term {name!r} needs more distinct values of {column}. Simplify it.")
    scale = 2 * numbers.std()
    centred = (numbers - numbers.mean()) / scale
    if degree == 1:
        return Variable(name, column, centred[:, None], scale=scale)
    basis, triangle = np.linalg.qr(np.vander(centred, degree + 1, increasing=True))
    basis = (basis * np.sign(np.diag(triangle)))[:, 1:]
    return Variable(name, column, basis / (2 * basis.std(axis=0)), scale=scale)
