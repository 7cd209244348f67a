"""Judging a small study by the rest of its cohort, with a reference that neither shrinks nor models gaps."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from protmiss.studies.scoring import is_call

_FEWEST_VALUES = 3
_COMMON_SHARE = 0.75
_SHIFT_ROUNDS, _POLISH_ROUNDS = 10, 5
_TOP = 30


def held_out_changes(exp: xr.Dataset, is_second: np.ndarray) -> pd.DataFrame:
    """Return each protein's ``change`` from the first group of runs to the second, by Welch's t-test.

    ``error`` is its standard error, and ``changed`` whether it is a call.
    """
    cells = pd.DataFrame(exp["intensity"].to_numpy(), index=exp["protein"].to_numpy())
    cells = cells[cells.count(axis=1) >= _FEWEST_VALUES]
    amounts = _polished(cells - _run_shifts(cells, is_second))
    first, second = (amounts.loc[:, side] for side in (~is_second, is_second))
    is_testable = np.minimum(first.count(axis=1), second.count(axis=1)) >= _FEWEST_VALUES
    first, second = first[is_testable], second[is_testable]
    pvalues = stats.ttest_ind(second, first, axis=1, equal_var=False, nan_policy="omit").pvalue
    held = pd.DataFrame({"change": second.mean(axis=1) - first.mean(axis=1)})
    held["error"] = np.sqrt(first.sem(axis=1) ** 2 + second.sem(axis=1) ** 2)
    held["changed"] = is_call(stats.false_discovery_control(np.nan_to_num(pvalues, nan=1)), held["change"])
    return held


def _run_shifts(cells: pd.DataFrame, is_second: np.ndarray) -> pd.Series:
    shares = cells.notna().T.groupby(is_second).mean()
    common, shifts = cells[(shares.min() >= _COMMON_SHARE).to_numpy()], pd.Series(0.0, cells.columns)
    for _ in range(_SHIFT_ROUNDS):
        shifts += (common - shifts).pipe(lambda left: left.sub(left.mean(axis=1), axis=0)).median()
    return shifts


def _polished(cells: pd.DataFrame) -> pd.DataFrame:
    """Return each protein's amount in each run, by median polish."""
    fitted = cells * 0
    for _ in range(_POLISH_ROUNDS):
        levels = np.nanmedian(cells.to_numpy() - fitted.to_numpy(), axis=1)
        by_protein = (cells - levels[:, None]).groupby(level=0)
        fitted = by_protein.transform("median")
    return by_protein.median()


def count_calls(table: pd.DataFrame) -> int:
    """Return how many rows of a table of contrasts are calls."""
    return int(is_call(table["qvalue"], table["log2fc"]).sum())


def score_replication(table: pd.DataFrame, held: pd.DataFrame) -> dict[str, float]:
    """Return the figures that docs/accuracy.md defines, for `held`'s proteins. ``reversed`` is a count."""
    both = held.join(table.set_index("protein"))
    both["weakness"] = -both["log2fc"].abs() / (both["upper"] - both["lower"])
    both = both.sort_values(["qvalue", "weakness"])
    borne_out = np.sign(both["log2fc"]) * both["change"]
    is_called, is_right = is_call(both["qvalue"], both["log2fc"]), both["changed"] & (borne_out > 0)
    precision = is_right.expanding().mean()
    shrunk, own = (
        _is_covered(both, both[f"lower{kind}"], both[f"upper{kind}"]) for kind in ("", "_unshrunk")
    )
    return {
        "calls": is_called.sum(),
        "confirmed": is_right[is_called].sum(),
        "reversed": (borne_out[is_called] < 0).sum(),
        "ap": precision[is_right].sum() / max(both["changed"].sum(), 1),
        "top30": borne_out.head(_TOP).mean(),
        "rmse": np.sqrt(np.square(both["log2fc"] - both["change"]).mean()),
        "coverage": shrunk.mean(),
        "coverage_changed": shrunk[both["changed"]].mean(),
        "own_coverage": own[both["changed"]].mean(),
    }


def _is_covered(held: pd.DataFrame, lower: pd.Series, upper: pd.Series) -> pd.Series:
    """Tell whether each interval, widened by the held-out change's own error, holds that change."""
    half_width = np.hypot(upper - lower, 2 * 1.96 * held["error"]) / 2
    return (held["change"] - (lower + upper) / 2).abs() <= half_width
