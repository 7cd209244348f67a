"""Each update of m5, smp and badmm alone: it keeps the posterior, and changes only what it declares.

Parameters drawn from the prior are a posterior draw for the data drawn with them (Geweke 2004), so a correct
update changes no statistic's expectation, however slowly it mixes.
"""

import copy
import dataclasses
import functools
import pickle
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.kernels.badmm import link_update
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate
from protmiss.studies.calibration.samplers import SAMPLERS, ImputedAtTheLimit

REPLICATES = 120
FALSE_ALARM = 1e-3


def calibrated(name, exp=None, **options):
    sampler = SAMPLERS[name]
    return sampler.build((sampler.template() if exp is None else exp).assign_attrs(centre=20.0), **options)


def steep_link():
    """Half of the batches are missing, and say much, so that a fault in their handling would show."""
    priors = SAMPLERS["badmm, logit"].build.keywords["priors"] | {"link_level_mean": 0, "link_slope_mean": 1}
    exp = simulate(8, features=2, batches=4, channels=5, references=2)[0]
    return calibrated("badmm, logit", exp, priors=priors)


def few_repeats():
    exp = simulate(12, features=1, batches=5, channels=4)[0]
    subject = exp["subject"].to_numpy().copy()
    subject[[9, 10, 11]] = subject[[1, 2, 3]]
    return exp.assign_coords(subject=("run", subject))


# Each design, and the updates that are tried on it. Those that only supply others run with them.
DESIGNS = {
    "m5": (
        lambda: calibrated("m5", missing="explicit"),
        "update_shared draw_block update_block_variances update_block_mean draw_missing_intensities",
    ),
    "smp": (
        lambda: calibrated("smp, population"),
        "draw_block update_block_variances draw_levels draw_sample_effects update_sample_variance",
    ),
    "missing batches": (
        steep_link,
        "update_link update_noise_sd update_reference_sd update_batch_sd draw_feature_offsets "
        "update_replicate_sds update_effect_scales draw_coefficients draw_imbalance",
    ),
    "gaps": (lambda: calibrated("badmm, gaps"), "update_sparse_effects update_gap_curve draw_gap_values"),
    "one feature a protein": (
        lambda: calibrated("badmm, exponential", few_repeats()),
        "update_link update_noise_sd update_lone_noise update_doubtful_noise",
    ),
}
CASES = [(design, name) for design, (_, names) in DESIGNS.items() for name in names.split()]


@functools.cache
def posterior_draws(design, make_kernel=kernel_for):
    """Return simulated data sets, each as a kernel, a state drawn from its posterior, and its statistics."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = DESIGNS[design][0]()
    template, rng = declaration_of(model), np.random.default_rng(1)
    variables = [*model.free_RVs, model["intensity"]]
    draws = pm.draw(variables, REPLICATES, random_seed=1, mode="FAST_COMPILE")
    found, learnt = [], {}
    for values in zip(*draws, strict=True):
        point = {variable.name: value for variable, value in zip(variables, values, strict=True)}
        cells = point.pop("intensity")
        if np.isfinite(cells).all():  # there would be no curve; a choice by the data alone biases nothing
            continue
        intensity = np.where(np.isfinite(cells), cells, np.nan).reshape(template.exp["intensity"].shape)
        exp = template.exp.assign(intensity=(template.exp["intensity"].dims, intensity))
        kernel = make_kernel(dataclasses.replace(template, exp=exp))
        state = kernel.initial_state(rng)
        if "missing_intensity" in point:  # these depend on which cells were lost
            point["missing_intensity"] = skew_normal_draws(kernel, point, cells, rng)
        if not learnt:  # proposals tuned on one data set serve for all
            fresh = state.keys() - {"directions", "tuned"}
            for _ in range(40):
                kernel.sweep(state, rng, True)
            learnt = {key: state[key] for key in state.keys() - fresh if not key.startswith("_")}
            continue
        kernel.set_point(state, point, rng)
        found.append((kernel, state | learnt, statistics(kernel, state, rng)))
    return found


def skew_normal_draws(kernel, point, cells, rng):
    """Draw M5's undetected values by rejection."""
    lost, layout = np.isinf(cells), kernel.cells
    change = point["fold_change"][layout.protein] * kernel.rows[layout.run, 0]
    mean = (point["feature_level"][layout.feature] + change)[lost]
    values = np.full(len(mean), np.nan)
    while np.isnan(values).any():
        drawn = rng.normal(mean, np.sqrt(point["noise_variance"]))
        score = point["detection_offset"] + point["detection_slope"] * (drawn - layout.centre)
        values = np.where(np.isnan(values) & (rng.normal(score) < 0), drawn, values)
    return values


def statistics(kernel, state, rng):
    point = kernel.to_point(state, rng)
    found = {f"density of {name}": value for name, value in kernel.log_density(point).items()}
    found |= {name: np.ravel(value)[0] for name, value in point.items()}
    return found | {f"mean of {name}": np.mean(value) for name, value in point.items()}


def drifting(draws, name):
    """Return the statistics that the update moves by more than chance, in standard errors."""
    changes, rng = [], np.random.default_rng(2)
    for kernel, state, before in draws:
        if name in [update.name for update in kernel.schedule.updates]:
            kernel, state = copy.copy(kernel), copy.deepcopy(state)
            kernel.schedule = kernel.schedule.alone(name)
            for _ in range(3):
                kernel.sweep(state, rng, False)
            changes.append(
                {key: value - before[key] for key, value in statistics(kernel, state, rng).items()}
            )
    changes = pd.DataFrame(changes)
    changes = changes.loc[:, ~(changes.abs().max(skipna=False) < 1e-9)]
    assert len(changes) > REPLICATES / 4 and np.isfinite(changes).all(axis=None)
    assert changes.shape[1], "the update moved nothing"
    scores = (changes.mean() / changes.sem()).abs()
    return scores[scores > stats.t.isf(FALSE_ALARM / (2 * len(scores)), len(changes) - 1)].to_dict()


@pytest.mark.parametrize(("design", "name"), CASES)
def test_an_update_alone_keeps_the_posterior(design, name):
    assert drifting(posterior_draws(design), name) == {}


def test_cells_imputed_at_the_limit_are_noticed():
    assert drifting(posterior_draws("m5", ImputedAtTheLimit), "draw_block")


def test_missing_batches_that_are_ignored_are_noticed(monkeypatch):
    draws = posterior_draws("missing batches")
    monkeypatch.setattr(link_update, "_LEAST_SLOPE", np.inf)
    assert drifting(draws, "draw_feature_offsets")


def longest_table(design):
    return max(posterior_draws(design), key=lambda draw: len(draw[0].schedule.updates))


def test_every_update_of_a_lasting_variable_is_tried():
    schedules = [longest_table(design)[0].schedule for design in DESIGNS]
    lasting = {
        u.name for schedule in schedules for u in schedule.updates if set(u.moves) - schedule.temporary
    }
    assert {name for name in lasting if not name.startswith("tune_")} == {name for _, name in CASES}


@pytest.mark.parametrize("design", DESIGNS)
def test_an_update_changes_only_what_it_declares(design):
    kernel, state, _ = longest_table(design)
    state, rng = copy.deepcopy(state), np.random.default_rng(3)
    view, names = kernel.view(state, rng, False), [name for name in state if not name.startswith("_")]

    def snapshot():
        lasting = {name: state[name].tobytes() for name in names}
        return lasting | {name: pickle.dumps(value) for name, value in vars(view.derived).items()}

    unused = kernel.schedule.temporary  # nothing reads these until they are made again
    for update in kernel.schedule.updates:
        before = snapshot()
        update.run(view)
        changed = {name for name, value in snapshot().items() if value != before.get(name)}
        unused = unused.difference(update.moves) | kernel.schedule.temporary.intersection(update.spoils)
        assert changed <= {*update.moves, *unused}, update.name
