"""Reasons, from its name and its values, to doubt that a column of numbers is a run."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from protmiss.experiment import limits
from protmiss.experiment.io.formats.run_summaries import replicate_groups, summary_columns
from protmiss.experiment.io.names import run_stem

_SUMMARY = re.compile(r"\b(means?|avg|average|median|std ?dev|stdev|std err(or)?)\b| (sd|sem|std|cv)$")
# These are ordinary words in a run's name too, as in "RT_1", so values like a run's outweigh them.
_DESCRIPTION = re.compile(
    r"\b(a?scores?|prob|probability|retention|i?rt|m z|mz|[pq] ?val(ue)?|padj|fdr|pep|ppm|coverage|length|"
    r"positions?|ratios?|fold|fc|log ?\d* ?fc|counts?|psms?|peptides|spectra|sequences|mw|mol weight|kda|"
    r"mass|cleavages?|significance|quality|charges?|scans?|hash|index|error|mobility|ccs|sd|cv|"
    r"number|num|start|end)\b|[#%]"
)
_WHOLE_DESCRIPTION = re.compile(r"(\w+ )?id|site|pos|rank|pi|proteotypic|fraction|time|apex|xcorr|std|sem")
_WHICH_QUANTITY = re.compile(r"|total|sum|summed|min|max|unique|razor|reference")
_QUANTITY = re.compile(
    r"\b(intensity|area|abundances?|height|i baq|ibaq|(max ?)?lfq|quantity|normali[sz]ed)\b"
)

_LARGEST_LOGARITHM = 50
_OFF_LEVEL, _FAR_BELOW = np.log2(100), np.log2(1000)
_FEWEST_PAIRS = 20


def is_file_name(name: str) -> bool:
    """Tell whether a name ends as a raw file's does."""
    return run_stem(name) != re.split(r"[\\/]", name.rstrip("\\/"))[-1]


@lru_cache(limits.MAX_RUNS)
def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[^\w#%]|_", " ", name)
    return "" if is_file_name(name) else " ".join(spaced.casefold().split())


def is_a_quantity(name: str) -> bool:
    """Tell whether a name, such as "Max Abundance", is that of a quantity and of no run."""
    words = _words(name)
    return bool(words and _WHICH_QUANTITY.fullmatch(_QUANTITY.sub("", words).strip()))


def is_named_as_description(name: str) -> bool:
    """Tell whether a name is like that of a score, a position or a summary."""
    words = _words(name)
    is_described = _SUMMARY.search(words) or _DESCRIPTION.search(words) or _WHOLE_DESCRIPTION.fullmatch(words)
    return bool(is_described) or is_a_quantity(name)


def doubts(
    names: Sequence[str], values: np.ndarray, is_known: np.ndarray, is_bare: bool, is_program: bool
) -> dict[int, str]:
    """Return, by position, what each doubtful column seems to hold.

    Parameters
    ----------
    values
        Some rows of the columns, as the file has them.
    is_known
        Flags the columns that the user gives as runs, which are never doubted.
    is_bare
        The headers are nothing but the names, so that nothing else says that the values are intensities.
    is_program
        A known program wrote the table, which names all its runs in one way.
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
        summaries = summary_columns(names, np.exp2(logs), is_peer)
    count = np.isfinite(logs).sum(axis=0)
    is_complete = count >= 0.95 * len(logs)
    is_off_level = np.abs(level - usual) > _OFF_LEVEL
    # A blank is faint and unlike the other runs too, but it has gaps.
    is_unrelated = (agreement < 0.3) & (is_off_level | do_peers_agree) & is_complete
    is_like_a_run = (agreement > 0.7) & ~is_off_level
    words = list(map(_words, names))
    runs = [" ".join(_QUANTITY.sub("", name).split()) for name in words]
    quantities_of = Counter(run for run, _ in set(zip(runs, words, strict=True)))
    # Under "Intensity", the replicates "median nerve 1" and "median nerve 2" are what they say.
    replicates = set() if is_bare else {at for members in replicate_groups(names) for at in members}
    is_file = np.array(list(map(is_file_name, names)))

    found = {}
    for at in np.flatnonzero(~is_known).tolist():
        if at in summaries or (_SUMMARY.search(words[at]) and at not in replicates):
            found[at] = "a mean or another summary of runs"
        elif is_bare and is_suspect[at] and (is_a_quantity(names[at]) or not is_like_a_run[at]):
            found[at] = "named like a score, a position or another description"
        elif (is_far_below[at] and (is_complete[at] or count[at] >= 5)) or (is_bare and is_unrelated[at]):
            found[at] = "values unlike the intensities"
        elif is_bare and runs[at] and quantities_of[runs[at]] > 1:
            found[at] = "one of several quantities of a run"
        elif (
            is_bare
            and is_program
            and not (is_file[at] or is_like_a_run[at])
            and 2 * is_file.sum() > len(names)
        ):
            found[at] = "not named after a raw file, as the runs are"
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
