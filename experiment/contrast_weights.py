"""From a combination of a design's means to a contrast, provided that the design can estimate it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protmiss.experiment.contrast_grammar import Combination, Setting, describe_side
from protmiss.experiment.contrast_sides import SideFinder
from protmiss.experiment.curves import value_label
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


class Step(NamedTuple):
    """A move between two levels of a factor, or between two values of a column of numbers."""

    name: str
    start: str | float
    end: str | float

    @property
    def label(self) -> str:
        """The step as a part of an interaction's name."""
        ends = (at if isinstance(at, str) else value_label(self.name, at) for at in (self.end, self.start))
        return f"({' vs '.join(ends)})"


class ContrastMaker:
    """Makes many contrasts of one design, and does the work that they share once."""

    def __init__(self, design: Design) -> None:
        self.design = design
        rows = design.matrix[design.is_target]
        _, sizes, directions = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
        self._row_space = directions[sizes > 1e-9 * sizes[0]]
        self._side_finder = SideFinder(design)
        self._rows: dict[Setting, np.ndarray] = {}

    def across(self, steps: Sequence[Step], slope: str | None = None) -> Contrast:
        """Return the difference over one step, or the difference of differences over several."""
        combination: Combination = {}
        for corner in itertools.product(*(((step.end, 1.0), (step.start, -1.0)) for step in steps)):
            places = [(step.name, at) for step, (at, _) in zip(steps, corner, strict=True)]
            levels = tuple((name, at) for name, at in places if isinstance(at, str))
            values = tuple((name, at) for name, at in places if not isinstance(at, str))
            combination[Setting(levels, slope, values)] = math.prod((sign for _, sign in corner), start=1.0)
        parts = [step.label for step in steps] + ([slope] if slope else [])
        return self.of(combination, ":".join(parts) if len(parts) > 1 else None)

    def of(self, combination: Combination, name: str | None = None) -> Contrast:
        """Return a combination as a contrast, or refuse it."""
        design = self.design
        weights = np.zeros(len(design.columns))
        for setting, amount in combination.items():
            if setting not in self._rows:
                self._rows[setting] = design.mean_row(
                    dict(setting.levels), setting.slope, dict(setting.values)
                )
            weights += amount * self._rows[setting]
        total = sum(amount for setting, amount in combination.items() if setting.slope is None)

        condition, reference = describe_side(design, combination, 1), describe_side(design, combination, -1)
        name = name or " vs ".join(side for side in (condition, reference) if side)
        largest = np.abs(weights).max()
        if abs(total) > 1e-9 or not largest > 1e-12:
            raise InputError(
                f"The contrast {name!r} is not a difference: only changes between levels can be estimated. "
                "Make its weights sum to zero, as in 'B - A' or '(B + C)/2 - A'."
            )
        unseen = weights - (self._row_space @ weights) @ self._row_space
        if not (np.abs(unseen) <= 1e-7 * largest + 1e-5 * np.abs(weights)).all():
            remedy = "drop the interaction."
            if any(variable.is_spline for variable in design.variables.values()):
                remedy = (
                    "drop the interaction, or lower the spline's df to suit the group with fewest values."
                )
            raise InputError(
                f"The design {design.formula!r} cannot estimate {name!r}: it needs a combination of levels "
                "that has no run. Compare combinations that were run, as in --contrast 'B:x - A:x', or "
                + remedy
            )
        return Contrast(name, condition, reference, weights, self._side_finder.sides(combination))
