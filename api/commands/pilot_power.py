"""Planning a study from the fit of a pilot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from protmiss.classical.msstats.sample_size import (
    POWERS,
    Goal,
    power_reached,
    replicate_variance,
    replicates_needed,
)
from protmiss.diagnostics.appearance import COLOURS
from protmiss.diagnostics.plots.canvas import canvas
from protmiss.diagnostics.power_analysis import future_scores
from protmiss.experiment.errors import InputError
from protmiss.models.registry import support_of

SIMULATED_SIZES = (2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 70, 100)

_STEP = 0.025
_MOST_STEPS = 20


@dataclass(frozen=True)
class Plan:
    """The biological replicates a condition that each fold change needs, and the power of given numbers."""

    goal: Goal
    replicates: pd.DataFrame
    power: pd.DataFrame


def plan_study(
    result: xr.DataTree,
    fold_change: tuple[float, float] = (1.25, 1.75),
    replicates: Sequence[int] = (3, 5, 10),
    goal: Goal | None = None,
    seed: int = 1,
) -> Plan:
    """Relate replicates, fold change and power: by MSstats' formula, or by simulation from a posterior.

    `fold_change` is a range on the linear scale. A simulation leaves the replicates empty where the largest
    study that it tried falls short.
    """
    goal, (low, high) = goal or Goal(), fold_change
    if not 1 < low <= high <= 1000:
        raise InputError(
            f"--fold-change cannot be {low:g} {high:g}. Give two rising ratios above 1, as in 1.25 2."
        )
    changes = np.linspace(low, high, min(int(np.ceil((high - low) / _STEP - 1e-9)), _MOST_STEPS) + 1).round(6)
    sizes = np.unique(replicates)
    if "posterior" in result.children:
        needed, power = _simulate(result, changes, sizes, goal, seed)
    elif not support_of(result.attrs["model"]).samplers:
        variance = replicate_variance(result)
        needed, power = (
            replicates_needed(variance, changes, goal),
            power_reached(variance, changes, sizes, goal),
        )
    else:
        raise InputError(
            "An ECM fit cannot plan a study. Fit again without --sampler ecm, or with --model msstats."
        )
    first = {"fold_change": changes, "replicates": pd.array(needed, "Int64"), "power": goal.power}
    second = {
        "fold_change": np.tile(changes, len(sizes)),
        "replicates": sizes.repeat(len(changes)),
        "power": power.T.ravel(),
    }
    return Plan(goal, pd.DataFrame(first).assign(fdr=goal.fdr), pd.DataFrame(second).assign(fdr=goal.fdr))


def _simulate(
    result: xr.DataTree, changes: np.ndarray, sizes: np.ndarray, goal: Goal, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    if sizes.max() > SIMULATED_SIZES[-1]:
        raise InputError(f"Studies are simulated up to {SIMULATED_SIZES[-1]} replicates. Lower --replicates.")
    tried = np.union1d(SIMULATED_SIZES, sizes)
    scores = future_scores(result, changes, tried, seed)
    every = np.arange(tried[0], tried[-1] + 1)
    found = np.mean(scores > goal.critical_value(goal.power), axis=2)
    enough = np.array([np.interp(every, tried, shares) >= goal.power for shares in found])
    needed = np.where(enough.any(axis=1), every[enough.argmax(axis=1)], np.nan)

    # The more a study finds, the lower the bar at a given FDR: its power is the most that sustains itself.
    asked = scores[:, np.isin(tried, sizes)]
    sustained = [power * (np.mean(asked > goal.critical_value(power), axis=2) >= power) for power in POWERS]
    return needed, np.max(sustained, axis=0)


def plot_plan(plan: Plan) -> Figure:
    """Draw replicates, and power, against fold change."""
    figure, (left, right) = canvas(10.5, 4.2, 1, 2)
    needed = plan.replicates["replicates"].to_numpy(float, na_value=np.nan)
    left.plot(plan.replicates["fold_change"], needed, ".-", color=COLOURS[0])
    if np.isnan(needed).any():
        short = plan.replicates["fold_change"][np.isnan(needed)]
        left.plot(short, [SIMULATED_SIZES[-1]] * len(short), "^", color=COLOURS[1], label="more than this")
        left.legend(frameon=False)
    left.set(xlabel="fold change", ylabel="biological replicates a condition", ylim=(0, None))
    left.set_title(f"For a power of {plan.goal.power:g} at an FDR of {plan.goal.fdr:g}")
    left.locator_params(axis="y", integer=True)
    for number, (size, rows) in enumerate(plan.power.groupby("replicates")):
        right.plot(rows["fold_change"], rows["power"], ".-", color=COLOURS[number % len(COLOURS)], label=size)
    right.set(
        xlabel="fold change", ylabel="power", ylim=(-0.02, 1.02), title=f"At an FDR of {plan.goal.fdr:g}"
    )
    right.legend(title="replicates", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
