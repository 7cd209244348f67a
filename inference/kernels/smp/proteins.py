"""The updates of each protein's own variables in m5 and smp. Intensities and levels are centred.

A detected cell measures its mean with precision 1 / noise variance. An undetected cell's score z does
too: (z - a) / b has variance noise variance + 1 / b^2. Everything is in precisions, so b may be zero.
Where a function takes standard `normals`, that costs less than handing numba the generator.
"""

import math

import numpy as np

from protmiss.inference.kernels.smp.equations import (
    Exchange,
    add_runs,
    draw_solution,
    empty_equations,
    exchanged,
)
from protmiss.inference.kernels.smp.layout import Layout
from protmiss.inference.kernels.smp.shared import LEVEL_MEAN, LEVEL_VARIANCE, NOISE_VARIANCE, OFFSET, SLOPE
from protmiss.inference.kernels.smp.variables import Variables
from protmiss.inference.numerics.compiler import compiled


@compiled
def _cell_weights(shared: np.ndarray) -> tuple[float, float, float, float]:
    """Return each kind of cell's precision, and the gain and shift that turn a score into information."""
    noise_variance = math.exp(shared[NOISE_VARIANCE])
    gain = shared[SLOPE] / (1 + shared[SLOPE] ** 2 * noise_variance)
    return 1 / noise_variance, gain * shared[SLOPE], gain, -gain * shared[OFFSET]


@compiled
def draw_block(
    data: Layout,
    variables: Variables,
    scores: np.ndarray,
    family: np.ndarray,
    normals: np.ndarray,
    exchange: Exchange,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw each protein's effects as a normal block, with its feature levels integrated out.

    Returns each feature's precision-weighted total, for `draw_levels`; and the gradient and curvature
    of the log likelihood in a stretch of each column about the prior mean and, last, in a common shift.
    """
    shared, effect, sample_effect = variables.shared, variables.block, variables.sample_effect
    prior_mean, prior_precision = variables.block_mean[0], 1 / variables.block_variance[family]
    seen_weight, unseen_weight, gain, score_shift = _cell_weights(shared)
    level_precision, (runs, columns) = math.exp(-shared[LEVEL_VARIANCE]), data.rows.shape
    totals = np.empty(len(data.pattern))
    gradient, curvature = np.zeros(columns + 1), np.zeros((columns + 1, columns + 1))
    base, run_weight, run_information = np.empty(runs), np.empty(runs), np.empty(runs)
    equations, row = empty_equations(columns), np.empty(columns)
    precision, information, _, drawn = equations
    for protein in range(len(effect)):
        for run in range(runs):
            base[run] = shared[LEVEL_MEAN] + sample_effect[protein, data.sample[run]]
            run_weight[run] = run_information[run] = 0.0
        for i in range(columns):
            information[i] = 0.0
            for j in range(columns):
                precision[i, j] = 0.0
        for feature in range(data.protein_start[protein], data.protein_start[protein + 1]):
            total, weight = 0.0, level_precision
            for cell in range(data.seen_start[feature], data.seen_start[feature + 1]):
                run = data.seen_run[cell]
                part = seen_weight * (data.seen_value[cell] - base[run])
                run_information[run] += part
                run_weight[run] += seen_weight
                total, weight = total + part, weight + seen_weight
            for cell in range(data.unseen_start[feature], data.unseen_start[feature + 1]):
                run = data.unseen_run[cell]
                part = gain * scores[cell] + score_shift - unseen_weight * base[run]
                run_information[run] += part
                run_weight[run] += unseen_weight
                total, weight = total + part, weight + unseen_weight
            totals[feature] = total
            for i in range(columns):
                row[i] = (
                    seen_weight * data.seen_rows[feature, i] + unseen_weight * data.unseen_rows[feature, i]
                )
                share = row[i] / weight
                information[i] -= share * total
                for j in range(i + 1):
                    precision[i, j] -= share * row[j]
        add_runs(data.rows, run_weight, run_information, equations)
        if not exchanged(exchange, protein, equations, effect):
            draw_solution(equations, prior_mean, prior_precision, normals[protein])
        for i in range(columns):
            effect[protein, i] = drawn[i]
            slope, deviation = information[i], drawn[i] - prior_mean
            for j in range(columns):
                entry = precision[max(i, j), min(i, j)]
                slope -= entry * drawn[j]
                curvature[i, j] += deviation * entry * (drawn[j] - prior_mean)
                curvature[i, columns] += deviation * entry
                curvature[columns, columns] += entry
            gradient[i] += deviation * slope
            gradient[columns] += slope
    for i in range(columns):
        curvature[columns, i] = curvature[i, columns]
    return totals, gradient, curvature


@compiled
def draw_levels(data: Layout, variables: Variables, totals: np.ndarray, normals: np.ndarray) -> None:
    """Draw each feature's level given the effects: a precision-weighted mean of its cells and its prior."""
    shared, effect, level = variables.shared, variables.block, variables.level
    seen_weight, unseen_weight, _, _ = _cell_weights(shared)
    level_precision, counts = math.exp(-shared[LEVEL_VARIANCE]), data.pattern_counts
    spreads = np.empty(len(counts))
    for pattern in range(len(counts)):
        weight = level_precision + seen_weight * counts[pattern, 0] + unseen_weight * counts[pattern, 1]
        spreads[pattern] = 1 / math.sqrt(weight)
    for protein in range(len(effect)):
        for feature in range(data.protein_start[protein], data.protein_start[protein + 1]):
            total, spread = totals[feature], spreads[data.pattern[feature]]
            for i in range(effect.shape[1]):
                row = seen_weight * data.seen_rows[feature, i] + unseen_weight * data.unseen_rows[feature, i]
                total -= row * effect[protein, i]
            level[feature] = shared[LEVEL_MEAN] + spread * (spread * total + normals[feature])


@compiled
def draw_sample_effects(
    rng: np.random.Generator,
    data: Layout,
    variables: Variables,
    scores: np.ndarray,
    family: np.ndarray,
    exchange: Exchange,
) -> tuple[float, float]:
    """Draw a protein's effects and sample effects together given its levels, then trade levels for samples.

    Returns the gradient and curvature of the log likelihood in a stretch of all the sample effects.
    """
    shared, effect, level = variables.shared, variables.block, variables.level
    sample_effect, sample_variance = variables.sample_effect, variables.sample_variance[0]
    sample_rows, prior_precision = data.sample_rows, 1 / variables.block_variance[family]
    seen_weight, unseen_weight, gain, score_shift = _cell_weights(shared)
    level_precision, (samples, columns) = math.exp(-shared[LEVEL_VARIANCE]), sample_rows.shape
    weight, information = np.empty(samples), np.empty(samples)
    damped_weight, damped_information = np.empty(samples), np.empty(samples)
    equations = empty_equations(columns)
    precision, block_information, _, drawn = equations
    gradient = curvature = 0.0
    for protein in range(len(effect)):
        first, last = data.protein_start[protein], data.protein_start[protein + 1]
        weight[:], information[:], block_information[:], precision[:] = 0.0, 0.0, 0.0, 0.0
        excess = 0.0
        for feature in range(first, last):
            excess += level[feature] - shared[LEVEL_MEAN]
            for cell in range(data.seen_start[feature], data.seen_start[feature + 1]):
                sample = data.sample[data.seen_run[cell]]
                weight[sample] += seen_weight
                information[sample] += seen_weight * (data.seen_value[cell] - level[feature])
            for cell in range(data.unseen_start[feature], data.unseen_start[feature + 1]):
                sample = data.sample[data.unseen_run[cell]]
                weight[sample] += unseen_weight
                information[sample] += gain * scores[cell] + score_shift - unseen_weight * level[feature]
        for sample in range(samples):
            damping = 1 / (1 + sample_variance * weight[sample])
            damped_weight[sample] = damping * weight[sample]
            damped_information[sample] = damping * information[sample]
        add_runs(sample_rows, damped_weight, damped_information, equations)
        if not exchanged(exchange, protein, equations, effect):
            draw_solution(equations, 0.0, prior_precision, rng.standard_normal(columns))
        elif not exchange.is_drawn:
            continue

        shift_information = -excess * level_precision
        for sample in range(samples):
            for i in range(columns):
                effect[protein, i] = drawn[i]
                information[sample] -= weight[sample] * sample_rows[sample, i] * drawn[i]
            spread = 1 / math.sqrt(weight[sample] + 1 / sample_variance)
            sample_effect[protein, sample] = spread * (spread * information[sample] + rng.standard_normal())
            shift_information += sample_effect[protein, sample] / sample_variance

        # Levels + c and sample effects - c leave every mean as it is, so the priors alone decide c.
        spread = 1 / math.sqrt((last - first) * level_precision + samples / sample_variance)
        shift = spread * (spread * shift_information + rng.standard_normal())
        for feature in range(first, last):
            level[feature] += shift
        for sample in range(samples):
            misfit = information[sample] - weight[sample] * sample_effect[protein, sample]
            sample_effect[protein, sample] -= shift
            gradient += sample_effect[protein, sample] * misfit
            curvature += weight[sample] * sample_effect[protein, sample] ** 2
    return gradient, curvature
