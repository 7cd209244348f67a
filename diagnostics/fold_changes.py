"""Fold changes, their intervals and their calls, from the draws of ``effect``."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.unshrunk import unshrunk_columns
from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.errors import InputError
from protmiss.experiment.estimability import seen_by_side
from protmiss.experiment.fold_change_table import contrast_table
from protmiss.experiment.result import design_of, experiment_of
from protmiss.inference.engine.effect_summaries import contrast_mixing, map_contrast_draws, sorted_quantiles
from protmiss.models.parts.batch_design import batch_status
from protmiss.models.registry import support_of

DEFAULT_MIN_EFFECT = 0.25
CALL_LEVEL = 0.05
"""The q-value up to which summaries and reports count a protein as changed."""

_OWN_SHARE = 0.2  # so a call at that level has odds of three to one of its own


def posterior_contrasts(
    result: xr.DataTree, contrasts: Sequence[Contrast], min_effect: float = DEFAULT_MIN_EFFECT
) -> pd.DataFrame:
    """Return the table of ``contrasts.tsv`` for a sampled result.

    ``p_change`` is the larger of the probabilities that the change is above `min_effect` and that it is
    below its negative. Intervals are equal-tailed.
    """
    if not (math.isfinite(min_effect) and min_effect >= 0):
        raise InputError(f"The least effect cannot be {min_effect}. Give a log2 fold change of 0 or more.")

    def summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
        pooled = draws.reshape(len(draws), -1)
        lower, upper = sorted_quantiles(pooled, [0.025, 0.975])
        above, below = (pooled > min_effect).mean(axis=1), (pooled < -min_effect).mean(axis=1)
        moments = {"log2fc": pooled.mean(axis=1), "sd": pooled.std(axis=1), "lower": lower, "upper": upper}
        return moments | {"p_change": np.maximum(above, below)}

    effect = result["posterior"]["effect"].transpose("chain", "draw", "protein", "term").to_numpy()
    weights = np.array([contrast.weights for contrast in contrasts])
    columns = map_contrast_draws(summarise, effect, weights) | contrast_mixing(effect, weights)
    exp, design = experiment_of(result), design_of(result)
    testable = np.where(seen_by_side(exp, design, contrasts).any(axis=0), columns["p_change"], np.nan)
    columns["qvalue"] = np.column_stack([qvalues(p_change) for p_change in testable.T])
    if support_of(result.attrs["model"]).is_isobaric:
        columns["status"] = batch_status(exp, design, contrasts)
    return contrast_table(exp, design, contrasts, **columns, **unshrunk_columns(result, contrasts))


def qvalues(p_change: np.ndarray) -> np.ndarray:
    """Return the expected share of wrong calls among the proteins that are at least as sure as each.

    A long list of sure calls would carry doubtful ones along, so a q-value is never under a fifth of the
    protein's own chance of being wrong. Where `p_change` is NaN so is the q-value, and the protein does not
    count.
    """
    own = 1 - p_change
    wrong = np.sort(own)
    running = np.cumsum(wrong) / np.arange(1, len(wrong) + 1)
    return np.maximum(running[np.searchsorted(wrong, own, side="right") - 1], _OWN_SHARE * own)
