"""The updates of each protein's own variables in m5 and smp. Intensities and levels are centred.

A detected cell measures its mean with precision 1 / noise variance. An undetected cell's score z does
too: (z - a) / b has variance noise variance + 1 / b^2. Everything is in precisions, so b may be zero.
Where a function takes standard `normals`, that costs less than handing numba the generator.
"""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.smp.layout import Layout
from protmiss.inference.kernels.smp.shared import (
    ABUNDANCE,
    LEVEL_MEAN,
    LEVEL_VARIANCE,
    NOISE_VARIANCE,
    OFFSET,
    RESIDUAL,
    SCORE,
    SLOPE,
)
from protmiss.inference.numerics.compiler import compiled
from protmiss.inference.numerics.truncated_normal import normal_above


class Variables(NamedTuple):
    """A chain's state, under the same names. These are its own arrays, and change in place.

    Attributes
    ----------
    shared, level
        The vector of `protmiss.inference.kernels.smp.shared`, and the levels in the order of the layout.
    block, block_mean, block_variance
        Proteins by the columns of `Layout.rows`; one prior mean, and a prior variance for each family.
    sample_effect, sample_variance
        Proteins by samples, and one prior variance. Without such effects, one column and 0.
    missing_intensity
        Not centred, and empty unless the model is explicit.
    """

    shared: np.ndarray
    level: np.ndarray
    block: np.ndarray
    block_mean: np.ndarray
    block_variance: np.ndarray
    sample_effect: np.ndarray
    sample_variance: np.ndarray
    missing_intensity: np.ndarray

    def abundance(self, rows: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """Return each protein's abundance in each run, given the runs' `rows` and their `sample`."""
        abundance = np.dot(self.block, rows.T)
        if self.sample_variance[0]:
            abundance += self.sample_effect[:, sample]
        return abundance


class Exchange(NamedTuple):
    """How an update of the block works when an edited graph draws the effects. It is then called twice.

    First it only fills `precision` and `information` with each protein's evidence, as a lower triangle. Then,
    with those empty and `is_drawn` set, it takes the block as it finds it.
    """

    precision: np.ndarray
    information: np.ndarray
    is_drawn: bool


NO_EXCHANGE = Exchange(np.empty((0, 0, 0)), np.empty((0, 0)), False)


class _Equations(NamedTuple):
    """A protein's normal equations, as a lower triangle, with room for their Cholesky factor and a draw."""

    precision: np.ndarray
    information: np.ndarray
    factor: np.ndarray
    drawn: np.ndarray


@compiled
def draw_scores(
    rng: np.random.Generator, data: Layout, shared: np.ndarray, level: np.ndarray, abundance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw each undetected cell's z ~ N(a + b mean, 1 + b^2 noise variance), given z < 0.

    Returns the scores, and the sums of products, by feature and by cell, that make up `Sums`.
    """
    offset, slope = shared[OFFSET], shared[SLOPE]
    spread = math.sqrt(1 + slope**2 * math.exp(shared[NOISE_VARIANCE]))
    scores = np.empty(len(data.unseen_run))
    by_feature, by_cell = np.zeros((len(data.pattern_counts), 4, 4)), np.zeros((2, 4, 4))
    residual_squares = score_squares = products = abundance_squares = 0.0
    for protein in range(len(abundance)):
        for feature in range(data.protein_start[protein], data.protein_start[protein + 1]):
            residuals = feature_scores = abundances = 0.0
            for cell in range(data.seen_start[feature], data.seen_start[feature + 1]):
                residual = data.seen_value[cell] - abundance[protein, data.seen_run[cell]]
                residuals += residual
                residual_squares += residual**2
            for cell in range(data.unseen_start[feature], data.unseen_start[feature + 1]):
                own = abundance[protein, data.unseen_run[cell]]
                mean = offset + slope * (level[feature] + own)
                scores[cell] = score = mean - spread * normal_above(rng, mean / spread)
                feature_scores += score
                abundances += own
                score_squares += score**2
                products += score * own
                abundance_squares += own**2
            totals = (1.0, residuals, feature_scores, abundances)
            for i in range(4):
                for j in range(i, 4):
                    by_feature[data.pattern[feature], i, j] += totals[i] * totals[j]
    for pattern in range(len(by_feature)):
        for kind in range(2):
            by_cell[kind, 0, 0] += by_feature[pattern, 0, 0] * data.pattern_counts[pattern, kind]
        by_cell[0, 0, RESIDUAL] += by_feature[pattern, 0, RESIDUAL]
        by_cell[1, 0, SCORE] += by_feature[pattern, 0, SCORE]
        by_cell[1, 0, ABUNDANCE] += by_feature[pattern, 0, ABUNDANCE]
    by_cell[0, RESIDUAL, RESIDUAL] = residual_squares
    by_cell[1, SCORE, SCORE] = score_squares
    by_cell[1, SCORE, ABUNDANCE] = products
    by_cell[1, ABUNDANCE, ABUNDANCE] = abundance_squares
    return scores, by_feature, by_cell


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
    equations, row = _empty_equations(columns), np.empty(columns)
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
        _add_runs(data.rows, run_weight, run_information, equations)
        if not _exchange(exchange, protein, equations, effect):
            _draw_solution(equations, prior_mean, prior_precision, normals[protein])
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
def _exchange(exchange: Exchange, protein: int, equations: _Equations, block: np.ndarray) -> bool:
    """Do a protein's part of an exchange, if there is one, and tell whether ``drawn`` is then filled."""
    wants_evidence = len(exchange.information) > 0
    if not (wants_evidence or exchange.is_drawn):
        return False
    for i in range(block.shape[1]):
        equations.drawn[i] = block[protein, i]
        for j in range(i + 1 if wants_evidence else 0):
            exchange.information[protein, i] = equations.information[i]
            exchange.precision[protein, i, j] = equations.precision[i, j]
    return True


@compiled
def _empty_equations(size: int) -> _Equations:
    return _Equations(np.empty((size, size)), np.empty(size), np.empty((size, size)), np.empty(size))


@compiled
def _add_runs(
    rows: np.ndarray, weight: np.ndarray, run_information: np.ndarray, equations: _Equations
) -> None:
    """Add a weighted regression on `rows` to the `equations`."""
    precision, information = equations.precision, equations.information
    for run in range(len(rows)):
        for i in range(len(information)):
            if rows[run, i] != 0:
                information[i] += rows[run, i] * run_information[run]
                for j in range(i + 1):
                    precision[i, j] += weight[run] * rows[run, i] * rows[run, j]


@compiled
def _draw_solution(
    equations: _Equations, prior_mean: float, prior_precision: np.ndarray, normals: np.ndarray
) -> None:
    """Fill ``drawn`` from the normal distribution that joins the `equations` to the prior."""
    precision, information, factor, drawn = equations
    for i in range(len(information)):
        remainder, solved = precision[i, i], information[i] + prior_precision[i] * prior_mean
        for j in range(i):
            entry = precision[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry / factor[j, j]
            remainder -= factor[i, j] ** 2
            solved -= factor[i, j] * drawn[j]
        # Only rounding can make the data's part negative.
        factor[i, i] = math.sqrt(max(remainder, 0.0) + prior_precision[i])
        drawn[i] = solved / factor[i, i]
    for i in range(len(information) - 1, -1, -1):
        solved = drawn[i] + normals[-1 - i]
        for j in range(i + 1, len(information)):
            solved -= factor[j, i] * drawn[j]
        drawn[i] = solved / factor[i, i]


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
    equations = _empty_equations(columns)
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
        _add_runs(sample_rows, damped_weight, damped_information, equations)
        if not _exchange(exchange, protein, equations, effect):
            _draw_solution(equations, 0.0, prior_precision, rng.standard_normal(columns))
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
