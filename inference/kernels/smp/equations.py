"""A protein's normal equations in m5 and smp, solved here or handed to an edited graph."""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.numerics.compiler import compiled


class Exchange(NamedTuple):
    """How an update of the block works when an edited graph draws the effects. It is then called twice.

    First it only fills `precision` and `information` with each protein's evidence, as a lower triangle. Then,
    with those empty and `is_drawn` set, it takes the block as it finds it.
    """

    precision: np.ndarray
    information: np.ndarray
    is_drawn: bool


NO_EXCHANGE = Exchange(np.empty((0, 0, 0)), np.empty((0, 0)), False)


class Equations(NamedTuple):
    """A protein's normal equations, as a lower triangle, with room for their Cholesky factor and a draw."""

    precision: np.ndarray
    information: np.ndarray
    factor: np.ndarray
    drawn: np.ndarray


@compiled
def exchanged(exchange: Exchange, protein: int, equations: Equations, block: np.ndarray) -> bool:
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
def empty_equations(size: int) -> Equations:
    return Equations(np.empty((size, size)), np.empty(size), np.empty((size, size)), np.empty(size))


@compiled
def add_runs(rows: np.ndarray, weight: np.ndarray, run_information: np.ndarray, equations: Equations) -> None:
    """Add a weighted regression on `rows` to the `equations`."""
    precision, information = equations.precision, equations.information
    for run in range(len(rows)):
        for i in range(len(information)):
            if rows[run, i] != 0:
                information[i] += rows[run, i] * run_information[run]
                for j in range(i + 1):
                    precision[i, j] += weight[run] * rows[run, i] * rows[run, j]


@compiled
def draw_solution(
    equations: Equations, prior_mean: float, prior_precision: np.ndarray, normals: np.ndarray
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
