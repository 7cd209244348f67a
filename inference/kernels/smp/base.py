"""What the kernels of m5 and smp have in common: feature levels, noise and probit selection."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
from scipy import special, stats

from protmiss.experiment.dataset import protein_index
from protmiss.inference.engine.kernel import Kernel, Point, State
from protmiss.inference.kernels.smp.layout import Layout, condense, lay_out
from protmiss.inference.kernels.smp.proteins import draw_scores
from protmiss.inference.kernels.smp.shared import (
    LEVEL_MEAN,
    LEVEL_VARIANCE,
    NOISE_VARIANCE,
    OFFSET,
    SLOPE,
    STRETCH,
    Constants,
    update_shared,
    whitened_directions,
)
from protmiss.models.parts.cells import flatten
from protmiss.models.parts.declaration import Declaration

# In the order of the vector of shared parameters.
_NAMES = ("detection_offset", "detection_slope", "level_mean", "noise_variance", "level_variance")


class SelectionKernel(Kernel):
    """A sweep for y = feature level + abundance + noise, detected with probability Phi(a + b y).

    A subclass says what a protein's abundance is, and updates the variables behind it. In the state,
    ``shared`` is the vector of `smp_shared`, and ``level`` is centred and in the order of the layout;
    the subclass's variables have the graph's names.

    Parameters
    ----------
    rows
        For each run, the weights of a protein's effects.
    sample
        For each run, its column among a protein's sample effects.
    own, own_shared
        The subclass's free variables: those of each protein, and those that proteins share.
    """

    def __init__(
        self,
        declaration: Declaration,
        frozen: Collection[str],
        rows: np.ndarray,
        sample: np.ndarray,
        own: tuple[str, ...],
        own_shared: tuple[str, ...],
    ) -> None:
        super().__init__(declaration, frozen)
        self.prior, self.cells = declaration.priors, flatten(declaration.exp)
        self.rows, self.sample = rows, sample
        self.protein, self.proteins = protein_index(declaration.exp)
        self.order = np.argsort(self.protein, kind="stable")
        self.selection = declaration.options.get("selection", True)
        self.missing = self.cells.missing
        self.is_explicit = declaration.options.get("missing") == "explicit" and self.missing.size > 0

        learnt = [self.selection, self.selection and self.prior.fixed_slope is None, True, True, True]
        names = [name for name, is_learnt in zip(_NAMES, learnt, strict=True) if is_learnt]
        self.shared = (*names, *own_shared)
        self.stored = (*own, *own_shared, *["missing_intensity"] * self.is_explicit)
        has_scores = self.selection and self.missing.size > 0
        self.moving = np.array([*(name in names and name not in self.frozen for name in _NAMES), has_scores])

    @cached_property
    def layout(self) -> Layout:
        """The cells as the compiled updates read them; made on first use, since a check needs none."""
        return lay_out(self.cells, self.protein, self.rows, self.sample, self.selection)

    @cached_property
    def constants(self) -> Constants:
        """The fixed part of the shared parameters' density."""
        prior = self.prior
        table = [
            (prior.offset_mean, prior.offset_sd),
            (prior.slope_mean, prior.slope_sd),
            (0.0, prior.level_mean_sd),
            (prior.noise_shape, prior.noise_scale),
            (prior.level_shape, prior.level_scale),
        ]
        values = self.layout.seen_value if self.selection else np.empty(0)
        return Constants(np.array(table, float), self.layout.pattern_counts, condense(values))

    @abstractmethod
    def initial_effects(self, rng: np.random.Generator) -> State:
        """Return a random start for the subclass's variables."""

    @abstractmethod
    def abundance(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return each protein's abundance in each run, from a state or a point."""

    @abstractmethod
    def update_proteins(self, state: State, scores: np.ndarray, rng: np.random.Generator) -> None:
        """Update the subclass's variables with the levels integrated out, and then draw the levels."""

    @abstractmethod
    def effect_densities(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        """Return the log density of each of the subclass's variables."""

    def initial_state(self, rng: np.random.Generator) -> State:
        seen = np.isfinite(self.cells.value)
        values, feature = self.cells.value[seen] - self.cells.centre, self.cells.feature[seen]
        spread = max(float(values.std()), 0.1) if values.size else 1.0
        counts = np.bincount(feature, minlength=len(self.protein))
        means = np.bincount(feature, values, len(self.protein)) / np.maximum(counts, 1)
        level = np.where(counts > 0, means, -spread) + rng.normal(0, 0.1 * spread, len(means))

        shared = np.zeros(len(self.moving))
        shared[OFFSET] = special.ndtri((seen.sum() + 1) / (seen.size + 2)) + rng.uniform(0, 0.5)
        fixed_slope = self.prior.fixed_slope
        shared[SLOPE] = rng.uniform(0.3, 1.5) / spread if fixed_slope is None else fixed_slope
        shared[LEVEL_MEAN] = level.mean() + rng.normal(0, 0.1 * spread)
        shared[NOISE_VARIANCE] = 2 * math.log(spread * rng.uniform(0.2, 0.5))
        shared[LEVEL_VARIANCE] = 2 * math.log(spread * rng.uniform(0.7, 1.3))
        state = self.initial_effects(rng) | {
            "shared": shared,
            "level": level[self.order],
            "directions": np.eye(len(shared))[self.moving] / math.sqrt(seen.size),
            "tuned": np.array(0),
        }
        self._draw_missing(state, rng)
        return state

    def sweep(self, state: State, rng: np.random.Generator, tuning: bool) -> None:
        shared = state["shared"]
        shared[STRETCH] = 0.0
        scores, by_feature, by_cell = draw_scores(
            rng, self.layout, shared, state["level"], self.abundance(state)
        )
        if tuning:
            if int(state["tuned"]).bit_count() <= 1 and self.moving.any():  # at every doubling
                state["directions"] = whitened_directions(
                    self.constants, by_feature, by_cell, shared, self.moving
                )
            state["tuned"] += 1
        update_shared(rng, self.constants, by_feature, by_cell, state["directions"], shared)
        self.update_proteins(state, scores, rng)
        self._draw_missing(state, rng)

    def _draw_missing(self, state: State, rng: np.random.Generator) -> None:
        """Draw each missing intensity from its extended skew normal: a fresh score, then y given it."""
        if not self.is_explicit:
            return
        point = self._shared_values(state)
        mean = self._cell_means(self._feature_level(state), self.abundance(state))[self.missing]
        noise_sd = np.sqrt(point["noise_variance"])
        skew = point["detection_slope"] * noise_sd
        log_quantile = special.log_ndtr(self._missing_score(point, mean)) - rng.standard_exponential(
            mean.size
        )
        noise = skew * special.ndtri_exp(log_quantile) + rng.standard_normal(mean.size)
        state["missing_intensity"] = mean + noise_sd * noise / np.hypot(1, skew)

    def to_point(self, state: State, rng: np.random.Generator) -> Point:
        point = {name: value for name, value in self._shared_values(state).items() if name in self.shared}
        point |= {name: np.array(state[name]) for name in self.stored}
        return point | {"feature_level": self._feature_level(state)}

    def set_point(self, state: State, point: Mapping[str, np.ndarray], rng: np.random.Generator) -> None:
        values = self._shared_values(state) | dict(point)
        offset, slope, mean, noise_variance, level_variance = (float(values[name]) for name in _NAMES)
        variances = np.log([noise_variance, level_variance])
        state["shared"] = np.array([offset, slope, mean - self.cells.centre, *variances, 0.0])
        state["level"] = point["feature_level"][self.order] - self.cells.centre
        state.update({name: np.array(point[name], dtype=float, order="C") for name in self.stored})

    def record(self, state: State) -> Point:
        values = self._shared_values(state)
        values["noise_sd"] = np.sqrt(values["noise_variance"])
        if self.selection:
            centre = self.cells.centre
            values["detection_intercept"] = values["detection_offset"] - values["detection_slope"] * centre
        else:
            del values["detection_offset"], values["detection_slope"]
        return values | {name: np.array(state[name]) for name in self.shared if name in self.stored}

    def averaged(self, state: State) -> Point:
        own = {name: np.array(state[name]) for name in self.stored if name not in (*self.shared, "effect")}
        return own | {"abundance": self.abundance(state), "feature_level": self._feature_level(state)}

    def log_density(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        prior, value = self.prior, self.cells.value
        mean = self._cell_means(point["feature_level"], self.abundance(point))
        seen = np.isfinite(value)
        terms = self.effect_densities(point) | {
            "level_mean": normal_density(point["level_mean"], self.cells.centre, prior.level_mean_sd**2),
            "level_variance": variance_density(point["level_variance"], prior.level_shape, prior.level_scale),
            "noise_variance": variance_density(point["noise_variance"], prior.noise_shape, prior.noise_scale),
            "feature_level": normal_density(
                point["feature_level"], point["level_mean"], point["level_variance"]
            ),
            "intensity": normal_density(value[seen], mean[seen], point["noise_variance"]),
        }
        if not self.selection:
            return terms
        terms["detection_offset"] = normal_density(
            point["detection_offset"], prior.offset_mean, prior.offset_sd**2
        )
        if prior.fixed_slope is None:
            terms["detection_slope"] = normal_density(
                point["detection_slope"], prior.slope_mean, prior.slope_sd**2
            )
        else:
            point = {**point, "detection_slope": prior.fixed_slope}
        undetected = special.log_ndtr(self._missing_score(point, mean[~seen])).sum()
        terms["intensity"] += undetected + special.log_ndtr(self._score(point, value[seen])).sum()
        if self.is_explicit:
            drawn = point["missing_intensity"]
            selected = special.log_ndtr(-self._score(point, drawn)).sum() - undetected
            terms["missing_intensity"] = (
                normal_density(drawn, mean[~seen], point["noise_variance"]) + selected
            )
        return terms

    def _shared_values(self, state: State) -> Point:
        offset, slope, mean, noise, level = state["shared"][:STRETCH].tolist()
        values = (offset, slope, mean + self.cells.centre, math.exp(noise), math.exp(level))
        return dict(zip(_NAMES, map(np.array, values), strict=True))

    def _feature_level(self, state: State) -> np.ndarray:
        level = np.empty(len(self.order))
        level[self.order] = state["level"] + self.cells.centre
        return level

    def _cell_means(self, level: np.ndarray, abundance: np.ndarray) -> np.ndarray:
        return level[self.cells.feature] + abundance[self.cells.protein, self.cells.run]

    def _score(self, point: Mapping[str, np.ndarray], intensity: np.ndarray) -> np.ndarray:
        return point["detection_offset"] + point["detection_slope"] * (intensity - self.cells.centre)

    def _missing_score(self, point: Mapping[str, np.ndarray], mean: np.ndarray) -> np.ndarray:
        return -self._score(point, mean) / np.sqrt(
            1 + point["detection_slope"] ** 2 * point["noise_variance"]
        )


def normal_density(value: np.ndarray, mean: np.ndarray | float, variance: np.ndarray | float) -> float:
    """Return the summed log density of normal values."""
    return float(-0.5 * np.sum((value - mean) ** 2 / variance + np.log(2 * np.pi * variance)))


def variance_density(value: np.ndarray, shape: float, scale: float) -> float:
    """Return the summed log density of inverse gamma values."""
    return float(np.sum(stats.invgamma.logpdf(value, shape, scale=scale)))
