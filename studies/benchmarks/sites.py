"""The time, memory and convergence of fitting a real proteome, and then its sites net of their proteins."""

import tempfile
from pathlib import Path

import pandas as pd

from protmiss.models.simulate.sites import simulate_sites
from protmiss.studies.benchmarks.measured_fit import whole_fit, write_study
from protmiss.studies.known_truth import files_in

_TARGETS = {"target billion units": 8.0, "target GB": 1.5}


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return each fit's figures, and those of both. A small pair goes first, to leave compiling out."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = {name: Path(scratch) / name for name in ("protein", "sites")}
        sites, proteome, _ = simulate_sites(100)
        small = {
            "protein": write_study(folders["protein"], proteome),
            "sites": write_study(folders["sites"], sites),
        }
        table = _both_fits(folders, small, "--draws", "40", "--tune", "40")
        if not quick:
            real = {name: files_in(data, f"biology/silicosis_{name}") for name in folders}
            table = _both_fits(folders, {name: (export, samples) for name, (export, samples) in real.items()})
    totals = table.agg({"seconds": "sum", "billion units": "sum", "peak GB": "max", "converged": "all"})
    return pd.concat([table, pd.DataFrame([{"fit": "both", **totals, **_TARGETS}])], ignore_index=True)


def _both_fits(folders: dict[str, Path], inputs: dict[str, tuple[Path, Path]], *options: str) -> pd.DataFrame:
    further = {"protein": (), "sites": ("--proteome", str(folders["protein"] / "out"))}
    return pd.DataFrame(
        {"fit": name} | whole_fit(folder, inputs[name], *options, *further[name])
        for name, folder in folders.items()
    )
