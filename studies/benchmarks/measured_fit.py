"""Running ``protmiss fit`` on a simulated cohort, in a process of its own, and measuring it."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from protmiss.experiment.dataset import sample_table
from protmiss.experiment.io.writing import write_table
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.benchmarks.units import unit_seconds

FEATURES_A_PROTEIN = 15
_HALF_MISSING_LEVEL = 21.0


@dataclass(frozen=True)
class Cost:
    """What a fit's processes took, from starting Python to the written report; and what it printed."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    printed: str


def write_cohort(folder: Path, proteins: int, runs: int) -> tuple[int, pd.Series]:
    """Write a two-condition study with half its values missing. Return its cells and its true changes."""
    exp, truth = simulate_robust(
        proteins, replicates=runs // 2, mean_features=FEATURES_A_PROTEIN, missing_level=_HALF_MISSING_LEVEL
    )
    write_study(folder, exp)
    return exp["intensity"].size, truth["effect"].isel(condition=1).to_pandas()


def write_study(folder: Path, exp: xr.Dataset) -> tuple[Path, Path]:
    """Write an experiment as an export and a sample table, and return those."""
    table = pd.DataFrame(
        np.exp2(exp["intensity"].to_numpy(), dtype=np.float32), columns=exp["run"].to_numpy()
    )
    table.insert(0, "protein", exp["protein"].to_numpy())
    table.insert(1, "peptide", exp["peptide"].to_numpy())
    folder.mkdir(exist_ok=True)
    table.to_parquet(folder / "cohort.parquet", index=False)
    write_table(sample_table(exp), folder / "samples.tsv")
    return folder / "cohort.parquet", folder / "samples.tsv"


def measure_fit(
    folder: Path,
    *options: str,
    inputs: tuple[Path, Path] | None = None,
    environment: dict[str, str] | None = None,
) -> Cost:
    """Fit the cohort in `folder`, or else an export and a sample table, into its subfolder ``out``."""
    export, samples = inputs or (folder / "cohort.parquet", folder / "samples.tsv")
    files = [export, "--samples", samples, "--out", folder / "out"]
    command = [sys.executable, "-m", "protmiss", "fit", *map(str, files), "--force", *options]
    log, start, peak, cpu_seconds = folder / "log.txt", time.perf_counter(), 0, 0.0
    with log.open("wb") as stream:
        child = psutil.Popen(
            command, stdout=stream, stderr=subprocess.STDOUT, env=os.environ | (environment or {})
        )
        while child.poll() is None:
            with suppress(psutil.Error):  # it may have ended since
                family = [child, *child.children()]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                cpu_seconds = max(cpu_seconds, sum(sum(each.cpu_times()[:2]) for each in family))
            time.sleep(0.05)
    printed = log.read_text(encoding="utf-8", errors="replace")
    if child.returncode:
        raise RuntimeError(f"The fit failed:\n{printed}")
    return Cost(time.perf_counter() - start, cpu_seconds, peak, printed)


def whole_fit(
    folder: Path, inputs: tuple[Path, Path], *options: str, environment: dict[str, str] | None = None
) -> dict[str, float]:
    """Fit on two cores, as `measure_fit` does, and return the figures of a benchmark's table."""
    cost = measure_fit(folder, "--cores", "2", *options, inputs=inputs, environment=environment)
    settings = json.loads((folder / "out" / "run.json").read_text(encoding="utf-8"))["settings"]
    return {
        "seconds": cost.seconds,
        "billion units": cost.seconds / unit_seconds() / 1e9,
        "peak GB": cost.peak_bytes / 1e9,
        "posterior MB": (folder / "out" / "posterior.nc").stat().st_size / 1e6,
        "sweeps": settings["tune"] + settings["draws"] * settings["thin"],
        "converged": "The chains have converged" in cost.printed,
    }
