"""The move between a feature's two readings, against quadrature."""

import numpy as np
import pandas as pd
from scipy import stats

from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.inference.kernels.robust.kernel import RobustKernel
from protmiss.inference.kernels.robust.state import shared_arrays, view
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
    own = view(kernel.data, state)
    for values in (own.effect, own.run_offset, own.run_noise, own.protein_level, *own.terms.values()):
        values[:] = 0
    shared = {"noise_log_sd": -0.5, "noise_spread": 0.5, "noise_trend": 0.0, "feature_sd": 1.0}
    shared |= {"outlier_share": 0.02, "false_match_share": 0.005, "detection_slope": 0.5}
    for name, value in (shared | {"detectability_sd": 0.8, "run_detection": 1, "absent_share": 1e-9}).items():
        shared_arrays(kernel.data, own)[name][...] = value
    kernel.schedule, kernel.moving = kernel.schedule.alone("update_strays"), frozenset()
    for _ in range(1000):  # no other update helps it along
        kernel.sweep(state, rng, False)

    level, log_sd, detectability = np.ix_(
        np.linspace(-3, 3, 401), np.arange(-3.99, 2, 0.02), np.linspace(-4, 4, 21)
    )
    density = (
        stats.norm.pdf(level) * stats.norm.pdf(log_sd, -0.5, 0.5) * stats.norm.pdf(detectability, 0, 0.8)
    )
    classes = (0.98, np.exp(log_sd)), (0.02, 3 * np.exp(log_sd))
    for seen in kernel.data.intensity[:-1, 0]:
        own = sum(share * stats.norm.pdf(seen, level, sd) for share, sd in classes)
        density *= 0.995 * own * stats.norm.cdf(1 + detectability + 0.5 * seen) + 0.005 * stats.norm.pdf(
            seen, 0, 3
        )
    density *= sum(
        share * stats.norm.sf((1 + detectability + 0.5 * level) / np.hypot(1, 0.5 * sd))
        for share, sd in classes
    )
    density /= density.sum()
    quiet = np.sum(density * (log_sd < -1))
    assert 0.1 < quiet < 0.9
    assert abs(np.mean(state["noise_log_sds"] < -1) - quiet) < 4 * np.sqrt(quiet * (1 - quiet) / COPIES)
    for drawn, grid in ((state["feature_offset"], level), (state["detectability"], detectability)):
        assert abs(drawn.mean() - np.sum(density * grid)) < 4 * stats.sem(drawn)
