"""The one result type of every check, which the terminal and the report both render."""

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Literal

import pandas as pd

Verdict = Literal["pass", "warn", "fail", "skipped"]

_ROWS_SHOWN = 12


@dataclass(frozen=True, repr=False)
class Check:
    """The outcome of a check.

    Attributes
    ----------
    name
        What was checked.
    verdict
        ``"pass"``, ``"warn"``, ``"fail"``, or ``"skipped"`` if the check does not apply.
    table
        The figures behind the verdict.
    sentence
        What was found, and what to do about it.
    """

    name: str
    verdict: Verdict
    table: pd.DataFrame
    sentence: str

    def __repr__(self) -> str:
        return f"[{self.verdict}] {self.name}: {self.sentence}"

    def _repr_html_(self) -> str:
        shown = self.table.to_html(index=False, max_rows=_ROWS_SHOWN, float_format="{:.3g}".format, na_rep="")
        heading = f"<p><b>{escape(self.name)}: {self.verdict}.</b> {escape(self.sentence)}</p>"
        return heading + (shown if len(self.table) else "")


def skipped(name: str, reason: str) -> Check:
    """Return a check that could not be made, and why."""
    return Check(name, "skipped", pd.DataFrame(), reason)


def listed(names: Iterable[object], most: int = 5) -> str:
    """Return the first few names for a sentence, and how many more there are."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
