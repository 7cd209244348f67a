"""Simulation-based calibration of every compiled sampler (Talts et al. 2018).

Parameters are drawn from a graph's prior, and data from them. If the kernel samples that graph's posterior,
the rank of each true value among the kernel's draws is uniform.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.figure import Figure

from protmiss.diagnostics.appearance import BLUE, VERMILION
from protmiss.diagnostics.plots.canvas import canvas
from protmiss.experiment.errors import ProtmissWarning
from protmiss.inference.engine.kernel import Kernel, Point
from protmiss.inference.graph.sampler_choice import fastest_sampler
from protmiss.models.parts.declaration import declaration_of
from protmiss.studies.calibration.rank_test import RankTest
from protmiss.studies.calibration.samplers import SAMPLERS
from protmiss.studies.replicates import Findings, Plan, map_replicates

DRAWS = 19
FALSE_ALARM = 0.01
"""How often a correct sampler fails, over all its quantities together."""

_CENTRE = 20.0


def run(plan: Plan) -> Findings:
    """Calibrate each sampler."""
    ranks = {name: simulate_ranks(name, plan) for name in SAMPLERS}
    tests = {name: RankTest(len(table), DRAWS) for name, table in ranks.items()}
    verdicts = [{"sampler": name} | verdict(table, tests[name]) for name, table in ranks.items()]
    return Findings({"calibration": pd.DataFrame(verdicts)}, {"rank_ecdf": _plot(ranks, tests)})


def verdict(ranks: pd.DataFrame, test: RankTest) -> dict[str, object]:
    """Test the ranks of every quantity, with Bonferroni's correction for their number."""
    pvalues = pd.Series({name: test.pvalue(column.to_numpy()) for name, column in ranks.items()})
    adjusted = min(pvalues.min() * len(pvalues), 1.0)
    return {
        "data_sets": len(ranks),
        "quantities": len(pvalues),
        "least_uniform": pvalues.idxmin(),
        "adjusted_pvalue": adjusted,
        "verdict": "fail" if adjusted < FALSE_ALARM else "pass",
    }


def simulate_ranks(name: str, plan: Plan) -> pd.DataFrame:
    """Return the ranks of the true values, as data sets by quantities, for one of `SAMPLERS`."""
    sampler = SAMPLERS[name]
    if plan.quick:
        sampler = dataclasses.replace(sampler, tune=20, thin=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ProtmissWarning)  # advice on which model to choose
        # Priors are placed around the centre, so it must not follow the data.
        model = sampler.build(sampler.template().assign_attrs(centre=_CENTRE))
    declaration = declaration_of(model)
    assert declaration is not None
    names = list(dict.fromkeys([*(variable.name for variable in model.free_RVs), "effect", "intensity"]))
    count = plan.count(full=sampler.sets, quick=2)
    drawn = pm.draw([model[name] for name in names], count + 1, random_seed=plan.seed, mode="FAST_COMPILE")
    truths = [
        {name: np.array(values[k]) for name, values in zip(names, drawn, strict=True)} for k in range(count)
    ]
    # Without a gap, a model has no detection curve. Choosing sets by their data alone keeps ranks uniform.
    truths = [truth for truth in truths if np.isinf(truth["intensity"]).any()]
    kernel = sampler.kernel(declaration) if sampler.kernel else fastest_sampler(model, declaration).kernel
    assert kernel is not None
    cases = [(sampler.tune, sampler.thin, kernel, truth) for truth in truths]
    return pd.DataFrame(map_replicates(_ranks, cases, plan, name))


def _with_data(exp: xr.Dataset, truth: Point) -> xr.Dataset:
    template = exp["intensity"]
    intensity = np.where(np.isinf(truth["intensity"]), np.nan, truth["intensity"]).reshape(template.shape)
    return exp.assign(intensity=(template.dims, intensity))


def _ranks(case: tuple[int, int, Kernel, Point], seed: int) -> dict[str, int]:
    """Fit one data set from the kernel's own start, as a user's fit would."""
    tune, thin, kernel, truth = case
    kernel = kernel.for_data(_with_data(kernel.declaration.exp, truth))
    rng = np.random.default_rng(seed)
    state = kernel.initial_state(rng)
    for _ in range(tune):
        kernel.sweep(state, rng, True)
    draws = []
    for _ in range(DRAWS):
        for _ in range(thin):
            kernel.sweep(state, rng, False)
        draws.append(
            _quantities(kernel, kernel.to_point(state, rng) | {"effect": kernel.record(state)["effect"]})
        )
    return {
        name: sum(draw[name] < value for draw in draws) for name, value in _quantities(kernel, truth).items()
    }


def _quantities(kernel: Kernel, point: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return the first value of each variable, a fold change, and the likelihood.

    The likelihood is there because a sampler that ignored the data would pass on all the rest.
    """
    densities = kernel.log_density(point)
    first = {name: float(point[name].flat[0]) for name in densities if name in point and name != "intensity"}
    change = point["effect"][:, 1] - point["effect"][:, 0]
    return first | {
        "log2 fold change": change[0],
        "mean size of the changes": np.abs(change).mean(),
        "log likelihood": densities["intensity"],
    }


def _plot(ranks: Mapping[str, pd.DataFrame], tests: Mapping[str, RankTest]) -> Figure:
    """Draw each quantity's rank ECDF less the uniform one, over the band that the test accepts."""
    rows = math.ceil(len(ranks) / 4)
    figure, panels = canvas(13, 3.1 * rows, rows, 4)
    for axes, (name, table) in zip(panels, ranks.items(), strict=False):
        test = tests[name]
        low, high = test.band(FALSE_ALARM / table.shape[1])
        lower, upper = (bound / len(table) - test.expected for bound in (low, high))
        axes.fill_between(test.expected, lower, upper, color="0.9")
        for _, column in table.items():
            counts = test.counts(column.to_numpy())
            colour = BLUE if np.all((low <= counts) & (counts <= high)) else VERMILION
            axes.plot(test.expected, counts / len(table) - test.expected, color=colour, linewidth=0.7)
        axes.set(title=name, xlabel="Rank of the true value, as a share", ylabel="ECDF less uniform")
    for axes in panels[len(ranks) :]:
        axes.set_visible(False)
    return figure
