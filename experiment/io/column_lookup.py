"""Finding a column of a small table, however its name is capitalised and punctuated."""

import re
from collections.abc import Sequence

import pandas as pd

from protmiss.experiment.errors import InputError

PEPTIDE_COLUMNS = ("peptide", "peptidesequence", "peptidemodifiedsequence", "molecule", "precursor", "name")


def squeeze(name: str) -> str:
    """Reduce ``Best Retention.Time`` to ``bestretentiontime``."""
    return re.sub(r"[\W_]", "", name.lower())


def find_column(table: pd.DataFrame, spellings: Sequence[str]) -> str | None:
    """Return the column that has the first of the spellings to occur."""
    columns = {squeeze(name): name for name in reversed(table.columns)}
    matches = (name if name in table.columns else columns.get(squeeze(name)) for name in spellings)
    return next((name for name in matches if name is not None), None)


def require_column(table: pd.DataFrame, spellings: Sequence[str], remedy: str) -> str:
    """Return what `find_column` does, or refuse the table."""
    if (name := find_column(table, spellings)) is None:
        raise InputError(
            f"{table.attrs['source_name']} has no column {spellings[0]!r}; its columns are "
            f"{', '.join(table.columns[:30])}. {remedy}"
        )
    return name
