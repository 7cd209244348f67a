"""The header of a sample table: the columns that have a meaning here, under any program's names."""

from collections import Counter

import pandas as pd

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.tables import header_key

# Each of our columns, and its names in other programs' tables, in order of preference.
ALIASES = {
    "run": "run | raw file | R.FileName | file name | spectrum file | quantCols | file | sample | sample name"
    " | experiment | name",
    "condition": "condition | R.Condition",
    "subject": "subject",
    "replicate": "replicate",
    "bioreplicate": "BioReplicate",
    "technical_replicate": "technical replicate | TechRepMixture | TechReplicate",
    "fraction": "fraction",
    "sample": "sample",
    "file": "file",
    "experiment": "experiment",
    "batch": "batch | plex",
    "mixture": "mixture",
    "channel": "channel",
    "is_reference": "is reference",
    "exclude": "exclude | excluded",
}
_KEYS = {ours: [header_key(name) for name in names.split(" | ")] for ours, names in ALIASES.items()}
# MS-DAP's and DEP's names for the run. They come last, since in other tables they mean something else.
_LAST_RUN_KEYS = ["sampleid", "label", "runname", "runid"]
KNOWN_KEYS = frozenset({*(key for keys in _KEYS.values() for key in keys), *_LAST_RUN_KEYS, "group"})

SCAFFOLDING = ["listed_as", "export_run", "export_header", "export_file", "export_group"]
"""Other names by which the export knows a run. They serve for matching and merging only."""

Reading = tuple[pd.DataFrame, dict[str, str]]
"""A table under our names, and the file's name for each column that came from it."""


def readings(frame: pd.DataFrame, source_name: str) -> list[Reading]:
    """Return the table under our names, once for each column that may name the runs, the likeliest first."""
    frame = _with_distinct_names(frame.loc[:, frame.columns != ""], source_name)
    names = list(frame.columns)
    filled = [name for name in names if (frame[name] != "").any()] or names
    candidates: list[str | None] = [name for key in _KEYS["run"] for name in _spelt(filled, key)]
    candidates += [None] * bool(_spelt(names, "channel"))
    candidates += [name for key in _LAST_RUN_KEYS for name in _spelt(filled, key)]
    candidates = candidates or [*_spelt(names, "run")]  # blank, to be refused as such
    if not candidates:
        raise InputError(
            f"{source_name} has no column named run: its columns are {listing(names, 12)}. A sample table "
            "needs a header, with run and condition in separate columns. Name the column of runs 'run'."
        )
    return [_reading(frame, run) for run in candidates]


def _spelt(names: list[str], key: str) -> list[str]:
    """Return the names that reduce to `key`, the plainest first. ``Fraction (%)`` is a measurement."""
    return sorted((name for name in names if header_key(name) == key and "%" not in name), key=len)


def _with_distinct_names(frame: pd.DataFrame, source_name: str) -> pd.DataFrame:
    """Number the columns that share a name, unless they say the same, or only one of them could be used."""
    contents = pd.Index([(name, *cells) for name, cells in frame.items()], tupleize_cols=False)
    is_blank_twin = frame.columns.duplicated(keep=False) & (frame == "").all().to_numpy()
    frame = frame.loc[:, ~contents.duplicated() & ~is_blank_twin]
    ours = {key for keys in _KEYS.values() for key in keys}
    seen: dict[str, pd.Series] = {}
    for name, cells in frame.items():
        if header_key(name) in ours and not seen.setdefault(name.casefold(), cells).equals(cells):
            raise InputError(f"{source_name} has two columns named {name!r}. Rename or remove one.")
    counts, taken, names = Counter(frame.columns), set(frame.columns), []
    for name in frame.columns:
        names.append(_numbered(name, taken) if counts[name] > 1 else name)
        taken.add(names[-1])
    return frame.set_axis(names, axis=1)


def _numbered(name: str, taken: set[str]) -> str:
    return next(new for number in range(1, len(taken) + 2) if (new := f"{name} ({number})") not in taken)


def _reading(frame: pd.DataFrame, run: str | None) -> Reading:
    """Rename the columns, with the runs' names in `run`, or else made of plex and channel."""
    renamed = {} if run is None else {run: "run"}
    for ours, keys in list(_KEYS.items())[1:]:
        unclaimed = [name for name in frame.columns if name not in renamed]
        if claimed := [name for key in keys for name in _spelt(unclaimed, key)]:
            renamed[ours if ours in claimed else claimed[0]] = ours
    for name in frame.columns.difference(list(renamed)):
        if name == "run":
            renamed[name] = _numbered(name, set(frame.columns))
        elif name in SCAFFOLDING:  # no header ends with a space, which the finished table loses again
            renamed[name] = name + " "
    header = {renamed.get(name, name).strip(): name for name in frame.columns}
    frame = frame.rename(columns=renamed)
    if "condition" not in frame and (group := _spelt(list(frame.columns), "group")):
        frame["condition"] = frame[group[0]]
    # MS-DAP merges the fractions that share a short name.
    if "fraction" in frame and "sample" not in frame and (short := _spelt(list(frame.columns), "shortname")):
        frame["sample"] = frame[short[0]]
    if run is None:
        frame.insert(0, "run", channel_names(frame))
    return frame, header


def channel_names(table: pd.DataFrame) -> pd.Series:
    """Name each row by its plex, if the table gives one, and its channel."""
    plex = table.get("batch", table.get("mixture"))
    return table["channel"] if plex is None else plex + "_" + table["channel"]
