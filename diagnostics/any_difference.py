"""Whether a protein changes at all, over the levels of a factor, along a curve, or in an interaction."""

import functools
import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

from protmiss.diagnostics.fold_changes import check_min_effect, qvalues_by_family
from protmiss.diagnostics.net_effects import NetEffects
from protmiss.diagnostics.proteome import is_adjusted
from protmiss.experiment.contrast_grammar import parse_term
from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.design import Design
from protmiss.experiment.estimability import seen_in_runs
from protmiss.experiment.fold_change_table import unit_labels
from protmiss.experiment.result import design_of, experiment_of
from protmiss.experiment.term_differences import count_differences, term_differences
from protmiss.inference.engine.effect_summaries import effect_draws, map_contrast_draws

# Past these a table that nobody asked for would take longer than the fit.
_MOST_PAIRS, _MOST_CROSSED = math.comb(200, 2), 500


def differences_of_interest(
    design: Design, requests: str | Sequence[str] | None = None
) -> dict[str, list[Contrast]]:
    """Return the differences of the terms that one contrast cannot answer for, unless they are only blocks.

    Those of interest hold the main factor, a factor that interacts with it or a curve, or are in `requests`.
    """
    asked = [
        sorted(parse_term(design, text))
        for text in ([requests] if isinstance(requests, str) else requests or ())
    ]
    chosen: dict[frozenset[str], str] = {}  # by its columns, since time and I(time**2) are one curve
    for label, names in design.term_variables.items():
        first = design.variables[names[0]]
        is_curved = design.is_curved(first.column)
        is_wanted = is_curved or sorted(names) in asked or not design.crossed.isdisjoint(names)
        needs_table = is_curved or len(names) > 1 or len(first.levels) > 2
        if not (is_wanted and needs_table):
            continue
        count = count_differences(design, label)
        if count > (_MOST_PAIRS if len(names) == 1 else _MOST_CROSSED):
            logging.getLogger("protmiss").info(
                "%s has %d differences, too many to judge unasked.", label, count
            )
            continue
        chosen.setdefault(frozenset(design.variables[name].column for name in names), label)
    return term_differences(design, list(chosen.values()))


def any_difference_table(
    result: xr.DataTree, differences: Mapping[str, Sequence[Contrast]], min_effect: float
) -> pd.DataFrame:
    """Return the table of ``any_difference.tsv``, for the `differences` that each term stands for.

    The q-value rests on the greater of two probabilities that need evidence of the protein's own, and cannot
    exceed ``p_change``: that one at even odds, and that of its largest difference in one direction.
    """
    check_min_effect(min_effect)
    exp, design = experiment_of(result), design_of(result)
    net = NetEffects(result) if is_adjusted(result) else None
    labels = pd.DataFrame(unit_labels(exp))
    is_seen = seen_in_runs(exp)[:, design.is_target].any(axis=1)
    tables, draws = [], math.prod(effect_draws(result).shape[:2])
    for term, contrasts in differences.items():
        family = _has_protein(net, contrasts) if net else np.ones(len(labels), bool)
        found = _judge(result, design, term, contrasts, min_effect, net.only_for(family) if net else None)
        weighed = _at_even_odds(pd.Series(found["p_change"]).where(is_seen), family, draws)
        qvalue = qvalues_by_family(np.maximum(weighed, found.pop("p_largest")), family)
        table = pd.DataFrame({"protein": labels["protein"], "term": term, **found})
        table.insert(3, "qvalue", qvalue)
        table = table.join(labels.drop(columns="protein"))
        tables.append(table if net is None else table.assign(adjusted=family))
    return pd.concat(tables, ignore_index=True)


def _has_protein(net: NetEffects, contrasts: Sequence[Contrast]) -> np.ndarray:
    """Tell whether each site's protein was seen on both sides of any of the differences."""
    return functools.reduce(
        np.logical_or, (net.protein_sides([each]).all(axis=0)[:, 0] for each in contrasts)
    )


def _at_even_odds(p_change: pd.Series, family: np.ndarray, draws: int) -> np.ndarray:
    """Return the probabilities as they would be if at most half of each family were expected to differ.

    Among many levels nearly every protein may be expected to differ a little somewhere, and one with no
    evidence of its own would be called. The mean probability is that expectation.
    """
    prior_log_odds = logit(p_change.groupby(family).transform("mean").to_numpy().clip(1e-9, 1 - 1e-9))
    # Near 1 the odds rest on a count of very few draws, so take the rule of three's bound on that count.
    lowered = expit(logit(p_change.to_numpy() * draws / (draws + 3)) - prior_log_odds)
    return np.where(prior_log_odds > 0, lowered, p_change)


def _judge(
    result: xr.DataTree,
    design: Design,
    term: str,
    contrasts: Sequence[Contrast],
    min_effect: float,
    net: NetEffects | None,
) -> dict[str, np.ndarray]:
    weights, names = np.array([each.weights for each in contrasts]), [each.name for each in contrasts]
    levels = design.levels.get(term, [])
    # Among all pairs of a factor's levels the largest difference is their range, which is far cheaper.
    is_range = len(contrasts) == math.comb(len(levels), 2)
    rows = np.vstack([np.zeros(weights.shape[1]), weights[: len(levels) - 1]]) if is_range else weights

    def summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
        series = draws.reshape(-1, len(rows), draws[0].size)
        size = np.ptp(series, axis=1) if is_range else np.abs(series).max(axis=1)
        means = series.mean(axis=2)
        each = np.arange(len(series))
        if is_range:
            first, second = np.triu_indices(len(levels), 1)
            largest = np.abs(means[:, second] - means[:, first]).argmax(axis=1)
            own = series[each, second[largest]] - series[each, first[largest]]
        else:
            own = series[each, largest := np.abs(means).argmax(axis=1)]
        change = own.mean(axis=1)
        return {
            "p_change": (size > min_effect).mean(axis=1),
            "p_largest": (own * np.sign(change)[:, None] > min_effect).mean(axis=1),
            "largest": largest,
            "log2fc": change,
        }

    found = map_contrast_draws(summarise, effect_draws(result), rows, net.posterior if net else None)
    return {name: values[:, 0] for name, values in found.items()} | {
        "largest": np.array(names, dtype=object)[found["largest"][:, 0]]
    }
