"""Sample tables in every dialect, brought to one set of column names. All cells stay text."""

import re
from dataclasses import dataclass

import pandas as pd

from protmiss.experiment import limits
from protmiss.experiment.dataset import RESERVED_NAMES
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.numerals import is_missing
from protmiss.experiment.io.tables import Source, Spelling, Table, header_key, open_table

# Each of our columns, and its names in other programs' tables, in order of preference.
_ALIASES = {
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
}
_KEYS = {ours: [header_key(name) for name in names.split(" | ")] for ours, names in _ALIASES.items()}
_MANIFEST_DATA_TYPES = {"DDA", "DDA+", "DIA", "GPF-DIA", "DIA-Quant", "DIA-Lib"}


@dataclass(frozen=True)
class SampleSheet:
    """A sample table with a ``run`` column, and its name in messages."""

    table: pd.DataFrame
    name: str
    may_list_more: bool = False  # SDRF describes a whole deposit, of which a search may cover a part


def is_left_out(table: pd.DataFrame) -> pd.Series:
    """Flag the rows whose condition is ``exclude``, or for a channel ``Empty``."""
    if "condition" not in table:
        return pd.Series(False, table.index)
    return table["condition"].str.casefold().isin(["exclude", "empty"] if "channel" in table else ["exclude"])


def _is_manifest_row(cells: list[str]) -> bool:
    return len(cells) >= 4 and cells[3].strip() in _MANIFEST_DATA_TYPES and bool(re.search(r"\.\w", cells[0]))


def _is_header(cells: list[str]) -> bool:
    keys = {header_key(cell) for cell in cells} - {""}
    # A title such as "Experiment, May" has one of the names too, but hardly two.
    known = keys.intersection(key for names in _KEYS.values() for key in names)
    has_run = len(keys) > 1 and not keys.isdisjoint(["run", "commentdatafile"])
    return has_run or len(known) > 1 or _is_manifest_row(cells)


def read_sample_sheet(source: Source, spelling: Spelling) -> SampleSheet:
    """Read our own sample table, an MSstats or MSstatsTMT annotation, a FragPipe manifest, or SDRF."""
    table = open_table(source, spelling, _is_header, is_typed_by_hand=True)
    if is_sdrf := "commentdatafile" in map(header_key, table.header):
        frame = _from_sdrf(table.to_frame())
    elif _is_manifest_row(table.header):
        frame = _from_manifest(table)
    else:
        frame = _with_our_names(table.to_frame(), table.name)
    if frame.empty:
        raise InputError(f"{table.name} has a header but no rows. List each run below it.")
    limits.check_runs(len(frame), table.name)
    if (frame["run"] == "").any():
        row = (frame["run"] == "").argmax() + 1
        raise InputError(f"{table.name} names no run in data row {row}. Fill it in, or remove the row.")
    return SampleSheet(frame.astype(object), table.name, is_sdrf)


def _with_our_names(frame: pd.DataFrame, source_name: str) -> pd.DataFrame:
    frame = frame.loc[:, frame.columns != ""]
    keys = pd.Index([header_key(name) or name for name in frame.columns])
    if keys.has_duplicates:
        name = frame.columns[keys.duplicated()][0]
        raise InputError(f"{source_name} has two columns named {name!r}. Rename or remove one.")
    unclaimed = dict(zip(keys, frame.columns, strict=True))
    renamed = {}
    for ours, candidates in _KEYS.items():
        if key := next((key for key in candidates if key in unclaimed), None):
            renamed[unclaimed.pop(key)] = ours
    frame = frame.rename(columns=renamed)
    if "condition" not in frame and "group" in unclaimed:
        frame["condition"] = frame[unclaimed["group"]]
    if "run" not in frame and "channel" in frame:
        plex = frame.get("batch", frame.get("mixture"))
        frame.insert(0, "run", frame["channel"] if plex is None else plex + "_" + frame["channel"])
    if "run" not in frame:
        raise InputError(
            f"{source_name} has no column named run: its columns are {listing(list(frame.columns), 8)}. "
            "A sample table needs a header, with run and condition in separate columns."
        )
    # A column left wholly blank says nothing. Blank conditions are kept, to be refused by name.
    return frame.loc[:, (frame != "").any() | frame.columns.isin(["run", "condition"])]


def _from_manifest(table: Table) -> pd.DataFrame:
    """Read FragPipe's file list, which has no header: path, experiment, replicate, data type."""
    text, _ = table.read(range(4), max_cells=limits.MAX_SMALL_TABLE_CELLS)
    columns = ["run", "condition", "bioreplicate", "type"]
    frame = pd.DataFrame(
        {name: [table.header[at], *text[at]] for at, name in enumerate(columns)}, dtype=object
    )
    frame = frame[(frame["run"] != "") & ~frame["type"].isin(["DIA-Lib", "GPF-DIA"])].reset_index(drop=True)
    frame["sample"] = (frame["condition"] + "_" + frame["bioreplicate"]).str.strip("_")
    return frame.drop(columns=["type"] if (frame["bioreplicate"] != "").all() else ["type", "bioreplicate"])


def _plain_values(column: pd.Series) -> pd.Series:
    """Reduce cells such as ``AC=MS:1;NT=name`` to their name, or else to the values that vary."""
    terms = pd.DataFrame([dict(re.findall(r"(?:^|;)\s*([A-Z]{2})\s*=([^;]*)", cell)) for cell in column])
    telling = ["NT"] if "NT" in terms else [key for key in terms if terms[key].nunique() > 1]
    if not telling:
        return column
    joined = terms[telling].fillna("").agg(" ".join, axis=1).str.strip()
    return column.mask(joined != "", joined)


def _from_sdrf(sdrf: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, pd.Series] = {}
    for name, column in sdrf.items():
        columns.setdefault(header_key(str(name)), _plain_values(column))  # headers may repeat
    roles = {
        "run": "commentdatafile",
        "sample": "sourcename",
        "bioreplicate": "sourcename",
        "fraction": "commentfractionidentifier",
        "technical_replicate": "commenttechnicalreplicate",
    }
    frame = pd.DataFrame({ours: columns[key] for ours, key in roles.items() if key in columns})
    factors = [_plain_values(column) for name, column in sdrf.items() if _is_factor(str(name))]
    if factors:
        frame.insert(1, "condition", [", ".join(values) for values in zip(*factors, strict=True)])
    for name in map(str, sdrf.columns):
        inner = re.fullmatch(r"(?i)(characteristics|factor.?value)\s*\[(.+)\]", name)
        column = columns[header_key(name)]
        if inner and column.nunique() > 1 and not column.map(is_missing).all():
            covariate = re.sub(r"\W+", "_", inner[2].strip().casefold())
            # These names have a meaning of their own here, or are the experiment's.
            covariate += "_sdrf" * (covariate in {*_ALIASES, *RESERVED_NAMES})
            frame[covariate] = frame.get(covariate, column)
    labels = columns.get("commentlabel")
    if labels is not None and not labels.str.contains("(?i)label.?free|^not |^$").all():
        frame = _with_plexes(frame.assign(channel=labels))
    return frame


def _is_factor(name: str) -> bool:
    return header_key(name).startswith("factorvalue")


def _with_plexes(frame: pd.DataFrame) -> pd.DataFrame:
    """Files that carry the same samples in the same channels are the fractions of one plex."""
    described = frame[[name for name in ("channel", "sample", "technical_replicate") if name in frame]]
    contents = described.agg("\t".join, axis=1).groupby(frame["run"]).agg(frozenset)
    has_fractions = "fraction" in frame and frame["fraction"].nunique() > 1
    if has_fractions:
        frame["batch"] = [f"plex{number + 1}" for number in pd.factorize(frame["run"].map(contents))[0]]
    names = frame[[name for name in ("condition", "sample") if name in frame]]
    pooled = r"(?i)\b(?:norm|pool|pooled|reference|bridge)\b"
    is_pooled = names.map(lambda name: re.search(pooled, name) is not None).any(axis=1)
    return frame.assign(is_reference=is_pooled.astype(str))
