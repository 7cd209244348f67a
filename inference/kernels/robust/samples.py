"""Updates of what varies between samples: replicates, subjects, technical replicates and run offsets."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from protmiss.inference.kernels.robust.data import sum_by_protein
from protmiss.inference.kernels.robust.effects import update_effects
from protmiss.inference.kernels.robust.evidence import draw_effects, sum_rows
from protmiss.inference.kernels.robust.scales import update_effect_scales
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import stream


def update_samples(sweep: Sweep, precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Update the proteins' terms given their features, and return the change, samples by proteins.

    The replicates are integrated out while their scales, the run offsets and everything above them move.
    """
    state, layers = sweep.state, sweep.data.layers
    precision, pull = sum_by_protein(precision, layers), sum_by_protein(pull, layers)
    if "replicate" not in state:
        return _update_above_replicates(sweep, precision, pull)
    old = state["replicate"]
    pull += precision * old
    variance = update_effect_scales(sweep, "replicate", precision, pull)
    shrinkage = 1 / (1 + variance * precision)
    change = _update_above_replicates(sweep, precision * shrinkage, pull * shrinkage)
    state["replicate"] = draw_effects(precision, pull, change, variance, stream(sweep.rng))
    return change + state["replicate"] - old


def _update_above_replicates(sweep: Sweep, precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
    data, state = sweep.data, sweep.state
    change = np.repeat(_update_offsets(sweep, precision, pull, data.terms.sample), data.proteins, axis=1)
    if "subject" not in state and len(data.group_loadings) == len(data.design.terms):
        return change
    pull = pull - precision * change
    if "subject" not in state:
        alone, no_variance = np.arange(len(pull)), np.zeros(data.proteins, np.float32)
        return change + _update_design(sweep, precision, pull, alone, no_variance)

    subject, old = data.terms.by_protein["subject"][data.sample_run], state["subject"]
    pull += precision * old[subject]
    by_subject = sum_rows(precision, subject)
    variance = update_effect_scales(sweep, "subject", by_subject, sum_rows(pull, subject))
    moved = _update_design(sweep, precision, pull, subject, variance)
    new = draw_effects(
        by_subject,
        sum_rows(pull - precision * moved, subject),
        np.zeros_like(old),
        variance,
        stream(sweep.rng),
    )
    # What all proteins of a subject share may equally sit in its runs' offsets; trading changes no mean.
    prior = np.broadcast_to(1 / variance, new.shape)
    state["subject"] = new - _update_offsets(sweep, prior, prior * new, data.terms.by_protein["subject"])
    return change + moved + (new - old)[subject]


def _update_design(
    sweep: Sweep, precision: np.ndarray, pull: np.ndarray, subject: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Update every term's effects and the protein's level together, with the subjects integrated out."""
    data, state = sweep.data, sweep.state
    basis, matrix = data.sample_basis, data.design.matrix[data.sample_run]
    loadings = {term: basis.T @ matrix[:, columns] for term, columns in data.design.terms.items()}
    level = basis.sum(axis=0), sweep["protein_sd"] ** 2, state["protein_level"] - sweep["mean_level"]
    evidence = _design_evidence(precision, pull, basis, subject, variance)
    change, level_change, _ = update_effects(sweep, *evidence, loadings, basis[data.terms.sample], level)
    state["protein_level"] += level_change
    state["level"] += level_change[data.protein]
    return (basis @ change).astype(np.float32)


def _update_offsets(sweep: Sweep, precision: np.ndarray, pull: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Draw a change in the offsets of the runs in each `row` of the evidence, and return it as a column."""
    if not sweep.moves("run_offset"):
        return np.zeros((len(pull), 1), np.float32)
    offsets, prior = sweep.state["run_offset"], sweep.data.priors.run_offset_sd**-2
    total = precision.sum(axis=1) + prior * np.bincount(row)
    change = (pull.sum(axis=1) - prior * np.bincount(row, offsets)) / total
    change += sweep.rng.standard_normal(len(total)) / np.sqrt(total)
    offsets += change[row]
    return change.astype(np.float32)[:, None]


@contextmanager
def technical_replicates_merged(
    sweep: Sweep, precision: np.ndarray, pull: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the evidence by sample and feature, with each feature's effect in each sample integrated out.

    That effect caps what repeated runs of a sample can say. It is drawn on leaving, from the pull as it
    is then.
    """
    sample, state = sweep.data.terms.sample, sweep.state
    pull -= precision * _update_offsets(sweep, precision, pull, np.arange(len(pull)))
    precision, pull = sum_rows(precision, sample), sum_rows(pull, sample)
    pull += precision * state["feature_sample"]
    variance = update_effect_scales(sweep, "feature_sample", precision, pull)
    shrinkage = 1 / (1 + variance * precision)
    pull *= shrinkage
    yield precision * shrinkage, pull
    state["feature_sample"] = draw_effects(
        precision, pull / shrinkage, np.zeros_like(pull), variance, stream(sweep.rng)
    )


@vectorised
def _design_evidence(
    precision: np.ndarray, pull: np.ndarray, basis: np.ndarray, subject: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the evidence on each protein's coordinates in `basis`, with subject effects integrated out."""
    proteins, size = len(variance), basis.shape[1]
    matrices, vectors = np.zeros((size, size, proteins)), np.zeros((size, proteins))
    for person in range(subject.max() + 1):
        cross, spread, total_pull = np.zeros((size, proteins)), np.zeros(proteins), np.zeros(proteins)
        for s in range(len(subject)):
            if subject[s] != person:
                continue
            for i in range(proteins):
                spread[i] += precision[s, i]
                total_pull[i] += pull[s, i]
            for a in range(size):
                loading = basis[s, a]
                for i in range(proteins):
                    cross[a, i] += loading * precision[s, i]
                    vectors[a, i] += loading * pull[s, i]
                for b in range(a + 1):
                    product = loading * basis[s, b]
                    for i in range(proteins):
                        matrices[a, b, i] += product * precision[s, i]
        for i in range(proteins):
            spread[i] = variance[i] / (1 + variance[i] * spread[i])
        for a in range(size if variance[0] > 0 else 0):
            for i in range(proteins):
                vectors[a, i] -= spread[i] * cross[a, i] * total_pull[i]
            for b in range(a + 1):
                for i in range(proteins):
                    matrices[a, b, i] -= spread[i] * cross[a, i] * cross[b, i]
    return matrices, vectors
