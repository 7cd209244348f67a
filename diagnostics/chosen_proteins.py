"""From the names of proteins or genes, as an analyst gives them, to protein numbers."""

import difflib
from collections.abc import Iterable

import numpy as np
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.errors import InputError


def find_proteins(exp: xr.Dataset, names: str | Iterable[str]) -> np.ndarray:
    """Return the numbers of the proteins with these names, in the order given and once each.

    A gene stands for all its proteins, and a member of a group such as ``P1;P2`` for that group.
    """
    wanted = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not wanted:
        raise InputError("No protein was named. Give one or more names of proteins or genes.")
    known, numbers = _numbers_by_name(exp), []
    for name in map(str, wanted):
        if name not in known:
            raise InputError(_unknown(name, known, "gene" in exp.coords))
        numbers += known[name]
    return np.array(list(dict.fromkeys(numbers)))


def _numbers_by_name(exp: xr.Dataset) -> dict[str, list[int]]:
    codes, proteins = protein_index(exp)
    pairs = dict.fromkeys(zip(proteins, range(len(proteins)), strict=True))
    if "gene" in exp.coords:
        pairs |= dict.fromkeys(zip(exp["gene"].to_numpy(), codes.tolist(), strict=True))
    known: dict[str, list[int]] = {}
    for label, number in pairs:
        for name in filter(None, dict.fromkeys([label, *map(str.strip, label.split(";"))])):
            known.setdefault(name, []).append(number)
    return known | {name: [number] for number, name in enumerate(proteins)}  # a protein's own name wins


def _unknown(name: str, known: Iterable[str], has_genes: bool) -> str:
    by_lower = {label.lower(): str(label) for label in known}
    within = sorted((label for label in by_lower if name and name.lower() in label), key=len)
    near = list(dict.fromkeys(within + difflib.get_close_matches(name.lower(), by_lower)))[:3]
    guess = f" Did you mean {' or '.join(repr(by_lower[label]) for label in near)}?" if near else ""
    if has_genes:
        return f"There is no protein or gene {name!r}.{guess} The table of contrasts has the names."
    return (
        f"There is no protein {name!r}, and the input had no gene names.{guess} See the table of contrasts."
    )
