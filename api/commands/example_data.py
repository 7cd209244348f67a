"""Public data sets that a newcomer can download and fit."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.output import whole_folder

_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Example:
    """Where an export is published, its hash, the condition of each of its runs, and what it holds."""

    url: str
    sha256: str
    conditions: dict[str, str]
    about: str

    @property
    def file_name(self) -> str:
        """The name under which the export is saved."""
        return self.url.rpartition("/")[2]


EXAMPLES = {
    "ionstar": Example(
        "https://raw.githubusercontent.com/statOmics/MSqRobSum/"
        "6e55c55c75e874fcf49c86d78927c46f5c327832/inst/extdata/peptides.txt.gz",
        "fe31e5399a6aec05af3baf162bda4e3dbcc15e3e40291b7e1e8d3a8a7b656532",
        {f"{condition}{replicate}": condition for condition in "abcde" for replicate in range(1, 5)},
        "E. coli proteins at 3, 4.5, 6, 7.5 and 9% (conditions a to e) in a constant human background. "
        "Data of Shen et al. 2018 (PXD003881), searched with MaxQuant by Sticker et al. 2020; "
        "Apache License 2.0.",
    )
}


def fetch_example(example: Example, out: Path, *, force: bool) -> None:
    """Download the export into `out`, check its hash, and write its sample table beside it."""
    import pooch

    with whole_folder(out, force=force) as folder:
        file = folder / example.file_name
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(example.url, str(file), None)
        except (OSError, ValueError) as error:  # a malformed proxy address is a ValueError
            if getattr(error, "errno", None) is not None:  # the disk's errors have a number, unlike requests'
                raise
            # The error's own text may hold the proxy's password.
            raise InputError(
                f"Cannot download {example.url} ({type(error).__name__}). Check the network and any proxy "
                "in HTTPS_PROXY, or try 'protmiss demo', which needs none."
            ) from None
        if hashlib.sha256(file.read_bytes()).hexdigest() != example.sha256:
            raise InputError(
                f"The download from {example.url} has another SHA-256 hash than the published file, and was "
                "deleted. A proxy may have changed it; try again, or from another network."
            )
        rows = [("run", "condition"), *example.conditions.items()]
        text = "".join(f"{run}\t{condition}\n" for run, condition in rows)
        (folder / "samples.tsv").write_text(text, encoding="utf-8", newline="\n")
