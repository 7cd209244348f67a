"""The time and convergence of NUTS on the default graph, and how well it agrees with the Gibbs sampler."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.studies.benchmarks.measured_fit import measure_fit, write_cohort
from protmiss.studies.known_truth import files_in

_PROTEINS = 100
_SEEDS = (1, 2, 3)


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Fit random proteins of ``giai2016`` by both samplers, on one core; if `quick`, a few simulated ones."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if quick:
            write_cohort(folder, 4, 6)
            return pd.DataFrame([_compared(folder, None, 1, "--draws", "30", "--tune", "30")])
        peptides, samples = files_in(data, "truth/giai2016")
        subset = "--subset", str(_PROTEINS)
        return pd.DataFrame([_compared(folder, (peptides, samples), seed, *subset) for seed in _SEEDS])


def _compared(folder: Path, inputs: tuple[Path, Path] | None, seed: int, *options: str) -> dict[str, Any]:
    tables = {}
    for sampler in ("gibbs", "nuts"):
        cost = measure_fit(
            folder, *options, "--sampler", sampler, "--seed", str(seed), "--cores", "1", inputs=inputs
        )
        tables[sampler] = pd.read_csv(folder / "out" / "contrasts.tsv", sep="\t", encoding="utf-8")
    with xr.open_dataset(folder / "out" / "posterior.nc", group="sample_stats", engine="h5netcdf") as stats:
        draws, divergences, steps = stats.sizes["draw"], stats["diverging"].sum(), stats["n_steps"].mean()
    return {
        "seed": seed,
        "converged": "The chains have converged" in cost.printed,
        "draws a chain": draws,
        "divergences": int(divergences),
        "gradients a draw": float(steps),
        "seconds": cost.seconds,
        "CPU seconds": cost.cpu_seconds,
        **agreement(tables["nuts"], tables["gibbs"]),
    }


def agreement(nuts: pd.DataFrame, gibbs: pd.DataFrame) -> dict[str, float]:
    """Compare two tables of contrasts. If only Monte Carlo error parts them, the RMS z is about 1."""
    difference = nuts["log2fc"] - gibbs["log2fc"]
    z = difference / np.sqrt(nuts["sd"] ** 2 / nuts["ess"] + gibbs["sd"] ** 2 / gibbs["ess"])
    return {
        "largest difference": difference.abs().max(),
        "RMS z": np.sqrt((z**2).mean()),
        "largest z": z.abs().max(),
        "ratio of sds": (nuts["sd"] / gibbs["sd"]).median(),
    }
