"""The cells' means, and what the cells say about them as Gaussian evidence."""

import numpy as np

from protmiss.inference.kernels.robust.cells import Cells, Curve, Noise, variances
from protmiss.inference.kernels.robust.data import Data, Gaps
from protmiss.inference.kernels.robust.state import RobustState
from protmiss.inference.kernels.robust.sweep import Evidence, Imputed, Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import (
    ONE,
    ZERO,
    normal,
    normal_above,
    standard_normals,
    substream,
    uniform_at,
)


def protein_effects(data: Data, state: RobustState) -> np.ndarray:
    """Return the sum of each protein's own terms, runs by proteins."""
    total = data.design.matrix @ state.effect
    for name, codes in data.terms.by_protein.items():
        total += state.terms[name][codes]
    return total


def fill_means(sweep: Sweep) -> None:
    """Work out each cell's mean."""
    data, state, mean = sweep.data, sweep.state, sweep.work.mean
    levels = state.run_offset, state.protein_level, state.feature_offset
    _fill(mean, protein_effects(data, state), *levels, data.layers)
    for name, codes in data.terms.by_feature.items():
        _add(mean, state.terms[name], codes)


def draw_scores(sweep: Sweep) -> None:
    """Draw each undetected cell's detection score, and then its intensity.

    The score is N(a + b mean, 1 + b² sd²), below zero.
    """
    cells, work = sweep.cells(own=True), sweep.work
    _draw_scores(
        cells, sweep.noise(), sweep.curve(), sweep.data.gaps, work.surprise, work.imputed, sweep.key()
    )


def gather_evidence(sweep: Sweep) -> None:
    """Work out every cell's evidence on its mean.

    Given a score z, (z - a) / b is a measurement of the mean with variance sd² + 1 / b², so the imputed
    intensities take no part.
    """
    slope, work = np.float32(sweep.state.detection_slope), sweep.work
    _gather(sweep.cells(own=True), sweep.noise(), slope, sweep.data.gaps, work.surprise, work.by_run)


@vectorised
def _fill(
    mean: np.ndarray,
    effects: np.ndarray,
    run_offset: np.ndarray,
    protein_level: np.ndarray,
    feature_offset: np.ndarray,
    layers: np.ndarray,
) -> None:
    by_protein = np.empty(len(protein_level), np.float32)
    for r in range(len(mean)):
        for i in range(len(by_protein)):
            by_protein[i] = effects[r, i] + run_offset[r] + protein_level[i]
        for layer in range(len(layers) - 1):
            start = layers[layer]
            for i in range(layers[layer + 1] - start):
                mean[r, start + i] = by_protein[i] + feature_offset[start + i]


@vectorised
def _add(mean: np.ndarray, effects: np.ndarray, codes: np.ndarray) -> None:
    for r in range(mean.shape[0]):
        k = np.uint64(codes[r])
        for j in range(mean.shape[1]):
            mean[r, j] += effects[k, j]


@vectorised
def _draw_scores(
    cells: Cells,
    noise: Noise,
    curve: Curve,
    gaps: Gaps,
    surprise: np.ndarray,
    imputed: Imputed,
    key: np.uint64,
) -> None:
    feature_variance, slope = variances(noise), curve.slope
    size = len(feature_variance)
    expected = np.empty(size, np.float32)
    variance = np.empty(size, np.float32)
    kept = np.empty(size, np.float32)
    bound, residual = np.empty(size, np.float32), np.empty(size, np.float32)
    for j in range(size):
        imputed.by_feature[0, j] = imputed.by_feature[1, j] = 0
    for r in range(len(cells.mean)):
        start, count, own = gaps.start[r], gaps.start[r + 1] - gaps.start[r], substream(key, r)
        for n in range(count):
            j = gaps.feature[start + n]
            expected[n] = curve.by_feature[j] + slope * cells.mean[r, j]
            variance[n] = feature_variance[j] * (noise.widening if cells.outlier[r, j] else ONE)
            kept[n] = -cells.sign[r, j]
        multiple, intercept = noise.by_run[r], curve.by_run[r]
        for n in range(count):
            variance[n] *= multiple
            expected[n] = (expected[n] + intercept) / np.sqrt(ONE + slope * slope * variance[n])
            bound[n], residual[n] = uniform_at(own, n), uniform_at(own, count + n)
        for n in range(count):
            bound[n] = normal_above(expected[n], bound[n])
        for n in range(count):
            residual[n] = normal(residual[n])
        cells_kept = squares = ZERO
        for n in range(count):
            sd, total_sd = np.sqrt(variance[n]), np.sqrt(ONE + slope * slope * variance[n])
            standardised = kept[n] * (residual[n] - slope * sd * bound[n]) / total_sd
            surprise[start + n], residual[n] = -kept[n] * total_sd * bound[n], sd * standardised
            cells_kept, squares = cells_kept + kept[n], squares + standardised * standardised
        imputed.by_run[0, r], imputed.by_run[1, r] = cells_kept, squares
        for n in range(count):
            j = gaps.feature[start + n]
            imputed.by_feature[0, j] += residual[n] * surprise[start + n]
            imputed.by_feature[1, j] += residual[n] * residual[n]


@vectorised
def _gather(
    cells: Cells, noise: Noise, slope: np.float32, gaps: Gaps, surprise: np.ndarray, out: Evidence
) -> None:
    variance = variances(noise)
    for r in range(len(cells.mean)):
        narrow, wide = noise.by_run[r], noise.by_run[r] * noise.widening
        for j in range(len(variance)):
            sign, own = cells.sign[r, j], variance[j] * (wide if cells.outlier[r, j] else narrow)
            gain = slope * slope if sign < 0 else np.float32(sign)
            precision = gain / (gain * own + np.float32(sign <= 0))
            out.precision[r, j] = precision
            out.information[r, j] = precision * (cells.intensity[r, j] - cells.mean[r, j])
        inverse = ONE / slope if slope else ZERO
        for n in range(gaps.start[r], gaps.start[r + 1]):
            j = gaps.feature[n]
            out.information[r, j] = out.precision[r, j] * surprise[n] * inverse


@vectorised
def sum_evidence(evidence: Evidence, codes: np.ndarray, effects: np.ndarray) -> Evidence:
    """Sum the rows that share a code, as evidence on how far each of `effects` lies from zero."""
    precision, information = np.zeros(effects.shape, np.float32), np.zeros(effects.shape, np.float32)
    for r in range(len(codes)):
        k = np.uint64(codes[r])
        for j in range(effects.shape[1]):
            precision[k, j] += evidence.precision[r, j]
            information[k, j] += evidence.information[r, j] + evidence.precision[r, j] * effects[k, j]
    return Evidence(precision, information)


@vectorised
def integrate_out(evidence: Evidence, variance: np.ndarray) -> Evidence:
    """Return the evidence that is left once effects with each column's `variance` are integrated out."""
    rows, columns = evidence.precision.shape
    precision, information = np.empty((rows, columns), np.float32), np.empty((rows, columns), np.float32)
    for k in range(rows):
        for j in range(columns):
            shrinkage = ONE / (ONE + variance[j] * evidence.precision[k, j])
            precision[k, j] = evidence.precision[k, j] * shrinkage
            information[k, j] = evidence.information[k, j] * shrinkage
    return Evidence(precision, information)


@vectorised
def absorb(evidence: Evidence, change: np.ndarray, codes: np.ndarray) -> None:
    """Bring `evidence` up to date after the means moved by `change`, which has one row for each code."""
    for r in range(len(codes)):
        k = np.uint64(codes[r])
        for j in range(change.shape[1]):
            evidence.information[r, j] -= evidence.precision[r, j] * change[k, j]


@vectorised
def draw_effects(
    evidence: Evidence, variance: np.ndarray, moved: np.ndarray, effects: np.ndarray, key: np.uint64
) -> None:
    """Redraw `effects`, which are N(0, the column's `variance`) a priori, and add their change to `moved`.

    The evidence is from `sum_evidence`, before the rest of the means `moved`.
    """
    rows, columns = effects.shape
    drawn = standard_normals(key, rows, columns)
    for k in range(rows):
        for j in range(columns):
            precision = evidence.precision[k, j]
            spread = variance[j] / (ONE + variance[j] * precision)
            drawn[k, j] = (
                spread * (evidence.information[k, j] - precision * moved[k, j])
                + np.sqrt(spread) * drawn[k, j]
            )
        for j in range(columns):
            moved[k, j] += drawn[k, j] - effects[k, j]
            effects[k, j] = drawn[k, j]
