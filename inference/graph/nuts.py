"""NUTS through nutpie, for any graph that has a variable named ``effect``."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.draws import Draws, Settings
from protmiss.inference.engine.kernel import Point, kernel_for
from protmiss.inference.engine.progress import progress_bar
from protmiss.inference.graph.evaluation import completed, deterministics, free_shapes, log_densities
from protmiss.models.parts.compat import nutpie_progress
from protmiss.models.parts.declaration import declaration_of

DEFAULT_TUNE = 500
DEFAULT_DRAWS = 1000
_POINTS_A_CHAIN = 10
_STARTS = 8
_LARGE_SIZE = 1000
_LARGE_DIMS = frozenset({"protein", "feature", "missing_cell"})
_STATS = ("diverging", "energy", "logp", "n_steps", "step_size", "depth")


def sample_nuts(model: pm.Model, settings: Settings) -> Draws:
    """Sample a graph with NUTS.

    ``effect`` and the small variables are kept at every draw; the large ones as means and standard
    deviations, unless ``settings.keep_all``.
    """
    return run_nuts(model, compile_nuts(model, settings.seed), settings)


def compile_nuts(model: pm.Model, seed: int) -> Any:
    """Compile the density and its gradient, with a start near the data where one is known."""
    if "effect" not in {variable.name for variable in model.unobserved_RVs}:
        raise InputError("The model has no variable 'effect'. Declare one with dims ('protein', 'term').")
    if discrete := [variable.name for variable in model.free_RVs if "float" not in variable.dtype]:
        raise InputError(f"NUTS cannot sample the discrete {discrete[0]!r}. Sum it out, as pm.Mixture does.")
    logging.getLogger("protmiss").info("Compiling the model for NUTS.")
    start, steady = _start(model, seed)
    return nutpie.compile_pymc_model(
        model,
        initial_points=start,
        jitter_rvs={variable for variable in model.free_RVs if variable.name not in steady},
        var_names=[variable.name for variable in model.free_RVs],
    )


def _start(model: pm.Model, seed: int) -> tuple[Any, set[str]]:
    """Return the start that the model's kernel proposes, and the variables that are not to be jittered.

    Vague priors put PyMC's own start far from the data. An edit may rule the kernel's out, though.
    The shared variables are too sensitive, so each chain gets its own blend of several such starts.
    """
    declaration = declaration_of(model)
    kernel = kernel_for(declaration) if declaration else None
    if kernel is None:
        return {}, set()
    rng = np.random.default_rng(seed)
    shapes = free_shapes(model)
    points = [kernel.to_point(kernel.initial_state(rng), rng) for _ in range(_STARTS)]
    names = [
        name
        for name, value in points[0].items()
        if shapes.get(name) == value.shape and model.rvs_to_initial_values[model[name]] is None
    ]
    density = log_densities(model)
    densities = [density(completed(model, {name: point[name] for name in names})) for point in points]
    start: dict[str, Any] = {}
    for name in names:
        allowed = [point[name] for point, at in zip(points, densities, strict=True) if np.isfinite(at[name])]
        if allowed and name in kernel.shared:
            weights = pt.exp(pm.Normal.dist(0, 3, size=len(allowed)))  # uneven, or blends would be alike
            start[name] = (np.stack(allowed, axis=-1) * weights / weights.sum()).sum(axis=-1)
        elif allowed:
            start[name] = allowed[0]
    return start, set(kernel.shared) & set(start)


def run_nuts(model: pm.Model, compiled: Any, settings: Settings) -> Draws:
    """Sample the result of `compile_nuts`."""
    tune = DEFAULT_TUNE if settings.tune is None else settings.tune
    draws = settings.draws or DEFAULT_DRAWS
    if tune == 0:
        raise InputError("NUTS has to learn its step size. Give --tune a few hundred, or leave it out.")
    derive = deterministics(model, [variable.name for variable in model.deterministics])
    result = Draws({}, tune=tune)
    squares: Point = {}
    for chain, trace in enumerate(_traces(compiled, settings, tune, draws)):
        free = {variable.name: trace["posterior"][variable.name].to_numpy()[0] for variable in model.free_RVs}
        for name in _STATS:
            values = trace["sample_stats"][name].to_numpy()[0]
            result.stats.setdefault(name, np.empty((settings.chains, draws), values.dtype))[chain] = values
        for draw in range(draws):
            point = {name: np.array(values[draw]) for name, values in free.items()}
            if (draws - 1 - draw) % math.ceil(draws / _POINTS_A_CHAIN) == 0:
                result.points.append(point)
            for name, value in (point | derive(point)).items():
                is_large = name != "effect" and _is_large(model, name, value)
                if is_large:
                    _accumulate(result.mean, squares, name, value, chain * draws + draw + 1)
                if settings.keep_all or not is_large:
                    if name not in result.recorded:
                        result.recorded[name] = np.empty((settings.chains, draws, *value.shape), value.dtype)
                    result.recorded[name][chain, draw] = value
    result.sd = {name: np.sqrt(total / (settings.chains * draws)) for name, total in squares.items()}
    return result


def _is_large(model: pm.Model, name: str, value: np.ndarray) -> bool:
    return value.size > _LARGE_SIZE or not _LARGE_DIMS.isdisjoint(model.named_vars_to_dims.get(name, ()))


def _accumulate(mean: Point, squares: Point, name: str, value: np.ndarray, count: int) -> None:
    """Take one step of Welford's running mean and sum of squares."""
    before = value - mean.get(name, 0.0)
    mean[name] = mean.get(name, 0.0) + before / count
    squares[name] = squares.get(name, 0.0) + before * (value - mean[name])


def _traces(compiled: Any, settings: Settings, tune: int, draws: int) -> Iterator[Any]:
    """Yield each chain's trace. nutpie holds every draw of every variable, so few chains exist at a time."""
    seeds = np.random.SeedSequence(settings.seed).generate_state(settings.chains).tolist()
    # Left to block, nutpie would answer Ctrl-C with a shortened trace.
    options = {"chains": 1, "cores": 1, "save_warmup": False, "progress_bar": False, "blocking": False}
    running: list[tuple[Any, Callable[[int], None]]] = []
    with progress_bar("Sampling", settings.chains * (tune + draws), settings.progress) as tick:
        try:
            while seeds or running:
                while seeds and len(running) < settings.workers:
                    show = _ticker(tick)
                    arguments = options | nutpie_progress(show)
                    sampler = nutpie.sample(compiled, tune=tune, draws=draws, seed=seeds.pop(0), **arguments)
                    running.append((sampler, show))
                yield _finished(running[0][0])
                running.pop(0)[1](tune + draws)
        finally:
            for sampler, _ in running:
                with contextlib.suppress(RuntimeError, ValueError):
                    sampler.cancel()


def _finished(sampler: Any) -> Any:
    try:
        return sampler.wait()
    except RuntimeError as error:
        raise InputError(
            f"NUTS could not sample the model ({str(error).splitlines()[0]}). "
            "Call model.debug() to find the variable whose density is not finite."
        ) from error


def _ticker(tick: Callable[[], None]) -> Callable[[int], None]:
    """Turn reports of how many draws a chain has finished into a tick for each draw."""
    shown = 0

    def show(finished: int) -> None:
        nonlocal shown
        while shown < finished:
            tick()
            shown += 1

    return show
