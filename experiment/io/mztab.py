"""One section of an mzTab file, as a plain table whose abundance columns name their runs."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from urllib.parse import unquote

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.files import damaged
from protmiss.experiment.io.names import run_stem

QVALUE = "best search engine q-value"
"""The name given to a search engine's score that the metadata declare as a q-value."""
GROUP_MEAN = "group mean"
"""Begins the name given to the abundance of a study variable that has several assays."""

_PREFIXES = {b"MTD", b"COM", b"PRH", b"PRT", b"PEH", b"PEP", b"PSH", b"PSM", b"SMH", b"SML"}
_LEVELS = {b"PRH": "protein", b"PEH": "peptide"}


def is_mztab(block: bytes) -> bool:
    """Tell whether a file's first block is that of an mzTab file."""
    return re.search(rb"(?i)(^|[\r\n])MTD\tmzTab-", block[:100_000]) is not None


def quantified_section(
    blocks: Iterable[bytes], source_name: str, is_header: Callable[[list[str]], bool]
) -> Iterator[bytes]:
    """Yield, in blocks, the peptides if `is_header` accepts their header, and otherwise the proteins."""
    metadata: dict[str, str] = {}
    headers: dict[str, list[str]] = {}
    held: dict[str, list[bytes]] = {"peptide": [], "protein": []}  # the proteins come first, and must wait
    takes_peptides = False
    for block in blocks:
        for line in block.splitlines(keepends=True):
            if line.startswith(b"PEP") and "peptide" in headers:
                held["peptide"].append(line)
            elif line.startswith(b"PRT") and "protein" in headers:
                held["protein"].append(line)
            elif (level := _LEVELS.get(line[:3])) and level not in headers:
                headers[level] = _named_header(line.decode(errors="replace"), level, metadata, source_name)
                held[level].append("\t".join(headers[level]).encode() + b"\n")
                takes_peptides |= level == "peptide" and is_header(headers[level])
            elif line.startswith(b"MTD") and len(cells := line.decode(errors="replace").split("\t")) > 2:
                metadata[cells[1].strip()] = cells[2].strip()
            elif headers and line.strip() and line[:3] not in _PREFIXES:
                raise damaged(source_name, f"a line begins {line[:20].decode(errors='replace')!r}")
        if takes_peptides and held["peptide"]:
            yield b"".join(held["peptide"])
            held["peptide"].clear()
    if takes_peptides:
        return
    quantified = [level for level, header in headers.items() if any(" of " in name for name in header)]
    if not quantified:
        raise InputError(
            f"{source_name} is an mzTab file without abundances of peptides or proteins, or is truncated. "
            "Export it again as a quantification file."
        )
    yield b"".join(held[max(quantified, key=lambda level: (is_header(headers[level]), level == "peptide"))])


def _assay_names(metadata: dict[str, str]) -> dict[str, str]:
    """Name each assay after its raw file, and after its reagent where assays share a file."""
    files = {
        key.split("-")[0]: run_stem(unquote(metadata.get(f"{run}-location", run)))
        for key, runs in metadata.items()
        if re.fullmatch(r"assay\[\d+\]-ms_run_ref", key)
        for run in re.findall(r"ms_run\[\d+\]", runs)[:1]
    }
    if max(Counter(files.values()).values(), default=1) == 1:
        return files
    names = {}
    for assay, file in files.items():
        parameter = metadata.get(f"{assay}-quantification_reagent", "").split(",")
        reagent = parameter[2].strip() if len(parameter) > 2 else assay
        names[assay] = f"{file} in channel {re.sub('(?i) ?reagent ?', '', reagent)}"
    return names if len(set(names.values())) == len(names) else {}


def _are_group_means(variables: int, metadata: dict[str, str]) -> bool:
    """Tell whether study variables stand for several runs. OpenMS gives each assay one of its own."""
    if assays := [refs.count("assay[") for key, refs in metadata.items() if key.endswith("-assay_refs")]:
        return max(assays) > 1
    return sum(bool(re.fullmatch(r"ms_run\[\d+\]-location", key)) for key in metadata) > variables


def _is_qvalue(score: str, level: str, metadata: dict[str, str]) -> bool:
    declared = metadata.get(f"{level}_{score}", "")
    if "Best PSM Score" in declared:  # OpenMS's name for the best of whatever the spectra have
        declared = metadata.get(f"psm_{score}", "")
    return re.search(r"(?i)q.?value|\bFDR\b", declared) is not None


def _named_header(line: str, level: str, metadata: dict[str, str], source_name: str) -> list[str]:
    columns, names = [name.strip() for name in line.split("\t")], _assay_names(metadata)
    abundance = re.compile(rf"({level}_abundance_)((assay|study_variable)\[\d+\])")
    matches = {at: match for at, name in enumerate(columns) if (match := abundance.fullmatch(name))}
    if matches and re.search(r"(?i)\bratio", metadata.get(f"{level}-quantification_unit", "")):
        raise InputError(
            f"{source_name} is an mzTab file whose {level} abundances are ratios, which lack the level of "
            "the signal. Export it again with each assay's intensities."
        )
    are_means = _are_group_means(sum(match[3] != "assay" for match in matches.values()), metadata)
    for at, match in matches.items():
        if match[3] == "assay":
            columns[at] = f"{match[1]}assay of {names.get(match[2], match[2])}"
        elif are_means:
            columns[at] = f"{GROUP_MEAN} of {match[2]}"
        else:
            name = names.get(metadata.get(f"{match[2]}-assay_refs", ""), match[2])
            columns[at] = f"{match[1]}study_variable of {name}"
    scores = [name for name in columns if name.startswith("best_search_engine_score[")]
    if qvalues := [name for name in scores if _is_qvalue(name.removeprefix("best_"), level, metadata)]:
        columns[columns.index(qvalues[0])] = QVALUE
    return columns
