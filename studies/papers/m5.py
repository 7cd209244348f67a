"""The studies of the M5 paper: six methods by category of protein, wrong mechanisms, and real data."""

import numpy as np
import pandas as pd

from protmiss.models.simulate.m5 import simulate_m5
from protmiss.studies.known_truth import has_real_data
from protmiss.studies.methods import compare, mean_over_sets
from protmiss.studies.papers.mechanisms import lose
from protmiss.studies.papers.method_plot import plot_methods
from protmiss.studies.papers.rising_missingness import rising_missingness
from protmiss.studies.replicates import Findings, Plan, map_replicates

METHODS = ("M5", "M3", "median ratio", "one-way ANOVA", "QRollup", "KNNQ")
_CATEGORIES = ("matched", "unmatched", "one_sided")
_MECHANISMS = ("probit", "quadratic probit", "logit")
_MECHANISM_SHARE = 0.33

# Section 2.3; the paper shows the others only in figures.
_PUBLISHED_MSE = {
    ("matched", "M5"): 0.26,
    ("matched", "median ratio"): 0.35,
    ("matched", "QRollup"): 1.0,
    ("unmatched", "M5"): 1.5,
    ("unmatched", "M3"): 2.4,
    ("unmatched", "one-way ANOVA"): 3.0,
    ("one_sided", "M5"): 2.7,
    ("one_sided", "M3"): 8.6,
    ("one_sided", "KNNQ"): 27.0,
}
# Section 4: the MSE as a multiple of that under the probit mechanism.
_PUBLISHED_RATIO = {
    ("matched", "quadratic probit"): 0.90,
    ("matched", "logit"): 1.08,
    ("unmatched", "quadratic probit"): 0.47,
    ("unmatched", "logit"): 1.43,
    ("one_sided", "quadratic probit"): 0.66,
    ("one_sided", "logit"): 1.42,
}


def run(plan: Plan) -> Findings:
    """Run sections 2.1, 3.1 and 4 of the paper."""
    tables, figures = {}, {}
    if has_real_data(plan):
        tables["complete_cases"], figures["complete_cases"] = rising_missingness(plan, METHODS, "probit")
    tables = {"categories": by_category(plan), "mechanisms": _by_mechanism(plan)} | tables
    label = "Mean squared error"
    figures["categories"] = plot_methods(tables["categories"], "status", "mse", label, "published")
    mechanisms = tables["mechanisms"].rename(columns={"mechanism": "method"})
    figures["mechanisms"] = plot_methods(mechanisms, "status", "mse", f"{label} of M5")
    return Findings(tables, figures)


def by_category(plan: Plan, methods: tuple[str, ...] = METHODS) -> pd.DataFrame:
    """Return each method's error and coverage on the paper's simulation, by category of protein."""
    cases = [(_proteins(plan), methods)] * plan.count(full=100, quick=2)
    table = _averaged(map_replicates(_category_replicate, cases, plan, "Six methods"), "method")
    return table.assign(published=_looked_up(table, "method", _PUBLISHED_MSE))


def _by_mechanism(plan: Plan) -> pd.DataFrame:
    cases = [_proteins(plan)] * plan.count(full=100, quick=1)
    table = _averaged(map_replicates(_mechanism_replicate, cases, plan, "Mechanisms"), "mechanism")
    probit = table["status"].map(table[table["mechanism"] == "probit"].set_index("status")["mse"])
    return table.assign(
        ratio=table["mse"] / probit, published=_looked_up(table, "mechanism", _PUBLISHED_RATIO)
    )


def _proteins(plan: Plan) -> int:
    return 100 if plan.quick else 500


def _category_replicate(case: tuple[int, tuple[str, ...]], seed: int) -> pd.DataFrame:
    proteins, methods = case
    exp, truth = simulate_m5(proteins, seed=seed)
    return _scores(compare(exp, truth["effect"].to_pandas(), methods, seed), "method")


def _mechanism_replicate(proteins: int, seed: int) -> pd.DataFrame:
    exp, truth = simulate_m5(proteins, seed=seed)
    complete, tables = truth["complete"].to_numpy(), []
    chance = np.random.default_rng([seed, 1]).random(complete.shape)
    for mechanism in _MECHANISMS:
        holed = lose(exp, complete, mechanism, _MECHANISM_SHARE, chance)
        tables.append(compare(holed, truth["effect"].to_pandas(), ["M5"], seed).assign(mechanism=mechanism))
    return _scores(pd.concat(tables), "mechanism")


def _scores(table: pd.DataFrame, by: str) -> pd.DataFrame:
    groups = table.groupby(["status", by], sort=False)
    measures = {
        "mse": ("squared_error", "mean"),
        "coverage": ("covered", "mean"),
        "proteins": ("log2fc", "count"),
    }
    return groups.agg(**measures).reset_index()


def _averaged(sets: list[pd.DataFrame], by: str) -> pd.DataFrame:
    table = mean_over_sets(pd.concat(sets), ["status", by], "mse")
    return pd.concat([table[table["status"] == status] for status in _CATEGORIES], ignore_index=True)


def _looked_up(table: pd.DataFrame, by: str, published: dict[tuple[str, str], float]) -> list[float]:
    return [published.get(key, np.nan) for key in zip(table["status"], table[by], strict=True)]
