"""Fold changes, their intervals and their calls, from the draws of ``effect``."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.net_effects import NetEffects
from protmiss.diagnostics.proteome import is_adjusted, is_shrunk_anew
from protmiss.diagnostics.unshrunk import unshrunk_columns
from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.errors import InputError
from protmiss.experiment.estimability import seen_by_side
from protmiss.experiment.fold_change_table import contrast_table
from protmiss.experiment.result import design_of, experiment_of
from protmiss.inference.engine.effect_summaries import (
    contrast_mixing,
    effect_draws,
    map_contrast_draws,
    sorted_quantiles,
)
from protmiss.models.parts.batch_design import batch_status
from protmiss.models.registry import support_of

DEFAULT_MIN_EFFECT = 0.25
CALL_LEVEL = 0.05
"""The q-value up to which summaries and reports count a protein as changed."""

_OWN_SHARE = 0.2  # so a call at that level has odds of three to one of its own
_UNADJUSTED = ("log2fc", "lower", "upper", "p_change", "qvalue")


def posterior_contrasts(
    result: xr.DataTree, contrasts: Sequence[Contrast], min_effect: float = DEFAULT_MIN_EFFECT
) -> pd.DataFrame:
    """Return the table of ``contrasts.tsv`` for a sampled result.

    ``p_change`` is the larger of the probabilities that the change is above `min_effect` and that it is
    below its negative; ``p_equivalent`` is that of neither. Intervals are equal-tailed.
    """
    check_min_effect(min_effect)

    def summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
        pooled = draws.reshape(len(draws), -1)
        lower, upper = sorted_quantiles(pooled, [0.025, 0.975])
        above, below = (pooled > min_effect).sum(axis=1), (pooled < -min_effect).sum(axis=1)
        moments = {"log2fc": pooled.mean(axis=1), "sd": pooled.std(axis=1), "lower": lower, "upper": upper}
        count = pooled.shape[1]
        return moments | {
            "p_change": np.maximum(above, below) / count,
            "p_equivalent": (count - above - below) / count,
        }

    exp, design, effect = experiment_of(result), design_of(result), effect_draws(result)
    weights = np.array([contrast.weights for contrast in contrasts])
    is_tested = seen_by_side(exp, design, contrasts).any(axis=0)

    def with_qvalues(columns: dict[str, np.ndarray], family: np.ndarray) -> dict[str, np.ndarray]:
        tested = np.where(is_tested, columns["p_change"], np.nan)
        return columns | {"qvalue": np.column_stack([*map(qvalues_by_family, tested.T, family.T)])}

    own = unshrunk_columns(result, contrasts) | map_contrast_draws(summarise, effect, weights)
    columns, beside = with_qvalues(own, np.ones_like(is_tested)), {}
    if is_adjusted(result):
        net = NetEffects(result)
        changes = map_contrast_draws(summarise, effect, weights, net.posterior)
        if is_shrunk_anew(result):
            changes |= unshrunk_columns(result, contrasts, net)
        adjusted = net.has_protein(contrasts)
        beside = {"adjusted": adjusted} | {f"{name}_unadjusted": columns[name] for name in _UNADJUSTED}
        beside |= net.protein_changes(contrasts)
        chosen = {name: np.where(adjusted, changes.get(name, np.nan), values) for name, values in own.items()}
        columns = with_qvalues(chosen, adjusted)
    if support_of(result.attrs["model"]).is_isobaric:
        columns["status"] = batch_status(exp, design, contrasts)
    table = contrast_table(exp, design, contrasts, **columns, **contrast_mixing(effect, weights))
    return table.assign(**{name: values.T.ravel() for name, values in beside.items()})


def check_min_effect(min_effect: float) -> None:
    """Refuse a least effect that is negative or not a number."""
    if not (math.isfinite(min_effect) and min_effect >= 0):
        raise InputError(f"The least effect cannot be {min_effect}. Give a log2 fold change of 0 or more.")


def qvalues_by_family(p_change: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Return `qvalues` apart for those with the flag and those without, which answer different questions."""
    return np.where(family, *(qvalues(np.where(own, p_change, np.nan)) for own in (family, ~family)))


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
