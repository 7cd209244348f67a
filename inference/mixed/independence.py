"""Finding the rows of a variable that can be moved at once, and accepted one by one."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from protmiss.inference.mixed.dependence import NONE, Marks, by_row, marks_of, spread
from protmiss.inference.mixed.subgraph import (
    LOADINGS,
    MEAN,
    OFFSET,
    SD,
    Rows,
    Subgraph,
    Unsupported,
    Variable,
)
from protmiss.inference.mixed.tracing import Tracer

_MOST_GROUPS = 200
_PATIENT_ROUNDS = 8


def row_marks(variable: Variable, numbers: np.ndarray) -> Marks:
    """Return marks for a variable's elements, given a number or marks for each of its rows."""
    marks = marks_of(numbers) if numbers.ndim == 1 else numbers
    padded = marks.reshape(2, -1, *[1] * (len(variable.shape) - 1)) if variable.shape else marks[:, 0]
    return np.broadcast_to(padded, (2, *variable.shape))


def independent_rows(tracer: Tracer, graph: Subgraph, variable: Variable | None) -> list[Rows]:
    """Divide a variable's rows, or with None those of all coefficients, into groups that share no term."""
    rows = variable.rows if variable else graph.proteins

    def reach(chosen: np.ndarray) -> list[Marks]:
        numbers = np.full(rows, -1)
        numbers[chosen] = chosen
        marked = {variable.name: row_marks(variable, numbers)} if variable else {}
        proteins = np.full((2, graph.proteins), NONE) if variable else marks_of(numbers)
        for marks in spread(tracer, marked, (OFFSET, LOADINGS, MEAN, SD)) if graph.has_effects else ():
            proteins = np.minimum(proteins, marks.min(axis=1, initial=NONE))
        marked |= {own.name: row_marks(own, proteins) for own in graph.coefficients}
        return [proteins, *spread(tracer, marked, graph.terms)]

    groups: list[Rows] = []
    left = np.arange(rows)
    while len(left):
        groups.append(_first_group(left, reach))
        left = np.setdiff1d(left, groups[-1].chosen)
        if len(left) > _MOST_GROUPS * len(groups[0].chosen):
            name = variable.name if variable else graph.coefficients[0].name
            raise Unsupported(f"the {rows:,} rows of {name} all depend on each other")
    return groups


def _first_group(chosen: np.ndarray, reach: Callable[[np.ndarray], list[Marks]]) -> Rows:
    rounds = 0
    while len(chosen) > 1:
        proteins, *terms = reach(chosen)
        rivals = np.concatenate([-marks[1][marks[0] < -marks[1]] for marks in (proteins, *terms)])
        if not len(rivals):
            owners = {k: _owners(marks) for k, marks in enumerate(terms) if (marks != NONE).any()}
            return Rows(chosen, _owners(proteins), owners)
        chosen, rounds = np.setdiff1d(chosen, rivals), rounds + 1
        if rounds > _PATIENT_ROUNDS:  # where all rows meet in one term, each round removes only one
            chosen = chosen[: max(len(chosen) // 2, 1)]
    return Rows(chosen)


def protein_of_terms(
    tracer: Tracer, graph: Subgraph, inputs: Sequence[str], keys: tuple[Hashable, ...]
) -> dict[Hashable, np.ndarray] | None:
    """Return the protein of each element of the outputs that these inputs reach; None if any has several."""
    numbers, shapes = (
        np.arange(graph.proteins),
        [tracer.examples[tracer.program.inputs[n]].shape for n in inputs],
    )
    marked = {
        n: row_marks(Variable(n, shape, 0, 0), numbers) for n, shape in zip(inputs, shapes, strict=True)
    }
    reached = dict(zip(keys, spread(tracer, marked, keys), strict=True))
    if any((marks[0] < -marks[1]).any() for marks in reached.values()):
        return None
    return {key: _owners(marks) for key, marks in reached.items() if (marks != NONE).any()}


def keeps_to_its_rows(tracer: Tracer, variable: Variable, key: Hashable) -> bool:
    """Tell whether each row of an output depends on that row of a variable, and on no other."""
    own = marks_of(np.arange(variable.rows))
    marks = by_row(spread(tracer, {variable.name: row_marks(variable, own)}, (key,))[0])
    return bool(np.all((marks == own) | (marks == NONE)) and (marks != NONE).any())


def _owners(marks: Marks) -> np.ndarray:
    return np.array(np.where(marks[0] == NONE, -1, marks[0]), np.intp, order="F")
