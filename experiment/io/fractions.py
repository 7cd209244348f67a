"""Merging the fractions of a sample, by summing them."""

import warnings

import numpy as np
import pandas as pd

from protmiss.experiment.errors import ProtmissWarning
from protmiss.experiment.io.names import listing
from protmiss.experiment.sheet_cells import says_unknown

_IDENTITY = (
    "condition",
    "subject",
    "replicate",
    "bioreplicate",
    "technical_replicate",
    "sample",
    "export_group",
    "mixture",
    "channel",
)


def sample_numbers(files: pd.DataFrame) -> np.ndarray:
    """Number the samples, in order of appearance. The fractions of one sample share a number."""
    if "listed_as" in files and files["listed_as"].duplicated().any():
        return pd.factorize(files["listed_as"])[0]
    if "fraction" not in files or files["fraction"].nunique() < 2:
        return np.arange(len(files))

    def grouped(names: list[str]) -> pd.Series:
        return files.groupby(names, sort=False).ngroup() if names else pd.Series(0, files.index)

    def most_fractions(names: list[str]) -> int:
        return int(files["fraction"].groupby(grouped(names)).nunique().max())

    def repeats(names: list[str]) -> pd.Series:
        return files.groupby([grouped(names), files["fraction"]]).cumcount()

    def count(names: list[str]) -> int:
        return int((repeats(names).groupby(grouped(names)).max() + 1).sum())

    identity = [name for name in (*_IDENTITY, *["batch"] * ("channel" in files)) if name in files]
    if (most := most_fractions(identity)) == 1:
        return np.arange(len(files))
    # Another column tells samples apart only where a fraction recurs, and not if it splits their fractions,
    # as an injection order or a remark on one file would.
    others = [
        name
        for name in files.columns.drop([*identity, "fraction"])
        if most_fractions([*identity, name]) == most
    ]
    for name in sorted(others, key=lambda name: (repeats([*identity, name]).sum(), count([*identity, name]))):
        finer = [*identity, name]
        is_remark = says_unknown(files[name]).any() and count(finer) > count(identity)
        if repeats(finer).sum() < repeats(identity).sum() and most_fractions(finer) == most and not is_remark:
            identity = finer
    sample, repeat = grouped(identity), repeats(identity)
    if repeat.any():
        warnings.warn(
            "Some runs agree in their fraction and in every column that describes the sample. They were "
            "taken as replicates and put together in the order listed. To say which fractions belong "
            "together, add a column named sample to the sample table.",
            ProtmissWarning,
            stacklevel=2,
        )
    return pd.factorize(sample * len(files) + repeat)[0]


def warn_if_not_numbered(files: pd.DataFrame, sample: np.ndarray, source_name: str) -> None:
    """Warn of summed fractions with names such as ``cyto`` and ``nuc``, which are often to be compared."""
    if "fraction" not in files:
        return
    is_known = ~says_unknown(files["fraction"]).to_numpy()
    labels = files["fraction"][is_known].astype(str)
    # F1 and F2 are numbered, but not S100 and P100, a supernatant and a pellet.
    series = labels.str.casefold().str.replace(r"\d+(\.\d+)?", "0", regex=True)
    if (is_named := series.groupby(sample[is_known]).transform("nunique") > 1).any():
        names = listing(list(labels[is_named].unique()), 8)
        warnings.warn(
            f"{source_name} has fractions that are not numbered: {names}. "
            f"They were summed, which made {sample.max() + 1:,} runs of {len(files):,}. If they are separate "
            "samples, rename the column fraction, to compartment for example.",
            ProtmissWarning,
            stacklevel=2,
        )


def sum_fractions(grid: np.ndarray, positions: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return one column a sample: the sum of the columns at its `positions`, missing if they all are."""
    if sample.max() + 1 == len(sample):
        return grid if np.array_equal(positions, np.arange(grid.shape[1])) else grid[:, positions]
    total = np.zeros((len(grid), sample.max() + 1))
    for position, number in zip(positions, sample, strict=True):
        total[:, number] += np.nan_to_num(grid[:, position])
    total[total == 0] = np.nan
    return total


def was_looked_for(grid: np.ndarray, files: pd.DataFrame, sample: np.ndarray) -> np.ndarray | None:
    """Tell, by feature and sample, whether the fraction that holds most of the feature was run."""
    if "fraction" not in files or sample.max() + 1 == len(sample):
        return None
    fraction, names = pd.factorize(files["fraction"])
    was_run = np.zeros((len(names), sample.max() + 1), dtype=bool)
    was_run[fraction, sample] = True
    # Labels of each sample's own, such as a running number, do not say where a peptide elutes.
    if was_run.all() or was_run.sum(axis=1).max() == 1:
        return None
    totals = np.nan_to_num(sum_fractions(grid, files.index.to_numpy(), fraction))
    return was_run[(totals / was_run.sum(axis=1)).argmax(axis=1)] | ~totals.any(axis=1, keepdims=True)
