"""Contrasts: from what a user types to weights over the columns of a design."""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from protmiss.experiment.contrast_grammar import Combination, parse_combination, parse_term
from protmiss.experiment.contrast_weights import Contrast, ContrastMaker, Step
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError

__all__ = ["Contrast", "resolve_contrasts"]

_MOST_REPEATED_VALUES, _MOST_SCATTERED_VALUES = 25, 10

_Baseline = dict[str, str | float]
"""For each factor the level, and for each spline the value, with which the others are compared."""


def resolve_contrasts(
    design: Design, contrasts: str | Sequence[str] | None = None, reference: str | None = None
) -> list[Contrast]:
    """Return the contrasts asked for; by default, every level of the main factor against `reference`.

    A spline adds each of its sampled values against the first, or against `reference` if that is a number.

    Raises
    ------
    InputError
        If a contrast cannot be read, or the design cannot estimate it.
    """
    baseline, maker = _baseline(design, reference), ContrastMaker(design)
    requests = [contrasts] if isinstance(contrasts, str) else list(contrasts or [])
    groups = [_expand(maker, request.strip(), baseline) for request in requests]
    found: dict[str, Contrast] = {}
    for group in groups or [_defaults(maker, baseline)]:
        for contrast in group:
            if not np.allclose(found.setdefault(contrast.name, contrast).weights, contrast.weights):
                raise InputError(f"Two different contrasts are named {contrast.name!r}. Rename one.")
    return list(found.values())


def _baseline(design: Design, reference: str | None) -> _Baseline:
    baseline: _Baseline = {name: levels[0] for name, levels in design.levels.items()}
    baseline |= {name: _places(design, name)[0] for name in design.splines}
    if reference is None:
        return baseline
    levels = design.levels[design.factor] if design.factor else []
    if design.factor and reference in levels:
        return baseline | {design.factor: reference}
    choices = list(levels)
    for name in design.splines[:1]:
        column = design.variables[name].column
        sampled = design.curve_of(column).sampled
        with contextlib.suppress(ValueError):
            if sampled.min() <= float(reference) <= sampled.max():
                return baseline | {name: float(reference)}
        choices.append(f"any {column} from {sampled.min():g} to {sampled.max():g}")
    raise InputError(
        f"The reference {reference!r} is not a level of {design.factor or 'any factor'}. "
        f"Choose from: {', '.join(choices)}."
    )


def _places(design: Design, name: str) -> Sequence[str | float]:
    """Return a factor's levels, or the sampled values at which a spline is reported."""
    variable = design.variables[name]
    if variable.curve is None:
        return variable.levels
    are_repeated = 2 * len(np.unique(variable.curve.sampled)) <= len(variable.curve.sampled)
    return variable.curve.spread(_MOST_REPEATED_VALUES if are_repeated else _MOST_SCATTERED_VALUES)


def _steps(design: Design, name: str, baseline: _Baseline) -> list[Step]:
    column, start = design.variables[name].column, baseline[name]
    return [Step(column, start, place) for place in _places(design, name) if place != start]


def _defaults(maker: ContrastMaker, baseline: _Baseline) -> list[Contrast]:
    design = maker.design
    names = [design.factor] if design.factor else list(design.variables)
    found = [contrast for name in names for contrast in _term_contrasts(maker, (name,), baseline)]
    if design.factor is None:
        return found
    for spline in design.splines:
        crossed = [term for term in design.term_variables.values() if set(term) == {design.factor, spline}]
        for term in [(spline,), *crossed]:
            for steps in itertools.product(*(_steps(design, name, baseline) for name in term)):
                with contextlib.suppress(InputError):  # nobody asked for it, so it must not stop a fit
                    found.append(maker.across(steps))
    return found


def _expand(maker: ContrastMaker, request: str, baseline: _Baseline) -> list[Contrast]:
    design = maker.design
    if request == "all" and (main := design.factor or next(iter(design.splines), None)):
        order = [baseline[main], *(step.end for step in _steps(design, main, baseline))]
        column = design.variables[main].column
        return [maker.across([Step(column, *pair)]) for pair in itertools.combinations(order, 2)]
    named = parse_term(design, request)
    for names in [*design.term_variables.values(), *((name,) for name in design.variables)]:
        if sorted(named) == sorted(names):
            return _term_contrasts(maker, names, baseline)
    name, combination = parse_combination(design, request)
    slopes = {setting.slope for setting in combination}
    if not (splines := [spline for spline in design.splines if spline in slopes]):
        return [maker.of(combination, name)]
    if len(slopes) > 1:
        column = design.variables[splines[0]].column
        raise InputError(
            f"The contrast {request!r} mixes the whole curve {splines[0]!r} with something else. Name values "
            f"of it, as in '{column}[6] - {column}[0]'."
        )
    return [
        maker.of(_over_step(combination, step), name and f"{name}:{step.label}")
        for step in _steps(design, splines[0], baseline)
    ]


def _over_step(combination: Combination, step: Step) -> Combination:
    """Put a spline's change over one step in the place of its slope, which it does not have."""
    return {
        setting._replace(slope=None, values=(*setting.values, (step.name, float(value)))): sign * amount
        for setting, amount in combination.items()
        for value, sign in ((step.end, 1), (step.start, -1))
    }


def _term_contrasts(maker: ContrastMaker, names: tuple[str, ...], baseline: _Baseline) -> list[Contrast]:
    """Return a term's contrasts: differences from the baseline in each of its factors and splines at once."""
    design = maker.design
    slopes = [name for name in names if name not in baseline]
    columns = [design.variables[name].column for name in names if name not in design.levels]
    if len(slopes) > 1 or len(set(columns)) < len(columns):
        raise InputError(
            f"The contrast {':'.join(names)!r} multiplies covariates. Add their product as a column."
        )
    choices = [_steps(design, name, baseline) for name in names if name in baseline]
    return [maker.across(steps, *slopes) for steps in itertools.product(*choices)]
