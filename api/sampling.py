"""Sampling a model's graph."""

import pymc as pm
import xarray as xr

from protmiss.diagnostics.replication import predictive_summary
from protmiss.experiment.errors import InputError
from protmiss.inference.draws import DEFAULT_CHAINS, DEFAULT_SEED, Settings
from protmiss.inference.gibbs import sample_gibbs
from protmiss.inference.result import to_result
from protmiss.inference.selection import verified_kernel
from protmiss.messages import log, show_notes
from protmiss.models.declaration import declaration_of


def sample(
    model: pm.Model,
    *,
    sampler: str = "auto",
    draws: int | None = None,
    tune: int | None = None,
    chains: int = DEFAULT_CHAINS,
    cores: int | None = None,
    seed: int = DEFAULT_SEED,
    keep_all: bool = False,
    progress: bool = True,
) -> xr.DataTree:
    """Draw from the posterior of a model.

    Parameters
    ----------
    model
        The graph from a model file's ``build``.
    sampler
        ``"auto"`` uses the compiled Gibbs kernel if its density equals the graph's, and otherwise says
        what differs and uses NUTS. ``"gibbs"`` refuses in that case. ``"nuts"`` always uses NUTS.
    draws, tune
        Draws to keep and sweeps to discard, for each chain. Without `draws`, a Gibbs run that has not
        converged is lengthened.
    chains, cores, seed
        The same seed gives the same draws, whatever `cores` is.
    keep_all
        Store the draws of every variable, those of features and cells included.
    progress
        Show notes and a progress bar on standard error.

    Returns
    -------
    xarray.DataTree
        The draws in ``posterior``, as ArviZ reads them, with the ``experiment``, a ``summary``, and
        statistics of replicated data in ``predictive``.
    """
    settings = Settings(draws, tune, chains, cores, seed, keep_all, progress)
    declaration = declaration_of(model)
    if declaration is None:
        raise InputError(
            "This graph does not say which experiment it describes. End its build function with "
            "'return declare(model, name, exp, design)', from protmiss.models.declaration."
        )
    with show_notes(progress):
        kernel = verified_kernel(model, declaration, sampler)
        if kernel is None:
            from protmiss.inference.nuts import sample_nuts
            from protmiss.inference.nuts_time import nuts_forecast

            if forecast := nuts_forecast(model, declaration.exp["intensity"].size, settings):
                log.info("%s", forecast)
            sampled = sample_nuts(model, settings)
        else:
            log.info("Sampling %d chains by Gibbs steps (the first run compiles them).", chains)
            sampled = sample_gibbs(kernel, settings)
    result = to_result(model, declaration, sampled, "nuts" if kernel is None else "gibbs", settings)
    result["predictive"] = predictive_summary(model, declaration.exp, sampled.points, seed)
    return result
