"""Future studies, simulated from the posterior of a pilot, in which values go missing as they did in it."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.result import design_of, experiment_of, settings_of

STUDIES = 20
FEATURES_A_STUDY = 1500

_BETWEEN_SAMPLES = ("replicate", "sample", "run")
_WITHIN_SAMPLES = ("noise", "feature_sample")


@dataclass(frozen=True)
class Population:
    """One posterior draw for some of the pilot's proteins.

    Attributes
    ----------
    protein
        Each feature's protein, counted from 0, in rising order.
    sample_variance
        For each protein: between the biological samples of a condition.
    level, noise_variance, interaction_variance, batch_variance
        For each feature: its mean log2 intensity, and its variance between runs, conditions and batches.
    link
        ``"probit"`` if single values go missing, ``"exponential"`` or ``"logit"`` if batches do, or None.
    intercept, slope
        Of the link's score, with an intercept for each feature.
    per_batch
        The replicates of each condition that share a batch.
    """

    protein: np.ndarray
    sample_variance: np.ndarray
    level: np.ndarray
    noise_variance: np.ndarray
    interaction_variance: np.ndarray
    batch_variance: np.ndarray
    link: str | None
    intercept: np.ndarray
    slope: float
    per_batch: int


def future_scores(
    result: xr.DataTree, fold_changes: np.ndarray, replicates: np.ndarray, seed: int
) -> np.ndarray:
    """Simulate studies of two conditions, and return the z-scores of proteins that truly change.

    Returns
    -------
    numpy.ndarray
        Fold changes by replicates by simulated proteins; minus infinity where no feature was seen in both
        conditions.
    """
    pilot, rng = _Pilot(result), np.random.default_rng(seed)
    studies = [
        simulate_scores(pilot.draw(rng), np.log2(fold_changes), replicates, rng) for _ in range(STUDIES)
    ]
    return np.concatenate(studies, axis=2)


def simulate_scores(
    population: Population, changes: np.ndarray, replicates: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Run one study for every log2 change and size; they share their random numbers, so curves are smooth."""
    features, most = len(population.protein), replicates.max()
    samples = rng.standard_normal((2, most, len(population.sample_variance))) * np.sqrt(
        population.sample_variance
    )
    values = population.level + samples[..., population.protein]
    values += rng.standard_normal((2, most, features)) * np.sqrt(population.noise_variance)
    values += rng.standard_normal((2, 1, features)) * np.sqrt(population.interaction_variance)
    in_batches = population.link in ("exponential", "logit")
    seen = _batches_seen(population, values, rng) if in_batches else np.ones(values.shape, bool)
    if population.link == "probit":
        margin = population.intercept + population.slope * values - rng.standard_normal(values.shape)
    scores = np.empty((len(changes), len(replicates), len(population.sample_variance)))
    for row, change in zip(scores, changes, strict=True):
        shift = np.array([-change, change])[:, None, None] / 2
        if population.link == "probit":
            seen = margin > -population.slope * shift
        observed = (values + shift) * seen
        row[:] = [_z_scores(population, observed[:, :size], seen[:, :size]) for size in replicates]
    return scores


def _batches_seen(population: Population, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Every batch holds both conditions, so its effect cancels, and matters only to whether it is seen."""
    batch = np.arange(values.shape[1]) // population.per_batch
    means = pd.DataFrame(values.mean(axis=0)).groupby(batch).mean().to_numpy()
    means = means + rng.standard_normal(means.shape) * np.sqrt(population.batch_variance)
    score = population.intercept + population.slope * means
    missing = expit(-score) if population.link == "logit" else np.exp(-np.maximum(score, 0))
    return np.broadcast_to((rng.random(means.shape) >= missing)[batch], values.shape)


def _z_scores(population: Population, observed: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Pool the features' own changes by their precision, and divide by the exact SD of that average."""
    starts = np.flatnonzero(np.diff(population.protein, prepend=-1))
    counts = seen.sum(axis=1)
    share = 1 / np.maximum(counts, 1)
    own_variance = population.noise_variance * share.sum(axis=0) + 2 * population.interaction_variance
    weight = counts.all(axis=0) / own_variance
    before, after = observed.sum(axis=1) * share
    total = np.add.reduceat(weight * (after - before), starts)
    by_run = np.add.reduceat(seen * (weight * share)[:, None], starts, axis=2)
    variance = np.add.reduceat(weight, starts) + population.sample_variance * np.sum(by_run**2, axis=(0, 1))
    return np.divide(total, np.sqrt(variance), out=np.full(len(starts), -np.inf), where=variance > 0)


class _Pilot:
    """A sampled result, as a source of populations."""

    def __init__(self, result: xr.DataTree) -> None:
        self.posterior = result["posterior"].to_dataset()
        self.summary = result["summary"].to_dataset() if "summary" in result.children else xr.Dataset()
        self.exp, self.design = experiment_of(result), design_of(result)
        self.protein = protein_index(self.exp)[0]
        self.fixed = settings_of(result).get("priors", {}) | settings_of(result).get("options", {})
        if self.design.replicate_df <= 0:
            raise InputError(
                "The fit has no biological replicates, so their variance is unknown. Fit a replicated pilot."
            )
        for name in ("feature_level", "noise_sd"):
            if not self._has(name):
                raise InputError(
                    f"Future studies need the model's {name!r}. Declare it, or fit --model robust."
                )
        # With repeated measures the future study is paired too, and the subjects cancel.
        self.between = _BETWEEN_SAMPLES + (() if self.design.has_repeated_measures else ("subject",))
        has_features = self.protein.max() + 1 < len(self.protein)
        if has_features and not any(
            self._has(f"{name}_{kind}") for name in self.between for kind in ("sd", "variance")
        ):
            warnings.warn(
                "This model has no variation between biological samples, so the power below is far too high "
                "unless they are alike. Plan from a fit of --model robust.",
                ProtmissWarning,
                stacklevel=3,
            )
        self.abundance = np.zeros(len(self.protein))
        if "abundance_mean" in self.summary:
            self.abundance = (
                self.summary["abundance_mean"].to_numpy()[:, self.design.is_target].mean(axis=1)[self.protein]
            )

    def _has(self, name: str) -> bool:
        return name in self.posterior or f"{name}_mean" in self.summary

    def draw(self, rng: np.random.Generator) -> Population:
        """Take a random draw, and random proteins."""
        point = self.posterior.isel(
            {name: rng.integers(self.posterior.sizes[name]) for name in ("chain", "draw")}
        )
        count = max(FEATURES_A_STUDY * (self.protein.max() + 1) // len(self.protein), 1)
        members = pd.Series(self.protein).groupby(self.protein).indices
        chosen = [members[number] for number in rng.integers(len(members), size=count)]
        rows, protein = np.concatenate(chosen), np.repeat(np.arange(count), list(map(len, chosen)))

        def value(name: str, default: float | None = None) -> np.ndarray:
            return self._by_feature(name, point, default or 0.0, rng)[rows]

        def variance(*names: str) -> np.ndarray:
            parts = [value(f"{n}_sd") ** 2 if self._has(f"{n}_sd") else value(f"{n}_variance") for n in names]
            return np.sum(parts, axis=0)

        link, intercept, slope, per_batch = None, np.zeros(len(rows)), 0.0, 1
        if self._has("detection_intercept"):
            link, intercept = "probit", value("detection_intercept") + value("detectability")
            slope = value("detection_slope", self.fixed.get("fixed_slope"))[0]
        elif self._has("link_intercept") or self.fixed.get("link_intercept") is not None:
            link = self.fixed.get("link", "exponential")
            intercept = value("link_intercept", self.fixed.get("link_intercept"))
            slope = value("link_slope", self.fixed.get("link_slope"))[0]
            per_batch = max(self.design.samples["batch"][self.design.is_target].value_counts().max() // 2, 1)
        return Population(
            protein=protein,
            sample_variance=variance(*self.between)[np.searchsorted(protein, np.arange(count))],
            level=value("feature_level") + self.abundance[rows],
            noise_variance=variance(*_WITHIN_SAMPLES),
            interaction_variance=variance("feature_condition"),
            batch_variance=variance("batch"),
            link=link,
            intercept=intercept,
            slope=slope,
            per_batch=per_batch,
        )

    def _by_feature(
        self, name: str, point: xr.Dataset, default: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Return a variable's draw for every feature. One stored as two moments is drawn from those."""
        if name in point:
            drawn = point[name]
        elif self._has(name):
            mean, sd = self.summary[f"{name}_mean"], self.summary.get(f"{name}_sd", 0.0)
            score = rng.standard_normal(mean.shape)
            if name.endswith(("_sd", "_variance")):
                spread = np.sqrt(np.log1p((sd / mean) ** 2))
                drawn = mean * np.exp(spread * score - spread**2 / 2)
            else:
                drawn = mean + sd * score
        else:
            return np.full(len(self.protein), default)
        values = drawn.mean([dim for dim in drawn.dims if dim not in ("protein", "feature")]).to_numpy()
        return (
            values[self.protein] if "protein" in drawn.dims else np.broadcast_to(values, self.protein.shape)
        )
