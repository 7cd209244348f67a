"""Counting the calls in a table, as the terminal and the report state them."""

from typing import NamedTuple

import pandas as pd

from protmiss.diagnostics.fold_changes import CALL_LEVEL


class Calls(NamedTuple):
    """How many were called either way, of how many; and how many of those calls rest on one side's values."""

    up: int
    down: int
    tested: int
    one_sided: int


def count_calls(table: pd.DataFrame, by: str) -> list[tuple[str, Calls, Calls]]:
    """Return each contrast or term with its calls, and apart from those the calls of unadjusted sites."""
    counted = []
    for name, rows in table.groupby(by, sort=False):
        is_main = rows.get("adjusted", pd.Series(True, rows.index))
        counted.append((str(name), _calls(rows[is_main]), _calls(rows[~is_main])))
    return counted


def _calls(rows: pd.DataFrame) -> Calls:
    called = rows[rows["qvalue"] <= CALL_LEVEL]
    one_sided = (called["status"] == "one_sided").sum() if "status" in called else 0
    return Calls(
        (called["log2fc"] > 0).sum(), (called["log2fc"] < 0).sum(), rows["qvalue"].count(), one_sided
    )
