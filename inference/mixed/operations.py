"""The NumPy function for each of PyTensor's operations. Anything unusual is left to the operation itself."""

import pkgutil
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.graph.basic import Apply
from pytensor.scalar.math import Softplus
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum

from protmiss.inference.mixed import array_functions

_QUICK_POWERS = {2.0: np.square, 0.5: np.sqrt, -1.0: np.reciprocal}


def is_matrix_product(op: Any) -> bool:
    """Tell whether an operation is ``@``."""
    return isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot)


def function_of(node: Apply, index: int, constants: list[Any]) -> Callable[..., Any]:
    """Return the function for one of a node's outputs. `constants` has None for an input that varies."""
    op, dtype = node.op, np.dtype(node.outputs[index].type.dtype)
    if isinstance(op, Elemwise) and (function := _elementwise(node, dtype, constants)):
        return function
    if isinstance(op, DimShuffle):
        axes = (*(None if axis == "x" else slice(None) for axis in op.new_order), *[0] * len(op.drop))
        return partial(array_functions.shuffle, (*op.shuffle, *op.drop), axes)
    if isinstance(op, Sum) and dtype.kind == "f":
        return partial(np.add.reduce, axis=op.axis)
    if is_matrix_product(op) and dtype.kind == "f":
        return np.matmul
    alone = Apply(op, [value.type() for value in node.inputs], [value.type() for value in node.outputs])
    return partial(_perform, alone, index)


def _elementwise(node: Apply, dtype: np.dtype, constants: list[Any]) -> Callable[..., Any] | None:
    op = node.op.scalar_op
    kinds = {np.dtype(value.type.dtype).kind for value in node.inputs[isinstance(op, scalar.Switch) :]}
    if dtype.kind != "b" and (dtype.kind != "f" or len(node.outputs) > 1):
        return None
    name, arity, _ = getattr(op, "nfunc_spec", None) or ("", 0, 0)
    power = constants[1] if isinstance(op, scalar.Pow) else None
    function: Callable[..., Any]
    if power is not None and power.size == 1 and power.item() in _QUICK_POWERS:
        function = partial(array_functions.of_first, _QUICK_POWERS[power.item()])
    elif isinstance(op, scalar.Cast) and dtype == np.float64:
        function = np.asarray
    elif isinstance(op, Softplus):
        function = array_functions.softplus
    elif isinstance(op, scalar.Clip):
        function = array_functions.clip
    elif arity == len(node.inputs):
        function = pkgutil.resolve_name(name if "." in name else f"numpy.{name}")
    else:
        return None
    # Of small integers NumPy would take a logarithm in half precision.
    return partial(array_functions.in_double, function) if dtype.kind == "f" and kinds != {"f"} else function


def _perform(node: Apply, index: int, *values: Any) -> np.ndarray:
    typed = [
        np.asarray(value, variable.dtype)
        if hasattr(variable, "ndim") and hasattr(variable, "dtype")
        else value
        for variable, value in zip(node.inputs, values, strict=True)
    ]
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, typed, storage)
    return array_functions.widened(storage[index][0])
