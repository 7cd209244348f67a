"""Choosing the sampler for a graph: a kernel moves only what the graph's structure shows to be its own."""

import logging
from dataclasses import dataclass, field

import pymc as pm

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.kernel import Kernel, kernel_for
from protmiss.inference.graph.comparison import differences
from protmiss.inference.graph.rearrangement import is_rearranged
from protmiss.inference.graph.reference import reference_graph
from protmiss.inference.graph.split import Split, split_graph
from protmiss.inference.mixed.assembly import mixed_kernel
from protmiss.inference.mixed.subgraph import Unsupported
from protmiss.models.parts.declaration import Declaration, declaration_of
from protmiss.models.registry import support_of

SAMPLERS = ("auto", "gibbs", "mixed", "nuts")


@dataclass
class Choice:
    """The sampler for a graph.

    Attributes
    ----------
    kernel
        None for NUTS.
    split
        How the graph differs from the model that it claims to be.
    obstacles
        A phrase for each reason why no kernel can sample it.
    """

    sampler: str
    kernel: Kernel | None = None
    split: Split = field(default_factory=Split)
    obstacles: list[str] = field(default_factory=list)


def choose_sampler(
    model: pm.Model, declaration: Declaration, sampler: str, is_built_in: bool = False
) -> Choice:
    """Return the fastest exact sampler that `sampler` allows, and say why if that is not the kernel alone.

    A graph that `is_built_in` was declared by name, and needs only the numerical check.

    Raises
    ------
    InputError
        If `sampler` is ``"gibbs"`` or ``"mixed"``, and cannot sample the graph.
    """
    if sampler not in SAMPLERS:
        raise InputError(f"A graph cannot be sampled by {sampler!r}. Choose auto, gibbs, mixed or nuts.")
    if is_built_in and sampler == "nuts":
        return Choice("nuts")
    choice, name = fastest_sampler(model, declaration, is_built_in, sampler == "nuts"), declaration.name
    if sampler == "nuts" or choice.sampler == "gibbs":
        return choice
    found = _listed(choice.obstacles or choice.split.edits)
    reason = f"The graph differs from the built-in {name!r} model: {found}"
    if not support_of(name).kernel:
        reason = f"The model {name!r} has no compiled Gibbs kernel"
    log = logging.getLogger("protmiss")
    if sampler == "gibbs" and (kernel := _kernel_if_rearranged(model, declaration)):
        log.info("The graph is the built-in %r model with its arithmetic rearranged.", name)
        return Choice("gibbs", kernel)
    if sampler not in ("auto", choice.sampler):
        raise InputError(
            f"{reason}. Use --sampler {choice.sampler}, or undo the edit and set priors by --prior."
        )
    if choice.kernel is None:
        log.info("%s. Sampling with NUTS.", reason)
        if _kernel_if_rearranged(model, declaration):
            log.info("Only its arithmetic seems to be rearranged, so --sampler gibbs would be far faster.")
        return choice
    split = choice.split
    own = split.from_graph
    log.info("%s.", reason)
    log.info("  From your graph: %s", ", ".join(own or split.derived) or "nothing")
    log.info("  By compiled updates: %s", ", ".join(rv.name for rv in model.free_RVs if rv.name not in own))
    return choice


def fastest_sampler(
    model: pm.Model, declaration: Declaration, is_built_in: bool = False, only_compare: bool = False
) -> Choice:
    """Compare a graph with the model that it claims to be and, unless `only_compare`, find it a kernel."""
    if not support_of(declaration.name).kernel:
        return Choice("nuts")
    if "effect" not in model.named_vars:
        return Choice("nuts", obstacles=["effect is absent"])
    split = Split()
    try:
        reference = model if is_built_in else reference_graph(declaration)
        kernel = kernel_for(declaration_of(reference) or declaration)
        assert kernel is not None
        split = split if is_built_in else split_graph(model, reference, kernel)
        if split.obstacles or only_compare:
            return Choice("nuts", None, split, split.obstacles)
        if split.edits:
            kernel = mixed_kernel(model, reference, kernel, split)
        found = differences(model, kernel)
    except Unsupported as obstacle:
        found = [obstacle.args[0]]
    except Exception as error:  # an edit may hold anything, and NUTS needs none of this
        if is_built_in:
            raise
        found = [f"it cannot be divided between samplers ({type(error).__name__}: {str(error)[:100]})"]
    if found:
        return Choice("nuts", None, split, found)
    return Choice("mixed" if split.edits else "gibbs", kernel, split)


def _kernel_if_rearranged(model: pm.Model, declaration: Declaration) -> Kernel | None:
    if not support_of(declaration.name).kernel:
        return None
    try:
        reference = reference_graph(declaration)
        kernel = kernel_for(declaration_of(reference) or declaration)
        return kernel if kernel and is_rearranged(model, reference, kernel) else None
    except Exception:  # an edit may hold anything
        return None


def _listed(phrases: list[str], most: int = 12) -> str:
    return "; ".join([*phrases[:most], *[f"and {len(phrases) - most} more"] * (len(phrases) > most)])
