"""Choosing the sampler for a graph: a compiled kernel only if it samples that very graph."""

import logging
from typing import TYPE_CHECKING

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.kernel import Kernel, kernel_for
from protmiss.inference.graph.comparison import differences
from protmiss.models.parts.declaration import Declaration

if TYPE_CHECKING:
    import pymc as pm


def verified_kernel(model: "pm.Model", declaration: Declaration, sampler: str) -> Kernel | None:
    """Return the kernel to sample `model` with, or None for NUTS.

    Raises
    ------
    InputError
        If `sampler` is ``"gibbs"`` and no kernel has the graph's density.
    """
    if sampler not in ("auto", "gibbs", "nuts"):
        raise InputError(f"A graph cannot be sampled by {sampler!r}. Choose auto, gibbs or nuts.")
    if sampler == "nuts":
        return None
    kernel = kernel_for(declaration)
    if kernel is None:
        reason = f"The model {declaration.name!r} has no compiled Gibbs kernel"
    elif found := differences(model, kernel):
        reason = f"The graph differs from the built-in {declaration.name!r} model: {'; '.join(found)}"
    else:
        return kernel
    if sampler == "gibbs":
        raise InputError(
            f"{reason}. Use --sampler nuts, or keep the graph as it was and set priors by --prior."
        )
    logging.getLogger("protmiss").info("%s. Sampling with NUTS.", reason)
    return None
