"""Checks of a result or a model. Each gives a `Check`: a name, a verdict, a table and a sentence."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from protmiss.diagnostics.checks.check import Check, skipped
from protmiss.diagnostics.checks.sensitivity import compare_refits
from protmiss.diagnostics.checks.standard import standard_checks
from protmiss.diagnostics.proteome import is_adjusted, with_proteome
from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.errors import InputError
from protmiss.experiment.result import design_of
from protmiss.inference.engine.draws import DEFAULT_SEED
from protmiss.messages import log, show_notes
from protmiss.workflow.report import saved_contrasts
from protmiss.workflow.stored_model import Refitter
from protmiss.workflow.tables import contrasts

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["Check", "compare_models", "prior_predictive", "sensitivity", "standard"]


def standard(result: xr.DataTree) -> list[Check]:
    """Return the checks of the report: convergence, posterior predictive checks, and checks of the data."""
    asked = saved_contrasts(result)
    wanted = resolve_contrasts(design_of(result), asked["contrast"], asked["reference"])
    return standard_checks(result, contrasts(result, **asked), wanted)


def prior_predictive(model: "pm.Model", *, draws: int = 200, seed: int = DEFAULT_SEED) -> Check:
    """Check, before sampling, that a model's priors could have produced its data.

    Parameters
    ----------
    model
        The graph from a model file's ``build``.
    draws, seed
        How many experiments to draw from the priors, and from which seed.
    """
    from protmiss.diagnostics.checks.prior_predictive import check_prior
    from protmiss.models.parts.declaration import declaration_of

    if (declaration := declaration_of(model)) is None:
        raise InputError(
            "This needs a model's graph, from a build function that ends with 'return declare(...)'."
        )
    if draws < 20:
        raise InputError(f"{draws} draws cannot show what the priors allow. Give 20 or more.")
    return check_prior(model, declaration.exp, draws, seed)


def sensitivity(
    result: xr.DataTree,
    *,
    priors: Sequence[Mapping[str, Any]] | None = None,
    model: str | Path | Callable[..., "pm.Model"] | None = None,
    progress: bool = True,
    ignore_memory: bool = False,
) -> list[Check]:
    """Refit, to find the calls that depend on the selection slope and those that depend on the priors.

    The slope is fixed at zero, at half and at twice its estimate. That and the priors make five refits, each
    as long as the fit.

    Parameters
    ----------
    result
        A sampled result.
    priors
        Prior settings to try, one refit each. By default every prior scale is halved, then doubled.
    model
        For an edited model, its file or its ``build`` function. Code stored in a result is never run.
    progress
        Show notes and progress bars on standard error.
    ignore_memory
        As for `protmiss.sample`.

    Returns
    -------
    list of Check
        One for the slope and one for the priors. Their tables list the calls that change.
    """
    if "posterior" not in result.children:
        return [skipped("Sensitivity", "Only a sampled model has a selection slope and priors to vary.")]
    refitter, asked = Refitter(result, model), saved_contrasts(result)
    table = contrasts(result, **asked)
    tried = refitter.scaled_priors()
    if priors is not None:
        tried = {", ".join(f"{k}={v}" for k, v in each.items()): {"priors": each} for each in priors}
    checks = []
    for subject, variants in {"the selection slope": refitter.fixed_slopes(), "the priors": tried}.items():
        refits = {}
        for label, changes in variants.items():
            with show_notes(progress):
                log.info("Refitting with %s.", label)
            refit = refitter.refit(changes, progress, ignore_memory)
            if is_adjusted(result):
                refit = with_proteome(refit, result["proteome"].to_dataset())
            refits[label] = contrasts(refit, **asked)
        name = f"Sensitivity to {subject}"
        reason = f"The model has no setting by which to vary {subject}."
        checks.append(compare_refits(name, subject, table, refits) if refits else skipped(name, reason))
    return checks


def compare_models(
    results: Mapping[str, xr.DataTree],
    *,
    models: Mapping[str, "str | Path | pm.Model"] | None = None,
    most_cells: int = 20_000,
) -> Check:
    """Rank fits of the same data by PSIS-LOO: how well each predicts a cell from all the others.

    Parameters
    ----------
    results
        Two or more results by name, each sampled with ``keep_all=True``.
    models
        For edited models, their files or graphs, under the same names.
    most_cells
        Of more cells than this, those of random proteins are used; the same ones for every model.
    """
    import pymc as pm

    from protmiss.diagnostics.checks.loo import compare_by_loo

    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError("Give two or more results by name, as in {'original': first, 'edited': second}.")
    fits = {}
    for name, result in results.items():
        if "posterior" not in result.children:
            raise InputError(
                f"{name} was not sampled, so it has no PSIS-LOO. Use 'protmiss compare' instead."
            )
        model = (models or {}).get(name)
        fits[name] = result, model if isinstance(model, pm.Model) else Refitter(result, model).graph({})
    return compare_by_loo(fits, most_cells)
