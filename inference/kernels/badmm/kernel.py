"""The compiled sampler of `protmiss.models.badmm`: its start, and its state in the graph's variables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from protmiss.inference.engine.kernel import Kernel, Point, State
from protmiss.inference.kernels.badmm import density
from protmiss.inference.kernels.badmm.data import SD_PRIOR, Variables, lay_out
from protmiss.inference.kernels.badmm.gaps import CURVE, draw_values, log_gap
from protmiss.inference.kernels.badmm.link_update import LINK_PARAMETERS, link_prior
from protmiss.inference.kernels.badmm.sweep import schedule_of
from protmiss.inference.kernels.badmm.view import Derived, View
from protmiss.inference.updates import mixture_weights
from protmiss.inference.updates.edits import Edits
from protmiss.inference.updates.schedule import Schedule
from protmiss.models.parts.declaration import Declaration
from protmiss.models.parts.individuals import beyond_chance, error_of_one_sd
from protmiss.models.registry import support_of

_CANDIDATES = 64


class BadmmKernel(Kernel):
    """Metropolis within Gibbs for the BADMM. `schedule_of` lists the updates."""

    default_tune = 150
    default_draws = 800

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        super().__init__(declaration, frozen)
        self.data = data = lay_out(declaration)
        self.link_start, self.free_link = np.zeros(0), np.zeros(0, bool)
        self.link_names: dict[str, int | slice] = {}
        if data.link:
            self.free_link = data.link.start()[1]
            self.link_names = {name: at for name, at in LINK_PARAMETERS.items() if self.free_link[at].any()}
            self.link_start = data.link.maximise(prior=link_prior(data.prior, len(self.free_link)))
        for name in self.frozen & set(self.link_names):
            self.free_link[self.link_names[name]] = False
        self.shared = ("effect_weights", *(SD_PRIOR if data.shares_variances else ()), *self.link_names)
        self.shared += CURVE if data.gaps else ()
        self.shared += ("imbalance",) if data.layout.variability and data.prior.imbalance_sd else ()
        self.moving = frozenset(self.shared) - self.frozen
        self.blocks = tuple(f"effect_{k}" for k in range(len(data.design.terms)))
        self.variability = data.layout.variability and f"{data.layout.variability}_sd"
        self.holds_effects = self.blocks[0] in self.frozen
        self.schedule = schedule_of(data, self.moving, self.holds_effects)
        self._edited_schedules: dict[frozenset[str], Schedule] = {}

    def initial_state(self, rng: np.random.Generator) -> State:
        data, prior = self.data, self.data.prior
        brightness, scales = data.layout.brightness, len(prior.effect_scales)
        state = {
            "sweeps": np.array(0),
            "tuned": np.array(0),
            "link": self.link_start.copy(),
            "coefficients": rng.normal(0, 0.05, (data.coefficients.matrix.shape[1], data.proteins)),
            "feature_offset": brightness["feature"] - brightness["protein"][data.readings.protein],
            "effect_weights": rng.dirichlet(prior.scale_counts + 3, len(data.design.terms)),
            "scale_class": rng.integers(scales, size=(len(data.design.terms), data.proteins)),
            "sd_prior": np.tile([prior.location_mean, 0, prior.location_sd], (len(data.layout.sources), 1)),
        }
        state["coefficients"][data.coefficients.columns["protein_level"]] += brightness["protein"]
        for (name, dim), own in zip(data.layout.sources.items(), state["sd_prior"], strict=True):
            if data.shares_variances:
                own[0] += min(prior.location_sd, 0.3) * rng.standard_normal()
                own[2] = prior.spread_median * rng.lognormal(0, min(prior.spread_log_sd, 0.2))
            state[f"{name}_log_sd"] = rng.normal(own[0], min(own[2], 0.8), len(brightness[dim]))
        if "imbalance" in self.shared:
            state["imbalance"] = np.asarray(prior.imbalance_sd * abs(rng.normal()))
            state["imbalance_z"] = rng.standard_normal((data.proteins, len(data.design.columns)))
        if data.gaps:
            faintest = np.fmin.reduce(data.readings.value, axis=0, initial=0)
            state["gap_threshold"] = faintest - rng.random(len(faintest))
            state["gap_width"] = np.asarray(prior.gap_width_median * rng.lognormal(0, 0.2))
            state["random_gap_share"] = np.asarray(rng.uniform(0.002, 0.02))
            means = data.layout.batches.mean[data.gaps.feature, data.readings.batch[data.gaps.run]]
            state["gap_value"] = means - data.layout.centre
        return state

    def view(self, state: State, rng: np.random.Generator, tuning: bool) -> View:
        """Return what the updates of one sweep take."""
        variables, tuned = self.data.variables(state), int(state["tuned"])
        return View(self.data, self.moving, self.free_link, variables, Derived(), state, rng, tuning, tuned)

    def sweep(self, state: State, rng: np.random.Generator, tuning: bool, edits: Edits | None = None) -> None:
        schedule, view = self.schedule, self.view(state, rng, tuning)
        if edits:
            view = view._replace(edits=edits, holds_effects=self.holds_effects)
        if edits and edits.shared:
            if (moving := self.moving | edits.shared) not in self._edited_schedules:
                self._edited_schedules[moving] = schedule_of(self.data, moving, self.holds_effects)
            schedule = self._edited_schedules[moving]
        schedule.run(view, int(state["sweeps"]))
        state["sweeps"] += 1
        state["tuned"] += tuning

    def to_point(self, state: State, rng: np.random.Generator) -> Point:
        layout = self.data.layout
        point = self.shared_values(state) | {"feature_level": self._feature_level(state)}
        point |= {f"{name}_sd": np.exp(state[f"{name}_log_sd"]) for name in layout.sources}
        if "imbalance" in self.shared:
            point["imbalance_z"] = state["imbalance_z"].copy()
        for name, columns in self.data.coefficients.columns.items():
            values = state["coefficients"][columns].T
            if name in layout.levels:
                point[f"{name}_score"] = values / point[f"{name}_sd"][:, None]
            elif name.startswith("effect_"):
                point[name] = values
            elif not name.endswith("_shift"):
                point[name] = values[:, 0] + layout.centre * (name == "protein_level")
        return point

    def set_point(self, state: State, point: Mapping[str, np.ndarray], rng: np.random.Generator) -> None:
        variables = self._place(state, point)
        for k, weights in enumerate(state["effect_weights"]):
            table = density.scale_log_densities(self.data, point[f"effect_{k}"], self.data.stretch(variables))
            likelihood = mixture_weights.relative_likelihood(table)
            state["scale_class"][k] = mixture_weights.draw_components(weights, likelihood, rng)
        if self.data.gaps:
            self._fill_gaps(variables, rng)

    def log_density(self, point: Mapping[str, np.ndarray]) -> dict[str, float]:
        variables = self._place(self.initial_state(np.random.default_rng(0)), point)
        likelihood = density.log_likelihood(self.data, variables)
        return density.log_priors(self.data, variables, point) | {"intensity": likelihood}

    def record(self, state: State) -> Point:
        values = self.shared_values(state)
        values["effect"] = state["coefficients"][-len(self.data.design.columns) :].T.copy()
        if "imbalance" in self.shared:
            design, sd = self.data.design, np.exp(state[f"{self.data.layout.variability}_log_sd"])
            chance_sd = state["imbalance"] * np.outer(sd, error_of_one_sd(design, design.sample))
            values["effect"] = beyond_chance(values["effect"], chance_sd, state["imbalance_z"], design)
        if "link_level" in values:
            values["link_intercept"] = values["link_level"] - state["link"][1] * self.data.layout.centre
        return values

    def averaged(self, state: State) -> Point:
        data, variables = self.data, self.data.variables(state)
        abundance = data.fitted(variables) - self._protein_level(state)[:, None]
        if not data.has_peptide_rows:
            abundance += density.within_batches(data, variables)[1]
        sds = {f"{name}_sd": np.exp(state[f"{name}_log_sd"]) for name in data.layout.sources}
        return {"abundance": abundance, "feature_level": self._feature_level(state), **sds}

    def variability_values(self, state: State) -> np.ndarray:
        return np.exp(state[f"{self.data.layout.variability}_log_sd"])

    def wide_priors(self, sd: float) -> Any:
        priors, off = self.declaration.priors, support_of(self.declaration.name).priors_off
        off = {name: value for name, value in off.items() if hasattr(priors, name)}
        return replace(priors, effect_scales=(sd,), **off)

    def widen(self, state: State, sd: float) -> None:
        state["effect_weights"] = np.ones((len(state["effect_weights"]), 1))
        state["scale_class"][:] = 0

    def _fill_gaps(self, variables: Variables, rng: np.random.Generator) -> None:
        """Draw the gaps' values given a point, by importance resampling of their batch effects."""
        data, gaps, curve = self.data, self.data.gaps, variables.gap_curve
        assert gaps is not None
        weight, _, effect = density.within_batches(data, variables)
        mean, variance = data.gap_distribution(
            variables, variables.feature_offset + effect.T, data.fitted(variables)
        )
        pairs = gaps.feature * effect.shape[1] + data.readings.batch[gaps.run]
        pairs, group = np.unique(pairs, return_inverse=True)
        spread = density.batch_effect_sd(data, variables, weight).ravel()[pairs]
        shifts = spread * rng.standard_normal((_CANDIDATES, len(pairs)))
        weights = [
            np.bincount(group, log_gap(curve, gaps.run, mean + own[group], variance)) for own in shifts
        ]
        chosen = np.argmax(weights + rng.gumbel(size=shifts.shape), axis=0)
        variables.gap_value[:] = draw_values(
            curve, gaps.run, mean + shifts[chosen[group], group], variance, rng
        )

    def _protein_level(self, state: State) -> np.ndarray:
        return state["coefficients"][self.data.coefficients.columns["protein_level"][0]]

    def _feature_level(self, state: State) -> np.ndarray:
        by_protein = self.data.layout.centre + self._protein_level(state)
        return by_protein[self.data.readings.protein] + state["feature_offset"]

    def shared_values(self, state: State) -> Point:
        values = {name: state["link"][at] for name, at in self.link_names.items()}
        values |= dict(
            zip(SD_PRIOR, state["sd_prior"].T, strict=True), effect_weights=state["effect_weights"]
        )
        values |= {name: state[name] for name in (*CURVE, "imbalance") if name in self.shared}
        if self.data.gaps:
            values["gap_threshold"] = values["gap_threshold"] + self.data.layout.centre
        return {name: np.array(values[name]) for name in self.shared}

    def _place(self, state: State, point: Mapping[str, np.ndarray]) -> Variables:
        """Set everything but the classes of the scales, which the graph sums out."""
        layout = self.data.layout
        state["effect_weights"] = np.array(point["effect_weights"], dtype=float)
        if self.data.shares_variances:
            state["sd_prior"] = np.column_stack([point[name] for name in SD_PRIOR])
        for name, at in self.link_names.items():
            state["link"][at] = point[name]
        state |= {
            name: np.array(point[name], float, order="C")
            for name in (*CURVE, "imbalance", "imbalance_z")
            if name in point
        }
        if self.data.gaps:
            state["gap_threshold"] -= layout.centre
        state |= {f"{name}_log_sd": np.log(point[f"{name}_sd"]) for name in layout.sources}
        state["feature_offset"] = point["feature_level"] - point["protein_level"][self.data.readings.protein]
        for name, columns in self.data.coefficients.columns.items():
            if name in layout.levels:
                state["coefficients"][columns] = point[f"{name}_score"].T * point[f"{name}_sd"]
            elif not name.endswith("_shift"):
                state["coefficients"][columns] = point[name].T - layout.centre * (name == "protein_level")
        return self.data.variables(state)
