"""A random subset of an experiment's proteins, on which to try a slow model."""

import warnings

import numpy as np
import xarray as xr

from protmiss.experiment.dataset import protein_index, with_provenance
from protmiss.experiment.errors import InputError, ProtmissWarning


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
    chosen = np.random.default_rng(0).permutation(len(names))[:count]
    return with_provenance(exp.isel(feature=np.isin(codes, chosen)), subset=int(count))
