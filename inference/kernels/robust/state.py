"""What a chain of the robust model carries from sweep to sweep."""

from typing import NamedTuple

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.updates.scoring import blank_calibration


class Scales(NamedTuple):
    """A family of log standard deviations: see `Family` and `update_on_lattice`."""

    log_sds: np.ndarray
    hyperparameters: np.ndarray
    window: np.ndarray


class RobustState(NamedTuple):
    """Arrays that change in place, centred, with proteins or features on the last axis.

    Fields are named for the graph's variables. One that the model lacks holds the value that has no effect.

    Attributes
    ----------
    feature_offset
        Each feature's level less its protein's.
    scale_class, absent, outlier
        What the graph sums out: by formula term and protein, by sample and protein, and by cell.
    weight_directions, detection_surrogate
        What tuning learns for two of the updates.
    calibrations
        What tuning learns for each of the scoring steps.
    terms, scales
        The effects of each random term, and the standard deviations of those and of the noise.
    """

    sweeps: np.ndarray
    effect: np.ndarray
    effect_weights: np.ndarray
    lean: np.ndarray
    imbalance: np.ndarray
    imbalance_z: np.ndarray
    mean_level: np.ndarray
    protein_sd: np.ndarray
    feature_sd: np.ndarray
    protein_level: np.ndarray
    feature_offset: np.ndarray
    run_offset: np.ndarray
    run_noise: np.ndarray
    run_detection: np.ndarray
    detection_slope: np.ndarray
    detectability_sd: np.ndarray
    detectability: np.ndarray
    outlier_share: np.ndarray
    false_match_share: np.ndarray
    absent_share: np.ndarray
    scale_class: np.ndarray
    absent: np.ndarray
    outlier: np.ndarray
    weight_directions: np.ndarray
    detection_surrogate: np.ndarray
    calibrations: dict[str, np.ndarray]
    terms: dict[str, np.ndarray]
    scales: dict[str, Scales]


_PLAIN_FIELDS = RobustState._fields[:-3]
_SCORED = ("absence", "shares", "detection", "sharpness")


def view(data: Data, arrays: State) -> RobustState:
    """Name the arrays that the engine keeps for a chain."""
    terms = {name: arrays[name] for name in data.scale_units if name != "noise"}
    scales = {name: Scales(*(arrays[f"{name}_{f}"] for f in Scales._fields)) for name in data.scale_units}
    calibrations = {name: arrays[f"{name}_calibration"] for name in (*_SCORED, *scales)}
    return RobustState._make([*(arrays[name] for name in _PLAIN_FIELDS), calibrations, terms, scales])


def blank_arrays(data: Data) -> State:
    """Return the arrays of a state in which nothing has any effect."""
    (runs, features), design, scales = data.intensity.shape, data.design, len(data.priors.effect_scales)
    sizes, effects = {"protein": data.proteins, "feature": features}, (len(design.columns), data.proteins)
    leaning = design.terms.get(design.factor or "", slice(0, 0))
    arrays: State = {name: np.zeros(()) for name in _PLAIN_FIELDS}
    arrays |= {name: np.zeros(runs) for name in ("run_offset", "run_noise", "run_detection")}
    arrays |= {name: np.zeros(features) for name in ("feature_offset", "detectability")}
    arrays |= {name: np.zeros(effects) for name in ("effect", "imbalance_z")}
    arrays |= {
        "sweeps": np.asarray(0),
        "effect_weights": np.zeros((len(design.terms), scales)),
        "lean": np.zeros(leaning.stop - leaning.start),
        "protein_level": np.zeros(data.proteins),
        "detection_slope": np.asarray(float(data.priors.fixed_slope or 0)),
        "scale_class": np.zeros((len(design.terms), data.proteins), np.int32),
        "absent": np.zeros((len(data.sample_run), data.proteins), np.uint8),
        "outlier": np.zeros((runs, features), np.uint8),
        "weight_directions": np.zeros((len(design.terms), 2 * (scales - 1), scales)),
        "detection_surrogate": np.zeros((3, features), np.float32),
    }
    for unit, terms in (("protein", data.terms.by_protein), ("feature", data.terms.by_feature)):
        arrays |= {
            name: np.zeros((codes.max() + 1, sizes[unit]), np.float32) for name, codes in terms.items()
        }
    for name, unit in data.scale_units.items():
        arrays[f"{name}_log_sds"] = np.zeros(sizes[unit])
        arrays |= {
            f"{name}_{f}": np.array([0, 0, data.priors.term_spread], float) for f in Scales._fields[1:]
        }
    return arrays | {f"{name}_calibration": blank_calibration() for name in (*_SCORED, *data.scale_units)}


def set_precision(data: Data, arrays: State, dtype: type) -> None:
    """Convert the long arrays. Sweeps work in single precision, and the check against the graph in double."""
    terms = [name for name in data.scale_units if name != "noise"]
    for name in ("feature_offset", "detectability", *terms, *(f"{n}_log_sds" for n in data.scale_units)):
        arrays[name] = arrays[name].astype(dtype, copy=False)


def shared_arrays(data: Data, state: RobustState) -> dict[str, np.ndarray]:
    """Return each shared variable's place in the state, by its name in the graph."""
    places = state._asdict()
    places |= {f"{name}_log_sd": scales.hyperparameters[0, ...] for name, scales in state.scales.items()}
    noise = state.scales["noise"].hyperparameters
    places |= {"noise_trend": noise[1, ...], "noise_spread": noise[2, ...]}
    return {name: places[name] for name in data.shared}
