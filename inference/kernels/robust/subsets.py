"""The proteins with many gaps, laid out for the updates that only they need. Arguments are as in `Data`."""

import math
from typing import NamedTuple

import numpy as np

PATCHY_CANDIDATES = 6
_PATCHY_SAMPLES, _PATCHY_SHARE, _BRIGHT_SHARE = 4, 0.15, 0.05
_FAR = 3.0  # in log2: many times the usual noise


class Patchy(NamedTuple):
    """Some proteins that many samples lack, and their features.

    Attributes
    ----------
    owner, layers
        Each feature's place in `proteins`, and the layers that these features make by themselves.
    is_empty
        Samples by proteins.
    """

    proteins: np.ndarray
    features: np.ndarray
    owner: np.ndarray
    layers: np.ndarray
    is_empty: np.ndarray


class SparseCells(NamedTuple):
    """The proteins that have a sparse group, and the measured cells of those groups.

    Attributes
    ----------
    samples
        For each protein, the number of its samples, less those of sparse groups in which it was not measured.
    is_sparse, start
        For each of `proteins` and each group: whether it is sparse, and, flattened, where its cells begin.
    run, feature, ends_sample
        For each cell: its place, and whether it is the protein's last in its sample.
    """

    proteins: np.ndarray
    samples: np.ndarray
    is_sparse: np.ndarray
    start: np.ndarray
    run: np.ndarray
    feature: np.ndarray
    ends_sample: np.ndarray


def patchy_batches(
    is_empty: np.ndarray, protein: np.ndarray, layers: np.ndarray, brightness: np.ndarray, most: int
) -> list[Patchy]:
    """Return the brightest few patchy proteins, and then all in batches of about `most` features."""
    sizes = np.bincount(protein)
    found = np.flatnonzero(is_empty.sum(axis=0) >= max(_PATCHY_SAMPLES, _PATCHY_SHARE * len(is_empty)))
    found = found[np.argsort(-(np.bincount(protein, brightness) / sizes)[found], kind="stable")]
    before = np.cumsum(sizes[found]) - sizes[found]
    count, batches = min(math.ceil(sizes[found].sum() / most), len(found)), []
    for unsorted in [found[before < _BRIGHT_SHARE * most], *(found[k::count] for k in range(count))]:
        features = np.flatnonzero(np.isin(protein, proteins := np.sort(unsorted)))
        own_layers = np.unique(np.searchsorted(features, layers)).astype(np.uint64)
        owner = np.searchsorted(proteins, protein[features])
        batches.append(Patchy(proteins, features, owner, own_layers, is_empty.take(proteins, axis=1)))
    return batches if count else []


def far_groups(intensity: np.ndarray, is_seen: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Tell, as features by groups, where half the values or more are far from the feature's median.

    They are a large change or false matches, and the block update cannot cross from one to the other.
    """
    ordered = np.sort(np.where(is_seen, intensity, np.finfo(intensity.dtype).max), axis=0)
    median = np.take_along_axis(ordered, is_seen.sum(axis=0, keepdims=True) // 2, axis=0)
    is_far = is_seen & (np.abs(intensity - median) > _FAR)
    members = [group == k for k in range(group.max() + 1)]
    return np.column_stack(
        [2 * is_far[runs].sum(axis=0) >= is_seen[runs].sum(axis=0).clip(1) for runs in members]
    )


def find_sparse_cells(
    sparse: np.ndarray, sign: np.ndarray, protein: np.ndarray, group: np.ndarray, sample: np.ndarray
) -> SparseCells:
    """List the cells of the sparse groups, by protein, group and sample."""
    proteins, groups = np.flatnonzero(sparse.any(axis=1)), sparse.shape[1]
    run, feature = np.nonzero(sparse[protein].T[group] & (sign != 0))
    pair = np.searchsorted(proteins, protein[feature]) * groups + group[run]
    order = np.argsort(place := pair * len(sample) + sample[run], kind="stable")
    start = np.searchsorted(pair[order], np.arange(len(proteins) * groups + 1))
    cells = run[order].astype(np.uint32), feature[order].astype(np.uint32)
    ends_sample, sample_group = (
        np.diff(place[order], append=-1) != 0,
        group[np.unique(sample, return_index=True)[1]],
    )
    samples = np.bincount(pair[order][ends_sample] // groups, minlength=len(proteins))
    samples += np.sum(~sparse[proteins][:, sample_group], axis=1)
    return SparseCells(proteins, samples, sparse[proteins], start, *cells, ends_sample)
