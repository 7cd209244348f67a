"""Compiling a graph for nutpie so that the seed alone decides the draws."""

from typing import Any

import nutpie
import pymc as pm
import pytensor


def compile_reproducibly(model: pm.Model, **options: Any) -> Any:
    """Compile without fast-math, under which fresh code and code from the cache round differently."""
    with pytensor.config.change_flags(numba__fastmath=False):
        return nutpie.compile_pymc_model(model, **options)
