"""All the differences that a term of the formula stands for, to judge whether it changes anything."""

import contextlib
import itertools
import math
from collections.abc import Sequence

from protmiss.experiment.contrast_grammar import parse_term
from protmiss.experiment.contrast_weights import Contrast, ContrastMaker, Step
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError

_MOST_VALUES = 8


def term_differences(design: Design, terms: Sequence[str] | None = None) -> dict[str, list[Contrast]]:
    """Return the differences of each term, or of the chosen `terms`, under its label in ``design.terms``.

    A factor has all pairs of its levels, a covariate the differences of its curve between pairs of sampled
    values, and an interaction the differences of those. Terms from one column, such as ``time`` and
    ``I(time**2)``, make one curve and so have the same differences. Those that the design cannot estimate
    are left out, and so is a term that has no other.

    Raises
    ------
    InputError
        If one of `terms` is not a term of the formula.
    """
    requests = [terms] if isinstance(terms, str) else terms
    labels = list(design.terms) if requests is None else [_label(design, request) for request in requests]
    maker = ContrastMaker(design)
    found = {label: _differences(maker, design.term_variables[label]) for label in dict.fromkeys(labels)}
    return {label: differences for label, differences in found.items() if differences}


def count_differences(design: Design, label: str) -> int:
    """Return how many differences a term has at most, without making them."""
    return math.prod(map(len, dict.fromkeys(_steps(design, name) for name in design.term_variables[label])))


def _label(design: Design, request: str) -> str:
    named = sorted(parse_term(design, request.strip()))
    for label, names in design.term_variables.items():
        if named == sorted(names):
            return label
    raise InputError(
        f"{request!r} is not a term of the formula {design.formula!r}. "
        f"Choose from: {', '.join(map(repr, design.terms))}."
    )


def _differences(maker: ContrastMaker, names: tuple[str, ...]) -> list[Contrast]:
    choices = dict.fromkeys(_steps(maker.design, name) for name in names)  # a column moves only once
    found = []
    for steps in itertools.product(*choices):
        with contextlib.suppress(InputError):
            found.append(maker.across(steps))
    return found


def _steps(design: Design, name: str) -> tuple[Step, ...]:
    variable = design.variables[name]
    places: Sequence[str | float] = variable.levels
    if variable.curve is not None:
        if design.is_curved(variable.column):
            places = variable.curve.spread(_MOST_VALUES)
        else:  # with one coefficient, no difference is larger than that between the extremes
            extremes = [variable.values.argmin(), variable.values.argmax()]
            places = sorted(variable.curve.sampled[extremes].tolist())
    return tuple(Step(variable.column, *pair) for pair in itertools.combinations(places, 2))
