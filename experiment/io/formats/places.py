"""What each column of the grid is: its run, its channel, and what the file says about its sample."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from protmiss.experiment import limits
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.declaration import Format, ValueColumn
from protmiss.experiment.io.formats.features import first_rows, group_numbers, text_at
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.numerals import is_missing
from protmiss.experiment.io.tables import categorical

_LABEL_FREE = re.compile(r"(?i)|0(\.0)?|lfq|label.?free( sample)?")


def describing_columns(layout: Format, header: Header) -> dict[str, int]:
    """Return the positions of the columns of a long table that say where a row was measured."""
    columns = {"run": layout.run, "channel": layout.channel}
    for role, column in layout.annotations.items():
        columns[role] = column if isinstance(column, str) else column[0]
    return {role: at for role, column in columns.items() if (at := header.find(column)) is not None}


def find_places(
    layout: Format, described: Mapping[str, pd.Categorical], rows: int, source_name: str
) -> tuple[np.ndarray, pd.DataFrame]:
    """Number the run and channel of each row, and describe each such place."""
    if not described:
        return np.zeros(rows, dtype=np.int64), pd.DataFrame(index=[0])
    described = dict(described)
    for role, column in described.items():
        if isinstance(declared := layout.annotations.get(role), tuple):
            found = [re.search(declared[1], text) for text in column.categories]
            described[role] = categorical(column.codes, [match[1] if match else "" for match in found])
    keys = [described[role].codes for role in ("run", "channel", "fraction") if role in described]
    place = group_numbers(keys)
    first = first_rows(place)
    limits.check_runs(len(first), source_name)
    places = pd.DataFrame({role: text_at(column, first) for role, column in described.items()}, dtype=object)
    if "condition" in described:
        codes = described["condition"].codes
        if len(odd := np.flatnonzero(codes != codes[first][place])):
            known = places.iloc[place[odd[0]]]
            raise InputError(
                f"In {source_name}, run {known['run']!r} has both the condition {known['condition']!r} and "
                f"{described['condition'][odd[0]]!r}. Give each run a name of its own."
            )
    is_blank = places.map(lambda text: is_missing(text) or text == "Not Defined").all()
    if "channel" in places and all(map(_LABEL_FREE.fullmatch, places["channel"][places["run"] != ""])):
        is_blank["channel"] = True
    return place, places.drop(columns=[role for role in places if is_blank[role] and role != "run"])


def grid_columns(places: pd.DataFrame, columns: list[ValueColumn], header: Header) -> pd.DataFrame:
    """Describe each column of the grid: every place, by every column of intensities."""
    limits.check_runs(len(places) * len(columns), header.source_name)
    frame = places.loc[places.index.repeat(len(columns))].reset_index(drop=True)
    if "run" not in frame:
        frame["run"] = [column.run for column in columns]
        frame["export_header"] = [header.names[column.at] for column in columns]
    for role in ("channel", "condition"):
        if any(names := [getattr(column, role) for column in columns]):
            frame[role] = names * len(places)
    return frame.astype(object)
