"""A calibration curve that is flat at the blank and then linear, with noise that grows with the signal.

    signal = slope * max(concentration - change_point, 0)
    intensity ~ Normal(blank_level + signal, sqrt(blank_sd^2 + (signal_cv * signal)^2))

The limits are functions of these parameters, so each has a posterior. Peptides share nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtri

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.dilution import flaw
from protmiss.models.parts.declaration import set_priors


@dataclass(frozen=True)
class Priors:
    """Weak priors. Intensities and concentrations have arbitrary units, so the data give each its scale."""

    blank_level_sd: float = 10.0
    """Around the mean of the blanks, in their standard deviations."""
    log_blank_sd_sd: float = 2.0
    """Around the log of the blanks' standard deviation."""
    log_slope_sd: float = 2.0
    """Around the log of the steepest rise from the blanks to one of the two highest concentrations."""
    signal_cv_median: float = 0.1
    log_signal_cv_sd: float = 1.0
    least_change_point: float = 0.001
    """The change point is log-uniform from this share of the lowest concentration, which stands for a
    straight line, to the second highest concentration."""


def build(
    series: pd.DataFrame, *, priors: Mapping[str, Any] | None = None, alpha: float = 0.05, max_cv: float = 0.2
) -> pm.Model:
    """Declare the model.

    Parameters
    ----------
    series
        ``peptide``, ``concentration`` and ``intensity``, as from `read_dilution_series`.
    priors
        Values for the fields of `Priors`.
    alpha
        The rate of false positives at the limit of blank, and of false negatives at that of detection.
    max_cv
        The coefficient of variation of a concentration read off the curve, at the limit of quantification.
    """
    prior = set_priors(Priors(), priors)
    with pm.Model(coords={"peptide": series["peptide"].unique()}) as model:
        data = {name: pm.Data(name, values) for name, values in model_data(series).items()}
        lowest, spread = prior.least_change_point * data["lowest"], data["blank_spread"]

        blank_offset = pm.Normal("blank_offset", 0, prior.blank_level_sd, dims="peptide")
        blank_level = pm.Deterministic(
            "blank_level", data["blank_mean"] + spread * blank_offset, dims="peptide"
        )
        blank_sd = pm.LogNormal("blank_sd", pt.log(spread), prior.log_blank_sd_sd, dims="peptide")
        slope = pm.LogNormal("slope", pt.log(data["rise"]), prior.log_slope_sd, dims="peptide")
        signal_cv = pm.LogNormal(
            "signal_cv", np.log(prior.signal_cv_median), prior.log_signal_cv_sd, dims="peptide"
        )
        position = pm.Uniform("change_position", 0, 1, dims="peptide")
        change = pm.Deterministic(
            "change_point", lowest * (data["second_highest"] / lowest) ** position, dims="peptide"
        )

        own = data["peptide_of"]
        signal = slope[own] * pt.maximum(data["concentration"] - change[own], 0)
        noise = pt.sqrt(blank_sd[own] ** 2 + (signal_cv[own] * signal) ** 2)
        pm.Normal(
            "intensity", blank_level[own] + signal, noise, observed=data["response"], shape=signal.shape
        )

        quantile = ndtri(1 - alpha)
        pm.Deterministic("threshold", blank_level + quantile * blank_sd, dims="peptide")
        signals = _signals_at_limits(blank_sd, signal_cv, slope * change, quantile, max_cv)
        for name, needed in signals.items():
            pm.Deterministic(name, change + needed / slope, dims="peptide")
    return model


def _signals_at_limits(
    blank_sd: TensorVariable, cv: TensorVariable, lost: TensorVariable, quantile: float, max_cv: float
) -> dict[str, TensorVariable]:
    """Return the signal at each limit, infinite if it is never reached.

    With ``noise(s) = sqrt(blank_sd^2 + (cv s)^2)``, detection needs ``s - quantile * noise(s)`` to reach
    ``quantile * blank_sd``, and quantification also needs ``noise(s) <= max_cv * (s + lost)``, where `lost`
    is the signal that the flat stretch swallows. Both are quadratics in s.
    """
    room = 1 - (quantile * cv) ** 2
    detection = pt.switch(room > 0, 2 * quantile * blank_sd / room, np.inf)
    shortfall = blank_sd**2 - (max_cv * lost) ** 2
    discriminant = (max_cv**2 * lost) ** 2 + (max_cv**2 - cv**2) * shortfall
    precise = shortfall / (max_cv**2 * lost + pt.sqrt(pt.abs(discriminant)))
    later = pt.switch((discriminant >= 0) & (precise > detection), precise, np.inf)
    at_once = pt.sqrt(blank_sd**2 + (cv * detection) ** 2) <= max_cv * (detection + lost)
    return {"lob": quantile * blank_sd, "lod": detection, "loq": pt.switch(at_once, detection, later)}


def model_data(series: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the values of the graph's data, with which one compiled graph serves any peptide."""
    scales = []
    for peptide, rows in series.groupby("peptide", sort=False):
        if reason := flaw(rows):
            raise InputError(f"The peptide {peptide!r} cannot be calibrated: {reason}. Leave it out.")
        levels = rows.dropna().groupby("concentration")["intensity"].agg(["mean", "std"])
        blank, top = levels.iloc[0], levels["mean"].iloc[-2:]
        rise = np.max((top - blank["mean"]) / top.index)
        scales.append((blank["mean"], blank["std"], rise, levels.index[1], levels.index[-2]))
    measured = series["intensity"].notna().to_numpy()
    names = ("blank_mean", "blank_spread", "rise", "lowest", "second_highest")
    return dict(zip(names, np.array(scales).T.copy(), strict=True)) | {
        "peptide_of": pd.factorize(series["peptide"])[0][measured].astype(np.int32),
        "concentration": series["concentration"].to_numpy(float)[measured],
        "response": series["intensity"].to_numpy(float)[measured],
    }
