"""Simulated TMT and iTRAQ experiments, in which faint batches go missing whole."""

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.errors import InputError
from protmiss.models.parts.batch_link import LINKS, missing_chance

_MEAN_INTENSITY = 18.0
_DEFAULT_LINKS = {"exponential": (-2.9, 0.25), "logit": (-9.4, 0.6)}


def simulate(
    proteins: int = 200,
    *,
    features: float = 3,
    batches: int = 4,
    channels: int = 6,
    references: int = 1,
    conditions: int = 2,
    repeats: int = 1,
    changed: float = 0.2,
    effect_sd: float = 0.8,
    noise_sd: float = 0.25,
    reference_sd: float = 0.15,
    batch_sd: float = 0.7,
    subject_sd: float = 0.15,
    link: str = "exponential",
    link_intercept: float | None = None,
    link_slope: float | None = None,
    gaps: float = 0.02,
    seed: int = 1,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Simulate an isobaric experiment.

    Parameters
    ----------
    proteins, features
        The number of proteins, and the mean number of features of each; 1 gives protein rows.
    batches, channels, references
        The number of batches, of channels in each, and how many of those hold the pooled reference.
    conditions
        They take turns over the other channels.
    repeats
        How many batches hold each set of subjects.
    changed, effect_sd
        The share of proteins that change, and the standard deviation of their effect in each condition.
    noise_sd, reference_sd, batch_sd, subject_sd
        Medians, around which the standard deviations of features and proteins vary.
    link, link_intercept, link_slope
        How batches go missing. The defaults lose about a quarter of them.
    gaps
        The share of single cells lost at random.

    Returns
    -------
    tuple of xarray.Dataset
        The experiment; and the truth, with ``effect`` by protein and condition, and ``feature_level``.
        Features that no batch saw stay in, as rows of gaps.
    """
    if link not in LINKS:
        raise InputError(f"There is no link {link!r}. Choose {' or '.join(LINKS)}.")
    if min(proteins, features, batches, conditions, repeats) < 1 or not 0 <= references < channels:
        raise InputError(
            "Every count must be at least 1, and a batch needs a channel besides its references."
        )
    rng = np.random.default_rng(seed)
    samples = _samples(batches, channels, references, conditions, repeats)
    is_reference, batch = samples["is_reference"].to_numpy(), np.repeat(np.arange(batches), channels)
    condition, labels = pd.factorize(samples["condition"].mask(is_reference))
    subject = pd.factorize(samples["subject"])[0]

    def varied(median: float, count: int) -> np.ndarray:
        return median * rng.lognormal(0, 0.3, (count, 1))

    effect = rng.normal(0, effect_sd, (proteins, len(labels))) * (rng.random((proteins, 1)) < changed)
    own = varied(subject_sd, proteins) * rng.standard_normal((proteins, subject.max() + 1))
    abundance = np.where(
        is_reference, effect.mean(axis=1, keepdims=True), effect[:, condition] + own[:, subject]
    )
    protein = np.repeat(np.arange(proteins), rng.geometric(1 / features, proteins))
    rows = len(protein)
    level = rng.normal(_MEAN_INTENSITY, 1.5, proteins)[protein] + rng.normal(0, 1.2, rows)
    value = level[:, None] + abundance[protein]
    value += (varied(batch_sd, rows) * rng.standard_normal((rows, batches)))[:, batch]
    value += rng.normal(0, np.where(is_reference, varied(reference_sd, rows), varied(noise_sd, rows)))

    intercept, slope = _DEFAULT_LINKS[link]
    intercept = intercept if link_intercept is None else link_intercept
    slope = slope if link_slope is None else link_slope
    score = intercept + slope * value.reshape(rows, batches, channels).mean(axis=2)
    chance = missing_chance(link, score)
    value[(rng.random(chance.shape) < chance)[:, batch] | (rng.random(value.shape) < gaps)] = np.nan

    names = np.array([f"P{number + 1:05}" for number in range(proteins)], dtype=object)
    feature = [f"{name}_{number + 1}" for number, name in enumerate(names[protein])]
    truth = xr.Dataset(
        {"effect": (("protein", "condition"), effect), "feature_level": ("feature", level)},
        {"protein": names, "condition": list(labels), "feature": feature},
        {"link": link, "link_intercept": intercept, "link_slope": slope},
    )
    return make_experiment(value, names[protein], feature, samples), truth


def _samples(batches: int, channels: int, references: int, conditions: int, repeats: int) -> pd.DataFrame:
    rows = []
    for batch in range(batches):
        for channel in range(channels):
            is_reference = channel < references
            subject = batch // repeats * (channels - references) + channel - references
            rows.append(
                {
                    "run": f"B{batch + 1}_{channel + 1}",
                    "condition": "pool" if is_reference else f"C{subject % conditions + 1}",
                    "subject": "pool" if is_reference else f"S{subject + 1}",
                    "batch": f"B{batch + 1}",
                    "channel": str(channel + 1),
                    "is_reference": is_reference,
                }
            )
    return pd.DataFrame(rows)
