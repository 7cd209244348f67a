"""Putting the runs of an experiment on one scale."""

import difflib
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import is_isobaric, protein_index, provenance, with_provenance
from protmiss.experiment.errors import InputError, ProtmissWarning

METHODS = ("auto", "none", "median", "quantile", "standards")

MAJORITY_METHODS = ("auto", "median", "quantile")
"""The methods that take most proteins to be unchanged."""

KEEPING_LEVELS = ("none", "standards")
"""The methods under which most proteins may change, provided that the export is not normalised already."""

FEW_PROTEINS = 30
"""Below this, the proteins cannot be trusted to show what an unchanged one looks like."""

_STABLE_SHARE = 0.4
_WIDEST_SD = 3  # times the lower quartile of the proteins' standard deviations
_MOST_FEATURES = 6000
_FEWEST_VALUES = 20


def normalize(exp: xr.Dataset, method: str = "auto", *, standards: Sequence[str] | None = None) -> xr.Dataset:
    """Remove differences in loading and sensitivity between runs.

    Parameters
    ----------
    exp
        The experiment. It is not changed.
    method
        ``"auto"`` compares runs on the shared proteins that vary least, or on labelled reference peptides
        if there are any. ``"median"`` and ``"quantile"`` equalise whatever each run observed, which
        missing values bias. ``"standards"`` holds the named proteins constant. ``"none"`` does nothing.
    standards
        For ``"standards"``, the proteins known not to change.

    Returns
    -------
    xarray.Dataset
        A new experiment. Its ``normalization_shift`` is what was subtracted.
    """
    if method not in METHODS:
        raise InputError(f"There is no normalisation {method!r}. Choose from: {', '.join(METHODS)}.")
    if (method == "standards") != bool(standards):
        raise InputError("Normalising on standards needs both --normalize standards and --standard PROTEIN.")
    intensity = exp["intensity"].to_numpy()
    if method == "auto" and "heavy" in exp and exp["heavy"].notnull().any():
        method = "labelled references"
    if method in MAJORITY_METHODS and (count := len(protein_index(exp)[1])) < FEW_PROTEINS:
        warnings.warn(
            f"Normalising on only {count} proteins assumes that most of them do not change. "
            "If they may, use --normalize none or standards.",
            ProtmissWarning,
            stacklevel=2,
        )
    warn_if_normalised_already(exp, method)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # medians of empty rows and runs
        shift = np.nan_to_num(_shift(exp, intensity, method, standards))
    applied = xr.DataArray(shift, dims=("feature", "run")[-shift.ndim :])
    normalised = exp.assign(
        intensity=(("feature", "run"), intensity - shift),
        normalization_shift=applied + exp.get("normalization_shift", 0.0),
    )
    named = [standards] if isinstance(standards, str) else list(standards or [])
    return with_provenance(normalised, normalization={"method": method, "standards": named})


def warn_if_normalised_already(exp: xr.Dataset, method: str) -> None:
    """Warn if `method` is meant to keep differences between runs that the search program has removed."""
    facts = provenance(exp)
    if method not in KEEPING_LEVELS or not facts.get("is_normalised_by_program"):
        return
    remedy = "If most proteins may change, export again with the program's normalisation switched off."
    if raw := facts.get("raw_quantity"):
        remedy = (
            f"If most proteins may change, read {raw} instead: give read() quantity='raw', or --quantity raw."
        )
    warnings.warn(
        f"The quantity that was read ({facts['quantity']}) is one that its program normalises by default, "
        f"which removes any change that most proteins share. {remedy}",
        ProtmissWarning,
        stacklevel=3,
    )


def runs_may_shift(exp: xr.Dataset) -> bool:
    """Tell whether a model may refine the runs' levels, on the premise that most proteins do not change."""
    method = provenance(exp).get("normalization", {}).get("method", "auto")
    return method in MAJORITY_METHODS and len(protein_index(exp)[1]) >= FEW_PROTEINS


def _shift(
    exp: xr.Dataset, intensity: np.ndarray, method: str, standards: Sequence[str] | None
) -> np.ndarray:
    if method == "none":
        return np.zeros(intensity.shape[1])
    if method == "quantile":
        return _quantile_shift(intensity)
    if method == "labelled references":
        return _reference_shift(exp["heavy"].to_numpy(), protein_index(exp)[0])
    if method == "standards":
        return _polish(_standard_rows(exp, standards or []))
    rule = partial(_stable_shift, protein=protein_index(exp)[0]) if method == "auto" else _median_shift
    return _within_batches(intensity, exp["batch"].to_numpy(), rule) if is_isobaric(exp) else rule(intensity)


def _centred(shift: np.ndarray) -> np.ndarray:
    return shift - np.nanmean(shift)


def _median_shift(intensity: np.ndarray) -> np.ndarray:
    return _centred(np.array([np.nanmedian(run) for run in intensity.T]))


def _deviations(intensity: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return each value less its feature's level, the level being taken after `shift`."""
    return intensity - np.nanmean(intensity - shift, axis=1, keepdims=True)


def _polish(intensity: np.ndarray) -> np.ndarray:
    """Return run shifts from ratios within features, so that what a run missed does not bias them."""
    shift = np.zeros(intensity.shape[1])
    for _ in range(50):
        previous, shift = shift, _median_shift(_deviations(intensity, shift))
        if not np.nanmax(np.abs(shift - previous), initial=0) > 1e-4:
            break
    return shift


def _stable_shift(intensity: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Return run shifts from the shared features that vary least.

    Choosing the features and refitting the shifts in turn is least trimmed squares: it settles on the
    largest set of features that move together, even when that is only half of them.
    """
    shared = intensity[rows := _shared_rows(intensity)]
    if not len(shared):
        return _median_shift(intensity)
    overall = shift = _polish(shared)
    for _ in range(30):
        deviations = _deviations(shared, shift)
        spread = np.nanvar(deviations - shift, axis=1, ddof=1)
        stable = deviations[np.argsort(spread, kind="stable")[: max(int(_STABLE_SHARE * len(shared)), 5)]]
        enough = np.sum(~np.isnan(stable), axis=0) >= min(_FEWEST_VALUES, len(stable) / 2)
        previous, shift = shift, _centred(np.where(enough, np.nanmean(stable, axis=0), overall))
        if not np.nanmax(np.abs(shift - previous), initial=0) > 1e-4:
            break
    by_protein = pd.DataFrame(_deviations(shared, shift)).groupby(protein[rows]).median().to_numpy()
    return _weighted_shift(by_protein, shift)


def _weighted_shift(by_protein: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Refine run shifts on all proteins, each weighted by how little it varies.

    Otherwise a few proteins with many features decide, and in plasma those differ between patients.
    The weight tapers to nothing, since many small weights on one side would still pull the zero.
    """
    seen = ~np.isnan(by_protein)
    for _ in range(60):
        deviations = _deviations(by_protein, shift)
        variance = np.nanvar(deviations - shift, axis=1, ddof=1)
        quiet = np.nanquantile(variance, 0.25) + 1e-8
        taper = np.clip(1 - (variance / (_WIDEST_SD**2 * quiet)) ** 2, 0, None)
        weights = np.nan_to_num(taper / (variance + quiet))
        refined = weights @ np.nan_to_num(deviations) / (weights @ seen)
        previous, shift = shift, _centred(np.where(np.isnan(refined), shift, refined))
        if not np.nanmax(np.abs(shift - previous), initial=0) > 1e-4:
            break
    return shift


def _shared_rows(intensity: np.ndarray) -> np.ndarray:
    """Return the rows seen in most runs, topped up so that even a poor run has some."""
    seen = ~np.isnan(intensity)
    counts = seen.sum(axis=1)
    ranked = np.argsort(-counts, kind="stable")[: np.sum(counts > 1)]
    if not len(ranked):
        return ranked
    chosen = ranked[counts[ranked] >= counts[ranked[min(len(ranked) // 3, _MOST_FEATURES)]]]
    chosen = chosen[:: -(-len(chosen) // (4 * _MOST_FEATURES))]
    poor = np.flatnonzero(seen[chosen].sum(axis=0) < _FEWEST_VALUES)
    return np.unique(np.concatenate([chosen, *(ranked[seen[ranked, run]][:_FEWEST_VALUES] for run in poor)]))


def _within_batches(
    intensity: np.ndarray, batch: np.ndarray, rule: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Equalise the channels of each batch, which share their features, and then the batches."""
    codes, names = pd.factorize(batch)
    shift, means = np.empty(len(codes)), np.empty((len(intensity), len(names)))
    for k in range(len(names)):
        channels = intensity[:, codes == k]
        shift[codes == k] = rule(channels)
        means[:, k] = np.nanmean(channels - shift[codes == k], axis=1)
    return shift + np.nan_to_num(rule(means))[codes]


def _quantile_shift(intensity: np.ndarray) -> np.ndarray:
    grid = np.linspace(0, 1, max(np.sum(~np.isnan(intensity), axis=0).max(), 2))
    runs = [run[~np.isnan(run)] for run in intensity.T if not np.isnan(run).all()]
    target = sum(np.interp(grid, np.linspace(0, 1, len(run)), np.sort(run)) for run in runs) / len(runs)
    ranks = pd.DataFrame(intensity).rank()
    return intensity - np.interp(((ranks - 1) / (ranks.count() - 1)).to_numpy(), grid, target)


def _reference_shift(heavy: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Return how far each cell's labelled reference strays; for a gap, its protein's or else its run's."""
    by_run = _polish(heavy)
    strays = pd.DataFrame(_deviations(heavy, by_run))
    strays = strays.fillna(strays.groupby(protein).transform("median")).to_numpy()
    return np.where(np.isnan(strays), by_run, strays)


def _standard_rows(exp: xr.Dataset, standards: Sequence[str]) -> np.ndarray:
    proteins = exp["protein"].to_numpy()
    names = [standards] if isinstance(standards, str) else list(standards)
    for name in set(names).difference(proteins):
        nearest = [p for p in dict.fromkeys(proteins) if name in p][:3]
        nearest = nearest or difflib.get_close_matches(name, list(dict.fromkeys(proteins)))
        raise InputError(
            f"The standard {name!r} is not among the proteins (nearest: {', '.join(nearest) or 'none'}). "
            "Spell it as the input does; contaminants are dropped before normalising."
        )
    rows = exp["intensity"].to_numpy()[pd.Series(proteins).isin(names).to_numpy()]
    if (absent := np.isnan(rows).all(axis=0) & exp["intensity"].notnull().any("feature").to_numpy()).any():
        raise InputError(
            f"No standard was observed in these runs: {', '.join(exp['run'].to_numpy()[absent][:10])}. "
            "Name more standards, or choose another normalisation."
        )
    return rows
