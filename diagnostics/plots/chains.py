"""Plots of the chains: traces and ranks."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from protmiss.diagnostics.appearance import COLOURS, GREY
from protmiss.diagnostics.checks.convergence import contrast_draws, own_contrasts, shared_variables
from protmiss.diagnostics.plots.canvas import canvas, literal, protein_numbers
from protmiss.experiment.errors import InputError
from protmiss.inference.engine.mixing import rhat_and_ess

_MOST_PANELS = 18
_RANK_BINS = 20


def trace(result: xr.DataTree, names: str | Sequence[str] | None = None) -> Figure:
    """Plot each chain's draws in order. Chains that have converged overlap, and have no trend.

    Parameters
    ----------
    result
        A sampled result.
    names
        Variables of the posterior, or proteins, whose first contrast is drawn. By default the variables that
        all proteins share. Of a variable with several elements, the one with the largest R-hat is drawn.
    """
    figure, panels = _panels(result, names)
    for axes, draws in panels:
        for chain, values in enumerate(draws):
            axes.plot(values, color=COLOURS[chain % len(COLOURS)], linewidth=0.5, alpha=0.8)
    figure.supxlabel("draw", fontsize=10)
    return figure


def rank(result: xr.DataTree, names: str | Sequence[str] | None = None) -> Figure:
    """Plot a histogram of each chain's ranks among all draws. Chains that have converged are flat.

    Parameters
    ----------
    result, names
        As for `trace`.
    """
    figure, panels = _panels(result, names)
    for axes, draws in panels:
        shuffled = np.random.default_rng(0).permutation(draws.size)  # so that ties favour no chain
        ranks = np.lexsort([shuffled, draws.ravel()]).argsort().reshape(draws.shape) / draws.size
        for chain, values in enumerate(ranks):
            heights, edges = np.histogram(values, _RANK_BINS, (0, 1), density=True)
            axes.stairs(
                chain + heights / 2, edges, baseline=chain, fill=True, color=COLOURS[chain % len(COLOURS)]
            )
            axes.axhline(chain + 0.5, color=GREY, linestyle=":", linewidth=1)
        axes.set_yticks(np.arange(len(ranks)) + 0.25, [f"chain {chain}" for chain in range(len(ranks))])
    figure.supxlabel("rank among all draws", fontsize=10)
    return figure


def _panels(
    result: xr.DataTree, names: str | Sequence[str] | None
) -> tuple[Figure, list[tuple[Axes, np.ndarray]]]:
    if "posterior" not in result.children:
        raise InputError(f"This {result.attrs['model']} result was not sampled, so it has no chains to plot.")
    names = [names] if isinstance(names, str) else list(names or shared_variables(result)[:_MOST_PANELS])
    series = [_series(result, name) for name in names or result["posterior"]["protein"].to_numpy()[:3]]
    columns = min(len(series), 3)
    rows = -(-len(series) // columns)
    figure, panels = canvas(1 + 3 * columns, 0.5 + 1.7 * rows, rows, columns)
    for axes in panels[len(series) :]:
        axes.remove()
    for axes, (title, _) in zip(panels, series, strict=False):
        axes.set_title(title, fontsize=9)
        axes.tick_params(labelsize=8)
    return figure, [(axes, draws) for axes, (_, draws) in zip(panels, series, strict=False)]


def _series(result: xr.DataTree, name: str) -> tuple[str, np.ndarray]:
    """Return a title, and draws as chains by draws."""
    posterior = result["posterior"]
    if name in posterior.data_vars:
        values = posterior[name]
        draws = np.moveaxis(values.to_numpy().reshape(*values.shape[:2], -1), 2, 0)
    else:
        protein_numbers(posterior["protein"].to_numpy(), [name])
        contrast = own_contrasts(result)[0]
        name, draws = f"{name}, {contrast.name}", contrast_draws(result, name, contrast)[None]
    rhat = rhat_and_ess(draws)[0]
    worst = int(np.argmax(np.nan_to_num(rhat)))
    element = f"[{worst}]" if len(draws) > 1 else ""
    return f"{literal(name)}{element}, R-hat {rhat[worst]:.2f}", draws[worst]
