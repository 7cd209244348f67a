"""The robust sweep against the graph: the same density, and a posterior that it leaves as it is."""

import copy
import functools
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.inference.graph.comparison import differences
from protmiss.inference.kernels.robust.data import lay_out
from protmiss.inference.kernels.robust.evidence import fill_means
from protmiss.inference.kernels.robust.kernel import RobustKernel
from protmiss.inference.kernels.robust.state import view
from protmiss.inference.kernels.robust.subsets import far_groups, find_sparse_cells
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.models import robust
from protmiss.models.parts.declaration import Declaration, declaration_of

# Proper and moderate, so that a draw from the prior looks like an experiment. The trend is pinned because
# its covariate is computed from the data.
PRIORS = {
    "effect_scales": (0.1, 0.5, 2.0),
    "effect_concentration": (3, 2, 2),
    "mean_level_sd": 0.5,
    "level_sd": 1.0,
    "run_offset_sd": 0.3,
    "term_log_sd_mean": -1.2,
    "term_log_sd_sd": 0.4,
    "noise_log_sd_sd": 0.4,
    "noise_trend_sd": 1e-4,
    "outlier_count": 3,
    "lean_limit": 1.5,
    "absent_count": 3,
    "present_count": 25,
    "false_match_count": 3,
    "true_match_count": 60,
    "detection_sd": 0.5,
    "slope_mean": 0.8,
    "slope_sd": 0.3,
}


def crossed(**columns):
    table = pd.MultiIndex.from_product(list(map(list, columns.values())), names=list(columns)).to_frame(
        index=False
    )
    return table.assign(run=[f"run{number}" for number in range(len(table))])


SITES = "one row each and no lean, so that the effects have a closed form"
DESIGNS = {
    SITES: (crossed(condition="ABC", replicate="123"), "~ condition", 1),
    "three groups": (crossed(condition="ABC", replicate="12"), "~ condition", 3),
    "paired, run twice, with a block and a slope": (
        crossed(condition="AB", subject="wxyz", day="12").assign(
            lab=list("ppqqppqqqqppppqq"), dose=np.repeat([1.0, 3, 2, 5, 4, 1, 2, 2], 2)
        ),
        "~ condition + lab + dose",
        3,
    ),
    "an interaction": (crossed(condition="AB", sex="fm", replicate="12"), "~ condition * sex", 2),
    "enough individuals for a protein to be sporadic": (
        crossed(condition="AB", replicate="123456"),
        "~ condition",
        2,
    ),
    "proteins only, many individuals": (crossed(condition="AB", replicate="12345"), "~ condition", 1),
    "proteins only, one run each": (crossed(condition="ABCD"), "~ condition", 1),
}
# The design on which each update is tried alone.
ALONE = {
    "enough individuals for a protein to be sporadic": "update_strays update_absent shift_patchy "
    "update_sporadic shift_bright_patchy update_classes update_wild "
    "update_feature_detection update_run_detection",
    SITES: "update_detection_and_absences update_absent update_features_and_priors",
    "three groups": "update_run_noise update_feature_noise update_feature_noise_and_prior "
    "update_features update_features_and_priors update_level_priors "
    "update_protein_spread draw_imbalance",
    "paired, run twice, with a block and a slope": "update_samples update_samples_and_priors "
    "merge_technical_replicates draw_technical_replicates",
}
LEARNT = ("_calibration", "_surrogate", "_window", "_directions")


def declared(name, priors=PRIORS, has_gaps=True):
    samples, formula, most_features = DESIGNS[name]
    rng = np.random.default_rng(0)
    protein = rng.permutation(np.repeat(range(30), 1 + np.arange(30) % most_features))
    values = rng.normal(20, 1, (len(protein), len(samples)))
    measured = rng.random(values.shape) > 0.05
    values[~measured | (rng.random(values.shape) < 0.3 * has_gaps)] = np.nan
    exp = make_experiment(values, protein, range(len(protein)), samples, measured=measured)
    priors = priors | {"lean_limit": 0} if name == SITES else priors
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return robust.build(exp.assign_attrs(centre=20.0), formula, priors=priors)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_kernel_has_the_graphs_density(name):
    model = declared(name)
    assert differences(model, RobustKernel(declaration_of(model))) == []


@pytest.mark.parametrize(
    "settings",
    [
        {"priors": {"fixed_slope": 0}},
        {"has_gaps": False},
        {"priors": {"outlier_count": 50, "inlier_count": 2000, "term_tail_df": 300}},
        {"priors": {"outlier_factor": 6, "lean_limit": 0.5}},
    ],
)
def test_settings_stay_on_the_gibbs_path(settings):
    model = declared("three groups", **settings)
    kernel, rng = RobustKernel(declaration_of(model)), np.random.default_rng(0)
    assert differences(model, kernel) == []
    state = kernel.initial_state(rng)
    for _ in range(8):
        kernel.sweep(state, rng, True)
    assert np.isfinite(list(kernel.log_density(kernel.to_point(state, rng)).values())).all()


def test_no_jump_changes_a_scale_that_an_empty_combination_shares():
    samples = crossed(condition="ABC", sex="fm", replicate="12")
    exp = make_experiment(np.random.default_rng(0).normal(20, 1, (3, 12)), list("xyz"), range(3), samples)
    for runs, expected in ((slice(None), True), (slice(2, None), False)):
        part = exp.isel(run=runs)
        data = lay_out(Declaration("robust", part, make_design(part, "~ condition * sex"), robust.Priors()))
        assert data.has_effect_for_each_group("condition:sex") == expected


def test_a_sample_that_did_not_measure_a_protein_is_not_counted_as_holding_it():
    sign, runs = np.array([[1], [1], [-1], [0]]), np.arange(4)
    found = find_sparse_cells(np.array([[False, True]]), sign, np.array([0]), runs // 2, runs)
    assert found.samples.tolist() == [3]


def test_frozen_variables_stay_and_the_others_move():
    declaration, rng = (
        declaration_of(declared("paired, run twice, with a block and a slope")),
        np.random.default_rng(0),
    )
    shared = RobustKernel(declaration).shared
    for frozen in (shared[::2], shared[1::2]):
        kernel = RobustKernel(declaration, frozen)
        state = kernel.initial_state(rng)
        before = kernel.to_point(state, rng)
        for _ in range(60):
            kernel.sweep(state, rng, True)
        after = kernel.to_point(state, rng)
        assert {name for name in shared if np.allclose(before[name], after[name], 0, 1e-12)} == set(frozen)


@functools.cache
def posterior_draws(name, replicates=150, assumed=None):
    """Return simulated data sets, each as a kernel, a state drawn from its posterior, and its statistics.

    Parameters drawn from the prior are a posterior draw for the data drawn with them (Geweke 2004), so a
    correct update changes no statistic's expectation, however slowly it mixes.
    """
    model = declared(name)
    template, rng = declaration_of(model), np.random.default_rng(1)
    variables = [*model.free_RVs, model["intensity"]]
    draws = pm.draw(variables, replicates, random_seed=1, mode="FAST_COMPILE")
    found, learnt = [], {}
    for number in range(replicates):
        point = {variable.name: values[number] for variable, values in zip(variables, draws, strict=True)}
        exp, cells = template.exp.copy(deep=True), point.pop("intensity")
        exp["intensity"].values[exp["measured"].values] = np.where(np.isfinite(cells), cells, np.nan)
        kernel = RobustKernel(Declaration("robust", exp, template.design, assumed or template.priors))
        state = kernel.initial_state(rng)
        if not learnt:  # proposals tuned on one data set serve for all
            for _ in range(40):
                kernel.sweep(state, rng, True)
            learnt = {key: state[key] for key in state if key.endswith(LEARNT)}
            continue
        kernel.set_point(state, point, rng)
        found.append((kernel, state | learnt, statistics(kernel, point)))
    return found


def drift(draws, alone=None):
    """Return, in standard errors, how far sweeps, or one update `alone`, move each statistic."""
    changes, rng = [], np.random.default_rng(2)
    for kernel, state, before in draws:
        kernel, state = copy.copy(kernel), copy.deepcopy(state)
        if alone:
            if alone not in [update.name for update in kernel.schedule.updates]:
                continue
            kernel.schedule = kernel.schedule.alone(alone)
        for _ in range(8):
            kernel.sweep(state, rng, False)
        changes.append(statistics(kernel, kernel.to_point(state, rng)) - before)
    changes = pd.DataFrame(changes)
    assert len(changes) > len(draws) / 2 and np.isfinite(changes).all(axis=None)
    changes = changes.loc[:, changes.abs().max() > 1e-3]  # the rest is rounding to single precision
    return changes.mean() / changes.sem()


def statistics(kernel, point):
    densities = {f"density of {name}": value for name, value in kernel.log_density(point).items()}
    firsts = {name: np.ravel(value)[0] for name, value in point.items()}
    return pd.Series(
        densities
        | firsts
        | {f"mean of {name}": np.mean(point[name]) for name in point if name != "effect_weights"}
    ).drop("density of lean", errors="ignore")


@pytest.mark.parametrize("name", DESIGNS)
def test_sweeps_leave_the_posterior_as_it_is(name):
    scores = drift(posterior_draws(name))
    assert scores.abs().max() < 4.2, scores.abs().nlargest(5)


def test_a_group_far_from_the_rest_is_found_even_with_a_gap_and_an_ordinary_value():
    values = np.array([[24, 24, np.nan, 29, *[29.0] * 8], [29, 29, 29, 20, *[29.0] * 8]], np.float32).T
    found = far_groups(np.nan_to_num(values), ~np.isnan(values), np.arange(12) // 4)
    assert found.tolist() == [[True, False, False], [False, False, False]]


def test_that_test_notices_a_kernel_with_another_prior():
    priors = replace(declaration_of(declared("three groups")).priors, effect_scales=(0.1, 0.5, 1.0))
    assert drift(posterior_draws("three groups", assumed=priors)).abs().max() > 4.2


@pytest.mark.parametrize(("name", "update"), [(name, each) for name in ALONE for each in ALONE[name].split()])
def test_an_update_alone_leaves_the_posterior_as_it_is(name, update):
    scores = drift(posterior_draws(name), update)
    assert scores.abs().max() < 4.2, scores.abs().nlargest(5)


def test_every_update_of_a_lasting_variable_is_tried_alone():
    schedules = [kernel.schedule for name in ALONE for kernel, *_ in posterior_draws(name)]
    lasting = {
        update.name for each in schedules for update in each.updates if {*update.moves} - each.temporary
    }
    assert lasting == {update for updates in ALONE.values() for update in updates.split()}


@pytest.mark.parametrize("name", ALONE)
def test_an_update_changes_only_what_it_declares_and_keeps_the_means_current(name):
    kernel, arrays, _ = max(posterior_draws(name), key=lambda draw: len(draw[0].schedule.updates))
    arrays, rng = copy.deepcopy(arrays), np.random.default_rng(3)
    kernel.sweep(arrays, rng, False)
    state, measured = view(kernel.data, arrays), kernel.data.sign != 0
    sweep = Sweep(kernel.data, state, arrays["_work"], rng, kernel.moving, tuning=True)
    for update in kernel.schedule.updates:
        fill_means(sweep)
        before = {field: pickle.dumps(value) for field, value in state._asdict().items()}
        update.run(sweep)
        changed = {field for field, value in state._asdict().items() if pickle.dumps(value) != before[field]}
        assert changed <= {"terms" if each in state.terms else each for each in update.moves}, update.name
        if "mean" not in update.spoils:
            left = sweep.work.mean.copy()
            fill_means(sweep)
            np.testing.assert_allclose(
                left[measured], sweep.work.mean[measured], atol=1e-4, err_msg=update.name
            )
