import numpy as np
import pytensor
import pytest
from scipy.stats import norm

from protmiss.assay import characterize, limits_table
from protmiss.experiment.errors import InputError
from protmiss.models.calibration import build
from protmiss.models.simulate.calibration import simulate

LIMITS = ["lob", "lod", "loq"]


@pytest.mark.parametrize("max_cv", [0.2, 0.08])
def test_formulas_give_the_limits_that_the_simulator_finds_by_search(max_cv):
    series, truth = simulate(60, max_cv=max_cv)
    model, names = build(series, max_cv=max_cv), ["blank_sd", "slope", "signal_cv", "change_point"]
    limits = pytensor.function(
        [model[name] for name in names], [model[name] for name in LIMITS], mode="FAST_COMPILE"
    )
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(limits(*truth[names].to_numpy().T), truth[LIMITS].T, rtol=1e-3)


@pytest.mark.slow
def test_the_posterior_matches_importance_sampling():
    series = simulate(2, seed=3)[0]
    series = series.drop(index=len(series) - 1)  # the compiled graph must take another number of rows
    table = limits_table(characterize(series, "bayesian", draws=4000)).iloc[1]
    concentration, y = (
        series.loc[series["peptide"] == "peptide_2", ["concentration", "intensity"]].to_numpy().T
    )
    blanks = y[concentration == 0]
    rise = max((y[concentration == top].mean() - blanks.mean()) / top for top in (100, 300))

    def log_posterior(points):
        level, sd, slope, cv, change = points[:, :1], *np.exp(points.T[1:, :, None])
        signal = slope * np.maximum(concentration - change, 0)
        centres = [blanks.mean(), np.log(blanks.std(ddof=1)), np.log(rise), np.log(0.1)]
        prior = norm.logpdf(points[:, :4], centres, [10 * blanks.std(ddof=1), 2, 2, 1]).sum(axis=1)
        allowed = (change[:, 0] > 1e-4) & (change[:, 0] < 100)
        return np.where(
            allowed, prior + norm.logpdf(y, level + signal, np.hypot(sd, cv * signal)).sum(axis=1), -np.inf
        )

    rng = np.random.default_rng(0)
    centre = np.array(
        [blanks.mean(), np.log(blanks.std()), np.log(rise), -2.3, np.log(table["change_point"])]
    )
    spread = np.array([blanks.std(), 0.5, 0.1, 0.5, 0.5])
    for _ in range(3):
        scores = rng.standard_t(5, (100_000, 5))
        points = centre + spread * scores
        weights = log_posterior(points) + 3 * np.log1p(scores**2 / 5).sum(axis=1)
        weights = np.exp(weights - weights.max())
        centre = np.average(points, 0, weights)
        spread = np.sqrt(np.average((points - centre) ** 2, 0, weights))
    lob = np.exp(points[:, 4]) + norm.ppf(0.95) * np.exp(points[:, 1] - points[:, 2])
    for name, share in [("lob_lower", 0.025), ("lob", 0.5), ("lob_upper", 0.975)]:
        error = np.sqrt(share * (1 - share) / table["ess"])
        assert np.average(lob < table[name], weights=weights) == pytest.approx(share, abs=4 * error)


def test_a_series_without_blanks_is_refused():
    series = simulate(1)[0]
    with pytest.raises(InputError, match="fewer than two blanks"):
        build(series[series["concentration"] > 0])
