"""Checks of the data that need no model: outlying runs, mislabelled samples, and batches that miss more."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtrc

from protmiss.diagnostics.checks.check import Check, listed, skipped
from protmiss.diagnostics.run_structure import missing_by_run, protein_levels, standard_levels, thinned
from protmiss.experiment.dataset import is_isobaric
from protmiss.experiment.design import Design

_FEWEST_PROTEINS = 20
_MOST_NEIGHBOURS = 300
# A run stands out only if it is both unusual among its fellows and different by enough to matter.
_UNUSUAL = 3.5
_DISTANCE_RATIO = 1.5
_RUN_MISSING_GAP = 0.15
_CLEARLY_ACROSS = 0.6
_BATCH_MISSING_GAP = 0.10
_NOT_BATCHES = frozenset({"run", "condition", "subject", "channel", "replicate", "is_reference"})


def check_outlying_runs(exp: xr.Dataset, design: Design) -> Check:
    """Find runs that are far from even their nearest neighbour, or that miss far more than the others."""
    name = "Outlying runs"
    if design.is_target.sum() < 4:
        return skipped(name, "With fewer than four runs, none can be said to stand out.")
    missing = missing_by_run(exp)[design.is_target]
    distance = _nearest_distance(protein_levels(thinned(exp))[:, design.is_target], design)
    runs = design.samples["run"].to_numpy()[design.is_target]
    table = pd.DataFrame({"run": runs, "distance": distance, "missing": missing})
    far = _stands_out(distance, ratio=_DISTANCE_RATIO)
    sparse = _stands_out(missing, gap=_RUN_MISSING_GAP) & ~_is_like_its_condition(missing, design)
    table = table.assign(outlying=far | sparse).sort_values(["outlying", "distance"], ascending=False)
    if not table["outlying"].any():
        return Check(name, "pass", table, "No run is much noisier, or misses much more, than the others.")
    found = [f"unlike every other run: {listed(runs[far])}"] if far.any() else []
    found += [f"missing far more than the others: {listed(runs[sparse])}"] if sparse.any() else []
    advice = "Look at their raw files, and fit again without them to see whether the calls hold."
    return Check(name, "warn", table, f"Some runs stand out ({'; '.join(found)}). {advice}")


def _is_like_its_condition(missing: np.ndarray, design: Design) -> np.ndarray:
    """Flag runs that miss little more than their best replicate, as IgG controls do that are all sparse."""
    if design.factor is None:
        return np.zeros(len(missing), bool)
    groups = pd.Series(missing).groupby(design.group[design.is_target])
    is_near_best = missing <= groups.transform("min") + _RUN_MISSING_GAP
    return (is_near_best & (groups.transform("count") > 1)).to_numpy()


def _stands_out(values: np.ndarray, *, ratio: float = 1.0, gap: float = 0.0) -> np.ndarray:
    known = values[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(values), bool)
    typical = np.median(known)
    spread = 1.4826 * np.median(np.abs(known - typical))
    return values > max(typical + _UNUSUAL * spread, ratio * typical + gap)


def _nearest_distance(levels: np.ndarray, design: Design) -> np.ndarray:
    """Return each run's RMS difference in protein levels from the nearest run of another sample."""
    seen, values = (~np.isnan(levels)).astype(float), np.nan_to_num(levels)
    others = slice(None, None, -(-levels.shape[1] // _MOST_NEIGHBOURS))
    shared = seen.T @ seen[:, others]
    squares = (
        (values**2).T @ seen[:, others] + seen.T @ values[:, others] ** 2 - 2 * values.T @ values[:, others]
    )
    sample = design.sample[design.is_target]
    usable = (shared >= _FEWEST_PROTEINS) & (sample[:, None] != sample[others])
    nearest = np.where(usable, np.maximum(squares, 0) / np.maximum(shared, 1), np.inf).min(axis=1)
    return np.where(np.isfinite(nearest), np.sqrt(nearest), np.nan)


def check_sample_labels(exp: xr.Dataset, design: Design) -> Check:
    """Find runs that side with another condition, both overall and on the proteins that tell the two apart.

    Only conditions that the other runs tell apart count: where nothing differs, half of all runs lie nearer
    to the wrong one.
    """
    name = "Sample labels"
    if design.factor is None:
        return skipped(name, "The design has no conditions to confuse.")
    levels = standard_levels(exp, design, adjusted=True)
    if len(levels) < _FEWEST_PROTEINS:
        return skipped(name, f"Fewer than {_FEWEST_PROTEINS} proteins were seen in most runs.")
    conditions = np.array(design.levels[design.factor], object)
    code, subject = design.codes(design.factor)[design.is_target], design.subject[design.is_target]
    likeness = _likeness(levels, code, subject)
    own = likeness[np.arange(len(code)), code]
    if np.isnan(own).all():
        return skipped(name, "No condition has replicates to compare a run with.")

    margin, noise = own[:, None] - likeness, 3 * np.sqrt(2 / len(levels))
    separation = _separation(margin, code)
    if not (separation > noise).any():
        return skipped(
            name, "The conditions are too alike, protein for protein, for a mislabelled run to show."
        )
    doubtful = (separation[code] > noise) & (margin < -np.maximum(noise, separation[code] / 2))
    chance = -1 / (len(code) - 1)  # centring gives unrelated runs this correlation
    doubtful &= likeness > chance + noise / np.sqrt(2)
    looks_like = np.full(len(code), "", object)
    for run, other in sorted(zip(*np.nonzero(doubtful), strict=True), key=lambda pair: likeness[pair]):
        unrelated = subject != subject[run]
        sides = (levels[:, unrelated & (code == condition)] for condition in (code[run], other))
        if _position_between(levels[:, run], *sides) > _CLEARLY_ACROSS:
            looks_like[run] = conditions[other]
    table = pd.DataFrame(
        {
            "run": design.samples["run"].to_numpy()[design.is_target],
            "labelled": conditions[code],
            "correlation_with_own": own,
            "best_with_another": pd.DataFrame(likeness)
            .mask(code[:, None] == range(len(conditions)))
            .max(axis=1),
            "looks_like": looks_like,
        }
    ).sort_values(["looks_like", "correlation_with_own"], ascending=[False, True])
    suspects = table[table["looks_like"] != ""]
    if suspects.empty:
        sentence = "No run looks like another condition. A swap would show only if many proteins differ."
        return Check(name, "pass", table, sentence)
    found = listed(
        f"{r.run} is labelled {r.labelled} but looks like {r.looks_like}" for r in suspects.itertuples()
    )
    return Check(
        name, "warn", table, f"Run {found}. Check the sample table against the laboratory's records."
    )


def _separation(margin: np.ndarray, code: np.ndarray) -> np.ndarray:
    """Return, for each pair of conditions, the median margin by which their runs prefer their own."""
    separation = np.zeros((margin.shape[1],) * 2)
    judged = np.flatnonzero(np.bincount(code) > 1)
    for a, b in itertools.combinations(judged, 2):
        margins = np.concatenate([margin[code == a, b], margin[code == b, a]])
        separation[a, b] = separation[b, a] = np.median(np.nan_to_num(margins))
    return separation


def _position_between(run: np.ndarray, own: np.ndarray, other: np.ndarray) -> float:
    """Place a run between `own` (0) and `other` (1), on the proteins that differ most between them."""
    step = other.mean(axis=1) - own.mean(axis=1)
    variance = own.var(axis=1) + other.var(axis=1)
    telling = np.argsort(-(step**2) / (variance + np.median(variance) + 1e-12))[: max(len(run) // 10, 10)]
    return (run - own.mean(axis=1))[telling] @ step[telling] / max(step[telling] @ step[telling], 1e-12)


def _likeness(levels: np.ndarray, code: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """Return runs by conditions: the median correlation with that condition's runs of other subjects."""
    levels = levels - levels.mean(axis=0)
    unit = levels / np.maximum(np.linalg.norm(levels, axis=0), 1e-12)
    likeness = np.empty((len(code), code.max() + 1))
    for condition in range(code.max() + 1):
        members = np.flatnonzero(code == condition)[:_MOST_NEIGHBOURS]
        correlation = np.where(subject[:, None] == subject[members], np.nan, unit.T @ unit[:, members])
        # The upper median, so that one of two replicates being the stray does not condemn the other.
        likeness[:, condition] = pd.DataFrame(correlation).quantile(0.5, axis=1, interpolation="higher")
    return likeness


def check_batch_missingness(exp: xr.Dataset, design: Design) -> Check:
    """Compare the share of missing values between the levels of ``batch``, and of any column like it."""
    name = "Missingness by batch"
    missing = pd.Series(missing_by_run(exp))
    tables, uneven = [], []
    for column, labels in design.samples.items():
        is_batch = column not in _NOT_BATCHES and column != design.factor
        if not is_batch or pd.api.types.is_numeric_dtype(labels) or not 1 < labels.nunique() < len(labels):
            continue
        groups = missing.groupby(labels.to_numpy(), sort=False)
        shares = groups.mean()
        rows = {"column": column, "level": shares.index, "runs": groups.size(), "missing": shares}
        tables.append(pd.DataFrame(rows))
        if (
            np.ptp(shares) > _BATCH_MISSING_GAP
            and _variance_test(missing, groups.transform("mean"), shares) < 0.01
        ):
            extremes = (f"{shares[level]:.0%} in {level}" for level in (shares.idxmin(), shares.idxmax()))
            uneven.append(f"{column} (from {' to '.join(extremes)})")
    if not tables:
        return skipped(name, "The sample table has no column, such as 'batch', that groups the runs.")
    table = pd.concat(tables, ignore_index=True)
    if not uneven:
        columns = listed(table["column"].unique())
        return Check(
            name, "pass", table, f"The share of missing values does not differ markedly by {columns}."
        )
    advice = (
        "Make sure that the formula has this column" if not is_isobaric(exp) else "Check the poorest batch"
    )
    advice += ", and that each condition is spread over its levels."
    return Check(name, "warn", table, f"The share of missing values differs by {listed(uneven)}. {advice}")


def _variance_test(values: pd.Series, fitted: pd.Series, means: pd.Series) -> float:
    """Return the p-value of a one-way analysis of variance."""
    between, within = len(means) - 1, len(values) - len(means)
    residual = max(((values - fitted) ** 2).sum() / within, 1e-12)
    return float(fdtrc(between, within, ((fitted - values.mean()) ** 2).sum() / between / residual))
