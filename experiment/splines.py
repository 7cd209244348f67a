"""Splines of a formula: their arguments, their knots, and columns that suit a shared prior."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from protmiss.experiment.curves import TRANSFORMS, Curve, Transform
from protmiss.experiment.errors import InputError

SPLINE_OPTIONS = {
    "ns": ("df", "knots"),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots", "constraints"),
}
_MOST_DEGREE = 5
_MOST_COLUMNS = 100
_NEGLIGIBLE = 1e-8  # of the range for a gap between knots, and of the largest for a singular value


class Spline(NamedTuple):
    """A spline as a formula asks for it.

    Attributes
    ----------
    width
        The number of its columns, which is its degrees of freedom beside the constant.
    knots
        The inner knots, if they were given.
    transform
        The function that is applied to the column first, as in ``ns(log(dose), 3)``.
    """

    function: str
    width: int
    degree: int = 3
    knots: tuple[float, ...] | None = None
    transform: str = ""

    @property
    def is_natural(self) -> bool:
        """Whether the curve has no curvature at its ends."""
        return self.function != "bs"


def parse_spline(text: str, typed: str) -> tuple[str, Spline]:
    """Return the name that a call such as ``ns(time, df=3)`` is applied to, and the spline.

    The call is only parsed. Messages quote it as `typed`.
    """
    function = text.partition("(")[0]
    try:
        name, transform, options = _arguments(text, SPLINE_OPTIONS[function])
    except (SyntaxError, ValueError, TypeError, OverflowError):
        raise InputError(
            f"The formula's term {typed!r} is not understood. Write {function}(column, df=4) or "
            f"{function}(column, knots=[2, 8]); its options are {', '.join(SPLINE_OPTIONS[function])}."
        ) from None
    df, knots, degree = options.get("df"), options.get("knots"), options.get("degree", 3)
    if type(degree) is not int or not 1 <= degree <= _MOST_DEGREE:
        raise InputError(f"The formula's term {typed!r} needs a whole degree from 1 to {_MOST_DEGREE}.")
    if options.get("constraints", "center") != "center":
        raise InputError(f"The formula's term {typed!r} takes no constraints but 'center'. Leave them out.")
    least_width = degree if function == "bs" else 1
    if knots is not None and df is None:
        return name, Spline(function, least_width + len(knots), degree, knots, transform)
    if knots is not None or (df is None and function != "bs"):
        raise InputError(f"The formula's term {typed!r} needs either df or knots. Give one of them.")
    constant = int(function == "cr" and "constraints" not in options)  # formulaic counts it in df
    df = degree if df is None else df
    if type(df) is not int or not least_width <= df - constant <= _MOST_COLUMNS:
        raise InputError(
            f"The formula's term {typed!r} needs a whole df from {least_width + constant} to {_MOST_COLUMNS}."
            + (" For fewer, lower its degree or use ns." if function == "bs" else "")
        )
    return name, Spline(function, df - constant, degree, None, transform)


def _arguments(text: str, allowed: tuple[str, ...]) -> tuple[str, str, dict[str, Any]]:
    match ast.parse(text, mode="eval").body:
        case ast.Call(ast.Name(), [first, *rest], keywords) if len(rest) < 2:
            given = [("df", node) for node in rest] + [(str(each.arg), each.value) for each in keywords]
        case _:
            raise ValueError
    options = {key: _knots(node) if key == "knots" else ast.literal_eval(node) for key, node in given}
    if len(options) < len(given) or not options.keys() <= set(allowed):
        raise ValueError
    match first:
        case ast.Name(name):
            return name, "", options
        case ast.Call(ast.Name(transform), [ast.Name(name)], []) if transform in TRANSFORMS:
            return name, transform, options
    raise ValueError


def _knots(node: ast.expr) -> tuple[float, ...]:
    match node:
        case ast.List(members) | ast.Tuple(members) | ast.Call(ast.Name("c"), members, []):
            return tuple(sorted(float(ast.literal_eval(member)) for member in members))
    return (float(ast.literal_eval(node)),)


def spline_curve(spline: Spline, sampled: np.ndarray, name: str, column: str) -> Curve:
    """Return the spline over a column's values, with columns that are centred, orthogonal and of SD 1/2.

    One prior for all of them then favours no shape, and depends on neither the basis nor the column's unit.
    """
    transform = Transform(spline.transform)
    numbers = transform(sampled)
    distinct = np.unique(numbers)
    if spline.width >= len(distinct):
        raise InputError(
            f"The formula's term {name!r} needs {spline.width + 1} distinct values of {column}, and the "
            f"sample table has {len(distinct)}. Give it a lower df or fewer knots, or write C({column}) to "
            "take each value apart."
        )
    scale = f"{spline.transform}({column})" if spline.transform else column
    for inner in _candidate_knots(spline, numbers):
        knots = np.r_[distinct[0], inner, distinct[-1]]
        if not (np.diff(knots) > _NEGLIGIBLE * np.ptp(distinct)).all():
            continue
        basis = _Basis(spline, knots)
        if np.linalg.cond(basis(distinct)) < 1 / _NEGLIGIBLE:
            return Curve(sampled, transform, basis, _orthogonal(basis, numbers), _shape(spline, knots, scale))
    raise InputError(
        f"The knots of the formula's term {name!r} do not suit the values of {scale}. They must differ, lie "
        f"strictly between {distinct[0]:g} and {distinct[-1]:g}, and have sampled values among them. Give "
        "other knots, or a lower df."
    )


def _candidate_knots(spline: Spline, numbers: np.ndarray) -> list[np.ndarray]:
    """Return inner knots in order of preference: the library's own, then some that ties cannot merge."""
    if spline.knots is not None:
        return [np.array(spline.knots)]
    count = spline.width - (1 if spline.is_natural else spline.degree)
    shares = np.linspace(0, 1, count + 2)[1:-1]
    of_distinct = np.quantile(np.unique(numbers), shares)
    return [of_distinct] if spline.function == "cr" else [np.quantile(numbers, shares), of_distinct]


class _Basis:
    """Functions that sum to one and span the spline. They are undefined beyond the outer knots."""

    def __init__(self, spline: Spline, knots: np.ndarray) -> None:
        from scipy.interpolate import BSpline, CubicSpline

        self.start, self.length = knots[0], knots[-1] - knots[0]
        unit, identity = (knots - self.start) / self.length, np.eye(spline.width + 1)
        self.functions = (
            CubicSpline(unit, identity, bc_type="natural", extrapolate=False)
            if spline.is_natural
            else BSpline(np.pad(unit, spline.degree, "edge"), identity, spline.degree, extrapolate=False)
        )

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        unit = (numbers - self.start) / self.length
        inside = unit.clip(0, 1)  # an end that was typed with fewer digits is still that end
        return self.functions(np.where(np.abs(unit - inside) < _NEGLIGIBLE, inside, unit))


def _orthogonal(basis: Callable[[np.ndarray], np.ndarray], numbers: np.ndarray) -> np.ndarray:
    """Return the mixing of the basis into columns as ``poly`` has them, the straight line first."""
    rows = basis(numbers)
    line = np.linalg.lstsq(rows, (numbers - numbers.mean()) / numbers.std(), rcond=None)[0]
    # The constant and the line stand in for the two outermost functions, so the span is the same.
    start = np.column_stack([np.ones(len(line)), line, np.eye(len(line))[:, 1:-1]])
    triangle = np.linalg.qr(rows @ start, mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    return (start @ np.linalg.inv(triangle))[:, 1:] * np.sqrt(len(numbers)) / 2


def _shape(spline: Spline, knots: np.ndarray, scale: str) -> str:
    kind = "natural cubic spline" if spline.is_natural else f"B-spline of degree {spline.degree}"
    inner = ", ".join(f"{knot:g}" for knot in knots[1:-1])
    return (
        f"a {kind} in {scale} from {knots[0]:g} to {knots[-1]:g}, with {spline.width} "
        f"degree{'s' * (spline.width > 1)} of freedom and "
        + (f"{'knots' if len(knots) > 3 else 'a knot'} at {inner}" if inner else "no inner knot")
    )
