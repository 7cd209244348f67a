"""Random subsets of an experiment's proteins, all taken from one order that no seed changes."""

import warnings

import numpy as np
import xarray as xr

from protmiss.experiment.dataset import measured_mask, protein_index, with_provenance
from protmiss.experiment.errors import InputError, ProtmissWarning


def shuffled_proteins(exp: xr.Dataset, *, with_leaders: bool = True) -> np.ndarray:
    """Return the protein numbers in a random order.

    The leaders are one with several features and one with a gap, if there are any. They come first, so that
    the leading proteins support every term that the whole does.
    """
    codes = protein_index(exp)[0]
    sizes = np.bincount(codes)
    order = np.random.default_rng(0).permutation(len(sizes))
    if not with_leaders:
        return order
    has_gap = (np.isnan(exp["intensity"].to_numpy()) & measured_mask(exp)).any(axis=1)
    leaders = np.unique([np.argmax(flags[order]) for flags in (sizes > 1, np.bincount(codes, has_gap) > 0)])
    return np.concatenate([order[leaders], np.delete(order, leaders)])


def proteins_within(exp: xr.Dataset, cells: int, least: int = 1) -> np.ndarray:
    """Return the numbers of as many random proteins as have `cells` cells in all, but `least` at least."""
    order = shuffled_proteins(exp)
    totals = np.cumsum(np.bincount(protein_index(exp)[0])[order]) * exp.sizes["run"]
    return order[: max(int(np.searchsorted(totals, cells, "right")), least)]


def random_proteins(exp: xr.Dataset, count: int | None) -> xr.Dataset:
    """Return `count` random proteins, or all if None. Every model and seed gets the same ones."""
    codes, names = protein_index(exp)
    if count is not None and (not isinstance(count, int | np.integer) or count < 1):
        raise InputError(f"A subset cannot have {count!r} proteins. Give a whole number, 1 or more.")
    if count is None or count >= len(names):
        return exp
    warnings.warn(
        f"Only {count:,} random proteins of {len(names):,} are fitted. Leave out --subset to fit all.",
        ProtmissWarning,
        stacklevel=3,
    )
    chosen = shuffled_proteins(exp, with_leaders=False)[:count]
    return with_provenance(exp.isel(feature=np.isin(codes, chosen)), subset=int(count))
