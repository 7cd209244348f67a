"""BADMM: error rates and power, relative errors, and estimates of the link (Chen et al. 2017, Tables 1 to 3).

The paper does not give its two covariates. Here each is 0 or 1 with equal chance, in every channel.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from protmiss.diagnostics.plots.canvas import canvas
from protmiss.inference.ecm.features import Channels, Fits, FixedLink, fit_features
from protmiss.inference.ecm.link_estimates import binomial_estimate, least_squares_estimate
from protmiss.models.parts.batch_link import Link, missing_chance
from protmiss.models.parts.batches import Batches
from protmiss.studies.replicates import Findings, Plan, map_replicates

CHANNELS, LEVEL, SLOPE, GAPS = 4, 10.0, 0.1, 0.05
VARIANCES = {"large": (4.0, 2.0, 3.0), "small": (2.0, 1.0, 1.0)}  # target, reference, batch
EFFECTS = {40: 0.7, 200: 0.3}
METHODS = ("mixEMM, slope 0.1", "mixEMM, slope 0", "relative abundance")
PARAMETERS = ("fixed effects", "target variance", "reference variance", "batch variance")

# The sets of one setting share a null distribution, so a few permutations of each are enough.
_PERMUTATIONS = 3

# By measure, batches, variance, cutoff and method.
_TABLE_1 = """
0.055 0.056 0.048  0.007 0.007 0.014  0.060 0.063 0.047  0.012 0.012 0.012
0.045 0.045 0.058  0.008 0.008 0.007  0.055 0.057 0.050  0.008 0.010 0.017
0.437 0.442 0.150  0.267 0.263 0.068  0.959 0.957 0.507  0.898 0.899 0.240
0.491 0.472 0.178  0.248 0.259 0.065  0.979 0.979 0.555  0.895 0.901 0.306
"""
_TABLE_2 = {
    ("exponential", 40): (0.848, 1.006, 1.014, 1.184),
    ("exponential", 200): (0.492, 1.006, 1.016, 1.015),
    ("logit", 40): (0.851, 1.002, 1.004, 1.047),
    ("logit", 200): (0.538, 1.004, 1.007, 0.983),
}
_TABLE_3 = {
    (40, "slope"): "0.093, 0.101, 0.101, 0.107",
    (40, "intercept"): "-0.119, -0.059, -0.055, 0.029",
    (200, "slope"): "0.097, 0.104, 0.104, 0.108",
    (200, "intercept"): "-0.134, -0.094, -0.093, -0.014",
}


@dataclass(frozen=True)
class Setting:
    """The number of batches and of features, the size of the variances, and the effect of each covariate."""

    batches: int
    variance: str = "large"
    effect: float = 1.0
    features: int = 1


@dataclass(frozen=True)
class Simulated:
    """Features by channels, and the batches that each feature missed."""

    values: np.ndarray
    is_missing: np.ndarray
    channels: Channels

    def fit(self, slope: float, level: float = 0.0, is_logit: bool = False) -> Fits:
        """Fit by ECM under a known link."""
        link = FixedLink(is_logit, np.full(self.channels.batches, level), slope)
        return fit_features(self.values, self.is_missing, self.channels, link)


def simulate(setting: Setting, rng: np.random.Generator) -> Simulated:
    """Simulate as in section 4. Several features have means from N(10, 2²), as in section 4.3."""
    batch = np.repeat(np.arange(setting.batches), CHANNELS)
    is_reference = np.arange(len(batch)) % CHANNELS == 0
    design = np.column_stack([np.ones(len(batch)), rng.integers(2, size=(len(batch), 2))])
    target_sd, reference_sd, batch_sd = np.sqrt(VARIANCES[setting.variance])
    level = rng.normal(LEVEL, 2.0 * (setting.features > 1), (setting.features, 1))
    mean = level + design @ [0, -setting.effect, setting.effect]
    values = rng.normal(mean, np.where(is_reference, reference_sd, target_sd))
    values += rng.normal(0, batch_sd, (setting.features, setting.batches))[:, batch]
    chance = missing_chance(
        "exponential", SLOPE * values.reshape(setting.features, -1, CHANNELS).mean(axis=2)
    )
    is_missing = rng.random(chance.shape) < chance
    values[is_missing[:, batch] | (rng.random(values.shape) < GAPS)] = np.nan
    return Simulated(values, is_missing, Channels(design, batch, is_reference))


def run(plan: Plan) -> Findings:
    """Return the three tables, and the power of Table 1 as a figure."""
    tests = _table_1(plan)
    figure, (axes,) = canvas(5, 4.6)
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    for (method, rows), marker in zip(tests.groupby("method"), "os^", strict=True):
        axes.plot(rows["published"], rows["rate"], marker, fillstyle="none", label=method)
    axes.set(xlabel="published rate of rejection", ylabel="rate here", title="Table 1")
    axes.legend(frameon=False)
    tables = {"table1": tests, "table2": _table_2(plan), "table3": _table_3(plan)}
    return Findings(tables, {"table1": figure})


def _table_1(plan: Plan) -> pd.DataFrame:
    rows = []
    for measure, batches, variance in itertools.product(("type I error", "power"), EFFECTS, VARIANCES):
        setting = Setting(batches, variance, EFFECTS[batches] * (measure == "power"))
        rows.append((measure, setting))
    count = plan.count(full=1000, quick=8)  # enough for a p-value below 0.05
    cases = [setting for _, setting in rows for _ in range(count)]
    outcomes = np.reshape(
        map_replicates(_statistics, cases, plan, "Table 1"), (len(rows), count, -1, len(METHODS))
    )
    table = []
    for (measure, setting), statistics in zip(rows, outcomes, strict=True):
        observed, null = statistics[:, 0], statistics[:, 1:].reshape(-1, len(METHODS))
        pvalue = (1 + np.sum(null >= observed[:, None], axis=1)) / (1 + len(null))
        for cutoff, (k, method) in itertools.product((0.05, 0.01), enumerate(METHODS)):
            table.append(
                (measure, setting.batches, setting.variance, cutoff, method, np.mean(pvalue[:, k] <= cutoff))
            )
    columns = ["measure", "batches", "variance", "cutoff", "method", "rate"]
    return pd.DataFrame(table, columns=columns).assign(published=np.array(_TABLE_1.split(), float))


def _statistics(setting: Setting, seed: int) -> list[list[float]]:
    """Return each method's Wald statistic of both covariates, for the data and then for each permutation."""
    rng = np.random.default_rng(seed)
    data = simulate(setting, rng)
    # In this design reference channels have covariates too, so whole batches are moved, as in the paper.
    orders = [np.arange(setting.batches), *(rng.permutation(setting.batches) for _ in range(_PERMUTATIONS))]
    statistics = []
    for order in orders:
        values = data.values.reshape(-1, CHANNELS)[order].reshape(1, -1)
        moved = Simulated(values, data.is_missing[:, order], data.channels)
        fits = [moved.fit(slope) for slope in (SLOPE, 0.0)]
        estimates = [(fit.coefficients[0], fit.covariance[0]) for fit in fits] + [_relative_fit(moved)]
        statistics.append(
            [value[1:] @ np.linalg.solve(spread[1:, 1:], value[1:]) for value, spread in estimates]
        )
    return statistics


def _relative_fit(data: Simulated) -> tuple[np.ndarray, np.ndarray]:
    """Regress each target's difference from its batch's reference on the target's covariates."""
    channels, values = data.channels, data.values[0]
    ratio = values - values[channels.is_reference][channels.batch]
    is_used = ~channels.is_reference & ~np.isnan(ratio)
    design = channels.design[is_used]
    coefficients, squares, rank, _ = np.linalg.lstsq(design, ratio[is_used])
    return coefficients, np.linalg.inv(design.T @ design) * squares[0] / (len(design) - rank)


def _table_2(plan: Plan) -> pd.DataFrame:
    count = plan.count(full=1000, quick=4)
    cases = [Setting(batches) for batches in EFFECTS for _ in range(count)]
    errors = np.reshape(map_replicates(_squared_errors, cases, plan, "Table 2"), (len(EFFECTS), count, 3, -1))
    table = []
    for (k, link), (batches, squares) in itertools.product(
        enumerate(("exponential", "logit"), 1), zip(EFFECTS, errors, strict=True)
    ):
        ratio = squares[:, k].mean(axis=0) / squares[:, 0].mean(axis=0)
        se = (squares[:, k] - ratio * squares[:, 0]).std(axis=0) / squares[:, 0].mean(axis=0) / np.sqrt(count)
        table += [
            (link, batches, *row) for row in zip(PARAMETERS, ratio, se, _TABLE_2[link, batches], strict=True)
        ]
    return pd.DataFrame(table, columns=["link", "batches", "parameter", "relative_mse", "se", "published"])


def _squared_errors(setting: Setting, seed: int) -> list[np.ndarray]:
    """Return the squared errors of `PARAMETERS` with no link, the true one, and a logit that resembles it."""
    data = simulate(setting, np.random.default_rng(seed))
    # The logit that touches the true link at the mean is what a fit to many features would find.
    chance = np.exp(-SLOPE * LEVEL)
    slope = SLOPE / (1 - chance)
    fits = data.fit(0.0), data.fit(SLOPE), data.fit(slope, -logit(chance) - slope * LEVEL, is_logit=True)
    fixed = [np.sum((fit.coefficients[0] - [LEVEL, -setting.effect, setting.effect]) ** 2) for fit in fits]
    variances = [(fit.variances[0] - VARIANCES[setting.variance]) ** 2 for fit in fits]
    return [np.append(*pair) for pair in zip(fixed, variances, strict=True)]


def _table_3(plan: Plan) -> pd.DataFrame:
    features, count = 100 if plan.quick else 1000, plan.count(full=100, quick=2)
    cases = [Setting(batches, features=features) for batches in EFFECTS for _ in range(count)]
    estimates = pd.concat(map_replicates(_link_estimates, cases, plan, "Table 3"))
    keys = ["estimate", "batches", "parameter"]
    table = estimates.groupby(keys)["value"].agg(["min", "median", "mean", "max"]).reset_index()
    published = [_TABLE_3[key] for key in zip(table["batches"], table["parameter"], strict=True)]
    return table.assign(published=np.where(table["estimate"] == "equation 15", published, ""))


def _link_estimates(setting: Setting, seed: int) -> pd.DataFrame:
    data = simulate(setting, np.random.default_rng(seed))
    mean = (
        pd.DataFrame(data.values.reshape(-1, CHANNELS)).mean(axis=1).to_numpy().reshape(data.is_missing.shape)
    )
    names = np.arange(setting.batches)
    batches = Batches(names, data.channels.batch, data.channels.is_reference, mean, np.isnan(mean))
    link, rows = Link("exponential", None, None, pd.DataFrame(index=names)), []
    for name, estimate in {"equation 15": least_squares_estimate, "binomial": binomial_estimate}.items():
        level, slope = estimate(link, batches, LEVEL)
        rows += [
            (name, setting.batches, "slope", slope),
            (name, setting.batches, "intercept", level - slope * LEVEL),
        ]
    return pd.DataFrame(rows, columns=["estimate", "batches", "parameter", "value"])
