from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import kstest, norm

from protmiss.classical.msstats.sample_size import Goal, power_reached, replicates_needed
from protmiss.commands.pilot_power import plan_study
from protmiss.diagnostics.power_analysis import Population, simulate_scores
from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.result import make_result
from protmiss.models import robust

PROTEINS = 4000


def population(features, **changes):
    ones = np.ones(PROTEINS * features)
    protein, between = np.arange(PROTEINS).repeat(features), np.full(PROTEINS, 0.1)
    plain = Population(protein, between, 20 * ones, 0.2 * ones, 0.03 * ones, ones, None, 0 * ones, 0.0, 1)
    return replace(plain, **changes)


def scores(population, change, replicates):
    return simulate_scores(population, np.array([change]), np.array([replicates]), np.random.default_rng(0))[
        0, 0
    ]


def test_scores_of_unchanged_proteins_are_standard_normal_despite_gaps():
    z = scores(population(3, link="probit"), 0.0, 4)
    assert kstest(z[np.isfinite(z)], "norm").pvalue > 0.001


def test_single_values_go_missing_along_the_detection_curve():
    faint = population(1, link="probit", intercept=np.full(PROTEINS, -40.0), slope=2.0)
    seen = norm.cdf(2 * np.array([-0.5, 0.5]) / np.sqrt(1 + 4 * 0.33)).prod()
    assert np.isfinite(scores(faint, 1.0, 1)).mean() == pytest.approx(seen, abs=4 * 0.5 / np.sqrt(PROTEINS))


@pytest.mark.parametrize(
    ("link", "missing"), [("exponential", np.exp(-0.5)), ("logit", 1 / (1 + np.exp(0.5)))]
)
def test_batches_go_missing_whole(link, missing):
    isobaric = population(1, link=link, intercept=np.full(PROTEINS, 0.5), per_batch=3)
    assert np.isinf(scores(isobaric, 1.0, 6)).mean() == pytest.approx(
        missing**2, abs=4 * 0.5 / np.sqrt(PROTEINS)
    )


def pilot(conditions="AABB", **shared):
    """A result for 30 proteins of two features, whose posterior is a point."""
    samples = pd.DataFrame({"run": range(len(conditions)), "condition": list(conditions)})
    exp = make_experiment(np.full((60, len(samples)), 20.0), np.arange(60) // 2, np.arange(60), samples)
    posterior = xr.Dataset({name: (("chain", "draw"), [[value]]) for name, value in shared.items()})
    summary = xr.Dataset({"feature_level_mean": ("feature", np.full(60, 20.0))})
    groups = {"posterior": posterior, "summary": summary}
    return make_result(exp, make_design(exp), model="mine", sampler="nuts", settings={}, **groups)


def test_simulation_agrees_with_the_formula_until_values_go_missing():
    variances, changes = {"noise_sd": 0.4, "replicate_sd": 0.3}, np.array([1.5])
    complete = plan_study(pilot(**variances), (1.5, 1.5), [12])
    variance = 0.3**2 + 0.4**2 / 2
    assert complete.replicates["replicates"].item() == pytest.approx(
        replicates_needed(variance, changes, Goal()), abs=1
    )
    assert complete.power["power"].item() == pytest.approx(
        power_reached(variance, changes, np.array([12]), Goal()).item(), abs=0.03
    )
    gappy = plan_study(pilot(**variances, detection_intercept=-20.0, detection_slope=1.0), (1.5, 1.5), [12])
    assert gappy.replicates["replicates"].item() > 1.5 * complete.replicates["replicates"].item()


def test_pilots_that_cannot_show_biological_variation():
    with pytest.raises(InputError, match="no biological replicates"):
        plan_study(pilot("AB", noise_sd=0.3))
    with pytest.warns(ProtmissWarning, match="far too high"):
        plan = plan_study(pilot(noise_sd=9.0), (1.5, 1.5))
    assert plan.replicates["replicates"].isna().all()


def test_the_default_model_has_the_variables_that_the_simulation_looks_for():
    samples = pd.DataFrame({"run": range(8), "condition": list("AAAABBBB"), "subject": list("wwxxyyzz")})
    values = np.random.default_rng(0).normal(20, 1, (8, 8))
    exp = make_experiment(np.where(values > 19, values, np.nan), np.arange(8) // 2, np.arange(8), samples)
    terms = {"noise_sd", "replicate_sd", "feature_condition_sd", "feature_sample_sd", "feature_level"}
    assert terms | {"detection_intercept", "detection_slope", "detectability"} <= set(
        robust.build(exp).named_vars
    )
