"""Linear algebra on thousands of small matrices at once.

LAPACK's overhead for each call exceeds the work on a 5 by 5 matrix. Here the stack is the *last* axis, so
that each scalar step of an algorithm is one vectorised loop.
"""

import math

import numpy as np

from protmiss.inference.numerics.compiler import compiler

_CACHED_VALUES = 4096


@compiler(fastmath={"contract"})
def cholesky(matrices: np.ndarray) -> None:
    """Overwrite each lower triangle with its Cholesky factor, whose diagonal is stored as reciprocals."""
    size, _, stack = matrices.shape
    for a in range(size):
        for b in range(a + 1):
            for c in range(b):
                for n in range(stack):
                    matrices[a, b, n] -= matrices[a, c, n] * matrices[b, c, n]
            if b < a:
                for n in range(stack):
                    matrices[a, b, n] *= matrices[b, b, n]
        for n in range(stack):
            matrices[a, a, n] = 1 / math.sqrt(matrices[a, a, n])


@compiler(fastmath={"contract"})
def solve_lower(factors: np.ndarray, vectors: np.ndarray, first: int) -> None:
    """Overwrite each vector, which is zero before `first`, with the factor's inverse times it."""
    for a in range(first, len(vectors)):
        for b in range(first, a):
            for n in range(vectors.shape[1]):
                vectors[a, n] -= factors[a, b, n] * vectors[b, n]
        for n in range(vectors.shape[1]):
            vectors[a, n] *= factors[a, a, n]


@compiler(fastmath={"contract"})
def solve_upper(factors: np.ndarray, vectors: np.ndarray) -> None:
    """Overwrite each vector with the transposed factor's inverse times it."""
    for a in range(len(vectors) - 1, -1, -1):
        for b in range(a + 1, len(vectors)):
            for n in range(vectors.shape[1]):
                vectors[a, n] -= factors[b, a, n] * vectors[b, n]
        for n in range(vectors.shape[1]):
            vectors[a, n] *= factors[a, a, n]


def solve(factors: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return each factored matrix's inverse times its vector."""
    solution = np.array(vectors, order="C")
    solve_lower(factors, solution, 0)
    solve_upper(factors, solution)
    return solution


def inverse(factors: np.ndarray) -> np.ndarray:
    """Return each factored matrix's inverse."""
    inverses = np.zeros_like(factors)
    for column, vectors in enumerate(inverses):
        vectors[column] = 1
        solve_lower(factors, vectors, column)
        solve_upper(factors, vectors)
    return inverses


@compiler(fastmath={"contract"})
def normal_grid(
    covariance: np.ndarray, pattern: np.ndarray, means: np.ndarray, scales: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate N(`values`; m, `covariance` + s² `pattern`) for each row m of `means` and s of `scales`.

    Returns minus half the quadratic form, and the reciprocal root of the determinant over the first s's.
    """
    size, stack = values.shape
    exponent, volume = np.zeros((len(scales), stack)), np.ones((len(scales), stack))
    width = max(_CACHED_VALUES // (size * size) // 32, 1) * 32
    for start in range(0, stack, width):
        count = min(width, stack - start)
        work, residual, first = (
            np.empty((size, size, count)),
            np.empty((size, count)),
            np.empty((size, count)),
        )
        for g in range(len(scales)):
            for a in range(size):
                for b in range(a + 1):
                    source, added = covariance[a, b, start : start + count], scales[g] ** 2 * pattern[a, b]
                    for n in range(count):
                        work[a, b, n] = source[n] + added
                source, added = values[a, start : start + count], means[g, a]
                for n in range(count):
                    residual[a, n] = source[n] - added
            cholesky(work)
            solve_lower(work, residual, 0)
            exponents, volumes = exponent[g, start : start + count], volume[g, start : start + count]
            for a in range(size):
                if g == 0:
                    for n in range(count):
                        first[a, n] = 1 / work[a, a, n]
                for n in range(count):
                    exponents[n] -= 0.5 * residual[a, n] ** 2
                    volumes[n] *= work[a, a, n] * first[a, n]
    return exponent, volume
