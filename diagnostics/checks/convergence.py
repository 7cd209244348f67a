"""Whether the chains have converged."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from protmiss.diagnostics.checks.check import Check, listed
from protmiss.experiment.contrasts import Contrast, resolve_contrasts
from protmiss.experiment.result import design_of, settings_of
from protmiss.inference.engine.mixing import CONTRAST_RHAT, CONTRAST_SHARE, SHARED_RHAT, rhat_and_ess

_NAME = "Convergence"
_WORST_PROTEINS = 5
_COLUMNS = ["variable", "where", "rhat", "ess_bulk", "ess_tail", "mcse"]


def check_convergence(
    result: xr.DataTree, table: pd.DataFrame, contrasts: Sequence[Contrast] | None = None
) -> Check:
    """Judge a sampled result by the R-hat of the contrasts in `table` and of its shared variables.

    The check's table has the worst proteins, and the worst element of each shared variable. A protein's
    tail ESS needs its draws, and so the `contrasts` behind `table` if they are not the result's own.
    """
    shared = pd.DataFrame(_shared_rows(result), columns=_COLUMNS)
    worst = table.sort_values(["rhat", "ess"], ascending=[False, True]).drop_duplicates("protein")
    proteins = pd.DataFrame(_protein_rows(result, worst[:_WORST_PROTEINS], contrasts), columns=_COLUMNS)
    figures = pd.DataFrame([*proteins.to_numpy(), *shared.to_numpy()], columns=_COLUMNS).infer_objects()
    if table["rhat"].isna().all():
        reason = "R-hat needs two chains of at least four draws. Give more --chains or --draws."
        return Check(_NAME, "warn", figures, f"It is NOT known whether the chains have converged: {reason}")

    share = (table["rhat"] <= CONTRAST_RHAT).mean()
    slow = shared["variable"][shared["rhat"] > SHARED_RHAT]
    found = f"R-hat is at most {CONTRAST_RHAT} for {share:.1%} of contrasts"
    error = (table["sd"] / np.sqrt(table["ess"])).median()
    notes = f"The median Monte Carlo error of a log2 fold change is {error:.2g}."
    if count := _divergences(result).sum():
        notes += f" NUTS diverged {count:,} times."
    if share >= CONTRAST_SHARE and slow.empty:
        return Check(_NAME, "pass", figures, f"The chains have converged: {found}. {notes}")
    found += f", and above {SHARED_RHAT} for {listed(slow)}" if len(slow) else ""
    if len(named := worst["protein"][worst["rhat"] > CONTRAST_RHAT][:3]):
        found += f"; the worst proteins are {listed(named)}"
    return Check(
        _NAME, "warn", figures, f"The chains have NOT converged: {found}. {notes} Give more --draws."
    )


def check_divergences(result: xr.DataTree) -> Check:
    """Judge a result of NUTS by its divergent transitions, which mark regions that it could not explore."""
    diverging = _divergences(result)
    table = pd.DataFrame({"chain": range(len(diverging)), "divergences": diverging.sum(axis=1)})
    if not diverging.any():
        return Check("Divergences", "pass", table, "NUTS never diverged.")
    return Check(
        "Divergences",
        "fail" if diverging.mean() > 0.05 else "warn",
        table,
        f"{diverging.sum():,} of {diverging.size:,} transitions diverged, so intervals may be too narrow. "
        "Give more --tune, tighten vague priors, or write the hierarchy in its non-centred form.",
    )


def shared_variables(result: xr.DataTree) -> list[str]:
    """Return the sampled variables that belong to no one protein, feature or cell."""
    local = {"protein", "feature", "missing_cell"}
    return [
        str(name) for name, values in result["posterior"].data_vars.items() if local.isdisjoint(values.dims)
    ]


def contrast_draws(result: xr.DataTree, protein: str, contrast: Contrast) -> np.ndarray:
    """Return one protein's draws of a contrast, chains by draws."""
    effect = result["posterior"]["effect"].sel(protein=protein).transpose("chain", "draw", "term")
    return effect.to_numpy() @ contrast.weights


def own_contrasts(result: xr.DataTree) -> list[Contrast]:
    """Return the contrasts that the result was saved with, or else the default ones."""
    asked = settings_of(result).get("contrasts", {})
    return resolve_contrasts(design_of(result), asked.get("contrast"), asked.get("reference"))


def _divergences(result: xr.DataTree) -> np.ndarray:
    if "sample_stats" in result.children and "diverging" in result["sample_stats"]:
        return result["sample_stats"]["diverging"].to_numpy().astype(bool)
    return np.zeros((0, 0), bool)


def _shared_rows(result: xr.DataTree) -> Iterator[tuple]:
    for name in shared_variables(result):
        values = result["posterior"].dataset[name]
        draws = np.moveaxis(values.to_numpy().reshape(*values.shape[:2], -1), 2, 0)
        if not draws.size:
            continue
        rhat, ess = rhat_and_ess(draws)
        worst = np.lexsort([ess, -np.nan_to_num(rhat)])[0]
        place = zip(values.dims[2:], np.unravel_index(worst, values.shape[2:]), strict=True)
        where = ", ".join(str(values[dim].to_numpy()[index]) for dim, index in place)
        yield name, where, rhat[worst], ess[worst], *_precision(draws[worst])


def _protein_rows(
    result: xr.DataTree, rows: pd.DataFrame, contrasts: Sequence[Contrast] | None
) -> Iterator[tuple]:
    known = {contrast.name: contrast for contrast in contrasts or own_contrasts(result)}
    for row in rows.itertuples():
        precision = np.nan, row.sd / np.sqrt(row.ess)
        if row.contrast in known:
            precision = _precision(contrast_draws(result, row.protein, known[row.contrast]))
        yield row.contrast, row.protein, row.rhat, row.ess, *precision


def _precision(draws: np.ndarray) -> tuple[float, float]:
    """Return the tail ESS, and the Monte Carlo error of the mean."""
    if draws.shape[1] < 4 or np.ptp(draws := draws.astype(float)) == 0:
        return np.nan, np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95))), float(array_stats.mcse(draws))
