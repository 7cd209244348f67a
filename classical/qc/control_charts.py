"""X, moving-range and CUSUM charts with change points, as in MSstatsQC (Dogu et al. 2017)."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning

SLACK = 0.5
CUSUM_LIMIT = 5.0
X_FACTOR = 2.66
RANGE_FACTOR = 3.267
FEWEST_GUIDE_VALUES = 3

CHARTS = {
    "x": "X",
    "range": "Moving range",
    "mean": "CUSUM of the mean",
    "variability": "CUSUM of variability",
}


@dataclass(frozen=True)
class ControlCharts:
    """The charts of every peptide and metric.

    Attributes
    ----------
    points
        A row for each value. ``CHART_signal`` is 1 above that chart's limit, -1 below it, and otherwise 0.
    summary
        A row for each peptide and metric, with its limits and change points.
    guide
        The first and last run of the guide set.
    """

    points: pd.DataFrame
    summary: pd.DataFrame
    guide: tuple[int, int]


def control_charts(series: pd.DataFrame, guide: tuple[int, int] = (1, 20)) -> ControlCharts:
    """Chart a series from `read_qc_series` against the runs of its guide set."""
    runs = series["run"].max() if len(series) else 0
    if not 1 <= guide[0] <= guide[1] - FEWEST_GUIDE_VALUES + 1 or guide[1] > runs:
        raise InputError(
            f"The guide set, runs {guide[0]} to {guide[1]}, must be at least {FEWEST_GUIDE_VALUES} of the "
            f"{runs} runs. Give --guide FIRST LAST: runs in which the instrument worked well."
        )
    charts, skipped = [], []
    for (peptide, metric), rows in series.groupby(["peptide", "metric"], sort=False):
        reference = rows["value"][rows["run"].between(*guide)]
        if len(reference) >= FEWEST_GUIDE_VALUES and reference.nunique() > 1:
            charts.append(_chart(rows, reference))
        else:
            skipped.append(f"{peptide} ({metric})")
    reason = f"the guide set has fewer than {FEWEST_GUIDE_VALUES} values or they do not vary"
    if not charts:
        raise InputError(f"Nothing can be charted: for every peptide, {reason}. Choose another --guide.")
    if skipped:
        listed = ", ".join(skipped[:8]) + (f" and {len(skipped) - 8} more" if len(skipped) > 8 else "")
        warnings.warn(f"Not charted, since {reason}: {listed}.", ProtmissWarning, stacklevel=2)
    points, summaries = zip(*charts, strict=True)
    return ControlCharts(pd.concat(points, ignore_index=True), pd.DataFrame(summaries), guide)


def _chart(rows: pd.DataFrame, reference: pd.Series) -> tuple[pd.DataFrame, dict[str, object]]:
    centre, sd, mean_range = reference.mean(), reference.std(), reference.diff().abs().mean()
    value, moving_range = rows["value"].to_numpy(), rows["value"].diff().abs().to_numpy()
    z = (value - centre) / sd
    points = {
        "z": z,
        "moving_range": moving_range,
        "x_signal": np.sign(z).astype(int) * (np.abs(value - centre) > X_FACTOR * mean_range),
        "range_signal": (moving_range > RANGE_FACTOR * mean_range).astype(int),
    }
    summary = {
        **rows.iloc[0][["peptide", "metric"]],
        "guide_mean": centre,
        "guide_sd": sd,
        "x_lower": centre - X_FACTOR * mean_range,
        "x_upper": centre + X_FACTOR * mean_range,
        "range_upper": RANGE_FACTOR * mean_range,
    }
    scores = {"mean": z, "variability": (np.sqrt(np.abs(z)) - 0.822) / 0.349}  # Hawkins (1981)
    for (name, score), evidence in zip(scores.items(), change_point_evidence(z), strict=True):
        up, down = cusum(score), 0.0 - cusum(-score)
        signal = np.where(up >= -down, 1, -1) * (np.maximum(up, -down) > CUSUM_LIMIT)
        points |= {f"{name}_up": up, f"{name}_down": down, f"{name}_signal": signal}
        last = rows.iloc[np.argmax(evidence)]
        summary |= {f"{name}_signals": np.count_nonzero(signal)}
        summary |= {f"{name}_change": last["run"], f"{name}_change_time": last["time"]}
    return rows.assign(**points), summary


def cusum(score: np.ndarray) -> np.ndarray:
    """Return the upper cumulative sum, which starts at the second point."""
    steps = itertools.accumulate(score[1:], lambda total, value: max(total + value - SLACK, 0.0), initial=0.0)
    return np.array(list(steps))


def change_point_evidence(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return twice the log likelihood ratio of a step in mean, and in variance, after each point."""
    after = np.arange(len(z) - 1, 0, -1)
    mean, square = (np.cumsum(values[:0:-1])[::-1] / after for values in (z, z**2))
    square = np.where(square > 1e-12, square, 1)  # a tail exactly on the mean is rounding, not evidence
    return after * mean**2, after * (square - np.log(square) - 1)


def share_out_of_control(points: pd.DataFrame, chart: str, by: str, direction: int = 0) -> pd.DataFrame:
    """Return the share that signal up (1), down (-1) or either way: metrics by runs or peptides."""
    signal = points[f"{chart}_signal"]
    shares = (
        (signal == direction if direction else signal != 0).groupby([points["metric"], points[by]]).mean()
    )
    columns = range(1, points["run"].max() + 1) if by == "run" else points[by].unique()
    return shares.unstack().reindex(index=points["metric"].unique(), columns=columns)
