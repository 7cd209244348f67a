"""Updates of what varies between samples: replicates, subjects, technical replicates and run offsets."""

import numpy as np

from protmiss.inference.kernels.robust.data import repeat_by_feature, sum_by_protein
from protmiss.inference.kernels.robust.effects import Block, update_effects
from protmiss.inference.kernels.robust.evidence import absorb, draw_effects, integrate_out, sum_evidence
from protmiss.inference.kernels.robust.scales import update_term_scales, variances_of
from protmiss.inference.kernels.robust.sweep import Evidence, Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.updates.edits import walk_along


def update_samples(sweep: Sweep, with_priors: bool = False) -> None:
    """Update the proteins' terms given their features.

    The replicates are integrated out while their scales, the run offsets and everything above them move.
    """
    data, by_sample, replicates = sweep.data, sweep.work.by_sample, sweep.state.terms.get("replicate")
    evidence = Evidence(*(sum_by_protein(part, data.layers) for part in by_sample))
    each = np.arange(len(data.sample_run))
    if replicates is None:
        moved = _update_above_replicates(sweep, evidence, with_priors)
    else:
        evidence = sum_evidence(evidence, each, replicates)
        if with_priors:
            update_term_scales(sweep, "replicate", evidence)
        variance = variances_of(sweep, "replicate")
        moved = _update_above_replicates(sweep, integrate_out(evidence, variance), with_priors)
        draw_effects(evidence, variance, moved, replicates, sweep.key())
    if "feature_sample" in sweep.state.terms:
        absorb(by_sample, repeat_by_feature(moved, data.layers), each)


def update_samples_and_priors(sweep: Sweep) -> None:
    """Update the samples as above, each term after its scales."""
    update_samples(sweep, with_priors=True)


def _update_above_replicates(sweep: Sweep, evidence: Evidence, with_priors: bool) -> np.ndarray:
    """Return the change, samples by proteins."""
    data, subjects = sweep.data, sweep.state.terms.get("subject")
    change = np.repeat(_update_offsets(sweep, evidence, data.terms.sample), data.proteins, axis=1)
    if subjects is None and len(data.group_loadings) == len(data.design.terms):
        return change
    absorb(evidence, change, each := np.arange(len(change)))
    if subjects is None:
        return change + _update_design(
            sweep, evidence, each, np.zeros(data.proteins, np.float32), with_priors
        )

    subject = data.terms.by_protein["subject"][data.sample_run]
    absorb(evidence, -subjects, subject)
    own = np.zeros_like(subjects)
    if with_priors:
        update_term_scales(sweep, "subject", sum_evidence(evidence, subject, own))
    variance = variances_of(sweep, "subject")
    absorb(evidence, moved := _update_design(sweep, evidence, subject, variance, with_priors), each)
    draw_effects(sum_evidence(evidence, subject, own), variance, own, subjects, sweep.key())
    # What all proteins of a subject share may equally sit in its runs' offsets; trading changes no mean.
    prior = np.broadcast_to(1 / variance, subjects.shape)
    subjects -= _update_offsets(sweep, Evidence(prior, prior * subjects), data.terms.by_protein["subject"])
    return change + moved + own[subject]


def _update_design(
    sweep: Sweep, evidence: Evidence, subject: np.ndarray, variance: np.ndarray, with_priors: bool
) -> np.ndarray:
    """Update every term's effects and the protein's level together, with the subjects integrated out."""
    data = sweep.data
    basis, matrix = data.sample_basis, data.design.matrix[data.sample_run]
    loadings = {term: basis.T @ matrix[:, columns] for term, columns in data.design.terms.items()}
    block = Block(loadings, basis.sum(axis=0), basis[data.terms.sample])
    change, _ = update_effects(
        sweep, _design_evidence(evidence, basis, subject, variance), block, with_priors
    )
    return (basis @ change).astype(np.float32)


def _update_offsets(sweep: Sweep, evidence: Evidence, row: np.ndarray) -> np.ndarray:
    """Draw a change in the offsets of the runs in each `row` of the evidence, and return it as a column."""
    if edits := sweep.edits_of("run_offset"):
        precision, information = (part.sum(axis=1, dtype=float) for part in evidence)
        label, directions = f"offsets of {len(precision)}", np.eye(len(precision))[:, row]
        change = walk_along(
            edits,
            label,
            "run_offset",
            sweep.state.run_offset,
            directions,
            lambda d: d @ (information - precision * d / 2),
        )
        sweep.state.run_offset[:] += change[row]
        return change.astype(np.float32)[:, None]
    if "run_offset" not in sweep.moving:
        return np.zeros((len(evidence.precision), 1), np.float32)
    offsets, prior = sweep.state.run_offset, sweep.data.priors.run_offset_sd**-2
    total = evidence.precision.sum(axis=1) + prior * np.bincount(row)
    change = (evidence.information.sum(axis=1) - prior * np.bincount(row, offsets)) / total
    change += sweep.rng.standard_normal(len(total)) / np.sqrt(total)
    offsets += change[row]
    return change.astype(np.float32)[:, None]


def merge_technical_replicates(sweep: Sweep) -> None:
    """Work out the evidence by sample, with each feature's effect in each sample integrated out.

    That effect caps what repeated runs of a sample can say. The runs' offsets and its scales move first.
    """
    by_run, sample = sweep.work.by_run, sweep.data.terms.sample
    by_run.information[:] -= by_run.precision * _update_offsets(sweep, by_run, np.arange(len(sample)))
    evidence = sum_evidence(by_run, sample, sweep.state.terms["feature_sample"])
    update_term_scales(sweep, "feature_sample", evidence)
    left = integrate_out(evidence, variances_of(sweep, "feature_sample"))
    sweep.work.by_sample.precision[:], sweep.work.by_sample.information[:] = left


def draw_technical_replicates(sweep: Sweep) -> None:
    """Draw each feature's effect in each sample, from the evidence as the other updates have left it."""
    effects, variance = sweep.state.terms["feature_sample"], variances_of(sweep, "feature_sample")
    precision = sum_evidence(sweep.work.by_run, sweep.data.terms.sample, effects).precision
    evidence = Evidence(precision, sweep.work.by_sample.information * (1 + variance * precision))
    draw_effects(evidence, variance, np.zeros_like(effects), effects, sweep.key())


@vectorised
def _design_evidence(
    evidence: Evidence, basis: np.ndarray, subject: np.ndarray, variance: np.ndarray
) -> Evidence:
    """Return the evidence on each protein's coordinates in `basis`, with subject effects integrated out."""
    precision, information = evidence
    proteins, size = len(variance), basis.shape[1]
    matrices, vectors = np.zeros((size, size, proteins)), np.zeros((size, proteins))
    for person in range(subject.max() + 1):
        cross, spread, total = np.zeros((size, proteins)), np.zeros(proteins), np.zeros(proteins)
        for s in range(len(subject)):
            if subject[s] != person:
                continue
            for i in range(proteins):
                spread[i] += precision[s, i]
                total[i] += information[s, i]
            for a in range(size):
                loading = basis[s, a]
                for i in range(proteins):
                    cross[a, i] += loading * precision[s, i]
                    vectors[a, i] += loading * information[s, i]
                for b in range(a + 1):
                    product = loading * basis[s, b]
                    for i in range(proteins):
                        matrices[a, b, i] += product * precision[s, i]
        for i in range(proteins):
            spread[i] = variance[i] / (1 + variance[i] * spread[i])
        for a in range(size if variance[0] > 0 else 0):
            for i in range(proteins):
                vectors[a, i] -= spread[i] * cross[a, i] * total[i]
            for b in range(a + 1):
                for i in range(proteins):
                    matrices[a, b, i] -= spread[i] * cross[a, i] * cross[b, i]
    return Evidence(matrices, vectors)
