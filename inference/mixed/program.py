"""Parts of a graph as a list of NumPy calls, of which only those whose inputs have changed are repeated.

The sampler asks for many small outputs after changing one variable at a time. Compiling each would take
minutes, and a compiled PyTensor function can be neither shared between threads nor cheaply sent to a worker.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from protmiss.experiment.errors import InputError

GENERATOR = " generator"
"""The input of random outputs: a generator in a tuple of its own, so that each new tuple draws anew."""


class Step(NamedTuple):
    """One call, from the values in some slots to the value of another."""

    slot: int
    function: Callable[..., Any]
    arguments: tuple[int, ...]
    shape: tuple[int, ...]


@dataclass
class Program:
    """Holds no value that changes, so chains share it.

    Attributes
    ----------
    constants, shapes
        Every slot's value, which is None where it is an input or is computed; and its shape.
    inputs, outputs
        Their slots.
    """

    steps: list[Step] = field(default_factory=list)
    constants: list[Any] = field(default_factory=list)
    shapes: list[tuple[int, ...]] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    outputs: dict[Hashable, int] = field(default_factory=dict)

    def plan(self, keys: tuple[Hashable, ...]) -> tuple[list[str], list[Step]]:
        """Return the inputs and the steps that these outputs need."""
        needed, steps = {self.outputs[key] for key in keys}, []
        for step in reversed(self.steps):
            if step.slot in needed:
                needed.update(step.arguments)
                steps.append(step)
        return [name for name, slot in self.inputs.items() if slot in needed], steps[::-1]

    def needs(self, *keys: Hashable) -> set[str]:
        """Return the inputs on which these outputs depend."""
        return set(self.plan(keys)[0])

    def shape_of(self, key: Hashable) -> tuple[int, ...]:
        """Return an output's shape."""
        return self.shapes[self.outputs[key]]

    def downstream(self, name: str) -> list[int]:
        """Return the slots that depend on an input."""
        reached = {self.inputs[name]}
        for step in self.steps:
            if not reached.isdisjoint(step.arguments):
                reached.add(step.slot)
        return sorted(reached)


class Evaluation:
    """One chain's use of a program. An input has changed if it is another object, so none may be altered."""

    def __init__(self, program: Program) -> None:
        self.program, self.values = program, list(program.constants)
        self._downstream = {name: program.downstream(name) for name in program.inputs}
        self._plans: dict[tuple[Hashable, ...], tuple[list[str], list[Step]]] = {}

    def __call__(self, point: Mapping[str, Any], *keys: Hashable) -> list[Any]:
        """Return the outputs at a point, which need hold only the inputs that they depend on."""
        program, values = self.program, self.values
        if keys not in self._plans:
            self._plans[keys] = program.plan(keys)
        names, steps = self._plans[keys]
        for name in names:
            if values[slot := program.inputs[name]] is not point[name]:
                for outdated in self._downstream[name]:
                    values[outdated] = None
                values[slot] = point[name]
        for slot, function, arguments, shape in steps:
            if values[slot] is None:
                values[slot] = function(*[values[k] for k in arguments])
                if values[slot].shape != shape:
                    raise InputError(
                        "A shape in the edited graph depends on the values of its variables. "
                        "Use pt.where in place of a mask, or give --sampler nuts."
                    )
        return [values[program.outputs[key]] for key in keys]
