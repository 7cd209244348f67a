"""The one result type of every check, which the terminal and the report both render."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

Verdict = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Check:
    """The outcome of a check.

    Attributes
    ----------
    name
        What was checked.
    verdict
        ``"pass"``, ``"warn"`` or ``"fail"``.
    table
        The figures behind the verdict.
    sentence
        What was found, and what to do about it.
    """

    name: str
    verdict: Verdict
    table: pd.DataFrame
    sentence: str
