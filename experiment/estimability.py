"""What the observed values alone can say about each protein and contrast."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
import xarray as xr

from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design


def contrast_support(exp: xr.Dataset, design: Design, contrasts: Sequence[Contrast]) -> dict[str, np.ndarray]:
    """Return ``status``, ``n_features`` and ``n_observed``, each as proteins by contrasts.

    A contrast is estimable for a protein when it lies in the row space of the observed design, with a level
    for every feature (O'Brien et al. 2018). The counts are over the runs that the contrast compares.
    """
    codes, proteins = protein_index(exp)
    by_protein = scipy.sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    seen = ~np.isnan(exp["intensity"].to_numpy()) & design.is_target
    estimable = _estimable(seen, by_protein, design, np.array([contrast.weights for contrast in contrasts]))

    shape = (len(proteins), len(contrasts))
    status, n_features, n_observed = np.empty(shape, object), np.empty(shape, int), np.empty(shape, int)
    for k, contrast in enumerate(contrasts):
        first, second = (seen[:, side].any(axis=1) for side in contrast.sides)
        in_first, in_second, in_both = (by_protein @ flags > 0 for flags in (first, second, first & second))
        status[:, k] = np.select(
            [estimable[:, k] & in_both, estimable[:, k], in_first & in_second, in_first | in_second],
            ["matched", "indirect", "unmatched", "one_sided"],
            "missing",
        )
        n_features[:, k] = by_protein @ (first | second)
        n_observed[:, k] = by_protein @ seen[:, contrast.sides.any(axis=0)].sum(axis=1)
    return {"status": status, "n_features": n_features, "n_observed": n_observed}


def seen_by_side(exp: xr.Dataset, design: Design, contrasts: Sequence[Contrast]) -> np.ndarray:
    """Tell whether each protein has a value on the condition's side of each contrast, and on the other."""
    seen = seen_in_runs(exp) & design.is_target
    sides = [[seen[:, side].any(axis=1) for side in contrast.sides] for contrast in contrasts]
    return np.moveaxis(np.array(sides), 0, -1)


def seen_in_runs(exp: xr.Dataset) -> np.ndarray:
    """Tell whether each protein has a value in each run."""
    codes = protein_index(exp)[0]
    by_protein = scipy.sparse.csr_array((np.ones(len(codes), bool), (codes, np.arange(len(codes)))))
    return by_protein @ ~np.isnan(exp["intensity"].to_numpy())


def _estimable(
    seen: np.ndarray, by_protein: scipy.sparse.csr_array, design: Design, weights: np.ndarray
) -> np.ndarray:
    rows, row_of_run = np.unique(design.matrix, axis=0, return_inverse=True)
    present = np.column_stack([seen[:, row_of_run.ravel() == row].any(axis=1) for row in range(len(rows))])
    # One feature seen with every design row settles all contrasts, which spares most proteins the algebra.
    complete = present[:, np.unique(row_of_run.ravel()[design.is_target])].all(axis=1)
    estimable = np.repeat((by_protein @ complete > 0)[:, None], len(weights), axis=1)
    unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    known: dict[bytes, np.ndarray] = {}
    for protein in np.flatnonzero(~estimable[:, 0]):
        pattern = present[by_protein.indices[by_protein.indptr[protein] : by_protein.indptr[protein + 1]]]
        key = pattern.tobytes()
        if key not in known:
            sums = pattern @ rows
            counts = np.maximum(pattern.sum(axis=1, keepdims=True), 1)
            information = (rows.T * pattern.sum(axis=0)) @ rows - (sums / counts).T @ sums
            values, vectors = np.linalg.eigh(information)
            blind = vectors[:, values < 1e-9 * max(values[-1], 1)]
            known[key] = np.linalg.norm(unit @ blind, axis=1) < 1e-6
        estimable[protein] = known[key]
    return estimable
