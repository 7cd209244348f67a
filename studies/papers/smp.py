"""The studies of the SMP paper: two samples under three mechanisms, and imputations against a known truth."""

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.normalization import normalize
from protmiss.models.simulate.smp import simulate_smp
from protmiss.studies.known_truth import files_in, has_real_data, read_known, some_proteins
from protmiss.studies.methods import compare, mean_over_sets
from protmiss.studies.papers.mechanisms import lose
from protmiss.studies.papers.method_plot import plot_methods
from protmiss.studies.papers.rising_missingness import rising_missingness
from protmiss.studies.replicates import Findings, Plan, map_replicates

METHODS = ("SMP", "MM", "two-way ANOVA", "one-way ANOVA", "cMin", "cMean")
_MECHANISMS = ("probit", "quadratic logit", "limit and random")
_MISSING_SHARE = 0.4
_KNOWN_SETS = ("hye124", "ionstar")

# Tables 2 and 3, from the authors' own dilution experiment: error, then coverage.
_PUBLISHED = pd.DataFrame(
    {
        "SMP": (0.94, 0.82, 3.30, 0.65),
        "MM": (1.13, 0.61, np.nan, np.nan),
        "two-way ANOVA": (1.19, 0.71, np.nan, np.nan),
        "cMin": (2.08, 0.85, 3.48, 0.79),
        "pMin": (1.43, 0.76, 3.51, 0.24),
        "KNN": (2.28, 0.66, 5.48, 0.25),
        "SVD": (1.72, 0.66, 4.39, 0.14),
    },
    pd.MultiIndex.from_product([("estimable", "inestimable"), ("published_rmse", "published_coverage")]),
)
_KINDS = {
    "matched": "estimable",
    "indirect": "estimable",
    "unmatched": "inestimable",
    "one_sided": "inestimable",
}


def run(plan: Plan) -> Findings:
    """Run sections 4.1 and 4.2 of the paper, with other real data than its own."""
    tables, figures, label = {}, {}, "Root mean squared error"
    if has_real_data(plan):
        for name in _known_sets(plan):  # so that a missing file is refused before anything is fitted
            files_in(plan.data, f"truth/{name}", "truth.tsv")
        tables["complete_cases"], figures["complete_cases"] = rising_missingness(
            plan, METHODS, "limit and random"
        )
        tables["known_truth"] = known = _known_truth(plan)
        known = known.assign(panel=known["set"] + ", " + known["contrasts"])
        figures["known_truth_error"] = plot_methods(known, "panel", "rmse", label)
        figures["known_truth_coverage"] = plot_methods(
            known, "panel", "coverage", "Coverage", "published_coverage"
        )
    cases = [60 if plan.quick else 500] * plan.count(full=30, quick=1)
    scores = pd.concat(map_replicates(_two_samples, cases, plan, "Two samples"))
    tables = {"two_samples": mean_over_sets(scores, ["mechanism", "method"], "rmse")} | tables
    figures["two_samples"] = plot_methods(tables["two_samples"], "mechanism", "rmse", label)
    return Findings(tables, figures)


def _two_samples(proteins: int, seed: int) -> pd.DataFrame:
    exp, truth = simulate_smp(proteins, seed=seed)
    complete, rows = truth["complete"].to_numpy(), []
    chance = np.random.default_rng([seed, 1]).random(complete.shape)
    for mechanism in _MECHANISMS:
        holed = lose(exp, complete, mechanism, _MISSING_SHARE, chance)
        table = compare(holed, truth["effect"].to_pandas(), METHODS, seed)
        errors = table[table["status"] == "matched"].groupby("method", sort=False)["squared_error"].mean()
        rows += [(mechanism, method, np.sqrt(error)) for method, error in errors.items()]
    return pd.DataFrame(rows, columns=["mechanism", "method", "rmse"])


def _known_sets(plan: Plan) -> tuple[str, ...]:
    return _KNOWN_SETS[:1] if plan.quick else _KNOWN_SETS


def _known_truth(plan: Plan) -> pd.DataFrame:
    cases = []
    for name in _known_sets(plan):
        exp, levels = read_known(plan.data, name)
        # A subset, because the time of KNN imputation grows with the square of the features.
        exp = some_proteins(normalize(exp), 80 if plan.quick else 1000, np.random.default_rng(plan.seed))
        cases.append((name, exp, levels))
    table = pd.concat(map_replicates(_score_known, cases, plan, "Known truth"), ignore_index=True)
    published = _PUBLISHED.stack().unstack(1).rename_axis(["contrasts", "method"]).reset_index()
    return table.merge(published, how="left", on=["contrasts", "method"])


def _score_known(case: tuple[str, xr.Dataset, pd.DataFrame], seed: int) -> pd.DataFrame:
    """Score the changed proteins, as all of the paper's are; coverage where every method has an interval."""
    name, exp, levels = case
    table = compare(exp, levels, _PUBLISHED.columns, seed)
    table = table[table["true"].abs() > 0].assign(contrasts=lambda rows: rows["status"].map(_KINDS))
    # The paper gives the complete-case methods no score where a contrast is inestimable.
    table = table[(table["contrasts"] == "estimable") | ~table["method"].isin(["MM", "two-way ANOVA"])]
    has_intervals = table["covered"].notna().groupby([table["protein"], table["contrast"]]).transform("all")
    table = table.assign(covered=table["covered"].where(has_intervals)).sort_values(
        "contrasts", kind="stable"
    )
    scores = table.groupby(["contrasts", "method"], sort=False).agg(
        rmse=("squared_error", lambda errors: np.sqrt(errors.mean())),
        coverage=("covered", "mean"),
        count=("log2fc", "count"),
    )
    return pd.concat({name: scores}, names=["set"]).reset_index()
