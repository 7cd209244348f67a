"""Between the kernel's state, which is centred and in its own order, and the graph's variables."""

from collections.abc import Mapping

import numpy as np

from protmiss.inference.engine.kernel import Point, State
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.evidence import protein_effects
from protmiss.inference.kernels.robust.scales import (
    covariate_of,
    line_names,
    line_of,
    line_priors,
    scale_units,
    sds_of,
)
from protmiss.models.parts.individuals import beyond_chance, error_of_one_sd


def shared_names(data: Data) -> tuple[str, ...]:
    """Return the graph's free variables that belong to no one protein."""
    terms, priors = data.terms, data.priors
    present = {
        "lean": priors.lean_limit and data.design.factor in data.design.terms,
        "feature_sd": terms.has_features,
        "run_offset": terms.has_run_offsets,
        "run_detection": terms.has_gaps,
        "detectability_sd": terms.has_gaps,
        "detection_slope": terms.has_gaps and priors.fixed_slope is None,
        "imbalance": terms.variability and priors.imbalance_sd,
        "absent_share": terms.may_be_absent and priors.absent_count,
        "false_match_share": terms.has_gaps and priors.false_match_count,
    }
    lines = [
        variable
        for name in scale_units(data)
        for variable in line_names(name)[: len(line_priors(data, name))]
    ]
    always = "effect_weights", "mean_level", "protein_sd", "run_noise", "outlier_share"
    return (*always, *lines, *(name for name in present if present[name]))


def _to_graph(data: Data, unit: str, values: np.ndarray) -> np.ndarray:
    """Put proteins or features first, in the experiment's order."""
    return values.T[data.place[unit]].astype(float)


def _to_state(data: Data, unit: str, values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.asarray(values)[data.order[unit]].T, float)


def _line(data: Data, state: State, name: str) -> tuple[np.ndarray, float]:
    """Return the prior mean of each of a family's log standard deviations, and their spread."""
    typical, trend, spread = line_of(data, state, name)
    return typical + trend * covariate_of(data, name), spread


def _term_sds(data: Data, state: State) -> dict[str, tuple[str, np.ndarray]]:
    """Return, for each random term, what it belongs to, and the standard deviation for each of those."""
    found = {}
    for unit, names in (("protein", data.terms.by_protein), ("feature", data.terms.by_feature)):
        for name in names:
            sd = sds_of(state, name)
            found[name] = unit, sd if scale_units(data)[name] == unit else sd[data.protein]
    return found


def level_shift(data: Data, state: State) -> np.ndarray:
    """Return what the graph's levels hold and the state's do not: each protein's mean terms and offset."""
    return protein_effects(data, state).mean(axis=0) + np.mean(state.get("run_offset", 0.0))


def to_point(data: Data, state: State) -> Point:
    """Return the graph's free variables."""
    point = {name: state[name].copy() for name in shared_names(data)}
    for k, columns in enumerate(data.design.terms.values()):
        point[f"effect_{k}"] = _to_graph(data, "protein", state["effect"][columns])
    if "imbalance" in state:
        point["imbalance_z"] = _to_graph(data, "protein", state["imbalance_z"])
    shift = level_shift(data, state)
    point["protein_level"] = _to_graph(data, "protein", state["protein_level"] + shift)
    if data.terms.has_features:
        point["level"] = _to_graph(data, "feature", state["level"] + shift[data.protein])
    if data.terms.has_gaps:
        point["detectability_z"] = _to_graph(
            data, "feature", state["detectability"] / state["detectability_sd"]
        )
    for name, unit in scale_units(data).items():
        mean, spread = _line(data, state, name)
        point[f"{name}_sd_z"] = _to_graph(data, unit, (state[f"{name}_log_sds"] - mean) / spread)
    for name, (unit, sd) in _term_sds(data, state).items():
        point[f"{name}_z"] = _to_graph(data, unit, state[name] / sd)
    return point


def from_point(data: Data, point: Mapping[str, np.ndarray]) -> State:
    """Return the continuous part of the state at a point."""
    state = {name: np.array(point[name], float) for name in shared_names(data)}
    effects = np.hstack([point[f"effect_{k}"] for k in range(len(data.design.terms))])
    state["effect"] = _to_state(data, "protein", effects)
    if "imbalance" in state:
        state["imbalance_z"] = _to_state(data, "protein", point["imbalance_z"])
    state["protein_level"] = _to_state(data, "protein", point["protein_level"])
    state["level"] = state["protein_level"].copy()
    if data.terms.has_features:
        state["level"] = _to_state(data, "feature", point["level"])
    if data.terms.has_gaps:
        state["detectability"] = state["detectability_sd"] * _to_state(
            data, "feature", point["detectability_z"]
        )
    for name, unit in scale_units(data).items():
        mean, spread = _line(data, state, name)
        state[f"{name}_log_sds"] = mean + spread * _to_state(data, unit, point[f"{name}_sd_z"])
    for name, (unit, sd) in _term_sds(data, state).items():
        state[name] = sd * _to_state(data, unit, point[f"{name}_z"])
    shift = level_shift(data, state)
    state["protein_level"] -= shift
    state["level"] -= shift[data.protein]
    return state


def recorded(data: Data, state: State) -> Point:
    """Return the effects, the shared variables, and the detection curve's intercepts on the user's scale."""
    values = {name: state[name].copy() for name in shared_names(data)}
    effect = state["effect"].T
    if "imbalance" in state:
        error = np.outer(
            sds_of(state, data.terms.variability), error_of_one_sd(data.design, data.terms.sample)
        )
        effect = beyond_chance(effect, state["imbalance"] * error, state["imbalance_z"].T, data.design)
    values["effect"] = _to_graph(data, "protein", effect.T)
    if data.terms.has_gaps:
        slope = state.get("detection_slope", data.priors.fixed_slope)
        values["detection_intercept"] = state["run_detection"] - slope * data.centre
    return values


def averaged(data: Data, state: State) -> Point:
    """Return the graph's other deterministics."""
    amount = protein_effects(data, state)
    level = data.centre + state["level"] + level_shift(data, state)[data.protein]
    values = {
        "abundance": _to_graph(data, "protein", amount - amount.mean(axis=0)),
        "feature_level": _to_graph(data, "feature", level),
    }
    for name, unit in scale_units(data).items():
        values[f"{name}_sd"] = _to_graph(data, unit, sds_of(state, name))
    if data.terms.has_gaps:
        values["detectability"] = _to_graph(data, "feature", state["detectability"])
    return values
