"""Finding values that stand for gaps: constants, and what imputation leaves. All values are log2."""

import numpy as np

_NEIGHBOURS = 5
_TIMES_COMMONER, _FEWEST_ANYWHERE, _FEWEST_LOWEST = 5, 8, 3
_LEAST_SHARE = 0.005
_NEAR, _FAR_BELOW = 0.2, 3.0

_TIED_SHARE, _FEWEST_TIED_ROWS, _BEYOND_CHANCE = 0.01, 10, 3

_FEWEST_DROPS, _DROP_SHARE = 20, 0.02
# Widths are in standard deviations of a run, of which Perseus draws with 0.3.
_NARROW, _VERY_NARROW, _FLAT = 0.45, 0.25, 0.6


def constant_fills(values: np.ndarray) -> np.ndarray:
    """Return for each run the value that fills its gaps, or NaN if it has none."""
    least = _LEAST_SHARE * np.count_nonzero(~np.isnan(values))
    by_run, counts, is_far = _spikes(values.T)
    if counts[~is_far].sum() < least:  # among many runs, a few have a spike by chance
        by_run[~is_far] = np.nan
    (common,), (count,), (is_far,) = _spikes(values.reshape(1, -1))
    held = np.count_nonzero(values == common, axis=0)
    # Quantile normalisation gives every run the same lowest value once, and a rounded run has common values.
    is_spread = count >= 2 * np.count_nonzero(held) and (
        count > 2 * held.max() or not (values < common).any()
    )
    if is_far or (count >= least and is_spread):
        by_run[np.isnan(by_run)] = common
    return by_run


def _spikes(series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find in each series the commonest value that is far commoner than the values next to it.

    Rounding makes neighbouring values common too, so it makes no spike. Returns the value or NaN, its count,
    and whether it lies far below all others.
    """
    ordered = np.sort(series, axis=1)
    width, flat = ordered.shape[1], ordered.ravel()
    is_new = np.ones(ordered.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]  # each gap is a value of its own
    starts = np.flatnonzero(is_new)
    counts = np.diff(starts, append=len(flat))
    at = np.flatnonzero(counts >= _FEWEST_LOWEST)
    owner, place = np.divmod(starts[at], width)
    level, beside = flat[starts[at]], np.ones(len(at), int)
    for step in (*range(-_NEIGHBOURS, 0), *range(1, _NEIGHBOURS + 1)):
        other = np.clip(at + step, 0, len(starts) - 1)
        is_neighbour = (other != at) & (starts[other] // width == owner)
        beside = np.maximum(beside, counts[other] * is_neighbour)
        # The steps of a rounded run lie far apart among the values of runs that are not rounded.
        other = np.clip(np.arange(len(at)) + step, 0, len(at) - 1)
        is_neighbour = (at[other] != at) & (owner[other] == owner) & (abs(level[other] - level) < _NEAR)
        beside = np.maximum(beside, counts[at[other]] * is_neighbour)
    # A fill lies below some true values; a run that is constant has none.
    above = ordered[owner, np.minimum(place + counts[at] + _NEIGHBOURS, width - 1)]
    next_up = ordered[owner, np.minimum(place + counts[at], width - 1)]
    is_far = (place == 0) & (next_up - level >= _FAR_BELOW)
    is_spike = counts[at] >= np.maximum(_FEWEST_ANYWHERE, _TIMES_COMMONER * beside)
    is_spike |= is_far | (place == 0) & (beside == 1)
    is_spike &= (place + counts[at] + _NEIGHBOURS < width) & ~np.isnan(above)
    chosen = np.flatnonzero(is_spike)
    chosen = chosen[np.argsort(-counts[at[chosen]], kind="stable")]
    chosen = chosen[np.unique(owner[chosen], return_index=True)[1]]
    value, count, far = np.full(len(series), np.nan), np.zeros(len(series), int), np.zeros(len(series), bool)
    value[owner[chosen]], count[owner[chosen]] = level[chosen], counts[at[chosen]]
    far[owner[chosen]] = is_far[chosen]
    return value, count, far


def filled_rows(values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the rows that have one value in several runs, if chance cannot explain so many.

    Also tell whether that value is mostly the row's lowest.
    """
    none = np.array([], int), False
    ordered = np.sort(values, axis=1)
    is_tie = ordered[:, 1:] == ordered[:, :-1]
    rows = np.flatnonzero(is_tie.any(axis=1))
    least = _TIED_SHARE * np.count_nonzero(~np.isnan(values))
    if values.shape[1] < 3 or len(rows) < _FEWEST_TIED_ROWS or is_tie.sum() < least:
        return none
    so_far = np.cumsum(is_tie[rows], axis=1)
    longest = (so_far - np.maximum.accumulate(np.where(is_tie[rows], 0, so_far), axis=1)).max(axis=1)
    # Rounding also gives a row other ties, and values that are one step of the rounding apart.
    distinct = np.unique(ordered[~np.isnan(ordered)])
    steps = np.diff(np.searchsorted(distinct, ordered), axis=1)
    by_chance = is_tie.sum() - longest.sum() + np.count_nonzero((steps == 1) & ~np.isnan(ordered[:, 1:]))
    if longest.sum() < max(least, _BEYOND_CHANCE * by_chance):
        return none
    return rows, bool(is_tie[rows, 0].mean() > 0.9)


def has_low_draws(values: np.ndarray, condition: np.ndarray) -> bool:
    """Tell whether values that fall far below their replicates lie in one narrow band, whatever the row.

    A measured value that is too low still follows its row's level. `values` have no gaps.
    """
    order = np.argsort(condition, kind="stable")
    is_pair = np.diff(condition[order]) == 0
    if not is_pair.any() or len(values) * is_pair.sum() < _FEWEST_DROPS:
        return False
    values = values - np.sort(values, axis=0)[len(values) * 3 // 4]  # low draws would move the median
    one, other = values[:, order[1:][is_pair]], values[:, order[:-1][is_pair]]
    low, high = np.minimum(one, other).ravel(), np.maximum(one, other).ravel()
    is_strong = low >= np.median(low)
    is_drop = high - low > max(1.0, 4 * 1.4826 * float(np.median((high - low)[is_strong])))
    if is_drop.sum() < max(_FEWEST_DROPS, _DROP_SHARE * len(low)):
        return False
    low, high = low[is_drop], high[is_drop]
    width = np.diff(np.quantile(low, [0.25, 0.75]))[0] / 1.349 / values.std()
    lower, upper = np.array_split(np.argsort(high), 2)
    rise, run = (np.median(side[upper]) - np.median(side[lower]) for side in (low, high))
    return bool(width < _VERY_NARROW or (width < _NARROW and rise < _FLAT * run))
