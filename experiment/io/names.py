"""Matching names that people and programs spell differently: of runs, and of channels."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

_SUFFIXES = re.compile(
    r"(\.(raw|d|wiff2?|scan|dia|htrms|thermo|mzml|mzxml|mz5|mzdb|mgf|ms2|osw|tdf|gz|bz2|zip|tar))+$",
    re.IGNORECASE,
)
_CHANNEL_PREFIX = re.compile(
    r"^(abundance|reporterintensity(corrected)?|channel|ion|silac|x|itraq(\dplex)?|tmt(pro)?(\d\d?plex)?)+"
)
_REPORTER_MASS = re.compile(r"(?:\d\d?)?(1[1-3]\d)([nc]?d?)")
_SILAC = {"light": "l", "medium": "m", "heavy": "h"}


def run_stem(name: str, folders: int = 0) -> str:
    """Strip the suffixes of raw files from a path, and all but its last `folders` folders."""
    steps = re.split(r"[\\/]", name.rstrip("\\/"))
    return _SUFFIXES.sub("", "/".join(steps[-1 - folders :]))


def _loose(name: str) -> str:
    """Also forgive case, and what R does to a header: dots for punctuation, an X before a digit."""
    return re.sub(r"[\s._-]|[^\w+]", "_", re.sub(r"^X(?=\d)", "", run_stem(name))).casefold()


def _without_quantity(name: str) -> str:
    """Also forgive ``LFQ intensity`` around a name, which DEP's labels may have or lack."""
    return re.sub(r"^(lfq_)?intensity_|_(maxlfq_)?intensity$", "", _loose(name))


def channel_key(name: str) -> str:
    """Reduce ``TMT127_N`` to ``127n``, ``channel.1`` to ``1`` and ``SILAC heavy`` to ``h``."""
    key = _CHANNEL_PREFIX.sub("", re.sub(r"(?<=\d)\.0$|[\W_]", "", name).casefold())
    if mass := _REPORTER_MASS.fullmatch(key):
        return mass[1] if mass[1] == "126" else mass[1] + mass[2]
    return _SILAC.get(key, key)


@dataclass
class Matching:
    """Each listed name's counterpart, and the candidates of those that have several."""

    found: dict[str, str] = field(default_factory=dict)
    ambiguous: dict[str, list[str]] = field(default_factory=dict)


def _match(listed: Iterable[str], present: Iterable[str], keys: Sequence[Callable[[str], str]]) -> Matching:
    """Pair names under each of `keys` in turn, the strictest first."""
    matching = Matching()
    ours, theirs = [name for name in dict.fromkeys(listed) if name], list(dict.fromkeys(present))
    for key in keys:
        sides: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for side, names in enumerate([ours, theirs]):
            for name in names:
                sides[key(name)][side].append(name)
        for claimants, candidates in sides.values():
            if len(claimants) == len(candidates) == 1:
                matching.found[claimants[0]] = candidates[0]
            elif candidates and len(claimants) == 1:
                matching.ambiguous[claimants[0]] = candidates
            elif candidates and claimants:
                matching.ambiguous[candidates[0]] = claimants
        taken = set(matching.found.values())
        ours = [name for name in ours if name not in matching.found]
        theirs = [name for name in theirs if name not in taken]
        if matching.ambiguous or not ours:
            break
    return matching


def match_runs(listed: Iterable[str], present: Iterable[str]) -> Matching:
    """Match the sample table's run names to the export's, through paths, suffixes and case."""
    return _match(listed, present, [str, lambda name: run_stem(name, 1), run_stem, _loose, _without_quantity])


def _kit_order(name: str) -> tuple[int, int]:
    key = channel_key(name)
    number = re.match(r"\d{1,9}", key)
    return (int(number[0]) if number else "lmh".find(key), "nc".find(key[3:4] or "n"))


def _is_numbered(names: Sequence[str]) -> bool:
    return all(re.fullmatch(r"\d\d?", channel_key(name)) for name in names)


def match_channels(listed: Iterable[str], present: Iterable[str]) -> Matching:
    """Match the sample table's channels to the export's, by mass or else by place in the kit."""
    ours, theirs = list(dict.fromkeys(listed)), list(dict.fromkeys(present))
    keys = {name: channel_key(name) for name in ours}
    spellings = list({key: name for name, key in keys.items()}.values())
    is_orderly = all(_is_numbered([name]) or _kit_order(name)[0] > 100 for name in ours + theirs)
    if is_orderly and len(spellings) == len(theirs) and (_is_numbered(ours) or _is_numbered(theirs)):
        in_order = zip(sorted(spellings, key=_kit_order), sorted(theirs, key=_kit_order), strict=True)
        matching = Matching(dict(in_order))
    else:
        matching = _match(spellings, theirs, [channel_key])
        for name in set(spellings) - set(matching.found):
            # 131 in a ten-channel kit is 131N in larger ones, but 127 could be either 127N or 127C.
            alike = [other for other in theirs if _differ_by_letter(keys[name], channel_key(other))]
            alike = [other for other in alike if other not in matching.found.values()]
            if len(alike) == 1:
                matching.found[name] = alike[0]
            elif alike:
                matching.ambiguous[name] = alike
    by_key = {keys[name]: counterpart for name, counterpart in matching.found.items()}
    matching.found = {name: by_key[key] for name, key in keys.items() if key in by_key}
    return matching


def _differ_by_letter(one: str, other: str) -> bool:
    short, long = sorted([one, other], key=len)
    return long in (short + "n", short + "c")


def listing(names: Sequence[str], most: int = 20) -> str:
    """Quote some names for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return (", ".join(repr(name) for name in names[:most]) or "none") + more


def nearest(names: Sequence[str], others: Sequence[str], most: int = 8) -> str:
    """Suggest the most similar of `others` for the first few `names`."""
    stems = {_loose(other)[:200]: other for other in others[:2000]}
    close = {name: difflib.get_close_matches(_loose(name)[:200], stems, 1, 0.3) for name in names[:most]}
    return "; ".join(f"{name!r} is like {stems[found[0]]!r}" for name, found in close.items() if found)
