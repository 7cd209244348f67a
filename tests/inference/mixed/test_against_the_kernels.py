"""A graph that has one set of priors, but claims another, is an edit of every one of them.

The mixed sampler must then agree with the compiled kernel of the priors that the graph really has.
"""

from dataclasses import replace

import numpy as np
import pytest

from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.graph.sampler_choice import fastest_sampler
from protmiss.models import badmm, m5, robust, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

SELECTION = {"noise_shape": 30, "noise_scale": 20, "level_shape": 10, "level_scale": 9, "level_mean_sd": 0.3}
SELECTION |= {"offset_mean": 0.2, "offset_sd": 0.2, "slope_mean": 1.2, "slope_sd": 0.2}
SELECTION_EFFECTS = {"effect_shape": 6, "effect_scale": 3}
ROBUST = {"mean_level_sd": 0.3, "level_sd": 0.7, "run_offset_sd": 0.1, "run_noise_sd": 0.1, "imbalance_sd": 2}
ROBUST |= {"noise_log_sd_mean": -0.8, "noise_log_sd_sd": 0.1, "noise_trend_sd": 0.03, "term_log_sd_sd": 0.2}
ROBUST |= {"noise_spread_median": 0.3, "outlier_count": 4, "absent_count": 3, "false_match_count": 3}
ROBUST |= {"detection_sd": 0.4, "detectability_sd": 0.3, "slope_mean": 1.0, "slope_sd": 0.15}
MIXTURE = {"effect_scales": (0.1, 0.4, 1.5), "effect_stretch": 2}
BADMM = {"location_mean": -1.0, "location_sd": 0.3, "trend_sd": 0.05, "spread_median": 0.3}
BADMM |= {"link_level_mean": 1.2, "link_level_sd": 0.3, "link_slope_mean": 0.4, "link_slope_sd": 0.1}
BADMM |= {"gap_threshold_mean": -3, "gap_threshold_sd": 0.7, "gap_width_log_sd": 0.2, "random_gap_count": 3}


def pairs():
    subjects = ["x", "x", "y", "z", "x", "y", "z", "z"]
    return simulate_smp(8, replicates=4)[0].assign_coords(subject=("run", subjects))


def label_free(**options):
    exp = simulate_robust(30, replicates=3, mean_features=2, changed_share=0.4, **options)[0]
    exp["intensity"][(exp["protein"] == exp["protein"][0]).to_numpy(), :3] = np.nan  # for the long steps
    return exp


def isobaric(features):
    exp = simulate(8, features=features, batches=5, channels=4, changed=1, link="logit", seed=4)[0]
    exp["intensity"][0, (exp["condition"] == "C2").to_numpy()] = np.nan
    return exp


MIXED_LEAN = MIXTURE | {"effect_concentration": (3, 2, 2), "lean_limit": 1}
CASES = {
    "m5, shared": (m5, lambda: simulate_m5(15, most_peptides=4)[0], SELECTION, {}),
    "m5, effects": (m5, lambda: simulate_m5(15, most_peptides=4)[0], SELECTION_EFFECTS, {}),
    "smp": (smp, pairs, SELECTION | SELECTION_EFFECTS, {"population": True}),
    "robust, shared": (robust, label_free, ROBUST, {}),
    "robust, effects": (robust, label_free, MIXED_LEAN, {}),
    "robust, two terms": (
        robust,
        lambda: label_free(subject_sd=0.3),
        MIXED_LEAN,
        {"formula": "~ condition + subject"},
    ),
    "badmm, shared": (badmm, lambda: isobaric(2), BADMM, {"link": "logit"}),
    "badmm, effects": (badmm, lambda: isobaric(2), MIXTURE | {"unchanged_count": 2}, {"link": "logit"}),
    "badmm, proteins": (badmm, lambda: isobaric(1), MIXTURE | {"unchanged_count": 2}, {"link": "logit"}),
}
SETTLED = {robust: ROBUST, badmm: BADMM, m5: SELECTION, smp: SELECTION}  # so that few draws are enough


@pytest.mark.parametrize(
    "case",
    [
        name if name.startswith(("m5", "smp")) else pytest.param(name, marks=pytest.mark.slow)
        for name in CASES
    ],
)
def test_the_mixed_sampler_obeys_the_graph_and_not_the_claim(case, assert_same_posterior):
    module, experiment, edited, options = CASES[case]
    model = module.build(experiment(), priors=SETTLED[module] | edited, **options)
    true = declaration_of(model)
    claimed = replace(true.priors, **{name: getattr(module.Priors(), name) for name in edited})
    choice = fastest_sampler(model, replace(true, priors=claimed))
    assert choice.sampler == "mixed", choice.obstacles
    assert set(edited) != set(SETTLED[module]) or len(choice.split.shared) >= 5
    mixed, gibbs = (
        sample_gibbs(kernel, Settings(1500, cores=1, keep_all=True)).recorded
        for kernel in (choice.kernel, kernel_for(true))
    )
    compared = [*kernel_for(true).shared, "effect", "replicate_sd_z", "sample_sd", "noise_sd"]
    assert_same_posterior({name: gibbs[name] for name in compared if name in gibbs}, mixed)
