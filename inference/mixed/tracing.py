"""Making a program from a graph, by running the graph once at an example point."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor import scalar
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, MakeVector, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.math import All
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.type_other import MakeSlice

from protmiss.inference.graph.structure import unwrapped
from protmiss.inference.mixed import array_functions
from protmiss.inference.mixed.operations import function_of
from protmiss.inference.mixed.program import GENERATOR, Program, Step

Slots = dict[Variable, int]


class Tracer:
    """Adds outputs to a program. Shapes, and whatever depends on no input, become constants.

    Attributes
    ----------
    examples
        Every slot's value at the example point.
    operations
        For each step's slot, the operation behind it; None if it is none of PyTensor's.
    """

    def __init__(self) -> None:
        self.program = Program()
        self.examples: list[Any] = []
        self.operations: dict[int, Any] = {}
        self._slots: Slots = {}
        self.program.inputs[GENERATOR] = self._slot((np.random.default_rng(0),), is_constant=False)

    def add_input(self, name: str, variable: Variable, example: Any) -> None:
        """Make a variable of the graph an input."""
        slot = self._slot(array_functions.widened(example), is_constant=False)
        self._slots[variable] = self.program.inputs[name] = slot

    def add_outputs(self, outputs: Mapping[Hashable, Variable]) -> None:
        """Make variables of the graph outputs."""
        with np.errstate(all="ignore"):
            self.program.outputs |= {key: self._trace(value, self._slots) for key, value in outputs.items()}

    def example(self, key: Hashable) -> np.ndarray:
        """Return an output at the example point."""
        return self.examples[self.program.outputs[key]]

    def _slot(self, example: Any, is_constant: bool = True) -> int:
        self.examples.append(example)
        self.program.constants.append(example if is_constant else None)
        self.program.shapes.append(getattr(example, "shape", ()))
        return len(self.examples) - 1

    def _call(self, function: Any, arguments: list[int], operation: Any) -> int:
        example = function(*(self.examples[k] for k in arguments))
        is_constant = all(self.program.constants[k] is self.examples[k] for k in arguments)
        # Pickling would change the layout of a strided constant, and so how a worker rounds.
        slot = self._slot(np.array(example, order="K") if is_constant else example, is_constant)
        if not is_constant:
            self.program.steps.append(Step(slot, function, tuple(arguments), example.shape))
            self.operations[slot] = operation
        return slot

    def _trace(self, variable: Variable, slots: Slots) -> int:
        if variable not in slots:
            if isinstance(variable.type, RandomType):
                slots[variable] = self.program.inputs[GENERATOR]
            elif variable.owner is None:
                slots[variable] = self._slot(_value_of(variable))
            elif (inner := unwrapped(variable)) is not variable:
                slots[variable] = self._trace(inner, slots)
            else:
                slots[variable] = self._trace_node(variable.owner, variable.index or 0, slots)
        return slots[variable]

    def _trace_node(self, node: Apply, index: int, slots: Slots) -> int:
        op = node.op
        if isinstance(op, CheckParameterValue):
            return self._checked(node, slots)
        if isinstance(op, CheckAndRaise | ScalarFromTensor | TensorFromScalar):
            return self._trace(node.inputs[0], slots)
        arguments = [self._trace(value, slots) for value in node.inputs]
        examples = [self.examples[k] for k in arguments]
        if isinstance(op, Shape | Shape_i):
            shape = np.array(np.shape(examples[0]), np.int64)
            return self._slot(shape if isinstance(op, Shape) else shape[op.i, ...])
        if isinstance(op, MakeSlice) and all(
            self.program.constants[k] is self.examples[k] for k in arguments
        ):
            return self._slot(slice(*(None if end is None else int(end) for end in examples)))
        if isinstance(op, Alloc):
            return self._broadcast(arguments[0], tuple(map(int, examples[1:])))
        if isinstance(getattr(op, "scalar_op", None), scalar.Second):
            return self._broadcast(arguments[1], np.broadcast_shapes(*map(np.shape, examples)))
        if isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, arguments, strict=True))
            for output, own in zip(node.outputs, op.inner_outputs, strict=True):
                slots[output] = self._trace(own, inner)
            return slots[node.outputs[index]]
        if isinstance(op, RandomVariable):
            size = None if examples[1] is None else tuple(examples[1])
            return self._call(partial(array_functions.draw, op, size), arguments[:1] + arguments[2:], None)
        return self._call(
            function_of(node, index, [self.program.constants[k] for k in arguments]), arguments, op
        )

    def _broadcast(self, slot: int, shape: tuple[int, ...]) -> int:
        if np.shape(self.examples[slot]) == shape:
            return slot
        return self._call(partial(array_functions.broadcast, shape), [slot], np.broadcast_to)

    def _checked(self, node: Apply, slots: Slots) -> int:
        """Rule out each element whose parameters are invalid. PyMC rules out all, which would couple them."""
        value = self._trace(node.inputs[0], slots)
        rank = self.examples[value].ndim
        for condition in _conditions(node.inputs[1]):
            holds = self._trace(condition, slots)
            if self.program.constants[holds] is not None and self.examples[holds].all():
                continue
            if condition.ndim != rank:
                axes = tuple(range(rank if condition.ndim > rank else 0, condition.ndim))
                holds = self._call(partial(np.all, axis=axes), [holds], All(axes))
            value = self._call(np.where, [holds, value, self._slot(np.array(-np.inf))], np.where)
        return value


def _conditions(conjunction: Variable) -> Iterator[Any]:
    node = conjunction.owner
    if node and isinstance(node.op, ScalarFromTensor | All | MakeVector):
        for part in node.inputs:
            yield from _conditions(part)
    else:
        yield conjunction


def _value_of(variable: Variable) -> Any:
    if not isinstance(variable, Constant | SharedVariable):
        raise ValueError(f"{variable} has no value")
    value = variable.data if isinstance(variable, Constant) else variable.get_value()
    value = value.copy(order="K") if isinstance(value, np.ndarray) else value
    return (
        array_functions.widened(value) if isinstance(value, np.ndarray | np.generic | int | float) else value
    )
