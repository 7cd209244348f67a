"""The gaps inside observed batches: their curve, and the values that fill them for the rest of a sweep."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri_exp

from protmiss.inference.kernels.badmm.features import Readings
from protmiss.models.parts.batch_gaps import GapCurve

CURVE = ("gap_threshold", "gap_width", "random_gap_share")

# Observed values are shared between the two nearest nodes, which blurs the curve by 0.01 log2.
_NODES_A_UNIT = 32
_SPARSE_SHARE = 0.6


@dataclass(frozen=True)
class SparseColumn:
    """A column of the design, with the proteins that have mostly gaps in its runs.

    Attributes
    ----------
    features, owner
        Those proteins' features, and each one's place in `proteins`.
    gaps, gap_owner
        The numbers of their gaps in these runs, and each one's place in `proteins`.
    """

    column: int
    proteins: np.ndarray
    features: np.ndarray
    owner: np.ndarray
    gaps: np.ndarray
    gap_owner: np.ndarray


@dataclass(frozen=True)
class Gaps:
    """Where the gaps are, and a histogram of each run's observed values, which are centred.

    Attributes
    ----------
    channels
        As in `Readings`, with the gaps counted as observed.
    """

    feature: np.ndarray
    run: np.ndarray
    channels: np.ndarray
    sparse: list[SparseColumn]
    node_run: np.ndarray
    node_value: np.ndarray
    node_count: np.ndarray


def gaps_of(readings: Readings, is_gap: np.ndarray, channels: np.ndarray, design: np.ndarray) -> Gaps:
    """Lay out the gaps that `is_gap` marks, as features by runs."""
    runs, nodes, counts = [], [], []
    for run, column in enumerate(readings.value.T):
        place = column[~np.isnan(column)] * _NODES_A_UNIT
        below = np.floor(place)
        own, member = np.unique(np.append(below, below + 1), return_inverse=True)
        runs.append(np.full(len(own), run))
        nodes.append(own / _NODES_A_UNIT)
        counts.append(np.bincount(member, np.append(below + 1 - place, place - below)))
    (feature, run_of_gap), sparse = np.nonzero(is_gap), _sparse_columns(readings, is_gap, design)
    return Gaps(feature, run_of_gap, channels, sparse, *map(np.concatenate, (runs, nodes, counts)))


def _sparse_columns(readings: Readings, is_gap: np.ndarray, design: np.ndarray) -> list[SparseColumn]:
    """Find the columns of the design in which some protein is mostly gaps."""
    found, is_seen, protein = [], ~np.isnan(readings.value), readings.protein
    feature, run = np.nonzero(is_gap)
    for column, is_in in enumerate(design.T != 0):
        seen, lost = (np.bincount(protein, cells[:, is_in].sum(axis=1)) for cells in (is_seen, is_gap))
        is_sparse = lost > _SPARSE_SHARE * (seen + lost)
        if is_sparse.any():
            place, features = np.cumsum(is_sparse) - 1, np.flatnonzero(is_sparse[protein])
            own = np.flatnonzero(is_sparse[protein[feature]] & is_in[run])
            owners = place[protein[features]], place[protein[feature[own]]]
            found.append(SparseColumn(column, np.flatnonzero(is_sparse), features, owners[0], own, owners[1]))
    return found


def log_gap(curve: GapCurve, run: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the log probability of a gap in cells with this mean and variance."""
    faint = ndtr((curve.threshold[run] - mean) / np.sqrt(curve.width**2 + variance))
    return np.log(curve.random_share + (1 - curve.random_share) * faint)


def draw_values(
    curve: GapCurve, run: np.ndarray, mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw each gap's value from its cell's distribution if lost at random, or else from its lower part."""
    spread = np.sqrt(curve.width**2 + variance)
    log_faint = log_ndtr((curve.threshold[run] - mean) / spread)
    is_faint = rng.random(len(run)) < expit(log_faint - logit(curve.random_share))
    score = ndtri_exp(is_faint * log_faint - rng.standard_exponential(len(run)))
    noise = np.sqrt(variance) * curve.width * rng.standard_normal(len(run))
    return mean + (variance * score + noise) / spread
