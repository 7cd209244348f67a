"""The ECM algorithm of Chen et al. (2017) for one feature, compiled and accelerated.

The parameters are the fixed effects, then the standard deviations of target channels, reference channels
and batches. On that scale a variance of zero is an ordinary maximum, and not a limit to crawl towards.
"""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.badmm.link import missing_moments
from protmiss.inference.numerics.compiler import compiled

MAX_STEPS = 2000

_LEAST_VARIANCE = 1e-9
_PLAIN_STEPS = 3
# Converged when neither an ECM step nor an accelerated one promises this much log likelihood.
_TOLERANCE = 1e-11
_HALVINGS = 12


class Problem(NamedTuple):
    """A design and a pattern of gaps, which several features may share.

    Attributes
    ----------
    design
        The channels of the observed batches without their gaps, and all those of the missing batches, in
        order of batch. Its observed rows are of full rank.
    start, is_missing, level
        For each batch: its first row, whether it is missing, and the link's score at a mean of zero.
    kind
        For each row, 0 for the variance of target channels and 1 for that of references.
    gram
        The cross-products of the rows of each kind.
    """

    design: np.ndarray
    start: np.ndarray
    is_missing: np.ndarray
    level: np.ndarray
    kind: np.ndarray
    gram: np.ndarray
    is_logit: bool
    slope: float


@compiled
def ecm_step(
    problem: Problem, value: np.ndarray, parameters: np.ndarray, out: np.ndarray, batch_effect: np.ndarray
) -> float:
    """Make one E step and the CM steps, and return the log likelihood before them.

    `out` receives the change in the parameters, and then the gradient of the log likelihood, which the
    E step gives for nothing. `batch_effect` receives each batch's expected effect.
    """
    design, kind_of, gram = problem.design, problem.kind, problem.gram
    rows, width = design.shape
    variance = parameters[width] ** 2 + _LEAST_VARIANCE, parameters[width + 1] ** 2 + _LEAST_VARIANCE
    between = parameters[width + 2] ** 2
    # `excess` sums, for each variance, the expected squares less that variance.
    error, excess, count = np.empty(rows), np.zeros(3), np.zeros(3)
    for row in range(rows):
        error[row] = 0.0
        for column in range(width):
            error[row] += design[row, column] * parameters[column]
    log_likelihood = _expect(problem, value, variance, between, error, excess, count, batch_effect)

    moment, system = np.zeros((2, width)), np.empty((width, width))
    for row in range(rows):
        for column in range(width):
            moment[kind_of[row], column] += design[row, column] * error[row]
    for a in range(width):
        out[0, a] = out[1, a] = moment[0, a] / variance[0] + moment[1, a] / variance[1]
        for b in range(a + 1):
            system[a, b] = gram[0, a, b] / variance[0] + gram[1, a, b] / variance[1]
    _solve(system, out[0])  # equation 11

    for source in range(3):  # equations 13, 12 and 10
        sd, old = parameters[width + source], variance[source] if source < 2 else between
        out[0, width + source] = out[1, width + source] = 0.0
        if count[source] > 0 and old > 0:
            out[1, width + source] = sd * excess[source] / (old * old)
            for a in range(width if source < 2 else 0):
                excess[source] -= 2 * out[0, a] * moment[source, a]
                for b in range(width):
                    excess[source] += out[0, a] * gram[source, a, b] * out[0, b]
            new = math.sqrt(max(sd * sd + excess[source] / count[source], 0.0))
            out[0, width + source] = math.copysign(new, sd) - sd
    return log_likelihood


@compiled
def _expect(
    problem: Problem,
    value: np.ndarray,
    variance: tuple[float, float],
    between: float,
    error: np.ndarray,
    excess: np.ndarray,
    count: np.ndarray,
    batch_effect: np.ndarray,
) -> float:
    """Turn the fitted values in `error` into expected errors (equations 3 to 9); return the likelihood."""
    start, kind_of = problem.start, problem.kind
    weight = 1 / variance[0], 1 / variance[1]
    normaliser = math.log(2 * math.pi * variance[0]), math.log(2 * math.pi * variance[1])
    log_likelihood = 0.0
    for batch in range(len(batch_effect)):
        rows = range(start[batch], start[batch + 1])
        if problem.is_missing[batch]:
            size, mean, spread = len(rows), 0.0, between
            for row in rows:
                mean += error[row] / size
                spread += variance[kind_of[row]] / size**2
            sd = math.sqrt(spread)
            score = problem.level[batch] + problem.slope * mean
            log_chance, shift, narrowed = missing_moments(problem.is_logit, score, problem.slope * sd)
            log_likelihood += log_chance
            # Everything in the batch is a regression on its mean, by its covariance with that.
            gain = (shift * shift + narrowed - 1) / spread
            for row in rows:
                covariance = variance[kind_of[row]] / size
                error[row] = covariance * shift / sd
                excess[kind_of[row]] += covariance**2 * gain
                count[kind_of[row]] += 1
            batch_effect[batch] = between * shift / sd
            excess[2] += between**2 * gain
        else:
            precision = total = 0.0
            for row in rows:
                precision += weight[kind_of[row]]
                total += weight[kind_of[row]] * (value[row] - error[row])
            inflation = 1 + between * precision
            uncertainty = between / inflation
            effect = batch_effect[batch] = uncertainty * total
            deviance = math.log(inflation) + effect * total / inflation
            for row in rows:
                kind = kind_of[row]
                error[row] = value[row] - error[row] - effect
                deviance += normaliser[kind] + weight[kind] * error[row] ** 2
                excess[kind] += error[row] ** 2 + (uncertainty - variance[kind])
                count[kind] += 1
            log_likelihood -= deviance / 2
            excess[2] += effect * effect - uncertainty * between * precision
        count[2] += 1
    return log_likelihood


@compiled
def _solve(system: np.ndarray, vector: np.ndarray) -> None:
    """Solve in place, from the lower triangle of a positive definite matrix."""
    size = len(system)
    for a in range(size):
        for b in range(a + 1):
            total = system[a, b]
            for c in range(b):
                total -= system[a, c] * system[b, c]
            system[a, b] = total / system[b, b] if b < a else math.sqrt(total)
        for b in range(a):
            vector[a] -= system[a, b] * vector[b]
        vector[a] /= system[a, a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= system[b, a] * vector[b]
        vector[a] /= system[a, a]


@compiled
def maximise(
    problem: Problem, value: np.ndarray, parameters: np.ndarray, batch_effect: np.ndarray
) -> tuple[float, int]:
    """Move `parameters` to the maximum; return the log likelihood and the number of steps.

    The ECM step is a gradient step whose scaling is too timid. Successive steps teach a quasi-Newton
    correction to it (QN2 of Jamshidian and Jennrich 1997); whenever that fails, the plain step is taken.
    A standard deviation that starts at zero stays there.
    """
    size = len(parameters)
    here, there, correction = np.empty((2, size)), np.empty((2, size)), np.zeros((size, size))
    direction, trial = np.empty(size), np.empty(size)
    current, steps = ecm_step(problem, value, parameters, here, batch_effect), 1
    plain_left = _PLAIN_STEPS
    while steps < MAX_STEPS:
        promised = plainly_promised = 0.0
        for a in range(size):
            direction[a] = here[0, a]
            for b in range(size):
                direction[a] += correction[a, b] * here[1, b]
            promised += direction[a] * here[1, a]
            plainly_promised += here[0, a] * here[1, a]
        if max(abs(promised), plainly_promised) < _TOLERANCE:
            break
        length, reached, climbed = 1.0, current, False
        for _ in range(_HALVINGS if promised > 0 or plain_left else 0):
            for a in range(size):
                trial[a] = parameters[a] + length * direction[a]
            reached, steps = ecm_step(problem, value, trial, there, batch_effect), steps + 1
            climbed = reached >= current + 1e-4 * length * promised - _TOLERANCE
            if climbed:
                break
            length /= 2
        if not climbed:
            if plain_left:  # not even ECM climbs, so only rounding is left
                break
            correction[:], plain_left = 0.0, 1
            continue
        for a in range(size):
            direction[a], parameters[a] = trial[a] - parameters[a], trial[a]
        if plain_left:
            plain_left -= 1
        else:
            _learn(correction, direction, here, there)
        here, there, current = there, here, reached
    return ecm_step(problem, value, parameters, here, batch_effect), min(steps, MAX_STEPS)


@compiled
def _learn(correction: np.ndarray, step: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """Make the BFGS update of the inverse curvature, of which the ECM step supplies all but `correction`."""
    size = len(step)
    predicted, curvature, stretch = np.empty(size), 0.0, 0.0
    for a in range(size):
        predicted[a] = before[0, a] - after[0, a]
        for b in range(size):
            predicted[a] += correction[a, b] * (before[1, b] - after[1, b])
        curvature += step[a] * (before[1, a] - after[1, a])
        stretch += predicted[a] * (before[1, a] - after[1, a])
    if curvature > 0:
        for a in range(size):
            for b in range(size):
                mixed = predicted[a] * step[b] + step[a] * predicted[b]
                correction[a, b] += ((1 + stretch / curvature) * step[a] * step[b] - mixed) / curvature


@compiled
def information(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """Return the sum of X'WX over the observed batches, whose inverse is equation 14."""
    design = problem.design
    width = design.shape[1]
    result, total = np.zeros((width, width)), np.empty(width)
    for batch in range(len(problem.is_missing)):
        if not problem.is_missing[batch]:
            precision, total[:] = 0.0, 0.0
            for row in range(problem.start[batch], problem.start[batch + 1]):
                weight = 1 / (parameters[width + problem.kind[row]] ** 2 + _LEAST_VARIANCE)
                precision += weight
                for a in range(width):
                    total[a] += weight * design[row, a]
                    for b in range(width):
                        result[a, b] += weight * design[row, a] * design[row, b]
            uncertainty = parameters[-1] ** 2 / (1 + parameters[-1] ** 2 * precision)
            for a in range(width):
                for b in range(width):
                    result[a, b] -= uncertainty * total[a] * total[b]
    return result
