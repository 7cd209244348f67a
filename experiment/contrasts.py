"""Contrasts: from what a user types to weights over the columns of a design."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from protmiss.experiment.contrast_grammar import Combination, describe_side, parse_combination, parse_term
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError


@dataclass(frozen=True)
class Contrast:
    """A comparison of `condition` with `reference`, worth ``effect @ weights``.

    Attributes
    ----------
    sides
        Two rows of flags over the runs: those that count for the contrast, and those that count against.
    """

    name: str
    condition: str
    reference: str
    weights: np.ndarray
    sides: np.ndarray


def resolve_contrasts(
    design: Design, contrasts: str | Sequence[str] | None = None, reference: str | None = None
) -> list[Contrast]:
    """Return the contrasts asked for; by default, every level of the main factor against `reference`.

    Raises
    ------
    InputError
        If a contrast cannot be read, or the design cannot estimate it.
    """
    levels = design.levels[design.factor] if design.factor else []
    if reference is not None and reference not in levels:
        raise InputError(
            f"The reference {reference!r} is not a level of {design.factor or 'any factor'}. "
            f"Choose from: {', '.join(levels)}."
        )
    requests = [contrasts] if isinstance(contrasts, str) else list(contrasts or [])
    baseline = {name: values[0] for name, values in design.levels.items()}
    if design.factor and reference is not None:
        baseline[design.factor] = reference

    groups = [_expand(design, request.strip(), baseline) for request in requests]
    if not requests:
        names = [design.factor] if design.factor else list(design.variables)
        groups = [_term_contrasts(design, (name,), baseline) for name in names]
    found: dict[str, Contrast] = {}
    for group in groups:
        for contrast in group:
            if not np.allclose(found.setdefault(contrast.name, contrast).weights, contrast.weights):
                raise InputError(f"Two different contrasts are named {contrast.name!r}. Rename one.")
    return list(found.values())


def _expand(design: Design, request: str, baseline: dict[str, str]) -> list[Contrast]:
    if request == "all" and (factor := design.factor):
        order = sorted(design.levels[factor], key=lambda level: level != baseline[factor])
        return [
            _contrast(design, {(((factor, later),), None): 1.0, (((factor, first),), None): -1.0})
            for first, later in itertools.combinations(order, 2)
        ]
    named = parse_term(design, request)
    for names in [*design.term_variables.values(), *((name,) for name in design.variables)]:
        if sorted(named) == sorted(names):
            return _term_contrasts(design, names, baseline)
    name, combination = parse_combination(design, request)
    return [_contrast(design, combination, name)]


def _term_contrasts(design: Design, names: tuple[str, ...], baseline: dict[str, str]) -> list[Contrast]:
    """Return a term's contrasts: differences from the baseline in each of its factors at once."""
    factors = [name for name in names if name in design.levels]
    slopes = [name for name in names if name not in design.levels]
    if len(slopes) > 1:
        raise InputError(
            f"The contrast {':'.join(names)!r} multiplies covariates. Add their product as a column."
        )
    slope = slopes[0] if slopes else None
    others = [[level for level in design.levels[name] if level != baseline[name]] for name in factors]
    contrasts = []
    for chosen in itertools.product(*others):
        pairs = list(zip(factors, chosen, strict=True))
        steps = [[((name, level), 1.0), ((name, baseline[name]), -1.0)] for name, level in pairs]
        combination: Combination = {
            (tuple(setting for setting, _ in corner), slope): float(np.prod([sign for _, sign in corner]))
            for corner in itertools.product(*steps)
        }
        label = ":".join([f"({level} vs {baseline[name]})" for name, level in pairs] + slopes)
        contrasts.append(_contrast(design, combination, label if len(names) > 1 else None))
    return contrasts


def _contrast(design: Design, combination: Combination, name: str | None = None) -> Contrast:
    weights = np.zeros(len(design.columns))
    sides = np.zeros((2, len(design.samples)), bool)
    total = 0.0
    for (settings, slope), amount in combination.items():
        weights += amount * design.mean_row(dict(settings), slope)
        runs = design.is_target.copy()
        for factor, level in settings:
            runs &= design.codes(factor) == design.levels[factor].index(level)
        if slope is None:
            total += amount
            sides[int(amount < 0)] |= runs
        elif runs.any():
            values = np.zeros(len(runs))
            values[design.is_target] = design.variables[slope].values[:, 0]
            above = values > values[runs].mean()
            sides[int(amount < 0)] |= runs & above
            sides[int(amount > 0)] |= runs & ~above

    condition, reference = describe_side(design, combination, 1), describe_side(design, combination, -1)
    name = name or " vs ".join(side for side in (condition, reference) if side)
    if abs(total) > 1e-9 or not np.any(np.abs(weights) > 1e-12):
        raise InputError(
            f"The contrast {name!r} is not a difference: only changes between levels can be estimated. "
            "Make its weights sum to zero, as in 'B - A' or '(B + C)/2 - A'."
        )
    rows = design.matrix[design.is_target]
    rows = rows - rows.mean(axis=0)
    projection = np.linalg.lstsq(rows, rows @ weights, rcond=1e-9)[0]
    if not np.allclose(projection, weights, atol=1e-7 * np.abs(weights).max()):
        raise InputError(
            f"The design {design.formula!r} cannot estimate {name!r}: it needs a combination of levels "
            "that has no run. Compare combinations that were run, as in --contrast 'B:x - A:x', or drop the "
            "interaction."
        )
    return Contrast(name, condition, reference, weights, sides)
