"""Warnings of data that are not what they seem: filled gaps, copies, and runs that failed."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.copies import CopiedRun, copied_runs, is_first, repeated_rows, row_hashes
from protmiss.experiment.dataset import is_isobaric
from protmiss.experiment.errors import ProtmissWarning
from protmiss.experiment.filled_gaps import constant_fills, filled_rows, has_low_draws

_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 60_000, 200
_LARGE_ROWS, _LARGE_RUNS = 500, 4
_FAILED_SHARE, _FEWEST_TO_FAIL, _LONE_SHARE = 0.25, 50, 0.05
_SHOWN = 5
_UNFILL = "protmiss models the gaps itself: give the table as it was before they were filled."


def warn_of_suspect_data(exp: xr.Dataset, source_name: str) -> None:
    """Warn once for each fault that the values show. They are left as they are."""
    for message in _faults(exp):
        warnings.warn(f"{source_name} {message}", ProtmissWarning, stacklevel=2)


def _faults(exp: xr.Dataset) -> Iterator[str]:
    """Describe each fault, and hide it from the later searches, which would take it for another."""
    values, runs = exp["intensity"].to_numpy(), exp["run"].to_numpy()
    row_counts, run_counts = _counts(~np.isnan(values))
    has_values, is_complete = run_counts > 0, run_counts == np.count_nonzero(row_counts)
    codes = pd.factorize(row_hashes(values))[0]
    rows = _sample_rows(np.flatnonzero(is_first(codes) & (row_counts > 0)), len(runs))
    # Scaling to the reference channels makes them constant, or equal between batches.
    is_reference = exp["is_reference"].to_numpy().astype(bool) if "is_reference" in exp.coords else False
    columns = np.flatnonzero(has_values & np.logical_not(is_reference))
    if not len(columns):
        return
    sample, condition = values[np.ix_(rows, columns)], _conditions(exp)[columns]

    fills = np.full(len(runs), np.nan)
    fills[columns] = constant_fills(sample)
    if is_filled := not np.isnan(fills).all():
        by_row, by_run = _counts(values == fills)
        yield _describe_fills(fills, by_run, run_counts.sum(), runs)
        row_counts, run_counts = row_counts - by_row, run_counts - by_run
        sample[sample == fills[columns]] = np.nan
        if not run_counts[by_run > 0].any():  # the fill is a failed run's only value, and has named that run
            has_values &= run_counts > 0

    copies, tied, is_lowest = _copies_and_ties(sample)
    if copies:
        yield _describe_copies(copies, runs[columns], condition, "condition" in exp.coords)
    is_judged = is_complete[columns]
    is_judged[[pair.second for pair in copies]] = False
    if not is_filled:
        if len(tied):
            yield _describe_filled_rows(exp["feature"].to_numpy()[rows[tied]], len(rows), is_lowest)
        elif has_low_draws(sample[:, is_judged], condition[is_judged]):
            yield _describe_low_draws(runs[is_complete], int(has_values.sum()))
        elif is_complete[has_values].all():
            yield from _lack_of_gaps(exp, int(np.count_nonzero(row_counts)), len(columns))
    yield from _duplicated_rows(exp, codes, row_counts)
    yield from _failed_runs(exp, run_counts, has_values)


def _counts(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count by row and by run. For few runs, `einsum` is several times faster than `sum`."""
    by_row, by_run = (np.einsum(f"ij->{axis}", flags, dtype=np.int32) for axis in "ij")
    return by_row, by_run.astype(np.int64)


def _sample_rows(rows: np.ndarray, runs: int) -> np.ndarray:
    wanted = max(_SAMPLE_CELLS // runs, _FEWEST_SAMPLE_ROWS)
    return rows if len(rows) <= wanted else rows[np.arange(wanted) * len(rows) // wanted]


def _copies_and_ties(sample: np.ndarray) -> tuple[list[CopiedRun], np.ndarray, bool]:
    """Tell copied runs from rows that were filled: both give a row the same value in several runs."""
    copies = copied_runs(sample)
    whole = [pair for pair in copies if pair.is_whole]
    tied, is_lowest = filled_rows(np.delete(sample, [pair.second for pair in whole], axis=1))
    if len(tied) and not is_lowest and len(whole) < len(copies):
        tied, is_lowest = filled_rows(np.delete(sample, [pair.second for pair in copies], axis=1))
    return whole if len(tied) else copies, tied, is_lowest


def _conditions(exp: xr.Dataset) -> np.ndarray:
    if "condition" not in exp.coords:
        return np.zeros(exp.sizes["run"], int)
    return pd.factorize(exp["condition"].to_numpy())[0]


def _lack_of_gaps(exp: xr.Dataset, rows: int, runs: int) -> Iterator[str]:
    if rows >= _LARGE_ROWS and runs >= _LARGE_RUNS and not is_isobaric(exp):
        yield (
            f"has no gap at all in {rows:,} rows and {runs:,} runs, where label-free data have many. If it "
            "was imputed, or cut to complete rows, give the table as it was before: protmiss models the gaps "
            "itself. If the data are isobaric, give the sample table the columns batch and channel."
        )


def _duplicated_rows(exp: xr.Dataset, codes: np.ndarray, counts: np.ndarray) -> Iterator[str]:
    values, names = exp["intensity"].to_numpy(), exp["feature"].to_numpy()
    peptide = exp["peptide"].to_numpy() if "peptide" in exp.coords else None
    repeats, earlier = repeated_rows(values, codes, counts, exp["protein"].to_numpy(), peptide)
    if len(repeats):
        pairs = zip(names[repeats[:3]], names[earlier[:3]], strict=True)
        yield (
            f"has duplicated rows: {len(repeats):,} of {len(names):,} are identical to an earlier row in "
            f"every run, such as {', '.join(f'{copy!r} to {original!r}' for copy, original in pairs)}. "
            "Each counts as a measurement of its own, which overstates the evidence. Remove the copies."
        )


def _listed(texts: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(texts) - _SHOWN:,} more" if len(texts) > _SHOWN else ""
    return separator.join(texts[:_SHOWN]) + more


def _describe_low_draws(runs: np.ndarray, total: int) -> str:
    which = "it has" if len(runs) == total else f"{_listed([repr(run) for run in runs])} have"
    return (
        f"looks imputed: {which} no gap, and values that fall far below their replicates lie in one narrow "
        "band, as random draws by Perseus or MinProb do. Such values count as measurements, and distort fold "
        f"changes. {_UNFILL}"
    )


def _describe_fills(fills: np.ndarray, counts: np.ndarray, total: int, runs: np.ndarray) -> str:
    at = np.flatnonzero(counts)
    what = f"a constant in each run ({_listed([f'{_number(fills[run])} in {runs[run]!r}' for run in at])})"
    if np.ptp(fills[at]) == 0:
        where = f" in {_listed([repr(run) for run in runs[at]])}" if len(at) < len(runs) else ""
        what = f"the value {_number(fills[at[0]])}{where}"
    share = counts.sum() / total
    return (
        f"seems to have gaps written as {what}, which fills {counts.sum():,} cells "
        f"({share:.{0 if share >= 0.02 else 2}%} of the values). Such imputed values count as measurements, "
        "and distort fold changes. Empty those cells, or give the table as it was before they were filled."
    )


def _number(log2: float) -> str:
    return f"{2.0**log2:.7g} (log2 {log2:.5g})"


def _describe_filled_rows(names: np.ndarray, rows: int, is_lowest: bool) -> str:
    source = "its minimum, or a part of that" if is_lowest else "its mean or median"
    return (
        f"looks imputed: {len(names) / rows:.0%} of its rows have the same value in several runs, as when a "
        f"row's gaps are filled with {source}. Examples are {', '.join(map(repr, names[:3]))}. Such values "
        f"count as measurements, and distort fold changes. {_UNFILL}"
    )


def _describe_copies(
    copies: list[CopiedRun], runs: np.ndarray, condition: np.ndarray, has_conditions: bool
) -> str:
    original = list(range(len(runs)))

    def root(run: int) -> int:
        while original[run] != run:
            original[run] = original[original[run]]
            run = original[run]
        return run

    for pair in copies:
        first, second = sorted((root(pair.first), root(pair.second)))
        original[second] = first
    groups: dict[int, list[str]] = {}
    for run, name in enumerate(runs):
        groups.setdefault(root(run), []).append(repr(name))
    how = "identical in most of their values, by copying or by imputation"
    if all(pair.is_whole for pair in copies):
        how = "identical" if all(pair.is_exact for pair in copies) else "identical but for scale or rounding"
    is_unreplicated = has_conditions and np.bincount(condition[list(groups)]).max() == 1
    consequence = (
        " Without the copies there are no replicates, so a change cannot be told from a difference between "
        "two samples."
    )
    found = _listed([_listed(group, " = ") for group in groups.values() if len(group) > 1], "; ")
    return (
        f"has runs that are {how}: {found}. "
        "Copies are not replicates: they make intervals too narrow and give false calls."
        f"{consequence * bool(is_unreplicated)} Export the right runs, or give each copy the condition "
        "'exclude'."
    )


def _failed_runs(exp: xr.Dataset, counts: np.ndarray, has_values: np.ndarray) -> Iterator[str]:
    """Compare each run with the others of its condition. One without any value has had its own warning."""
    measured = exp["measured"].to_numpy().sum(axis=0) if "measured" in exp else exp.sizes["feature"]
    table = pd.DataFrame({"run": exp["run"].to_numpy(), "count": counts, "measured": measured})
    table = table.assign(share=table["count"] / table["measured"], group=_conditions(exp))[has_values]
    # The median of the others is the same for every run below it: that of all but the poorest.
    others = table.drop(table.groupby("group")["share"].idxmin()).groupby("group")["share"].median()
    table["expected"] = table["group"].map(others) * table["measured"]
    failed = table[
        (table["count"] < _FAILED_SHARE * table["expected"]) & (table["expected"] >= _FEWEST_TO_FAIL)
    ]
    fellows, advice = "the other runs of the same condition", ""
    if "condition" not in exp.coords:
        if len(failed) > max(1, _LONE_SHARE * len(table)):  # more likely a condition, such as IgG controls
            return
        fellows, advice = "the other runs", " A blank or a control may rightly be sparse."
    if len(failed):
        rows = zip(failed["run"], failed["count"], failed["expected"], strict=True)
        found = _listed([f"{run!r} has {count:,} against {usual:,.0f}" for run, count, usual in rows])
        yield (
            f"has {'a run that seems' if len(failed) == 1 else 'runs that seem'} to have failed, with far "
            f"fewer values than {fellows}: {found}. Look at the raw file; to leave a run out, give it the "
            f"condition 'exclude'.{advice}"
        )
