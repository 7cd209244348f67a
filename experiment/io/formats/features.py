"""Telling features apart, and naming them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from protmiss.experiment.io.formats.declaration import Format
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.tables import categorical

# What programs write where a feature has no fragment or modification, or merges all its charges;
# and the localisation scores among mzTab's modifications.
_NOT_A_PART = r"^(NA|NaN|nan|#N/A|null|noloss|0(\.0)?|-1(\.0)?)$|(?<=^\d)\.0$|(?<=\d)\[MS,[^\]]*\]"


def group_numbers(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Number the distinct rows of some columns of codes, in order of first appearance."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        numbers = pd.factorize(numbers * (int(codes.max(initial=0)) + 1) + codes)[0]
    return numbers


def first_rows(numbers: np.ndarray) -> np.ndarray:
    """Return the row at which each of `group_numbers` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def text_at(column: pd.Categorical, rows: np.ndarray) -> np.ndarray:
    """Return the text of some rows."""
    return column.categories.to_numpy()[column.codes[rows]]


def without(column: pd.Categorical, pattern: str) -> pd.Categorical:
    """Remove a pattern from a text column."""
    remove = re.compile(pattern).sub
    return categorical(column.codes, [remove("", text) for text in column.categories])


def named_by_group(protein: pd.Categorical, group: pd.Categorical) -> pd.Categorical:
    """Give each row the names of all the members of its group. A row without a group keeps its own."""
    alone = np.where(text_at(group, np.arange(len(group))) == "", protein.codes, -1)
    numbers = group_numbers([group.codes, alone + 1])
    first = first_rows(group_numbers([numbers, protein.codes]))
    members: list[list[str]] = [[] for _ in range(numbers.max(initial=-1) + 1)]
    for number, name in zip(numbers[first], text_at(protein, first), strict=True):
        members[number].append(name)
    return categorical(numbers, [";".join(filter(None, names)) for names in members])


def part_columns(layout: Format, header: Header) -> list[int]:
    """Return the positions of the columns that make up a feature, the sequence first."""
    columns = [layout.sequence, *layout.modifications, layout.charge]
    if layout.precursor in header and not (layout.sequence in header and layout.charge in header):
        columns = [layout.precursor]
    return [at for at in map(header.find, [*columns, *layout.fragment]) if at is not None]


def feature_parts(
    layout: Format, positions: Sequence[int], text: Mapping[int, pd.Categorical]
) -> list[pd.Categorical]:
    """Return the columns that make up a feature, without what is only decoration."""
    parts = [without(text[at], _NOT_A_PART) for at in positions[1:]]
    if positions:
        sequence = text[positions[0]]
        parts.insert(0, without(sequence, layout.trim) if layout.trim else sequence)
    return parts


def is_shared(sequence: pd.Categorical, protein: pd.Categorical, kept: np.ndarray) -> np.ndarray:
    """Flag the rows whose sequence is listed under more than one protein."""
    some_protein = np.zeros(len(sequence.categories), dtype=np.int64)
    some_protein[sequence.codes[kept]] = protein.codes[kept]
    shared = np.zeros(len(sequence.categories), dtype=bool)
    shared[sequence.codes[kept & (protein.codes != some_protein[sequence.codes])]] = True
    return (shared & (sequence.categories != ""))[sequence.codes]


def feature_names(proteins: np.ndarray, parts: Sequence[np.ndarray]) -> list[str]:
    """Join the parts, as in ``PEPTIDE_2_y7_1``, adding the protein and then a number to keep names apart."""
    joined = (
        parts[0]
        if len(parts) == 1
        else ("_".join(filter(None, row[1:])) for row in zip(proteins, *parts, strict=True))
    )
    names = [name or protein for name, protein in zip(joined, proteins, strict=True)]
    if len(set(names)) == len(names):
        return names
    owners = Counter(name for name, _ in set(zip(names, proteins, strict=True)))
    names = [
        f"{protein}_{name}" if owners[name] > 1 else name
        for name, protein in zip(names, proteins, strict=True)
    ]
    taken, uses = set(names), Counter[str]()
    for row, name in enumerate(names):
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}#{uses[name]}" in taken:
                uses[name] += 1
            names[row] = f"{name}#{uses[name]}"
    return names
