"""Everything that differs between PyMC 5 (the newest for Python 3.11) and PyMC 6."""

from typing import Any

import pytensor
from pytensor.tensor import TensorVariable

_RETURNS_NEXT_RNG = int(pytensor.__version__.split(".")[0]) >= 3


def draw_with_next_rng(distribution: Any, *, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
    """Return the advanced generator and the draws of a PyTensor distribution with default parameters."""
    if _RETURNS_NEXT_RNG:
        return distribution(size=size, rng=rng, return_next_rng=True)
    return distribution(size=size, rng=rng).owner.outputs
