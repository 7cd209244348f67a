"""SDRF, the sample table of a public deposit, reduced to our columns."""

import re

import pandas as pd

from protmiss.experiment.dataset import RESERVED_NAMES
from protmiss.experiment.io.numerals import is_missing
from protmiss.experiment.io.sheet_columns import ALIASES, SCAFFOLDING
from protmiss.experiment.io.tables import header_key


def _plain_values(column: pd.Series) -> pd.Series:
    """Reduce cells such as ``AC=MS:1;NT=name`` to their name, or else to the values that vary."""
    terms = pd.DataFrame([dict(re.findall(r"(?:^|;)\s*([A-Z]{2})\s*=([^;]*)", cell)) for cell in column])
    telling = ["NT"] if "NT" in terms else [key for key in terms if terms[key].nunique() > 1]
    if not telling:
        return column
    joined = terms[telling].fillna("").agg(" ".join, axis=1).str.strip()
    return column.mask(joined != "", joined)


def from_sdrf(sdrf: pd.DataFrame) -> pd.DataFrame:
    """Return the runs, their conditions, and the characteristics that vary."""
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
            covariate += "_sdrf" * (covariate in {*ALIASES, *SCAFFOLDING, *RESERVED_NAMES})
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
