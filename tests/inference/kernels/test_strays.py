"""The move between a feature's two readings, against quadrature."""

import numpy as np
import pandas as pd
from scipy import stats

from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.inference.kernels.robust import evidence
from protmiss.inference.kernels.robust.kernel import RobustKernel
from protmiss.inference.kernels.robust.strays import update_strays
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.models import robust
from protmiss.models.parts.declaration import Declaration

VALUES = 20 + np.array([0.1, -0.1, 0.0, 0.15, -0.15, 0.05, -0.05, 0.1, 0.0, -2.0, -2.4, np.nan])
COPIES = 2000


def test_the_share_of_quiet_readings_is_the_posteriors():
    samples = pd.DataFrame({"run": list("abcdefghijkl"), "condition": list("AB" * 6)})
    proteins, features = [f"P{k // 2}" for k in range(COPIES)], [f"f{k}" for k in range(COPIES)]
    exp = make_experiment(np.tile(VALUES, (COPIES, 1)), proteins, features, samples)
    kernel = RobustKernel(Declaration("robust", exp, make_design(exp, "~ condition"), robust.Priors()))
    rng = np.random.default_rng(0)
    state = kernel.initial_state(rng)
    for name in ("effect", "run_offset", "replicate", "feature_condition", "run_noise", "protein_level"):
        state[name] = np.zeros_like(state[name])
    shared = {"noise_log_sd": -0.5, "noise_spread": 0.5, "noise_trend": 0.0, "feature_sd": 1.0}
    shared |= {"outlier_share": 0.02, "false_match_share": 0.005, "detection_slope": 0.5}
    state |= {name: np.asarray(value) for name, value in shared.items()}
    state["detectability"][:], state["run_detection"][:] = 0, 1
    sweep = Sweep(kernel.data, state, rng, frozenset(), False)
    evidence.fill_means(sweep)
    for _ in range(40):
        update_strays(sweep)

    level, log_sd = np.meshgrid(np.linspace(-3, 3, 601), np.linspace(-3.995, 1.995, 600))
    seen = kernel.data.intensity[:-1, 0, None, None]
    own, gap = 0, 0
    for share, sd in ((0.98, np.exp(log_sd)), (0.02, 3 * np.exp(log_sd))):
        own += share * stats.norm.pdf(seen, level, sd) * stats.norm.cdf(1 + 0.5 * seen)
        gap += share * stats.norm.sf((1 + 0.5 * level) / np.hypot(1, 0.5 * sd))
    density = np.prod(0.995 * own + 0.005 * stats.norm.pdf(seen, 0, 3), axis=0) * gap
    density *= stats.norm.pdf(level) * stats.norm.pdf(log_sd, -0.5, 0.5)
    quiet = density[log_sd < -1].sum() / density.sum()
    assert 0.1 < quiet < 0.9
    assert abs(np.mean(state["noise_log_sds"] < -1) - quiet) < 4 * np.sqrt(quiet * (1 - quiet) / COPIES)
    assert abs(state["level"].mean() - np.average(level, weights=density)) < 4 * stats.sem(state["level"])
