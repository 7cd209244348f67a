"""What the kernels of m5 and smp have in common: feature levels, noise and probit selection."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
from scipy import special, stats

from protmiss.experiment.dataset import protein_index
from protmiss.inference.engine.kernel import Kernel, Point, State
from protmiss.inference.kernels.smp.layout import condense, lay_out
from protmiss.inference.kernels.smp.shared import NAMES, STRETCH, Constants, named
from protmiss.inference.kernels.smp.sweep import Derived, Model, View, draw_missing_intensities, schedule_of
from protmiss.inference.kernels.smp.variables import Variables
from protmiss.inference.updates.edits import Edits
from protmiss.inference.updates.schedule import Schedule
from protmiss.models.parts.cells import flatten
from protmiss.models.parts.declaration import Declaration


class SelectionKernel(Kernel):
    """A sweep for y = feature level + abundance + noise, detected with probability Phi(a + b y).

    A subclass says which of the graph's variables lie where among the `Variables`.

    Parameters
    ----------
    rows, sample
        For each run, the weights of a protein's block, and its column among the protein's sample effects.
    families
        The columns of the block that share a variance, and the graph's name for that variance.
    """

    width: int
    """The number of the block's leading columns that are the effects."""

    def __init__(
        self,
        declaration: Declaration,
        frozen: Collection[str],
        rows: np.ndarray,
        sample: np.ndarray,
        families: list[tuple[slice, str]],
    ) -> None:
        super().__init__(declaration, frozen)
        self.prior, self.cells = declaration.priors, flatten(declaration.exp)
        self.rows, self.sample, self.families = rows, sample, families
        self.protein, self.proteins = protein_index(declaration.exp)
        self.order = np.argsort(self.protein, kind="stable")
        self.selection = declaration.options.get("selection", True)
        has_scores = self.selection and self.cells.missing.size > 0
        self.is_explicit = has_scores and declaration.options.get("missing") == "explicit"

        learnt = [self.selection, self.selection and self.prior.fixed_slope is None, True, True, True]
        names = [name for name, is_learnt in zip(NAMES, learnt, strict=True) if is_learnt]
        own = self._own(self._zeros())
        self.shared = (*names, *(name for name in own if name.endswith(("_mean", "_variance"))))
        self.is_free = np.array([*(name in names and name not in self.frozen for name in NAMES), has_scores])
        self.own_names = frozenset(own)
        self.schedule = self._schedule(frozenset())

    def _schedule(self, edited: frozenset[str]) -> Schedule:
        """Return the sweep in which these frozen variables move too, under an edited graph's prior."""
        free = self.own_names - self.frozen | edited
        moves = {"shared": self.is_free.any() or edited & {*NAMES}, "block_mean": "fold_change_mean" in free}
        moves["block_variance"] = bool(self._learnt_families(edited))
        return schedule_of(free | {name for name, moved in moves.items() if moved})

    def _learnt_families(self, edited: frozenset[str]) -> dict[int, tuple[slice, str]]:
        return {k: family for k, family in enumerate(self.families) if family[1] not in self.frozen - edited}

    @cached_property
    def model(self) -> Model:
        """What the updates read; made on first use, since a check needs none."""
        prior, cells = self.prior, self.cells
        layout = lay_out(cells, self.protein, self.rows, self.sample, self.selection)
        table = [
            (prior.offset_mean, prior.offset_sd),
            (prior.slope_mean, prior.slope_sd),
            (0.0, prior.level_mean_sd),
            (prior.noise_shape, prior.noise_scale),
            (prior.level_shape, prior.level_scale),
        ]
        detected = condense(layout.seen_value if self.selection else np.empty(0))
        missing = cells.missing if self.is_explicit else np.empty(0, int)
        return Model(
            layout,
            Constants(np.array(table, float), layout.pattern_counts, detected),
            self.is_free,
            np.concatenate([np.full(at.stop - at.start, k) for k, (at, _) in enumerate(self.families)]),
            self._learnt_families(frozenset()),
            (prior.effect_shape, prior.effect_scale),
            getattr(prior, "fold_change_mean_sd", math.inf) ** -2,
            (np.argsort(self.order)[cells.feature[missing]], cells.protein[missing], cells.run[missing]),
            cells.centre,
            self.width if self.blocks[0] in self.frozen else 0,
        )

    @abstractmethod
    def named_effects(self, variables: Variables) -> Point:
        """Return the subclass's variables by the graph's names, as views that can be written to."""

    @abstractmethod
    def initial_effects(self, rng: np.random.Generator) -> Point:
        """Return a random start for those."""

    @abstractmethod
    def effect_densities(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        """Return the log density of each of those."""

    def initial_state(self, rng: np.random.Generator) -> State:
        seen = np.isfinite(self.cells.value)
        values, feature = self.cells.value[seen] - self.cells.centre, self.cells.feature[seen]
        spread = max(float(values.std()), 0.1) if values.size else 1.0
        counts = np.bincount(feature, minlength=len(self.protein))
        means = np.bincount(feature, values, len(self.protein)) / np.maximum(counts, 1)
        level = np.where(counts > 0, means, -spread) + rng.normal(0, 0.1 * spread, len(means))

        offset = special.ndtri((seen.sum() + 1) / (seen.size + 2)) + rng.uniform(0, 0.5)
        slope = rng.uniform(0.3, 1.5) / spread if self.prior.fixed_slope is None else self.prior.fixed_slope
        mean = level.mean() + rng.normal(0, 0.1 * spread)
        log_variances = 2 * np.log(spread * rng.uniform([0.2, 0.7], [0.5, 1.3]))
        variables = self._with_effects(self.initial_effects(rng) | {"missing_intensity": np.zeros(())})
        variables.shared[:STRETCH], variables.level[:] = (
            (offset, slope, mean, *log_variances),
            level[self.order],
        )
        directions = np.eye(len(self.is_free))[self.is_free] / math.sqrt(seen.size)
        state = variables._asdict() | {"directions": directions, "tuned": np.array(0)}
        if self.is_explicit:
            draw_missing_intensities(self.view(state, rng, False))
        return state

    def view(self, state: State, rng: np.random.Generator, tuning: bool) -> View:
        """Return what the updates of one sweep take."""
        learns = tuning and int(state["tuned"]).bit_count() <= 1  # at every doubling
        return View(self.model, variables_of(state), Derived(), state["directions"], rng, learns)

    def sweep(self, state: State, rng: np.random.Generator, tuning: bool, edits: Edits | None = None) -> None:
        schedule, view = self.schedule, self.view(state, rng, tuning)
        if edits:
            model = self.model._replace(learnt_families=self._learnt_families(edits.shared))
            directions = state.setdefault("edited_directions", np.zeros((STRETCH, STRETCH + 1)))
            view = view._replace(model=model, edits=edits, edited_directions=directions)
            schedule = self._schedule(edits.shared) if edits.shared else schedule
        schedule.run(view, 0)
        if tuning:
            state["tuned"] += 1

    def to_point(self, state: State, rng: np.random.Generator) -> Point:
        point = {name: value for name, value in self._shared_values(state).items() if name in self.shared}
        point |= {name: np.array(value) for name, value in self._own(variables_of(state)).items()}
        return point | {"feature_level": self._feature_level(state)}

    def set_point(self, state: State, point: Mapping[str, np.ndarray], rng: np.random.Generator) -> None:
        values = self._shared_values(state) | dict(point)
        offset, slope, mean, noise_variance, level_variance = (float(values[name]) for name in NAMES)
        variables, variances = self._with_effects(point), np.log([noise_variance, level_variance])
        variables.shared[:STRETCH] = offset, slope, mean - self.cells.centre, *variances
        variables.level[:] = point["feature_level"][self.order] - self.cells.centre
        state |= variables._asdict()

    def record(self, state: State) -> Point:
        values = self._shared_values(state)
        values["noise_sd"] = np.sqrt(values["noise_variance"])
        if self.selection:
            centre = self.cells.centre
            values["detection_intercept"] = values["detection_offset"] - values["detection_slope"] * centre
        else:
            del values["detection_offset"], values["detection_slope"]
        own = self.named_effects(variables_of(state))
        return values | {name: np.array(own[name]) for name in (*self.shared, "effect") if name in own}

    def averaged(self, state: State) -> Point:
        variables = variables_of(state)
        own = {k: np.array(v) for k, v in self._own(variables).items() if k not in (*self.shared, "effect")}
        abundance = variables.abundance(self.rows, self.sample)
        return own | {"abundance": abundance, "feature_level": self._feature_level(state)}

    def shared_values(self, state: State) -> Point:
        values = self._shared_values(state) | self.named_effects(variables_of(state))
        return {name: values[name] for name in self.shared}

    def log_density(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        prior, value = self.prior, self.cells.value
        abundance = self._with_effects(point).abundance(self.rows, self.sample)
        mean = point["feature_level"][self.cells.feature] + abundance[self.cells.protein, self.cells.run]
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
        spread = np.sqrt(1 + point["detection_slope"] ** 2 * point["noise_variance"])
        undetected = special.log_ndtr(-self._score(point, mean[~seen]) / spread).sum()
        terms["intensity"] += undetected + special.log_ndtr(self._score(point, value[seen])).sum()
        if self.is_explicit:
            drawn = point["missing_intensity"]
            selected = special.log_ndtr(-self._score(point, drawn)).sum() - undetected
            terms["missing_intensity"] = (
                normal_density(drawn, mean[~seen], point["noise_variance"]) + selected
            )
        return terms

    def _zeros(self) -> Variables:
        proteins = len(self.proteins)
        return Variables(
            shared=np.zeros(STRETCH + 1),
            level=np.zeros(len(self.order)),
            block=np.zeros((proteins, self.rows.shape[1])),
            block_mean=np.zeros(1),
            block_variance=np.zeros(len(self.families)),
            sample_effect=np.zeros((proteins, self.sample.max() + 1)),
            sample_variance=np.zeros(1),
            missing_intensity=np.zeros(self.cells.missing.size if self.is_explicit else 0),
        )

    def _own(self, variables: Variables) -> Point:
        values = {"missing_intensity": variables.missing_intensity} if self.is_explicit else {}
        return self.named_effects(variables) | values

    def _with_effects(self, point: Mapping[str, np.ndarray]) -> Variables:
        variables = self._zeros()
        for name, values in self._own(variables).items():
            values[...] = point[name]
        return variables

    def _shared_values(self, state: State) -> Point:
        return named(state["shared"], self.cells.centre)

    def _feature_level(self, state: State) -> np.ndarray:
        level = np.empty(len(self.order))
        level[self.order] = state["level"] + self.cells.centre
        return level

    def _score(self, point: Mapping[str, np.ndarray], intensity: np.ndarray) -> np.ndarray:
        return point["detection_offset"] + point["detection_slope"] * (intensity - self.cells.centre)


def variables_of(state: State) -> Variables:
    """Wrap the arrays of a state."""
    return Variables(*map(state.__getitem__, Variables._fields))


def normal_density(value: np.ndarray, mean: np.ndarray | float, variance: np.ndarray | float) -> float:
    """Return the summed log density of normal values."""
    return float(-0.5 * np.sum((value - mean) ** 2 / variance + np.log(2 * np.pi * variance)))


def variance_density(value: np.ndarray, shape: float, scale: float) -> float:
    """Return the summed log density of inverse gamma values."""
    return float(np.sum(stats.invgamma.logpdf(value, shape, scale=scale)))
