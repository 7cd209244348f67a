"""Running a study by its name, and writing what it found."""

import importlib
import json
from importlib.metadata import version
from pathlib import Path

from protmiss.experiment.io.output import check_destination, whole_folder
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
    with whole_folder(out, force=force) as folder:
        for stem, table in findings.tables.items():
            write_table(table, folder / f"{stem}.tsv")
        for stem, figure in findings.figures.items():
            figure.savefig(folder / f"{stem}.png", dpi=130)
        (folder / "study.json").write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")
    return findings
