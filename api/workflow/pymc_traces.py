"""Making a result of what ``pm.sample`` returns, which names neither its graph nor its experiment."""

import gc
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from protmiss.experiment.errors import InputError
from protmiss.experiment.result import experiment_of, update_settings
from protmiss.inference.engine.convergence import LOCAL_DIMS
from protmiss.inference.engine.draws import DEFAULT_SEED, Draws, Settings
from protmiss.inference.engine.result import STANDARD_DIMS, to_result
from protmiss.models.parts.declaration import (
    Declaration,
    coordinates,
    declaration_of,
    declared_graphs,
    has_lookalike,
)

if TYPE_CHECKING:
    import pymc as pm

_POINTS = 20
_REMEDY = "Give the graph that was sampled as model=, or call this inside its 'with model:' block."


def is_trace(result: Any) -> bool:
    """Tell whether this is PyMC's own result: a DataTree, or before PyMC 6 an InferenceData."""
    return trace_group(result, "experiment") is None and trace_group(result, "posterior") is not None


def trace_group(trace: Any, name: str) -> xr.Dataset | None:
    """Return a group of either kind of trace, or None if it has none of this name."""
    if isinstance(trace, xr.DataTree):
        return trace[name].to_dataset() if name in trace.children else None
    return group if isinstance(group := getattr(trace, name, None), xr.Dataset) else None


def as_result_of_effects(result: Any, model: Any) -> xr.DataTree:
    """Return a result as it is, and of a trace as much as the tables of contrasts and abundance need."""
    if not is_trace(result):
        return result
    graph = graph_of_trace(result, model, with_settings=False)
    draws = _draws(result, graph, only=("effect", "abundance"))
    return to_result(graph, _declared(graph), draws, "mixed", Settings())


def as_result(result: Any, model: Any) -> xr.DataTree:
    """Return a result as it is, and a trace as if `sample` had drawn it with ``keep_all``."""
    if not is_trace(result):
        experiment_of(result)  # refuses what is neither
        return result
    import pymc as pm

    from protmiss.diagnostics.checks.replicated_data import predictive_summary

    graph = graph_of_trace(result, model, with_settings=True)
    declaration, draws = _declared(graph), _draws(result, graph)
    stats = trace_group(result, "sample_stats") or xr.Dataset()
    # A graph that was only found may have been copied, and the copy edited and sampled. But GibbsStep, the
    # one step method that keeps no statistics, has compared whichever it was with the kernel.
    is_named = graph is model or graph is pm.Model.get_context(error_if_none=False)
    built_in = (is_named or not stats) and _is_the_kernels(graph)
    sampler = "gibbs" if built_in and not stats else "mixed"
    if "diverging" in stats:
        diverging = stats["diverging"].to_numpy()
        sampler, draws.stats = "nuts", {"diverging": diverging.reshape(*diverging.shape[:2], -1).any(axis=2)}
    made = to_result(graph, declaration, draws, sampler, Settings())
    made["predictive"] = xr.Dataset(attrs={"unavailable": "pm.sample did not keep every variable"})
    if all(variable.name in draws.recorded for variable in graph.free_RVs):
        shape = draws.recorded["effect"].shape[:2]
        places = zip(*np.unravel_index(np.arange(_POINTS) * math.prod(shape) // _POINTS, shape), strict=True)
        points = [{name: values[at] for name, values in draws.recorded.items()} for at in places]
        made["predictive"] = predictive_summary(graph, declaration.exp, points, DEFAULT_SEED)
    update_settings(made, seed=None, built_in=built_in, sampled_by="pm.sample")
    return made


def graph_of_trace(trace: Any, model: Any, *, with_settings: bool) -> "pm.Model":
    """Return a trace's graph: `model`, that of the ``with`` block, or one that this process declared.

    Graphs that differ only in their priors have the same contrasts, and are told apart only `with_settings`.
    """
    import pymc as pm

    _posterior(trace)  # refuses draws that no graph could make a result of
    if model is not None:
        if not isinstance(model, pm.Model):
            raise InputError(
                f"A result of pm.sample needs its pm.Model, not a {type(model).__name__}. {_REMEDY}"
            )
        if fault := _mismatch(trace, model):
            raise InputError(f"These draws are not from the graph given as model=: {fault}. {_REMEDY}")
        return model
    current = pm.Model.get_context(error_if_none=False)
    if current is not None and declaration_of(current) and not _mismatch(trace, current):
        return current
    gc.collect()  # graphs refer to themselves, so which ones linger would otherwise be chance
    # Without the observed values, another normalisation of the same data would pass for this one.
    has_data = "intensity" in (trace_group(trace, "observed_data") or ())
    found = [graph for graph in declared_graphs() if has_data and not _mismatch(trace, graph)]
    if not found:
        raise InputError(f"These draws do not name their experiment, and no graph here fits them. {_REMEDY}")
    first, *others = map(_declared, found)
    is_unclear = not all(_same_tables(first, other) for other in others)
    if is_unclear or (with_settings and (others or has_lookalike(first))):
        raise InputError(f"These draws may be from any of several graphs that were declared here. {_REMEDY}")
    return found[0]


def _declared(graph: "pm.Model") -> Declaration:
    if (declaration := declaration_of(graph)) is None:
        raise InputError(
            "This graph does not say which experiment it describes. Call declare(model, name, exp, design) "
            "on it, from protmiss.models.parts.declaration."
        )
    return declaration


def _mismatch(trace: Any, graph: "pm.Model") -> str:
    """Return a reason why `trace` cannot have come from `graph`, or nothing."""
    declaration, posterior = _declared(graph), _posterior(trace)
    for dim, labels in coordinates(declaration.exp, declaration.design).items():
        if dim in posterior.dims and not np.array_equal(posterior[dim].to_numpy(), labels):
            return f"its {dim}s are others"
    if unknown := [name for name in posterior.data_vars if name not in graph.named_vars]:
        return f"it has no variable {unknown[0]!r}"
    observed = trace_group(trace, "observed_data") or xr.Dataset()
    for variable in graph.observed_RVs:
        data = getattr(graph.rvs_to_values[variable], "data", None)
        if (
            variable.name in observed
            and data is not None
            and not np.array_equal(observed[variable.name], data)
        ):
            return f"it observes other values of {variable.name!r}"
    return ""


def _same_tables(first: Declaration, second: Declaration) -> bool:
    is_same = (first.name, first.design.formula) == (second.name, second.design.formula)
    return is_same and first.exp.equals(second.exp)


def _is_the_kernels(graph: "pm.Model") -> bool:
    from protmiss.inference.graph.sampler_choice import fastest_sampler

    return fastest_sampler(graph, _declared(graph)).sampler == "gibbs"


def _posterior(trace: Any) -> xr.Dataset:
    """Return the draws, less the transformed copies that some samplers add."""
    posterior = trace_group(trace, "posterior")
    assert posterior is not None
    if "effect" not in posterior:
        raise InputError(
            "These draws have no 'effect'. Sample a protmiss graph, and keep it among var_names."
        )
    if not {"chain", "draw"} <= set(posterior.dims):
        raise InputError("These draws have lost their chains. Give the result as pm.sample returned it.")
    return posterior.drop_vars([name for name in posterior.data_vars if str(name).endswith("__")])


def _draws(trace: Any, graph: "pm.Model", only: tuple[str, ...] | None = None) -> Draws:
    posterior = _posterior(trace).transpose("chain", "draw", ..., missing_dims="ignore")
    draws = Draws({}, tune=int(posterior.attrs.get("tuning_steps", 0)))
    for name in (str(name) for name in posterior.data_vars if only is None or name in only):
        values = draws.recorded[name] = posterior[name].to_numpy()
        dims = graph.named_vars_to_dims.get(name) or STANDARD_DIMS.get(name, ())
        if name != "effect" and not LOCAL_DIMS.isdisjoint(dims):
            draws.mean[name], draws.sd[name] = values.mean(axis=(0, 1)), values.std(axis=(0, 1))
    return draws
