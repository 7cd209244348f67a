"""The latent detection scores of the undetected cells in m5 and smp."""

import math

import numpy as np

from protmiss.inference.kernels.smp.layout import Layout
from protmiss.inference.kernels.smp.shared import ABUNDANCE, NOISE_VARIANCE, OFFSET, RESIDUAL, SCORE, SLOPE
from protmiss.inference.numerics.compiler import compiled
from protmiss.inference.numerics.truncated_normal import normal_above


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
