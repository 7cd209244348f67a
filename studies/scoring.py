"""How well a table of contrasts finds and estimates known changes."""

import numpy as np
import pandas as pd

from protmiss.diagnostics.fold_changes import CALL_LEVEL, DEFAULT_MIN_EFFECT
from protmiss.studies.known_truth import scored

_FILTERS = (0, 0.25, 0.5)


def is_call(qvalue: pd.Series | np.ndarray, change: pd.Series) -> pd.Series:
    """Tell which changes are both significant and large enough."""
    return (change.abs() >= DEFAULT_MIN_EFFECT) & (qvalue <= CALL_LEVEL)


def score_contrasts(table: pd.DataFrame, levels: pd.DataFrame) -> dict[str, float]:
    """Return the figures that docs/accuracy.md defines. `levels` holds the truth, proteins by conditions."""
    table = scored(table, levels)
    true, squares = table["true"], table["squared_error"]
    changed, matched, size = true != 0, table["status"] == "matched", table["log2fc"].abs()
    right = changed & (true * table["log2fc"] > 0)
    called = is_call(table["qvalue"], table["log2fc"])

    ranking = np.lexsort([-size / (table["upper"] - table["lower"]), table["qvalue"]])
    hits5, precision = 0, 0.0
    for least in _FILTERS:
        is_right = right.to_numpy()[ranking][size.to_numpy()[ranking] >= least]
        hits = np.cumsum(is_right)
        share = hits / np.arange(1, len(hits) + 1)
        hits5 = max(hits5, hits[share >= 0.95].max(initial=0))
        precision = max(precision, share[is_right].sum() / max(changed.sum(), 1))
    return {
        "calls": called.sum(),
        "hits": (called & right).sum(),
        "fdp": (called & ~right).sum() / max(called.sum(), 1),
        "hits5": hits5,
        "ap": precision,
        "rmse": np.sqrt(squares[changed & matched].mean()),
        "rmse_onoff": np.sqrt(squares[changed & ~matched].mean()),
        "rmse_null": np.sqrt(squares[~changed].mean()),
        "coverage": table["covered"][changed].mean(),
    }
