"""The batches of a TMT or iTRAQ experiment, and which features each one missed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

from protmiss.experiment.dataset import make_experiment, measured_mask, protein_index, sample_table
from protmiss.experiment.errors import InputError
from protmiss.experiment.sample_columns import SampleColumns


@dataclass(frozen=True)
class Batches:
    """Which batch each run belongs to, and what each feature showed there.

    Attributes
    ----------
    of_run, is_reference
        Each run's batch number, and whether it is a reference channel.
    mean
        Features by batches: the mean of the observed channels, NaN if there is none.
    is_missing
        Features by batches: looked for, and absent from every channel.
    """

    names: np.ndarray
    of_run: np.ndarray
    is_reference: np.ndarray
    mean: np.ndarray
    is_missing: np.ndarray

    @property
    def size(self) -> np.ndarray:
        """The number of channels in each batch."""
        return np.bincount(self.of_run)

    @property
    def is_observed(self) -> np.ndarray:
        """Features by batches: seen in at least one channel."""
        return ~np.isnan(self.mean)

    @property
    def feature_mean(self) -> np.ndarray:
        """Each feature's mean over the batches that saw it, NaN if none did."""
        count = self.is_observed.sum(axis=1)
        return np.nansum(self.mean, axis=1) / np.where(count, count, np.nan)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum a matrix whose columns are runs within each batch."""
        return np.ascontiguousarray((self._members @ values.T).T)

    @cached_property
    def _members(self) -> scipy.sparse.csr_array:
        return _members(self.of_run)


def batches_of(exp: xr.Dataset) -> Batches:
    """Return the batches of an experiment, refusing one that has none or uses a channel twice."""
    samples = sample_table(exp)
    if "batch" not in samples:
        raise InputError(
            "The model badmm is for TMT and iTRAQ data, and the sample table has no 'batch' column. "
            "Add the columns batch and channel, or choose another model."
        )
    if (sheet := SampleColumns.of(exp)).header is not None:  # older results keep the batches that they had
        sheet.refuse_unknown("batch")
    if "channel" in samples and (twice := samples.duplicated(["batch", "channel"], keep=False)).any():
        batch, channel = samples.loc[twice, ["batch", "channel"]].iloc[0]
        runs = samples.loc[(samples["batch"] == batch) & (samples["channel"] == channel), "run"]
        raise InputError(
            f"The sample table gives channel {channel!r} of batch {batch!r} to the runs {', '.join(runs)}. "
            "Give each channel of a batch once; a second injection of the same mixture is another batch."
        )
    of_run, names = pd.factorize(samples["batch"])
    is_reference = np.asarray(samples.get("is_reference", np.zeros(len(samples))), dtype=bool)
    intensity = exp["intensity"].to_numpy()
    count, total, measured = (
        np.ascontiguousarray(values @ _members(of_run).T)
        for values in (~np.isnan(intensity), np.nan_to_num(intensity), measured_mask(exp))
    )
    mean, is_missing = total / np.where(count, count, np.nan), (count == 0) & (measured > 0)
    return Batches(np.asarray(names, dtype=object), of_run, is_reference, mean, is_missing)


def _members(of_run: np.ndarray) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(of_run)), (of_run, np.arange(len(of_run)))))


def features_as_proteins(exp: xr.Dataset) -> xr.Dataset:
    """Return the experiment with every feature as a protein of its own, named after the feature."""
    return exp.assign_coords(protein=("feature", exp["feature"].to_numpy()))


def protein_rows(exp: xr.Dataset) -> xr.Dataset:
    """Return one row a protein: in each batch, its features' mean level plus their median profile."""
    protein, names = protein_index(exp)
    if len(names) == len(protein):
        return exp
    batches = batches_of(exp)
    level = batches.mean[:, batches.of_run]
    profile = pd.DataFrame(exp["intensity"].to_numpy() - level).groupby(protein).median()
    values = profile + pd.DataFrame(level).groupby(protein).mean()
    measured = pd.DataFrame(measured_mask(exp)).groupby(protein).any()
    return make_experiment(values.to_numpy(), names, names, sample_table(exp), measured=measured.to_numpy())


def require_flags(**options: object) -> None:
    """Refuse an option that is neither true nor false."""
    for name, value in options.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"The option {name} cannot be {value!r}. Give true or false.")
