"""The names of the sample table's columns: as typed, as looked up, and as files can store them."""

import json
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping

import xarray as xr

_TYPED_NAME = "column_name"  # the attribute of a coordinate that stands under another name
_LONGEST_STORED = 250  # bytes; netCDF allows 256


def stand_ins(names: Iterable[str], is_usable: Callable[[str], bool], taken: Iterable[str]) -> dict[str, str]:
    """Return a plain name, such as ``M_F`` for ``M/F``, for each of `names` that cannot be used as it is."""
    names = list(names)
    used, chosen = {*taken, *names}, {}
    for name in names:
        if not is_usable(name):
            stem = candidate = re.sub(r"[\W_]+", "_", name)[:50].strip("_") or "column"
            number = 1
            while candidate in used:
                number += 1
                candidate = f"{stem}_{number}"
            used.add(candidate)
            chosen[name] = candidate
    return chosen


def name_attribute(name: str) -> dict[str, str]:
    """Return the attribute from which `typed_name` recovers `name`. As JSON, any text can be stored."""
    return {_TYPED_NAME: json.dumps(name)}


def typed_name(exp: xr.Dataset, coordinate: Hashable) -> str:
    """Return the name that the sample table gave a coordinate."""
    stored = exp.variables[coordinate].attrs.get(_TYPED_NAME)
    return str(coordinate) if stored is None else json.loads(stored)


def _is_storable(name: str) -> bool:
    # xarray lists coordinates with spaces between them, and a selection of draws must pass over the runs.
    is_plain = name.isprintable() and re.fullmatch(r"[^\W_][^\s/]*", name) is not None
    return is_plain and len(name.encode()) <= _LONGEST_STORED and name not in ("chain", "draw")


def for_storage(exp: xr.Dataset) -> xr.Dataset:
    """Rename the sample table's columns whose names a ``DataTree`` or netCDF cannot hold."""
    columns = [str(name) for name, coord in exp.coords.items() if coord.dims == ("run",)]
    if not (chosen := stand_ins(columns, _is_storable, map(str, exp.variables))):
        return exp
    stored = exp.rename_vars(chosen).copy()
    for name, stand_in in chosen.items():
        stored.variables[stand_in].attrs = name_attribute(name) | exp.variables[name].attrs
    return stored


def from_storage(stored: xr.Dataset, reserved: frozenset[str]) -> xr.Dataset:
    """Undo `for_storage`. A column with a `reserved` name keeps its stand-in."""
    # In older files, a column with a space in its name is not marked as a coordinate.
    strayed = [name for name, values in stored.items() if values.dims == ("run",) and " " in str(name)]
    exp = stored.set_coords(strayed) if strayed else stored
    typed = {name: typed_name(exp, name) for name in exp.coords}
    restored = {name: own for name, own in typed.items() if own not in reserved and own not in exp.variables}
    if restored:
        exp = exp.rename_vars(restored).copy()
        for name in restored.values():
            del exp.variables[name].attrs[_TYPED_NAME]
    return exp


def _relaxed(name: str) -> str:
    return re.sub(r"[\s._]+", " ", unicodedata.normalize("NFKC", name)).casefold()


def find_column(name: str, spellings: Mapping[str, str]) -> str | None:
    """Return the column that `name` spells: exactly, or else in all but case, spaces, dots and underscores.

    `spellings` maps each known spelling to its column. A name that could mean two columns means none.
    """
    if name in spellings:
        return spellings[name]
    alike = {column for spelling, column in spellings.items() if _relaxed(spelling) == _relaxed(name)}
    return alike.pop() if len(alike) == 1 else None
