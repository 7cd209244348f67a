"""Running a study by its name, and writing what it found."""

import importlib
import json
from functools import partial
from importlib.metadata import version
from pathlib import Path

from protmiss.experiment.io.output import Writer, check_destination, write_parts
from protmiss.experiment.io.writing import write_table
from protmiss.studies.replicates import Findings, Plan


def run_study(name: str, plan: Plan, out: str | Path, *, force: bool = False) -> Findings:
    """Run the study `name`, and write its tables, figures and settings to the folder `out`."""
    check_destination(out, force=force, folder=True)
    findings = importlib.import_module(
        f"protmiss.studies.{'calibration' if name == 'sbc' else 'papers'}.{name}"
    ).run(plan)
    settings = {"study": name, "quick": plan.quick, "replicates": plan.replicates, "seed": plan.seed}
    settings["versions"] = {package: version(package) for package in ("protmiss", "pymc", "numba", "numpy")}
    tables = {f"{stem}.tsv": partial(write_table, table) for stem, table in findings.tables.items()}
    figures = {f"{stem}.png": partial(figure.savefig, dpi=130) for stem, figure in findings.figures.items()}
    record = json.dumps(settings | {"files": [*tables, *figures]}, indent=2) + "\n"
    parts: dict[str, Writer] = {**tables, **figures}
    parts["study.json"] = lambda path: path.write_text(record, encoding="utf-8")
    write_parts(out, parts, force=force, optional=figures, outdated=_earlier_files(Path(out)))
    return findings


def _earlier_files(folder: Path) -> set[str]:
    """Return the files that an earlier study wrote to the folder. Another study, or plan, writes others."""
    try:
        listed = json.loads((folder / "study.json").read_text(encoding="utf-8"))["files"]
        return {*listed} & {file.name for file in folder.iterdir()}
    except (OSError, ValueError, LookupError, TypeError):
        return set()
