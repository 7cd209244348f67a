"""The whole command on 150,000 precursors by 200 runs, half missing, with default settings on two cores."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from protmiss.experiment.io.writing import read_table
from protmiss.inference.engine.convergence import CONTRAST_RHAT
from protmiss.studies.benchmarks.measured_fit import measure_fit, write_cohort
from protmiss.studies.benchmarks.units import unit_seconds


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Simulate the cohort in the temporary folder, fit it, and return the cost and the quality of the fit."""
    proteins, runs, length = (40, 8, ("--draws", "20", "--tune", "20")) if quick else (10_000, 200, ())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cells, truth = write_cohort(folder, proteins, runs)
        cost = measure_fit(folder, "--cores", "2", *length)
        table = read_table(folder / "out" / "contrasts.tsv")
        settings = json.loads((folder / "out" / "run.json").read_text(encoding="utf-8"))["settings"]
    true, sweeps = truth[table["protein"]].to_numpy(), settings["tune"] + settings["draws"] * settings["thin"]
    cell_seconds = cost.cpu_seconds / (cells * sweeps * settings["chains"])
    measures = [
        ("precursors", cells / runs, ""),
        ("runs", runs, ""),
        ("wall time (min)", cost.seconds / 60, "< 45"),
        ("peak memory (GB)", cost.peak_bytes / 1e9, "< 6"),
        ("converged", float("The chains have converged" in cost.printed), "1"),
        (f"share of contrasts with R-hat <= {CONTRAST_RHAT}", (table["rhat"] <= CONTRAST_RHAT).mean(), ""),
        ("sweeps a chain", sweeps, ""),
        ("CPU time a cell and sweep (ns)", cell_seconds * 1e9, ""),
        ("CPU time a cell and sweep (units)", cell_seconds / unit_seconds(), ""),
        ("root mean square error (log2)", np.sqrt(np.mean((table["log2fc"] - true) ** 2)), ""),
        ("coverage of 95% intervals", ((table["lower"] <= true) & (true <= table["upper"])).mean(), ""),
    ]
    return pd.DataFrame(measures, columns=["measure", "value", "target"])
