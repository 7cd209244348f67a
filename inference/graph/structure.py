"""Whether two graphs state the same thing, operation by operation. Trial points could never prove it."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.raise_op import Assert
from pytensor.scalar import Add, Identity, Mul
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import SpecifyShape


def unwrapped(variable: Variable) -> Variable:
    """Look through what only names a value, as ``pm.Deterministic`` does."""
    while variable.owner is not None and (
        isinstance(op := variable.owner.op, ViewOp | SpecifyShape)
        or isinstance(getattr(op, "scalar_op", None), Identity)
    ):
        variable = variable.owner.inputs[0]
    return variable


class Matcher:
    """Compares parts of an edited graph with a reference. Random variables of one name count as the same.

    Parameters
    ----------
    open_place
        A variable of the reference in whose place the edited graph may have anything, if always the same.

    Attributes
    ----------
    filling
        What has been found in that place.
    """

    def __init__(self, edited: pm.Model, reference: pm.Model, open_place: Variable | None = None) -> None:
        self.edited, self.reference, self.open_place = edited, reference, open_place
        self.filling: Variable | None = None
        self._names = {rv: rv.name for model in (edited, reference) for rv in model.basic_RVs}
        self._known: dict[tuple[Variable, Variable], bool] = {}

    def same_density(self, name: str) -> bool:
        """Tell whether a random variable has one log density in both graphs, its data included."""
        own, other = self.edited[name], self.reference[name]
        if (own in self.edited.observed_RVs) != (other in self.reference.observed_RVs):
            return False
        if own in self.edited.observed_RVs:
            values = self.edited.rvs_to_values[own], self.reference.rvs_to_values[other]
        else:
            values = self._paired(own, other)
        densities = (
            pm.logp(rv, value, warn_rvs=False) for rv, value in zip((own, other), values, strict=True)
        )
        return self.same(*densities)

    def same_range(self, name: str) -> bool:
        """Tell whether a free variable has one transform in both graphs. PyMC samples within its range."""
        own, other = self.edited[name], self.reference[name]
        transforms = self.edited.rvs_to_transforms[own], self.reference.rvs_to_transforms[other]
        return self.same_transform(own, other, *transforms)

    def same_transform(self, own: Variable, other: Variable, transform: Any, other_transform: Any) -> bool:
        """Tell whether two random variables' transforms are one function."""
        if transform is None or type(transform) is not type(other_transform):
            return transform is other_transform
        value, other_value = self._paired(own, other)
        return self.same(
            transform.backward(value, *own.owner.inputs),
            other_transform.backward(other_value, *other.owner.inputs),
        )

    def same(self, own: Variable, other: Variable) -> bool:
        """Tell whether a variable of the edited graph is computed as one of the reference is."""
        own, other = unwrapped(own), unwrapped(other)
        if other is self.open_place:
            self.filling = own if self.filling is None else self.filling
            return own is self.filling
        if (own, other) not in self._known:
            self._known[own, other] = self._compare(own, other)
        return self._known[own, other]

    def _paired(self, own: Variable, other: Variable) -> tuple[Variable, Variable]:
        values = own.type(), other.type()
        self._known[values] = own.type.dtype == other.type.dtype
        return values

    def _compare(self, own: Variable, other: Variable) -> bool:
        if own in self._names or other in self._names:
            return self._names.get(own) == self._names.get(other)
        if isinstance(own.type, RandomType):
            return isinstance(other.type, RandomType)
        if own.owner is None or other.owner is None:
            return _same_value(own, other)
        mine, theirs = own.owner.inputs, other.owner.inputs
        op = own.owner.op
        if (
            own.index != other.index
            or len(mine) != len(theirs)
            or not self._same_operation(op, other.owner.op)
        ):
            return False
        if isinstance(op, Assert) and op.msg.startswith("Could not broadcast"):
            return True  # the common length of some operands, which PyTensor 2 reads from any one of them
        commutes = isinstance(getattr(op, "scalar_op", None), Add | Mul)
        return all(map(self.same, mine, theirs)) or (commutes and all(map(self.same, mine[::-1], theirs)))

    def _same_operation(self, own: Any, other: Any) -> bool:
        if type(own) is not type(other) or not isinstance(own, OpFromGraph):
            return own == other
        self._known |= dict.fromkeys(zip(own.inner_inputs, other.inner_inputs, strict=True), True)
        return all(map(self.same, own.inner_outputs, other.inner_outputs))


def _same_value(own: Any, other: Any) -> bool:
    if not all(isinstance(variable, Constant | SharedVariable) for variable in (own, other)):
        return False
    mine, theirs = (v.data if isinstance(v, Constant) else v.get_value(borrow=True) for v in (own, other))
    if isinstance(mine, np.ndarray | np.generic) and isinstance(theirs, np.ndarray | np.generic):
        return np.array_equal(mine, theirs, equal_nan=True)
    return type(mine) is type(theirs) and mine == theirs
