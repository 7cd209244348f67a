"""Acquisition times, as instruments and spreadsheets spell them."""

import re
import warnings

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning

DATE_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}

_SHORT_DATE = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{1,2})(?![\d:])(.*)")
_CLEAR_DATE = re.compile(
    r"^\d{4}[/.-]\d|^\d{8}|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|\d[a-z]{3}\d", re.I
)


def parse_times(column: pd.Series, source_name: str, date_order: str | None = None) -> pd.Series:
    """Return text as times, or as numbers if it only counts the runs.

    Whether day or month comes first is settled for the column as a whole, unless `date_order` says. If both
    readings are possible, the one that spans less time is taken, with a warning.
    """
    spellings = pd.Series(column.unique(), dtype=object)
    numbers = pd.to_numeric(spellings, errors="coerce")
    if np.isfinite(numbers).all():
        return column.map(dict(zip(spellings, numbers, strict=True)))
    readings = {order: _read(spellings, order) for order in ([date_order] if date_order else ["mdy", "dmy"])}
    complete = {order: times for order, times in readings.items() if times.notna().all()}
    if not complete:
        best = min(readings, key=lambda order: readings[order].isna().sum())
        raise InputError(
            f"{source_name}: cannot read {spellings[readings[best].isna()].iloc[0]!r} in {column.name!r} "
            f"as a date ({DATE_ORDERS[best]}). Write all the times one way, as in 2024-03-09 14:05."
        )
    if spellings.str.match(r"\d{1,2}\.").all():  # dots are a day-first habit, which breaks a tie
        complete = dict(reversed(complete.items()))
    order = min(complete, key=lambda order: complete[order].max() - complete[order].min())
    times = complete[order]
    if len(complete) > 1 and len(differing := spellings[complete["mdy"] != complete["dmy"]]):
        warnings.warn(
            f"{source_name}: day and month are ambiguous in {column.name!r}, as in {differing.iloc[0]!r}. "
            f"Read {DATE_ORDERS[order]}, the runs span {times.min():%d %b %Y} to {times.max():%d %b %Y}. "
            "Give --date-order dmy or mdy to settle it.",
            ProtmissWarning,
            stacklevel=2,
        )
    return column.map(dict(zip(spellings, times, strict=True)))


def _read(spellings: pd.Series, order: str) -> pd.Series:
    """Return the times, NaT where a spelling is not one. Times with an offset become UTC."""

    def year_first(text: str) -> str:
        text = " ".join(text.split())  # also replaces the narrow space before AM and PM
        if not (short := _SHORT_DATE.fullmatch(text)):
            return text if _CLEAR_DATE.search(text) else ""
        part = dict(zip(order, map(int, short.group(1, 3, 4)), strict=True))
        year = part["y"] + (0 if part["y"] >= 100 else 2000 if part["y"] < 70 else 1900)
        is_date = part["m"] <= 12 and part["d"] <= 31  # the parser would swap an impossible month
        return f"{year}-{part['m']:02}-{part['d']:02} {short[5].lstrip(' ,T')}" if is_date else ""

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an unknown zone's name is dropped, or makes the time unreadable
        times = pd.to_datetime(spellings.map(year_first), format="mixed", errors="coerce", utc=True)
    return times.dt.tz_localize(None)
