"""Draws of every free variable that bears on some proteins: the stored ones, or else new ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from protmiss.diagnostics.checks.convergence import shared_variables
from protmiss.diagnostics.chosen_proteins import find_proteins
from protmiss.experiment.errors import InputError
from protmiss.experiment.normalization import FEW_PROTEINS
from protmiss.experiment.result import experiment_of, is_built_in
from protmiss.experiment.subset import shuffled_proteins
from protmiss.inference.engine.convergence import LOCAL_DIMS
from protmiss.inference.engine.kernel import Kernel, Point, kernel_for
from protmiss.inference.engine.protein_subsets import Subset
from protmiss.inference.engine.redrawing import redraw
from protmiss.inference.graph.evaluation import free_shapes
from protmiss.models.parts.declaration import declaration_of
from protmiss.workflow.pymc_traces import as_result_of_effects, graph_of_trace, is_trace, trace_group
from protmiss.workflow.stored_model import ModelSource, Refitter, require_draws

_KEEP_ALL = "Fit it with --keep-all (keep_all=True), on a --subset if the experiment is large."


class WholeDraws(NamedTuple):
    """A graph, and draws of all its free variables.

    Attributes
    ----------
    exp, proteins
        The part of the result's experiment that the graph describes, and the chosen proteins' numbers in it.
    """

    result: xr.DataTree
    graph: pm.Model
    exp: xr.Dataset
    proteins: np.ndarray
    draws: Point


def whole_draws(
    result: xr.DataTree,
    names: str | Sequence[str],
    model: ModelSource | pm.Model | None,
    most: int,
    seed: int,
) -> WholeDraws:
    """Return at `most` so many draws of each chain, for the proteins or genes with these `names`."""
    posterior = None
    if is_trace(result):
        model = graph_of_trace(result, model, with_settings=True)
        posterior, result = trace_group(result, "posterior"), as_result_of_effects(result, model)
    require_draws(result)
    posterior = result["posterior"].to_dataset() if posterior is None else posterior
    exp, length = experiment_of(result), posterior.sizes["draw"]
    proteins, kept = (
        find_proteins(exp, names),
        np.linspace(0, length - 1, min(most, length)).round().astype(int),
    )

    def stored(variables: Sequence[str]) -> Point:
        return {name: posterior[name].to_numpy()[:, kept] for name in variables}

    if isinstance(model, pm.Model):
        graph = model
    elif _keeps_all(posterior) or not is_built_in(result):  # an edited graph may not suit a part of its data
        graph = Refitter(result, model).graph({})
    else:
        graph, subset = _graph_of_some(Refitter(result, model), proteins)
        kernel = _conditional_kernel(graph)
        draws = redraw(kernel, stored(kernel.shared), seed)
        return WholeDraws(
            result, graph, subset.experiment(exp), np.searchsorted(subset.protein, proteins), draws
        )
    for name, shape in free_shapes(graph).items():
        if name not in posterior:
            raise InputError(f"This result has no draws of {name!r}, and cannot draw it again. {_KEEP_ALL}")
        if posterior[name].shape[2:] != shape:
            raise InputError(
                f"This model's {name!r} has another shape than the result's. Give its own model."
            )
    return WholeDraws(result, graph, exp, proteins, stored([variable.name for variable in graph.free_RVs]))


def _keeps_all(posterior: xr.Dataset) -> bool:
    """Tell whether a built-in model's result has more of a protein's variables than its effects."""
    return any("protein" in v.dims or "feature" in v.dims for v in posterior.drop_vars("effect").values())


def _conditional_kernel(graph: pm.Model) -> Kernel:
    """Return the kernel that moves the variables of proteins and features, and holds its `shared` ones."""
    declaration = declaration_of(graph)
    kernel = kernel_for(declaration) if declaration else None
    if kernel is None:
        raise InputError(f"This model has no compiled kernel to draw its proteins again. {_KEEP_ALL}")
    return type(kernel)(kernel.declaration, frozen=kernel.shared)


def _graph_of_some(refitter: Refitter, proteins: np.ndarray) -> tuple[pm.Model, Subset]:
    """Declare the model for these proteins, and for as many others as give it every term of the whole."""
    result = refitter.result
    exp, posterior = experiment_of(result), result["posterior"]
    others, count = shuffled_proteins(exp), FEW_PROTEINS
    shared = {name: posterior[name].shape[2:] for name in shared_variables(result)}
    while True:
        subset = Subset.of(exp, np.concatenate([proteins, others[:count]]))
        graph = refitter.graph({}, subset.experiment(exp))
        shapes, dims = free_shapes(graph), graph.named_vars_to_dims
        free = {name for name in shapes if LOCAL_DIMS.isdisjoint(dims.get(name, ()))}
        if shared.keys() <= graph.named_vars.keys() and all(
            shared.get(name) == shapes[name] for name in free
        ):
            return graph, subset
        if count >= len(others):
            raise InputError(
                "This model has other variables than the result. Give the model that was fitted."
            )
        count *= 4
