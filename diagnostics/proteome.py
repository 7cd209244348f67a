"""What a result of sites keeps of its proteome's, lined up with its own sites and design."""

from typing import Any

import numpy as np
import xarray as xr

from protmiss.diagnostics.net_effects import BLOCK, NetEffects, by_unit
from protmiss.experiment.correspondence import alike_runs, parent_numbers
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError
from protmiss.experiment.estimability import seen_in_runs
from protmiss.experiment.io.names import listing
from protmiss.experiment.result import design_of, experiment_of
from protmiss.experiment.sites import site_table
from protmiss.inference import net_change
from protmiss.inference.engine.effect_summaries import effect_draws


def is_adjusted(result: xr.DataTree) -> bool:
    """Tell whether a result reports its sites net of their proteins."""
    return "proteome" in result.children


def proteome_for(sites: xr.Dataset, design: Design, proteome: xr.DataTree) -> xr.Dataset:
    """Return the effects of the sites' proteins, in the columns of the sites' design.

    The draws in ``effect`` are the unshrunk ones, if the proteome has any. The mean and the covariance are
    those of its posterior.

    Raises
    ------
    InputError
        If the two do not correspond. The message goes on from the proteome's name.
    """
    theirs, their_design = experiment_of(proteome), design_of(proteome)
    alike = alike_runs(design, their_design)
    numbers, names = parent_numbers(sites, theirs), protein_index(theirs)[1]
    seen = seen_in_runs(theirs)[:, their_design.is_target] @ alike.T
    numbers[~seen.any(axis=1)[numbers]] = -1
    if not len(chosen := np.unique(numbers[numbers >= 0])):
        parents = list(site_table(sites)["parent_protein"].unique())
        raise InputError(
            f"it has none of the sites' proteins. Those are named like {listing(parents, 3)}, and its own "
            f"like {listing(list(names), 3)}. Search both with one sequence database."
        )
    coordinates = net_change.coordinates_of(design)
    fitted = their_design.matrix[their_design.is_target][alike.argmax(axis=1)]
    to_sites = coordinates.basis @ coordinates.from_runs @ fitted
    posterior = effect_draws(proteome)
    blocks = [
        net_change.moments(to_sites @ by_unit(posterior, chosen[start : start + BLOCK]))
        for start in range(0, len(chosen), BLOCK)
    ]
    has_value = np.zeros((len(chosen), len(design.is_target)), bool)
    has_value[:, design.is_target] = seen[chosen]
    variables: dict[str, Any] = {
        "parent_number": ("protein", np.where(numbers < 0, -1, np.searchsorted(chosen, numbers))),
        "has_value": (("parent", "run"), has_value),
        "effect_mean": (("parent", "term"), np.concatenate([mean for mean, _ in blocks])),
        "effect_covariance": (
            ("parent", "term", "other_term"),
            np.concatenate([covariance for _, covariance in blocks]),
        ),
    }
    coords = {"protein": protein_index(sites)[1], "parent": names[chosen], "term": design.columns}
    if "unshrunk" in proteome.children:
        draws = effect_draws(proteome, "unshrunk")[:, :, chosen] @ to_sites.T.astype(np.float32)
        variables["effect"] = ("chain", "draw", "parent", "term"), draws
    return xr.Dataset(variables, coords)


def with_proteome(result: xr.DataTree, proteome: xr.Dataset) -> xr.DataTree:
    """Return a result of sites with what `proteome_for` gave, and the shares of the net changes' scales."""
    adjusted, sites = result.copy(deep=False), protein_index(experiment_of(result))[1]
    adjusted["proteome"] = proteome = proteome.drop_vars(["net_share", "own_share"], errors="ignore").sel(
        protein=sites
    )
    if "unshrunk" in result.children and "effect" in proteome:
        dims, (net, own) = ("formula_term", "scale"), NetEffects(adjusted).learn_shares()
        adjusted["proteome"] = proteome.assign(net_share=(dims, net), own_share=(dims, own))
    return adjusted


def is_shrunk_anew(result: xr.DataTree) -> bool:
    """Tell whether the net changes have a prior of their own. That needs unshrunk draws from both fits."""
    return "net_share" in result["proteome"]
