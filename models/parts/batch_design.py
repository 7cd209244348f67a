"""What a design can estimate once batches are allowed for, and the levels at which it is replicated."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.contrasts import Contrast, resolve_contrasts
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.estimability import seen_in_runs
from protmiss.models.parts.batches import Batches, batches_of

_NAMED = 5


def has_peptide_rows(exp: xr.Dataset) -> bool:
    """Tell whether any protein has more than one feature."""
    return len(protein_index(exp)[1]) < exp.sizes["feature"]


def replicate_levels(exp: xr.Dataset, design: Design) -> dict[str, np.ndarray]:
    """Return the groupings of runs in which a protein has an effect of its own, as a number for each run.

    They are ``subject``, ``sample`` and ``run``. One is left out if it equals a finer one, if the formula
    already tells its groups apart, or, for ``run``, if no protein has two features to tell it from noise.
    Reference channels belong to no subject or sample, and have -1 there.
    """
    target = design.is_target
    fixed = np.column_stack([target, design.matrix])[target]
    levels = {}
    finer = np.arange(len(target))
    if has_peptide_rows(exp) and _rank(fixed) < target.sum():
        levels["run"] = finer
    for name, codes in {"sample": design.sample, "subject": design.subject}.items():
        groups = np.full(len(target), -1)
        groups[target] = pd.factorize(codes[target])[0]
        count = groups.max() + 1
        within = fixed - pd.DataFrame(fixed).groupby(groups[target]).transform("mean").to_numpy()
        if count < len(np.unique(finer[target])) and count + _rank(within) > _rank(fixed):
            is_subject = len(np.unique(design.subject[target])) == count
            levels["subject" if is_subject else name] = groups
        finer = codes
    return levels


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-8))


def warn_of_weak_design(design: Design, batches: Batches) -> None:
    """Warn of comparisons that no batch holds, and of a design without replicates."""
    if design.replicate_df <= 0:
        _warn("No condition has a second sample, so the intervals describe these samples only.")
    try:
        contrasts = resolve_contrasts(design)
    except InputError:
        return
    weights = np.array([contrast.weights for contrast in contrasts])
    direct = _within_batches(design, batches, design.is_target[None], weights)[0]
    if direct.all():
        return
    bridged = _within_batches(design, batches, np.ones((1, len(design.is_target)), bool), weights)[0]
    outlooks = {
        "Only the reference channels link the two sides of {}: the estimate holds if the reference is the "
        "same material in every batch, and any difference in how the batches were prepared is part of it.": (
            bridged & ~direct
        ),
        "Nothing links the two sides of {}: the estimate compares whole batches, takes their effects to be "
        "random, and is far less precise.": ~bridged,
        "Still estimated within batches: {}.": direct,
    }
    sentences = [text.format(_names(contrasts, chosen)) for text, chosen in outlooks.items() if chosen.any()]
    _warn(
        " ".join([f"In this design {design.factor or 'the formula'} is confounded with batch.", *sentences])
    )


def _warn(message: str) -> None:
    warnings.warn(message, ProtmissWarning, stacklevel=4)


def _names(contrasts: Sequence[Contrast], chosen: np.ndarray) -> str:
    names = [repr(contrast.name) for contrast, wanted in zip(contrasts, chosen, strict=True) if wanted]
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")


def batch_status(exp: xr.Dataset, design: Design, contrasts: Sequence[Contrast]) -> np.ndarray:
    """Return the ``status`` of each protein and contrast, counting only comparisons within a batch.

    ``matched``: a batch saw the protein on both sides. ``indirect``: other conditions or the reference
    channels link the sides. ``unmatched``: the sides were seen only in batches that nothing links.
    """
    batches = batches_of(exp)
    seen = seen_in_runs(exp)
    patterns, pattern_of = np.unique(seen, axis=0, return_inverse=True)
    estimable = _within_batches(design, batches, patterns, np.array([c.weights for c in contrasts]))
    status = np.empty(estimable.shape, object)
    for k, contrast in enumerate(contrasts):
        first, second = (batches.totals(patterns & side) > 0 for side in contrast.sides)
        together, first, second = (first & second).any(axis=1), first.any(axis=1), second.any(axis=1)
        status[:, k] = np.select(
            [estimable[:, k] & together, estimable[:, k], first & second, first | second],
            ["matched", "indirect", "unmatched", "one_sided"],
            "missing",
        )
    return status[pattern_of.ravel()]


def _within_batches(
    design: Design, batches: Batches, patterns: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Tell, for each pattern of observed runs, which contrasts survive a free level for every batch."""
    rows = np.column_stack([design.matrix, batches.is_reference])
    unit = np.pad(weights, ((0, 0), (0, 1))) / np.linalg.norm(weights, axis=1, keepdims=True)
    estimable = np.empty((len(patterns), len(weights)), bool)
    for number, seen in enumerate(patterns):
        sums = np.zeros((len(batches.names), rows.shape[1]))
        np.add.at(sums, batches.of_run[seen], rows[seen])
        counts = np.bincount(batches.of_run[seen], minlength=len(sums)).clip(1)
        values, vectors = np.linalg.eigh(rows[seen].T @ rows[seen] - (sums.T / counts) @ sums)
        blind = vectors[:, values < 1e-9 * max(values[-1], 1)]
        estimable[number] = np.linalg.norm(unit @ blind, axis=1) < 1e-6
    return estimable
