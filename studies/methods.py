"""The methods that the M5 and SMP papers compare, under those papers' names."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd
import xarray as xr

from protmiss.classical import comparison_methods as classical
from protmiss.diagnostics.fold_changes import posterior_contrasts
from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.errors import ProtmissWarning
from protmiss.experiment.result import design_of
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.engine.result import to_result
from protmiss.inference.engine.shards import sample_shards
from protmiss.models import m5, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.studies.known_truth import scored

_GRAPHS: dict[str, Callable] = {"M5": m5.build, "SMP": smp.build}
_CLASSICAL: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "M3": classical.m3,
    "MM": classical.mixed_model,
    "median ratio": classical.median_ratio,
    "one-way ANOVA": classical.one_way_anova,
    "two-way ANOVA": classical.two_way_anova,
    "QRollup": classical.qrollup,
    "KNNQ": partial(classical.qrollup, imputation="knn"),
    "cMin": partial(classical.two_way_anova, imputation="column-minimum"),
    "cMean": partial(classical.two_way_anova, imputation="column-mean"),
    "pMin": partial(classical.two_way_anova, imputation="peptide-minimum"),
    "KNN": partial(classical.two_way_anova, imputation="knn"),
    "SVD": partial(classical.two_way_anova, imputation="svd"),
}


def compare(exp: xr.Dataset, levels: pd.DataFrame, methods: Iterable[str], seed: int) -> pd.DataFrame:
    """Return every method's contrasts, scored against the true `levels`, with a column ``method``."""
    # As many draws as the M5 paper kept.
    settings = Settings(draws=500, tune=100, chains=1, seed=seed)
    tables = {
        name: sampled_contrasts(_GRAPHS[name], exp, settings) if name in _GRAPHS else _CLASSICAL[name](exp)
        for name in methods
    }
    joined = pd.concat([table.assign(method=name) for name, table in tables.items()], ignore_index=True)
    return scored(joined, levels)


def sampled_contrasts(
    build: Callable, exp: xr.Dataset, settings: Settings, request: str | None = None, shards: int = 1
) -> pd.DataFrame:
    """Fit a built-in model by Gibbs steps, and return its table of contrasts."""
    result = sampled_result(build, exp, settings, shards)
    return posterior_contrasts(result, resolve_contrasts(design_of(result), request))


def sampled_result(build: Callable, exp: xr.Dataset, settings: Settings, shards: int = 1) -> xr.DataTree:
    """Fit a built-in model by Gibbs steps."""
    # They would warn of which model to choose, and that shards are approximate.
    with warnings.catch_warnings(action="ignore", category=ProtmissWarning):
        declaration = declaration_of(model := build(exp))
        assert declaration is not None
        if shards > 1:
            draws = sample_shards(declaration, model.named_vars_to_dims, shards, settings)
        else:
            kernel = kernel_for(declaration)
            assert kernel is not None
            draws = sample_gibbs(kernel, settings)
    return to_result(model, declaration, draws, "gibbs", settings)


def mean_over_sets(scores: pd.DataFrame, keys: list[str], measure: str) -> pd.DataFrame:
    """Average each column of the sets' `scores` within `keys`, with a standard error for `measure`."""
    groups = scores.dropna(subset=measure).groupby(keys, sort=False)
    table = groups.mean()
    table.insert(list(table).index(measure) + 1, f"{measure}_se", groups[measure].sem())
    return table.assign(sets=groups.size()).reset_index()
