"""What a program calls where NumPy has no one function. A worker can load these without PyTensor."""

from collections.abc import Callable
from typing import Any

import numpy as np


def widened(value: Any) -> np.ndarray:
    """Return an array, in double precision if it holds real numbers."""
    value = np.asarray(value)
    return value.astype(float, copy=False) if value.dtype.kind == "f" else value


def in_double(function: Callable[..., Any], *values: np.ndarray) -> np.ndarray:
    """Call a function on values that may be whole numbers."""
    return function(*(value.astype(float, copy=False) for value in values))


def of_first(function: Callable[..., Any], first: np.ndarray, *_: np.ndarray) -> np.ndarray:
    """Call a function on the first of some values."""
    return function(first)


def shuffle(order: tuple[int, ...], index: tuple[Any, ...], value: np.ndarray) -> np.ndarray:
    """Reorder axes; then add and drop some by indexing."""
    return value.transpose(order)[index]


def broadcast(shape: tuple[int, ...], value: np.ndarray) -> np.ndarray:
    """Repeat a value to a shape."""
    return np.broadcast_to(value, shape)


def draw(op: Any, size: Any, generator: tuple[Any], *parameters: Any) -> np.ndarray:
    """Draw by a random variable's operation. Its method, pickled alone, would lose its lazy imports."""
    return widened(op.rng_fn(generator[0], *parameters, size))


def softplus(x: np.ndarray) -> np.ndarray:
    """Return log(1 + exp(x))."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def clip(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Clip as PyTensor does, which tries the lower limit first."""
    return np.where(x < low, low, np.minimum(x, high))
