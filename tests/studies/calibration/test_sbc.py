import numpy as np
import pytest
from scipy import stats

from protmiss.models.registry import models_with
from protmiss.studies.calibration.rank_test import RankTest
from protmiss.studies.calibration.samplers import PLANTED_FAULT, SAMPLERS
from protmiss.studies.calibration.sbc import DRAWS, run, simulate_ranks, verdict
from protmiss.studies.replicates import Plan


@pytest.mark.parametrize(
    ("name", "sets", "expected"),
    [("m5", 50, "pass"), ("smp, population", 80, "pass"), (PLANTED_FAULT, 50, "fail")],
)
def test_calibration_tells_a_sound_sampler_from_a_faulty_one(name, sets, expected):
    ranks = simulate_ranks(name, Plan(replicates=sets, cores=1))
    assert verdict(ranks, RankTest(len(ranks), DRAWS))["verdict"] == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["robust", "badmm, gaps", "robust, Gamma slope", "robust, Student-t effects"]
)
def test_the_default_models_and_their_edits_are_calibrated_at_the_default_seed_and_tuning(name):
    ranks = simulate_ranks(name, Plan(cores=1))
    found = verdict(ranks, RankTest(len(ranks), DRAWS))
    assert found["verdict"] == "pass", found


def test_the_study_covers_every_kernel():
    findings = run(Plan(quick=True))
    assert {name.split(",")[0] for name in findings.tables["calibration"]["sampler"]} == set(
        models_with("kernel")
    )
    assert [axes.get_title() for axes in findings.figures["rank_ecdf"].axes if axes.lines] == list(SAMPLERS)


def test_the_rank_test_holds_its_level_and_agrees_with_its_band():
    test, rng = RankTest(100, DRAWS), np.random.default_rng(1)
    sets = rng.integers(0, DRAWS + 1, (2000, 100))
    rejected = np.array([test.pvalue(ranks) <= 0.05 for ranks in sets])
    assert stats.binomtest(rejected.sum(), len(sets), 0.05).pvalue > 1e-3
    low, high = test.band(0.05)
    outside = [np.any((test.counts(ranks) < low) | (test.counts(ranks) > high)) for ranks in sets]
    np.testing.assert_array_equal(outside, rejected)


@pytest.mark.parametrize("shape", [(0.4, 0.4), (4, 4), (2, 1)], ids=["too narrow", "too wide", "biased"])
def test_the_rank_test_sees_a_wrong_posterior(shape):
    ranks = stats.betabinom(DRAWS, *shape).rvs(200, random_state=1)
    assert RankTest(200, DRAWS).pvalue(ranks) < 1e-3
