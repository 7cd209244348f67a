"""A starting state for the robust model: near the data, and different for every chain."""

import numpy as np
from scipy.special import ndtri

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.points import shared_names
from protmiss.inference.kernels.robust.scales import covariate_of


def starting_state(data: Data, rng: np.random.Generator) -> State:
    """Return a random state."""
    priors, terms, shared = data.priors, data.terms, shared_names(data)
    runs, features = map(int, data.intensity.shape)

    def near(value: float, sd: float) -> np.ndarray:
        return np.asarray(value + sd * rng.standard_normal())

    def times_near(value: float, log_sd: float) -> np.ndarray:
        return np.asarray(value * np.exp(near(0, log_sd)))

    weights = rng.dirichlet(5 * np.array(priors.effect_concentration) + 1, len(data.design.terms))
    level = data.brightness + 0.1 * rng.standard_normal(features)
    protein_level = np.bincount(data.protein, level) / np.bincount(data.protein)
    state: State = {
        "sweeps": np.asarray(0),
        "mean_level": near(0, 0.1),
        "protein_sd": times_near(1.35, 0.2),
        "protein_level": protein_level,
        "level": level if terms.has_features else protein_level.copy(),
        "effect_weights": weights,
        "scale_class": np.array([rng.choice(len(row), data.proteins, p=row) for row in weights]),
        "effect": rng.normal(0, 0.02, (len(data.design.columns), data.proteins)),
        "run_noise": rng.normal(0, 0.02, runs),
        "outlier_share": times_near(0.007, 0.3),
        "outlier": np.zeros((runs, features), np.uint8),
    }
    if "imbalance" in shared:
        state["imbalance"] = times_near(0.7 * priors.imbalance_sd, 0.3)
        state["imbalance_z"] = rng.standard_normal(state["effect"].shape)
    for name in ("absent_share", "false_match_share"):
        if name in shared:
            state["sign"], state[name] = data.sign.copy(), times_near(0.002, 0.3)
    if "lean" in shared and data.design.factor:
        state["lean"] = priors.lean_limit * rng.uniform(
            -0.2, 0.2, len(data.design.levels[data.design.factor])
        )
    if terms.has_features:
        state["feature_sd"] = times_near(1.35, 0.2)
    if terms.has_run_offsets:
        state["run_offset"] = rng.normal(0, 0.02, runs)
    for name in (*terms.by_protein, *terms.by_feature):
        state[f"{name}_log_sd"] = near(priors.term_log_sd_mean, min(priors.term_log_sd_sd, 0.2))
        scatter = priors.term_spread * rng.standard_normal(len(covariate_of(data, name)))
        state[f"{name}_log_sds"] = state[f"{name}_log_sd"] + scatter
    state["noise_trend"] = near(0, min(priors.noise_trend_sd, 0.02))
    state["noise_spread"] = times_near(priors.noise_spread_median, min(priors.noise_spread_log_sd, 0.1))
    # Noise starts too high rather than too low: a feature whose every value is an outlier recovers slowly.
    detected = data.sign > 0
    squares = sum(
        np.square(values - data.brightness) * seen
        for values, seen in zip(data.intensity, detected, strict=True)
    )
    state["noise_log_sds"] = np.log((squares + 0.1) / np.maximum(detected.sum(axis=0), 1)) / 2
    state["noise_log_sd"] = near(state["noise_log_sds"].mean(), 0.05)
    for columns, by_unit in ((data.proteins, terms.by_protein), (features, terms.by_feature)):
        for name, codes in by_unit.items():
            state[name] = 0.02 * rng.standard_normal((codes.max() + 1, columns), np.float32)
    if terms.has_gaps:
        state["absent"] = np.zeros((len(data.sample_run), data.proteins), np.uint8)
        state["run_detection"] = _run_detection(data) + near(0, 0.1)
        state["detectability_sd"] = times_near(min(priors.detectability_sd, 0.8), 0.2)
        state["detectability"] = rng.normal(0, 0.3, features)
        if priors.fixed_slope is None:
            state["detection_slope"] = near(priors.slope_mean, min(priors.slope_sd, 0.1))
    return state


def _run_detection(data: Data) -> np.ndarray:
    """Return intercepts that differ only within groups, so that a group's gaps start as low amounts.

    From the other reading, that its runs detect little, a sparse control recovers very slowly.
    """
    found, measured = np.sum(data.sign > 0, axis=1), np.sum(data.sign != 0, axis=1)
    intercepts = 1.4 * ndtri((found + 1) / (measured + 2))
    by_group = np.bincount(data.group, intercepts) / np.bincount(data.group)
    return intercepts - by_group[data.group] + by_group.max()
