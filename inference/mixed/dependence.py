"""Which elements of a program's outputs depend on which parts of its inputs, and which do so linearly.

Both answers follow from the operations alone. Of an unknown operation the worst is assumed.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Sum
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape
from pytensor.tensor.special import LogSoftmax, Softmax
from pytensor.tensor.subtensor import IncSubtensor, Subtensor

from protmiss.inference.mixed.operations import is_matrix_product
from protmiss.inference.mixed.program import Step
from protmiss.inference.mixed.tracing import Tracer
from protmiss.models.parts.compat import ADVANCED_INDEXING

NONE = 2**23  # exact in single precision too

Marks = np.ndarray
"""For each element, the least number on which it depends and minus the greatest, stacked; or twice `NONE`.

In this form an element that depends on several others has the least of their marks.
"""


def marks_of(numbers: np.ndarray) -> Marks:
    """Mark each element with its own number, or with none where that is negative."""
    return np.where(numbers < 0, NONE, np.stack([numbers, -numbers])).astype(np.int32)


def by_row(marks: Marks) -> Marks:
    """Join the marks of each row's elements."""
    return marks.min(axis=tuple(range(2, marks.ndim)), initial=NONE)


def spread(tracer: Tracer, marked: Mapping[str, Marks], keys: tuple[Hashable, ...]) -> list[Marks]:
    """Return the marks of some outputs, given those of some inputs."""
    program = tracer.program
    marks = {program.inputs[name]: own for name, own in marked.items()}
    for step in program.plan(keys)[1]:
        if any(k in marks for k in step.arguments):
            marks[step.slot] = _stretched(_through(tracer, step, marks), step.shape)
    return [_marks_at(tracer, program.outputs[key], marks) for key in keys]


def is_affine(tracer: Tracer, names: Collection[str], key: Hashable) -> bool:
    """Tell whether an output is a constant plus a linear function of some inputs together."""
    reached = {tracer.program.inputs[name] for name in names}
    for step in tracer.program.plan((key,))[1]:
        if not (places := [k for k, slot in enumerate(step.arguments) if slot in reached]):
            continue
        op = tracer.operations[step.slot]
        kind = getattr(op, "scalar_op", None) if isinstance(op, Elemwise) else None
        if not (
            isinstance(kind, scalar.Add | scalar.Sub | scalar.Neg)
            or isinstance(op, Sum | IncSubtensor)
            or op is np.broadcast_to
            or (isinstance(op, CumOp) and op.mode == "add")
            or ((isinstance(kind, scalar.Mul) or is_matrix_product(op)) and len(places) == 1)
            or (isinstance(kind, scalar.TrueDiv) and places == [0])
            or (isinstance(kind, scalar.Switch) and 0 not in places)
            or set(places) <= set(_moved_places(tracer, step))
        ):
            return False
        reached.add(step.slot)
    return True


def _through(tracer: Tracer, step: Step, known: Mapping[int, Marks]) -> Marks:
    op, examples = tracer.operations[step.slot], [tracer.examples[k] for k in step.arguments]
    marks = [_marks_at(tracer, k, known) for k in step.arguments]
    varying = {
        k for k, slot in enumerate(step.arguments) if tracer.program.constants[slot] is not examples[k]
    }
    if isinstance(op, Elemwise) or op is np.where or op is np.broadcast_to:
        return _joined(marks, step.shape)
    if isinstance(op, CAReduce):
        axes = range(examples[0].ndim) if op.axis is None else op.axis
        return marks[0].min(axis=tuple(axis + 1 for axis in axes), initial=NONE)
    if isinstance(op, CumOp | Softmax | LogSoftmax) and op.axis is not None:
        return marks[0].min(axis=op.axis % len(step.shape) + 1, keepdims=True)
    if is_matrix_product(op) and max(map(np.ndim, examples)) == min(map(np.ndim, examples)) == 2:
        left, right = (
            examples[k] != 0 if k not in varying else np.ones(examples[k].shape, bool) for k in (0, 1)
        )
        across = _product(marks[1].swapaxes(1, 2), left.T).swapaxes(1, 2)
        return np.minimum(_product(marks[0], right), across)
    if isinstance(op, Blockwise):
        cores = [tuple(range(-len(core), 0)) for core in op.inputs_sig]
        batch = step.shape[: examples[0].ndim - len(cores[0])]
        joined = _joined([own.min(axis=axes) for own, axes in zip(marks, cores, strict=True)], batch)
        return joined.reshape(2, *batch, *[1] * (len(step.shape) - len(batch)))
    places = _moved_places(tracer, step)
    if isinstance(op, IncSubtensor) and varying <= {0, 1}:
        added = [
            step.function(np.zeros(step.shape), plane - NONE, *examples[2:]) + NONE for plane in marks[1]
        ]
        return np.minimum(marks[0], added).astype(np.int32) if examples[0].dtype == float else _all(marks)
    if (
        places
        and varying <= set(places)
        and (isinstance(op, DimShuffle) or examples[places[0]].itemsize == 8)
    ):
        planes = ([marks[k][side] if k in places else v for k, v in enumerate(examples)] for side in (0, 1))
        return np.array([step.function(*plane) for plane in planes]).astype(np.int32)
    if places == [0] and len(examples) == 2 and _takes_rows(step, *examples):
        indices = marks[1].reshape(*marks[1].shape, *[1] * (examples[0].ndim - 1))
        return _joined([_all(marks[:1]), indices], step.shape)
    return _all(marks)


def _moved_places(tracer: Tracer, step: Step) -> list[int]:
    """Return the arguments whose elements a step only rearranges, if it does nothing else."""
    op = tracer.operations[step.slot]
    if isinstance(op, Join | MakeVector):
        return [
            k
            for k, slot in enumerate(step.arguments)
            if isinstance(op, MakeVector) or tracer.examples[slot].ndim
        ]
    is_index = isinstance(op, ADVANCED_INDEXING)
    return [0] if is_index or isinstance(op, DimShuffle | Reshape | Subtensor | JoinDims | SplitDims) else []


def _takes_rows(step: Step, data: np.ndarray, index: Any) -> bool:
    """Tell whether a step is ``data[index]``, and not the like on another axis."""
    if not isinstance(index, np.ndarray) or index.dtype.kind not in "iu" or data.dtype != float:
        return False
    distinct, first = np.arange(data.size, dtype=float).reshape(data.shape), np.zeros_like(index)
    return np.array_equal(step.function(distinct, first), distinct[first])


def _product(marks: Marks, is_used: np.ndarray) -> Marks:
    """Return the marks that a matrix passes on when multiplied by one that is zero but where `is_used`."""
    if is_used.all() or (marks == NONE).all():
        return marks.min(axis=2, keepdims=True)
    out = np.empty((2, marks.shape[1], is_used.shape[1]), np.int32)
    for row in range(marks.shape[1]) if marks.shape[1] < is_used.shape[1] else ():
        out[:, row] = np.where(is_used, marks[:, row, :, None], NONE).min(axis=1)
    for column in range(is_used.shape[1]) if marks.shape[1] >= is_used.shape[1] else ():
        out[..., column] = marks[..., is_used[:, column]].min(axis=2, initial=NONE)
    return out


def _marks_at(tracer: Tracer, slot: int, known: Mapping[int, Marks]) -> Marks:
    return (
        known[slot]
        if slot in known
        else _stretched(np.full(2, NONE, np.int32), np.shape(tracer.examples[slot]))
    )


def _stretched(marks: Marks, shape: tuple[int, ...]) -> Marks:
    padded = marks.reshape(2, *[1] * (len(shape) + 1 - marks.ndim), *marks.shape[1:])
    return np.broadcast_to(padded, (2, *shape))


def _joined(marks: list[Marks], shape: tuple[int, ...]) -> Marks:
    return np.minimum.reduce([_stretched(own, shape) for own in marks])


def _all(marks: list[Marks]) -> Marks:
    return np.min([own.reshape(2, -1).min(axis=1, initial=NONE) for own in marks], axis=0)
