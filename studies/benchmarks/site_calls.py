"""The error rates of net changes and of calls of any difference, on simulated sites with their proteome."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.any_difference import any_difference_table
from protmiss.diagnostics.fold_changes import CALL_LEVEL, DEFAULT_MIN_EFFECT, posterior_contrasts
from protmiss.diagnostics.proteome import proteome_for, with_proteome
from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.dataset import is_isobaric
from protmiss.experiment.normalization import normalize
from protmiss.experiment.result import design_of, experiment_of
from protmiss.experiment.term_differences import term_differences
from protmiss.inference.engine.draws import Settings
from protmiss.models import badmm, robust
from protmiss.models.simulate.sites import simulate_sites
from protmiss.studies.known_truth import scored
from protmiss.studies.methods import sampled_result

SCENARIOS: dict[str, dict[str, Any]] = {
    "two conditions": {},
    "other samples for the proteome": {"same_samples": False},
    "the other sites drift": {"drift_sd": 0.2},
    "60% of proteins change, 5% of sites": {"changed_share": 0.6, "regulated_share": 0.05},
    "four conditions": {"conditions": "ABCD", "replicates": 3},
    "TMT, six conditions": {"conditions": "ABCDEF", "isobaric": True},
}


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return, for each scenario, the figures of `score_sites` over its simulated studies."""
    proteins, studies, draws = (30, 1, 20) if quick else (800, 3, 500)
    rows = []
    for name, scenario in list(SCENARIOS.items())[: 1 if quick else None]:
        tables = [judged(*fitted_study(proteins, draws, seed, **scenario)) for seed in range(studies)]
        rows.append({"scenario": name} | score_sites(*map(pd.concat, zip(*tables, strict=True))))
    return pd.DataFrame(rows)


def fitted_study(proteins: int, draws: int, seed: int, **scenario: Any) -> tuple[xr.DataTree, pd.DataFrame]:
    """Return a simulated study's adjusted result, and the true net effects."""
    sites, proteome, truth = simulate_sites(proteins, seed=seed, **scenario)
    build, settings = badmm.build if is_isobaric(sites) else robust.build, Settings(draws, min(draws, 250))
    result, of_proteome = (sampled_result(build, normalize(exp), settings) for exp in (sites, proteome))
    effects = proteome_for(experiment_of(result), design_of(result), of_proteome)
    return with_proteome(result, effects), truth["net_effect"].to_pandas()


def judged(result: xr.DataTree, net: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the adjusted sites' contrasts and calls of any difference, beside the truth."""
    design = design_of(result)
    table = scored(posterior_contrasts(result, resolve_contrasts(design)), net)
    overall = any_difference_table(result, term_differences(design), DEFAULT_MIN_EFFECT)
    overall["true"] = np.ptp(net.loc[overall["protein"]].to_numpy(), axis=1)
    return table[table["adjusted"]], overall[overall["adjusted"]]


def score_sites(table: pd.DataFrame, overall: pd.DataFrame) -> dict[str, float]:
    """Sum judged tables up. A call is false if the truth is under the least effect or has the other sign."""
    changed, called = table["true"].abs() >= DEFAULT_MIN_EFFECT, table["qvalue"] <= CALL_LEVEL
    right = changed & (table["true"] * table["log2fc"] > 0)
    any_called, unchanged = overall["qvalue"] <= CALL_LEVEL, table["p_equivalent"] >= 0.95
    return {
        "calls": called.sum(),
        "false share": (~right[called]).mean(),
        "power": called[right].sum() / changed.sum(),
        "coverage": table["covered"].mean(),
        "coverage of changed": table["covered"][changed].mean(),
        "false share unadjusted": (~changed[table["qvalue_unadjusted"] <= CALL_LEVEL]).mean(),
        "changed among equivalent": changed[unchanged].mean(),
        "any-difference calls": any_called.sum(),
        "their false share": (overall["true"][any_called] < DEFAULT_MIN_EFFECT).mean(),
    }
