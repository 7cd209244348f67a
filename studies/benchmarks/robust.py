"""The speed, memory and convergence of the default fit of the IonStar experiment."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.checks.convergence import check_convergence, shared_variables
from protmiss.experiment.io.writing import read_table
from protmiss.experiment.normalization import normalize
from protmiss.inference.kernels.robust.kernel import RobustKernel
from protmiss.models import robust
from protmiss.models.parts.declaration import declaration_of
from protmiss.studies.benchmarks.measured_fit import measure_fit
from protmiss.studies.benchmarks.units import unit_seconds
from protmiss.studies.known_truth import read_known

Row = tuple[str, float, str]


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return the cost of a sweep, and of the whole command under the default seed and two others."""
    exp, _ = read_known(data, "ionstar")
    rows = [
        ("a unit, ns", unit_seconds() * 1e9, ""),
        ("a sweep, units a cell", _sweep_units(exp, quick), "at most 3"),
    ]
    if data and not quick:
        rows += [row for seed in (1, 2, 3) for row in _whole_fit(data / "truth" / "ionstar", seed)]
    return pd.DataFrame(rows, columns=["measure", "value", "target"])


def _sweep_units(exp: xr.Dataset, quick: bool) -> float:
    """Time the mean sweep after tuning. This also leaves the compiled code in its cache."""
    declaration = declaration_of(robust.build(normalize(exp)))
    assert declaration is not None
    kernel, rng, sweeps = RobustKernel(declaration), np.random.default_rng(1), 4 if quick else 100
    state = kernel.initial_state(rng)
    for _ in range(sweeps):
        kernel.sweep(state, rng, True)
    start = time.perf_counter()
    for _ in range(sweeps):
        kernel.sweep(state, rng, False)
    return (time.perf_counter() - start) / sweeps / exp["intensity"].size / unit_seconds()


def _whole_fit(folder: Path, seed: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        inputs, out = (folder / "peptides.tsv.gz", folder / "samples.tsv"), Path(scratch) / "out"
        cost = measure_fit(Path(scratch), "--cores", "2", "--seed", str(seed), inputs=inputs)
        table = read_table(out / "contrasts.tsv")
        settings = json.loads((out / "run.json").read_text(encoding="utf-8"))["settings"]
        with xr.open_datatree(out / "posterior.nc", engine="h5netcdf") as result:
            figures = check_convergence(result, table).table.set_index("variable")
            largest = figures["rhat"][shared_variables(result)].max()
    return [
        (f"seed {seed}: whole command, seconds", cost.seconds, ""),
        (f"seed {seed}: whole command, billion units", cost.seconds / unit_seconds() / 1e9, "at most 3"),
        (f"seed {seed}: peak memory, GB", cost.peak_bytes / 1e9, "at most 1.5"),
        (f"seed {seed}: sweeps a chain", settings["tune"] + settings["draws"] * settings["thin"], ""),
        (
            f"seed {seed}: 99th percentile of the contrasts' R-hat",
            table["rhat"].quantile(0.99),
            "at most 1.01",
        ),
        (f"seed {seed}: largest R-hat of a shared variable", largest, "at most 1.05"),
    ]
