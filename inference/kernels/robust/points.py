"""Between the kernel's state, which is centred and in its own order, and the graph's variables."""

from collections.abc import Mapping

import numpy as np

from protmiss.inference.engine.kernel import Point, State
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.evidence import protein_effects
from protmiss.inference.kernels.robust.scales import sds_of
from protmiss.inference.kernels.robust.state import RobustState, set_precision, shared_arrays, view
from protmiss.models.parts.individuals import beyond_chance


def _to_graph(data: Data, unit: str, values: np.ndarray) -> np.ndarray:
    """Put proteins or features first, in the experiment's order."""
    return values.T.take(data.place[unit], axis=0).astype(float, copy=False)


def _to_state(data: Data, unit: str, values: np.ndarray) -> np.ndarray:
    return np.asarray(values)[data.order[unit]].T


def _prior_of(data: Data, state: RobustState, name: str) -> tuple[np.ndarray, float]:
    """Return the prior mean of each of a family's log standard deviations, and their spread."""
    location, trend, spread = state.scales[name].hyperparameters
    return location + trend * data.terms.brightness[data.order["feature"]] if trend else location, spread


def _term_sds(data: Data, state: RobustState, name: str) -> tuple[str, np.ndarray]:
    """Return what a random term belongs to, and the standard deviation for each of those."""
    unit, sd = "protein" if name in data.terms.by_protein else "feature", sds_of(state, name)
    return unit, sd if data.scale_units[name] == unit else sd[data.protein]


def level_shift(data: Data, state: RobustState) -> np.ndarray:
    """Return what the graph's levels hold and the state's do not: each protein's mean terms and offset."""
    return protein_effects(data, state).mean(axis=0) + state.run_offset.mean()


def to_point(data: Data, state: RobustState) -> Point:
    """Return the graph's free variables."""
    point = {name: values.copy() for name, values in shared_arrays(data, state).items()}
    for k, columns in enumerate(data.design.terms.values()):
        point[f"effect_{k}"] = _to_graph(data, "protein", state.effect[columns])
    if "imbalance" in data.shared:
        point["imbalance_z"] = _to_graph(data, "protein", state.imbalance_z)
    level = state.protein_level + level_shift(data, state)
    point["protein_level"] = _to_graph(data, "protein", level)
    if data.terms.has_features:
        point["level"] = _to_graph(data, "feature", level[data.protein] + state.feature_offset)
    if data.terms.has_gaps:
        point["detectability_z"] = _to_graph(data, "feature", state.detectability / state.detectability_sd)
    for name, unit in data.scale_units.items():
        mean, spread = _prior_of(data, state, name)
        point[f"{name}_sd_z"] = _to_graph(data, unit, (state.scales[name].log_sds - mean) / spread)
    for name, effects in state.terms.items():
        unit, sd = _term_sds(data, state, name)
        point[f"{name}_z"] = _to_graph(data, unit, effects / sd)
    return point


def set_point(data: Data, arrays: State, point: Mapping[str, np.ndarray]) -> None:
    """Move the continuous part of a state to a point, in double precision."""
    set_precision(data, arrays, np.float64)
    state = view(data, arrays)
    for name, place in shared_arrays(data, state).items():
        place[...] = point[name]
    for k, columns in enumerate(data.design.terms.values()):
        state.effect[columns] = _to_state(data, "protein", point[f"effect_{k}"])
    if "imbalance" in data.shared:
        state.imbalance_z[:] = _to_state(data, "protein", point["imbalance_z"])
    if data.terms.has_gaps:
        state.detectability[:] = state.detectability_sd * _to_state(data, "feature", point["detectability_z"])
    for name, unit in data.scale_units.items():
        mean, spread = _prior_of(data, state, name)
        state.scales[name].log_sds[:] = mean + spread * _to_state(data, unit, point[f"{name}_sd_z"])
    for name, effects in state.terms.items():
        unit, sd = _term_sds(data, state, name)
        effects[:] = sd * _to_state(data, unit, point[f"{name}_z"])
    level = _to_state(data, "protein", point["protein_level"])
    state.protein_level[:] = level - level_shift(data, state)
    if data.terms.has_features:
        state.feature_offset[:] = _to_state(data, "feature", point["level"]) - level[data.protein]


def recorded(data: Data, state: RobustState) -> Point:
    """Return the effects, the shared variables, and the detection curve's intercepts on the user's scale."""
    values = {name: values.copy() for name, values in shared_arrays(data, state).items()}
    effect = state.effect.T
    if "imbalance" in data.shared:
        error = np.outer(sds_of(state, data.terms.variability), data.error_of_one_sd)
        effect = beyond_chance(effect, state.imbalance * error, state.imbalance_z.T, data.design)
    values["effect"] = _to_graph(data, "protein", effect.T)
    if data.terms.has_gaps:
        values["detection_intercept"] = state.run_detection - state.detection_slope * data.centre
    return values


def averaged(data: Data, state: RobustState) -> Point:
    """Return the graph's other deterministics."""
    amount = protein_effects(data, state)
    amount -= (mean := amount.mean(axis=0))
    level = (data.centre + state.run_offset.mean() + state.protein_level + mean)[data.protein]
    values = {
        "abundance": _to_graph(data, "protein", amount),
        "feature_level": _to_graph(data, "feature", level + state.feature_offset),
    }
    for name, unit in data.scale_units.items():
        values[f"{name}_sd"] = _to_graph(data, unit, sds_of(state, name))
    if data.terms.has_gaps:
        values["detectability"] = _to_graph(data, "feature", state.detectability)
    return values
