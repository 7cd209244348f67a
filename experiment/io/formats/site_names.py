"""From the cells in which a program describes a site to its parent protein and its label, such as ``S15``.

Each function takes the protein's cell first. An empty label means that the row names no site.
"""

import re

# A peptide's window, its number of modifications, how many of them are localised, and where.
_WINDOW = r"(?P<window>\d+_\d+)_(?P<count>\d+)_(?P<localised>\d+)(_(?P<residues>.+))?"
_INDEX = re.compile(rf"(?P<parent>.+)_(?:{_WINDOW})|(?P<owner>.+)_(?P<residue>[ncA-Z]\d+)")
UNLOCALISED_INDEX = r"_\d+_\d+_\d+_0$"
_COLLAPSE_KEY = re.compile(r"(?P<parent>.+?)_(?P<site>[A-Z]\d+)(_M(?P<multiplicity>\d+)(_\d+)?)?")
# As a spreadsheet may show a whole number: 1020, 1,020 or 1020.0.
_WHOLE_NUMBER = re.compile(r"(\d{1,2}[\s.,'’]\d{3}|\d+)([.,]0+)?")
# Cysteines and methionines are modified in preparing the sample.
DIANN_RESIDUE = r"(?<=[:,])[ABD-LN-Z]\d+"


def _leading(members: str) -> str:
    return members.split(";")[0].strip()


def _digits(cell: str) -> str:
    return re.sub(r"\D", "", found[1]) if (found := _WHOLE_NUMBER.fullmatch(cell)) else ""


def _label(residue: str, position: str, multiplicity: str = "") -> str:
    position, multiplicity = _digits(position), _digits(multiplicity.lstrip("_M")) or multiplicity
    if not (residue and position):
        return ""
    return f"{residue}{position}_M{multiplicity}" if multiplicity else f"{residue}{position}"


def by_residue(protein: str, residue: str, position: str) -> tuple[str, str]:
    """Name a site whose residue and position have a column each."""
    return protein, _label(residue, position)


def as_written(protein: str, site: str, residue: str) -> tuple[str, str]:
    """Name a site of the user's own table, in which either column may have the whole name already."""
    site = site.removeprefix(f"{protein}_")
    if position := _digits(site):
        site = residue + position
    return protein.removesuffix(f"_{site}") if site else protein, site


def of_maxquant(protein: str, residue: str, multiplicity: str, *places: str) -> tuple[str, str]:
    """Name a site after the first filled pair among `places`: proteins, and the positions in them."""
    for proteins, positions in zip(places[::2], places[1::2], strict=True):
        if proteins and (label := _label(residue, _leading(positions), multiplicity)):
            return _leading(proteins), label
    return protein, ""


def is_index(text: str) -> bool:
    """Tell whether a cell of FragPipe's or TMT-Integrator's ``Index`` is of a site."""
    return _INDEX.fullmatch(text) is not None


def by_index(protein: str, index: str) -> tuple[str, str]:
    """Name ``P1_S13`` and ``P1_10_20_2_2_S13T15``. Modifications that are not localised show as ``_M2``."""
    if not (found := _INDEX.fullmatch(index)):
        return protein, ""
    if found["residue"]:
        return found["owner"], found["residue"]
    if found["residues"] and found["count"] == found["localised"]:
        return found["parent"], found["residues"]
    return found["parent"], f"{found['residues'] or found['window']}_M{found['count']}"


def of_spectronaut(
    group: str, key: str, protein: str, residue: str, position: str, multiplicity: str
) -> tuple[str, str]:
    """Name a site by its own columns, and by the collapse key for those that the report lacks."""
    found = _COLLAPSE_KEY.fullmatch(key)
    in_key = found.groupdict("") if found else {"parent": "", "site": "", "multiplicity": ""}
    if not protein:
        is_member = group == key or in_key["parent"] in group.split(";")
        protein = in_key["parent"] if is_member else _leading(group)
    residue, position = residue or in_key["site"][:1], position or in_key["site"][1:]
    return protein, _label(residue, position, multiplicity or in_key["multiplicity"])


def of_diann_precursor(group: str, sites: str) -> tuple[str, str]:
    """Name the residues of ``[P1:S15,T20];[P2:S8,T13]`` in the group's leading protein."""
    # The lists are in alphabetical order, and not in the group's.
    lists = {found[1]: found[0] for found in re.finditer(r"\[([^\[\]]+):[^\[\]:]*\]", sites)}
    protein = next((member for member in group.split(";") if member in lists), next(iter(lists), group))
    return protein, "".join(re.findall(DIANN_RESIDUE, lists.get(protein, "")))
