"""A starting state for the robust model: near the data, and different for every chain."""

import numpy as np
from scipy.special import ndtri

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.state import blank_arrays, shared_arrays, view


def starting_arrays(data: Data, rng: np.random.Generator) -> State:
    """Return the arrays of a random state."""
    priors, (runs, features) = data.priors, data.intensity.shape
    state = view(data, arrays := blank_arrays(data))

    def times_near(value: float, log_sd: float) -> float:
        return value * rng.lognormal(0, log_sd)

    # Noise starts too high rather than too low: a feature whose every value is an outlier recovers slowly.
    detected = data.sign > 0
    squares = sum(
        np.square(values - data.brightness) * seen
        for values, seen in zip(data.intensity, detected, strict=True)
    )
    noise = state.scales["noise"].log_sds[:] = (
        np.log((squares + 0.1) / np.maximum(detected.sum(axis=0), 1)) / 2
    )
    starts = {
        "effect_weights": rng.dirichlet(
            5 * np.array(priors.effect_concentration) + 1, len(data.design.terms)
        ),
        "lean": priors.lean_limit * rng.uniform(-0.2, 0.2, len(state.lean)),
        "imbalance": times_near(0.7 * priors.imbalance_sd, 0.3),
        "mean_level": rng.normal(0, 0.1),
        "protein_sd": times_near(1.35, 0.2),
        "feature_sd": times_near(1.35, 0.2),
        "run_offset": rng.normal(0, 0.02, runs),
        "run_noise": rng.normal(0, 0.02, runs),
        "noise_log_sd": rng.normal(noise.mean(), 0.05),
        "noise_trend": rng.normal(0, min(priors.noise_trend_sd, 0.02)),
        "noise_spread": times_near(priors.noise_spread_median, min(priors.noise_spread_log_sd, 0.1)),
        "outlier_share": times_near(0.007, 0.3),
        "absent_share": times_near(0.002, 0.3),
        "false_match_share": times_near(0.002, 0.3),
        "run_detection": _run_detection(data) + rng.normal(0, 0.1),
        "detection_slope": rng.normal(priors.slope_mean, min(priors.slope_sd, 0.1)),
        "detectability_sd": times_near(min(priors.detectability_sd, 0.8), 0.2),
    }
    for name, effects in state.terms.items():
        location = starts[f"{name}_log_sd"] = rng.normal(
            priors.term_log_sd_mean, min(priors.term_log_sd_sd, 0.2)
        )
        log_sds = state.scales[name].log_sds
        log_sds[:] = rng.normal(location, priors.term_spread, len(log_sds))
        effects[:] = 0.02 * rng.standard_normal(effects.shape, np.float32)
    for name, place in shared_arrays(data, state).items():
        place[...] = starts[name]
    for scales in state.scales.values():
        scales.window[:] = scales.hyperparameters

    level = data.brightness + 0.1 * rng.standard_normal(features)
    state.protein_level[:] = np.bincount(data.protein, level) / np.bincount(data.protein)
    state.feature_offset[:] = level - state.protein_level[data.protein]
    state.scale_class[:] = [rng.choice(len(row), data.proteins, p=row) for row in state.effect_weights]
    state.effect[:] = rng.normal(0, 0.02, state.effect.shape)
    state.imbalance_z[:] = rng.standard_normal(state.effect.shape)
    state.detectability[:] = rng.normal(0, 0.3, features) * data.terms.has_gaps
    return arrays


def _run_detection(data: Data) -> np.ndarray:
    """Return intercepts that differ only within groups, so that a group's gaps start as low amounts.

    From the other reading, that its runs detect little, a sparse control recovers very slowly.
    """
    found, measured = np.sum(data.sign > 0, axis=1), np.sum(data.sign != 0, axis=1)
    intercepts = 1.4 * ndtri((found + 1) / (measured + 2))
    by_group = np.bincount(data.group, intercepts) / np.bincount(data.group)
    return intercepts - by_group[data.group] + by_group.max()
