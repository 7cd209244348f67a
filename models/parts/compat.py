"""Everything that differs between PyMC 5 (the newest for Python 3.11) and PyMC 6."""

import inspect
from collections.abc import Callable
from typing import Any

import pytensor
from pytensor.tensor import TensorVariable, subtensor

_RETURNS_NEXT_RNG = int(pytensor.__version__.split(".")[0]) >= 3

ADVANCED_INDEXING: tuple[type, ...] = (
    subtensor.AdvancedSubtensor,
    getattr(subtensor, "AdvancedSubtensor1", subtensor.AdvancedSubtensor),
)
"""The operations of indexing by an array. PyTensor 2 has a second one, for a single vector."""

NUMPY_MODE = pytensor.compile.get_mode("FAST_COMPILE").including("local_log_sum_exp")
"""Evaluates a graph without compiling it. PyMC 5's mixtures underflow without that rewrite."""


def draw_with_next_rng(distribution: Any, *, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
    """Return the advanced generator and the draws of a PyTensor distribution with default parameters."""
    if _RETURNS_NEXT_RNG:
        return distribution(size=size, rng=rng, return_next_rng=True)
    return distribution(size=size, rng=rng).owner.outputs


def nutpie_progress(show: Callable[[int], None]) -> dict[str, Any]:
    """Return the keywords that make nutpie report a chain's finished draws; older versions have none."""
    import nutpie

    if "progress_callback" not in inspect.signature(nutpie.sample).parameters:
        return {}
    return {"progress_callback": lambda chains: show(chains[0].finished_draws)}
