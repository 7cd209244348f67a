"""The columns that hold each protein's own estimate, beside the shrunken one."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from protmiss.diagnostics.net_effects import NetEffects
from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.estimability import seen_by_side
from protmiss.experiment.result import design_of, experiment_of
from protmiss.inference.engine.effect_summaries import (
    effect_draws,
    map_contrast_draws,
    sorted_quantiles,
)
from protmiss.inference.engine.unshrunk import WIDE_SD

COLUMNS = ("log2fc_unshrunk", "lower_unshrunk", "upper_unshrunk")

# In prior standard deviations from the median. An end that only the prior holds lies 1.2 to 1.6 away, and the
# other end of such an interval at most 0.65.
_OPEN_END = 0.85


def unshrunk_columns(
    result: xr.DataTree, contrasts: Sequence[Contrast], net: NetEffects | None = None
) -> dict[str, np.ndarray]:
    """Return the median and the 95% interval under a wide prior, each as proteins by contrasts.

    An end that the data do not bound is infinite, and there is then no estimate. With no value on either
    side, or in a result that has no such draws, there is nothing. With `net`, the changes are net ones.
    """
    if "unshrunk" not in result.children:
        return dict.fromkeys(COLUMNS, np.full((result["posterior"].sizes["protein"], len(contrasts)), np.nan))

    def summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
        quantiles = sorted_quantiles(draws.reshape(len(draws), -1), [0.5, 0.025, 0.975])
        return dict(zip(COLUMNS, quantiles, strict=True))

    effect = effect_draws(result, "unshrunk")
    weights = np.array([contrast.weights for contrast in contrasts])
    transform = net.unshrunk_difference if net else None
    estimate, lower, upper = map_contrast_draws(summarise, effect, weights, transform).values()
    farthest = _OPEN_END * WIDE_SD * np.linalg.norm(weights, axis=1)
    in_condition, in_reference = seen_by_side(experiment_of(result), design_of(result), contrasts)
    lower[~in_condition | (estimate - lower > farthest)] = -np.inf
    upper[~in_reference | (upper - estimate > farthest)] = np.inf
    if net:  # a protein that may be any lower leaves the net change any higher
        of_protein = net.protein_sides(contrasts)
        upper[~of_protein[0]], lower[~of_protein[1]] = np.inf, -np.inf
    estimate[np.isinf(upper - lower)] = np.nan
    unseen = ~in_condition & ~in_reference
    lower[unseen] = upper[unseen] = np.nan
    return dict(zip(COLUMNS, (estimate, lower, upper), strict=True))
