"""Which runs count for a contrast, and which against."""

import numpy as np

from protmiss.experiment.contrast_grammar import Combination, Setting
from protmiss.experiment.design import Design

_RUNS_FOR_A_LONE_VALUE = 3
"""Where a value has a single run, one gap would empty its side, so its neighbours stand with it."""

_TIE = 1e-9  # of the column's range


class SideFinder:
    """Finds the sides of many contrasts of one design."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._distances: dict[Setting, np.ndarray] = {}

    def sides(self, combination: Combination) -> np.ndarray:
        """Return two rows of flags over the runs: for the contrast, and against it."""
        has_values = any(setting.values for setting in combination)
        if has_values:
            combination = {setting: amount for setting, amount in combination.items() if abs(amount) > 1e-12}
            chosen = self._nearest_runs(combination)
        else:
            chosen = {setting: self._distance(setting) == 0 for setting in combination}
        sides = np.zeros((2, len(self.design.samples)), bool)
        for setting, runs in chosen.items():
            amount = combination[setting]
            if setting.slope is None:
                sides[int(amount < 0)] |= runs
            elif runs.any():
                values = np.zeros(len(runs))
                values[self.design.is_target] = self.design.variables[setting.slope].values[:, 0]
                above = values > values[runs].mean()
                sides[int(amount < 0)] |= runs & above
                sides[int(amount > 0)] |= runs & ~above
        return sides & ~sides[::-1] if has_values else sides

    def _distance(self, setting: Setting) -> np.ndarray:
        """Return how far each run is from a setting's values; infinite unless it has the setting's levels."""
        if setting not in self._distances:
            design = self.design
            distance = np.where(design.is_target, 0.0, np.inf)
            for factor, level in setting.levels:
                distance[design.codes(factor) != design.variables[factor].levels.index(level)] = np.inf
            for column, value in setting.values:
                sampled = design.curve_of(column).sampled
                distance[design.is_target] += np.abs(sampled - value) / np.ptp(sampled)
            self._distances[setting] = distance
        return self._distances[setting]

    def _nearest_runs(self, combination: Combination) -> dict[Setting, np.ndarray]:
        """Give each setting its nearest runs, among those that are nearer to its side than to the other."""
        side_of = {setting: int(amount < 0) for setting, amount in combination.items()}
        distance = np.full((2, len(self.design.samples)), np.inf)
        for setting, side in side_of.items():
            np.minimum(distance[side], self._distance(setting), out=distance[side])
        owned = distance + _TIE < distance[::-1]
        for side in np.flatnonzero(~owned.any(axis=1)).tolist():  # as when both values lie beyond the runs
            owned[side] = np.isfinite(distance[side]) & (distance[side] <= distance[side].min() + _TIE)
            owned[1 - side] = ~owned[side]
        return {setting: _nearest(self._distance(setting), owned[side]) for setting, side in side_of.items()}


def _nearest(distance: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    ordered = np.sort(distance[allowed & np.isfinite(distance)])
    if not len(ordered):
        return np.zeros(len(distance), bool)
    is_lone = len(ordered) > 1 and ordered[1] > ordered[0] + _TIE
    reach = ordered[:_RUNS_FOR_A_LONE_VALUE][-1] if is_lone else ordered[0]
    return allowed & (distance <= reach + _TIE)
