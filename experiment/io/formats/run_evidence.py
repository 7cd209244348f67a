"""Reasons, from its name and its values, to doubt that a column of numbers is a run."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from protmiss.experiment.io.names import run_stem

_SUMMARY = re.compile(r"\b(means?|avg|average|median|std ?dev|stdev|std err(or)?)\b")
# These are ordinary words in a run's name too, as in "RT_1", so values like a run's outweigh them.
_DESCRIPTION = re.compile(
    r"\b(scores?|prob|probability|retention|i?rt|m z|mz|[pq] ?val(ue)?|padj|fdr|pep|ppm|coverage|length|"
    r"positions?|ratios?|fold|fc|log ?\d* ?fc|counts?|psms?|peptides|spectra|sequences|mw|mol weight|kda|"
    r"mass|cleavages?|significance|quality|charges?|scans?|hash|index|error|mobility|ccs|sd|cv|"
    r"number|num|start|end)\b|[#%]"
)
_WHOLE_DESCRIPTION = re.compile(
    r"(\w+ )?id|site|pos|rank|total|sum|m(in|ax)|std|sem|pi|unique|razor|proteotypic|fraction|time|"
    r"area|height|abundance|quantity|(reference|total|summed) intensity"
)
_QUANTITY = re.compile(
    r"\b(intensity|area|abundances?|height|i baq|ibaq|(max ?)?lfq|quantity|normali[sz]ed)\b"
)
_REPLICATE = re.compile(r"[\W_]*(rep(licate)?|r)?[\W_]*\d+$", re.IGNORECASE)

_LARGEST_LOGARITHM = 50
_OFF_LEVEL, _FAR_BELOW = np.log2(100), np.log2(1000)
_FEWEST_PAIRS = 20
_MOST_COLUMNS_TO_COMPARE = 500
_ROUNDING = 0.006  # of a value that is given to three digits


def is_file_name(name: str) -> bool:
    """Tell whether a name ends as a raw file's does."""
    return run_stem(name) != re.split(r"[\\/]", name.rstrip("\\/"))[-1]


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[^\w#%]|_", " ", name)
    return "" if is_file_name(name) else " ".join(spaced.casefold().split())


def is_named_as_description(name: str) -> bool:
    """Tell whether a name is like that of a score, a position or a summary."""
    words = _words(name)
    return bool(_SUMMARY.search(words) or _DESCRIPTION.search(words) or _WHOLE_DESCRIPTION.fullmatch(words))


def doubts(names: Sequence[str], values: np.ndarray, is_known: np.ndarray, is_bare: bool) -> dict[int, str]:
    """Return, by position, what each doubtful column seems to hold.

    Parameters
    ----------
    values
        Some rows of the columns, as the file has them.
    is_known
        Flags the columns that the user gives as runs, which are never doubted.
    is_bare
        The headers are nothing but the names, so that nothing else says that the values are intensities.
    """
    is_suspect = np.array(list(map(is_named_as_description, names))) & ~is_known
    is_peer = is_known if is_known.any() else ~is_suspect if not is_suspect.all() else is_suspect
    with warnings.catch_warnings(action="ignore"):  # columns may be empty or constant
        is_logged = np.nanmedian(np.nanmax(values[:, is_peer], axis=0)) < _LARGEST_LOGARITHM
        logs = values if is_logged else np.log2(np.where(values > 0, values, np.nan))
        level = np.nanmedian(logs, axis=0)
        usual = np.nanmedian(level[is_peer])
        agreement = _correlation_with_peers((logs - level) / np.nanstd(logs, axis=0), is_peer)
        is_far_below = np.nanmax(logs, axis=0) < usual - _FAR_BELOW
        do_peers_agree = np.nanmedian(agreement[is_peer]) > 0.7
        derived = _derived_columns(names, np.exp2(logs), is_peer)
    # A blank is faint and unlike the other runs too, but it has gaps.
    is_complete = np.isfinite(logs).mean(axis=0) >= 0.95
    is_off_level = np.abs(level - usual) > _OFF_LEVEL
    is_unrelated = (agreement < 0.3) & (is_off_level | do_peers_agree)
    is_like_a_run = (agreement > 0.7) & ~is_off_level
    words = list(map(_words, names))
    runs = [" ".join(_QUANTITY.sub("", name).split()) for name in words]
    quantities_of = Counter(run for run, _ in set(zip(runs, words, strict=True)))

    found = {}
    for at in np.flatnonzero(~is_known).tolist():
        if _SUMMARY.search(words[at]) or at in derived:
            found[at] = "a mean or another summary of runs"
        elif (
            is_bare and is_suspect[at] and (_WHOLE_DESCRIPTION.fullmatch(words[at]) or not is_like_a_run[at])
        ):
            found[at] = "named like a score, a position or another description"
        elif is_complete[at] and (is_far_below[at] or (is_bare and is_unrelated[at])):
            found[at] = "values unlike the intensities"
        elif is_bare and runs[at] and quantities_of[runs[at]] > 1:
            found[at] = "one of several quantities of a run"
    return found


def _correlation_with_peers(centred: np.ndarray, is_peer: np.ndarray) -> np.ndarray:
    """Correlate each column with the mean of the peers other than itself. NaN where values are too few."""
    is_counted = np.isfinite(centred) & is_peer
    own = np.where(is_counted, centred, 0)
    others = (own.sum(axis=1, keepdims=True) - own) / (is_counted.sum(axis=1, keepdims=True) - is_counted)
    is_pair = np.isfinite(centred) & np.isfinite(others)
    x, y = (np.where(is_pair, each, np.nan) for each in (centred, others))
    x, y = x - np.nanmean(x, axis=0), y - np.nanmean(y, axis=0)
    correlation = np.nansum(x * y, axis=0) / np.sqrt(np.nansum(x**2, axis=0) * np.nansum(y**2, axis=0))
    return np.where(is_pair.sum(axis=0) >= _FEWEST_PAIRS, np.nan_to_num(correlation), np.nan)


def _derived_columns(names: Sequence[str], linear: np.ndarray, is_peer: np.ndarray) -> set[int]:
    """Find the columns that are the sum or the mean of a set of replicates, or of all the other runs."""
    if len(names) > _MOST_COLUMNS_TO_COMPARE:
        return set()
    replicates = defaultdict(list)
    for at, name in enumerate(names):
        replicates[_REPLICATE.sub("", name[-100:])].append(at)
    groups = [members for members in replicates.values() if len(members) > 1]
    everything = [at for members in groups for at in members] or np.flatnonzero(is_peer).tolist()
    derived = set()
    for members in [*groups, everything] if len(everything) > 1 else []:
        block = linear[:, members]
        # Where replicates agree, any run is close to their mean.
        is_telling = np.nanmax(block, axis=1) > (1 + 10 * _ROUNDING) * np.nanmin(block, axis=1)
        block, columns = block[is_telling], linear[is_telling]
        total = np.nansum(block, axis=1)
        geometric = np.exp2(np.nanmean(np.log2(block), axis=1))
        for summary in (total, total / len(members), np.nanmean(block, axis=1), geometric):
            matched = (np.abs(columns / summary[:, None] - 1) < _ROUNDING).sum(axis=0)
            derived.update(np.flatnonzero(matched >= max(5, 0.9 * len(summary))).tolist())
    return derived
