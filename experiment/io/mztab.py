"""The peptide section of an mzTab file, as a plain table whose abundance columns name their runs."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.files import damaged
from protmiss.experiment.io.names import run_stem

_PREFIXES = {b"MTD", b"COM", b"PRH", b"PRT", b"PEH", b"PEP", b"PSH", b"PSM", b"SMH", b"SML"}


def is_mztab(block: bytes) -> bool:
    """Tell whether a file's first block is that of an mzTab file."""
    return re.search(rb"(?i)(^|[\r\n])MTD\tmzTab-", block[:100_000]) is not None


def peptide_section(blocks: Iterable[bytes], source_name: str) -> Iterator[bytes]:
    """Yield the peptide header and rows in blocks, leaving out the other sections."""
    metadata: dict[str, str] = {}
    has_header = False
    for block in blocks:
        kept = []
        for line in block.splitlines(keepends=True):
            if line.startswith(b"PEP") and has_header:
                kept.append(line)
            elif line.startswith(b"PEH") and not has_header:
                has_header = True
                kept.append(_named_header(line.decode(errors="replace"), metadata).encode())
            elif line.startswith(b"MTD") and len(cells := line.decode(errors="replace").split("\t")) > 2:
                metadata[cells[1].strip()] = cells[2].strip()
            elif has_header and line.strip() and line[:3] not in _PREFIXES:
                raise damaged(source_name, f"a line begins {line[:20].decode(errors='replace')!r}")
        if kept:
            yield b"".join(kept)
    if not has_header:
        raise InputError(
            f"{source_name} is an mzTab file without a peptide section, or is truncated. "
            "Export it again as a quantification file with peptides."
        )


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


def _named_header(line: str, metadata: dict[str, str]) -> str:
    columns, names = line.rstrip("\r\n").split("\t"), _assay_names(metadata)
    for key, assays in metadata.items():  # OpenMS gives each assay a study variable, and reports only those
        if key.endswith("-assay_refs") and assays in names:
            names[key.split("-")[0]] = names[assays]
    kind = "assay" if any("peptide_abundance_assay" in column for column in columns) else "study_variable"
    for at, column in enumerate(columns):
        if match := re.fullmatch(rf"peptide_abundance_({kind}\[\d+\])", column.strip()):
            columns[at] = f"abundance of {names.get(match[1], match[1])}"
    return "\t".join(columns) + "\n"
