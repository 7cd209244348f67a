"""A simulated label-free study with the structure that the robust model describes, and ways to break it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtr

from protmiss.experiment.dataset import make_experiment, with_provenance


def simulate_robust(
    proteins: int = 600,
    *,
    conditions: Sequence[str] = ("control", "treated"),
    replicates: int = 4,
    mean_features: float = 5.0,
    changed_share: float = 0.15,
    effect_sd: float = 1.5,
    up_share: float = 0.5,
    replicate_sd: float = 0.2,
    subject_sd: float = 0.0,
    missing_level: float = 20.0,
    link: str = "probit",
    random_missing: float = 0.0,
    poor_run: bool = False,
    seed: int = 1,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Simulate peptide intensities, not normalised.

    Parameters
    ----------
    proteins, conditions, replicates, mean_features
        The size of the study.
    changed_share, effect_sd, up_share
        The share of proteins that change; the half-normal scale of their changes from the first condition;
        and the share of those that go up.
    replicate_sd, subject_sd
        The typical biological variation. With a `subject_sd`, the replicates are paired across conditions.
    missing_level
        The log2 intensity at which half the values are detected. The mean intensity is 21.
    link, random_missing
        A ``"probit"`` or a ``"logit"`` detection curve, and the share of values lost regardless of it.
    poor_run
        Give the last run three times the noise, and a quarter of the sensitivity.

    Returns
    -------
    tuple of xarray.Dataset
        The experiment, and the truth: ``effect``, by protein and condition, relative to the first condition.
    """
    rng = np.random.default_rng(seed)
    condition, replicate = np.divmod(np.arange(len(conditions) * replicates), replicates)
    protein = np.repeat(np.arange(proteins), rng.geometric(1 / mean_features, proteins))
    shape = len(protein), len(condition)

    def scatter(typical_sd: float, rows: np.ndarray, codes: np.ndarray) -> np.ndarray:
        sd = typical_sd * rng.lognormal(0, 0.5, proteins)[rows]
        return (sd[:, None] * rng.standard_normal((len(rows), codes.max() + 1)))[:, codes]

    effect = np.abs(rng.normal(0, effect_sd, (proteins, len(conditions))))
    effect *= np.where(rng.random(effect.shape) < up_share, 1, -1) * (
        rng.random((proteins, 1)) < changed_share
    )
    effect[:, 0] = 0
    abundance = effect[:, condition] + scatter(replicate_sd, np.arange(proteins), np.arange(shape[1]))
    abundance += scatter(subject_sd, np.arange(proteins), replicate)
    level = rng.normal(21, 1.3, proteins)[protein] + rng.normal(0, 1.4, len(protein))
    noise = 0.3 * rng.lognormal(-0.12 * (level - 21), 0.4)[:, None] * np.where(rng.random(shape) < 0.02, 4, 1)
    threshold = missing_level + rng.normal(0, 0.2, shape[1])
    if poor_run:
        noise[:, -1] *= 3
        threshold[-1] += 2
    intensity = level[:, None] + abundance[protein] + scatter(0.08, protein, condition)
    intensity += rng.normal(0, 0.3, shape[1]) + noise * rng.standard_normal(shape)

    score = 0.65 * (intensity - threshold) + rng.normal(0, 0.8, (len(protein), 1))
    chance = {"probit": ndtr(score), "logit": expit(1.7 * score)}[link] * (1 - random_missing)
    intensity[rng.random(shape) >= chance] = np.nan

    names = np.array([f"P{number + 1:05d}" for number in range(proteins)], dtype=object)
    samples = pd.DataFrame({"condition": np.array(list(conditions), dtype=object)[condition]})
    samples.insert(0, "run", [f"{conditions[c]}_{r + 1}" for c, r in zip(condition, replicate, strict=True)])
    if subject_sd:
        samples["subject"] = [f"subject_{r + 1}" for r in replicate]
    within = np.arange(len(protein)) - np.searchsorted(protein, protein) + 1
    peptides = [f"{name}_peptide_{number}" for name, number in zip(names[protein], within, strict=True)]
    exp = make_experiment(intensity, names[protein], peptides, samples, peptide=peptides)
    truth = xr.Dataset(
        {"effect": (("protein", "condition"), effect)}, {"protein": names, "condition": list(conditions)}
    )
    return with_provenance(exp, format="simulated"), truth
