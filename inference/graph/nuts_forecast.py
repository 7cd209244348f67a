"""How long NUTS will take, told before it starts."""

import math
from time import perf_counter

import pymc as pm

from protmiss.experiment.dataset import provenance
from protmiss.inference.engine.draws import Settings
from protmiss.inference.graph.evaluation import completed, log_densities
from protmiss.inference.graph.nuts import DEFAULT_DRAWS, DEFAULT_TUNE
from protmiss.models.parts.declaration import declaration_of

# A draw takes from 2^2 to 2^8 compiled gradients, each costing about 1.5 times the density in NumPy.
_DENSITIES_A_DRAW = (6, 384)
_MOST_UNTIMED_CELLS = 2000
_WORTH_TELLING_SECONDS = 120


def nuts_forecast(model: pm.Model, cells: int, settings: Settings) -> str | None:
    """Return a sentence on how long NUTS will need, from timing the graph; None if that is short."""
    if cells <= _MOST_UNTIMED_CELLS:
        return None
    density, point = log_densities(model), completed(model, {})
    timings = []
    for _ in range(2):  # the first call also links the graph
        start = perf_counter()
        density(point)
        timings.append(perf_counter() - start)
    draws = (DEFAULT_TUNE if settings.tune is None else settings.tune) + (settings.draws or DEFAULT_DRAWS)
    rounds = math.ceil(settings.chains / settings.workers)
    least, most = (min(timings) * count * draws * rounds for count in _DENSITIES_A_DRAW)
    if most < _WORTH_TELLING_SECONDS:
        return None
    forecast = f"NUTS will take roughly {_duration(least)} to {_duration(most)} on these {cells:,} cells."
    if (declared := declaration_of(model)) and "subset" in provenance(declared.exp):
        return forecast
    return f"{forecast} To try the model on random proteins first, stop with Ctrl-C and give --subset 100."


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"
