"""Linear algebra on thousands of small matrices at once.

LAPACK's overhead for each call exceeds the work on a 5 by 5 matrix. Here the stack is the *last* axis, so
that each scalar step of an algorithm is one vectorised loop.
"""

import math

import numpy as np

from protmiss.inference.numerics.compiler import compiler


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


@compiler(fastmath={"contract"})
def inverse(factors: np.ndarray) -> np.ndarray:
    """Return each factored matrix's inverse."""
    inverses = np.zeros(factors.shape)
    for column in range(len(factors)):
        for n in range(factors.shape[2]):
            inverses[column, column, n] = 1
        solve_lower(factors, inverses[column], column)
        solve_upper(factors, inverses[column])
    return inverses
