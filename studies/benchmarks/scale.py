"""What ten times the proteins, and ten times the runs, cost the whole command in time and memory."""

import tempfile
from pathlib import Path

import pandas as pd

from protmiss.studies.benchmarks.measured_fit import Cost, measure_fit, write_cohort


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Fit each size for the same number of sweeps.

    Starting Python and loading libraries would flatter the ratios, so they are also given net of a tiny fit.
    """
    proteins, runs, draws, tune = (30, 4, 10, 10) if quick else (1000, 20, 800, 200)
    with tempfile.TemporaryDirectory() as name:

        def measured(proteins: int, runs: int, draws: int, tune: int) -> tuple[int, Cost]:
            cells = write_cohort(Path(name), proteins, runs)[0]
            return cells, measure_fit(Path(name), "--draws", str(draws), "--tune", str(tune), "--cores", "2")

        # The first of these may have to compile.
        idle = [measured(30, 4, 10, 10)[1] for _ in range(1 if quick else 2)][-1]
        cells, base = measured(proteins, runs, draws, tune)
        larger = {
            "proteins": measured(10 * proteins, runs, draws, tune),
            "runs": measured(proteins, 10 * runs, draws, tune),
        }
    measures = [
        ("base: cells", cells, ""),
        ("base: wall time (s)", base.seconds, ""),
        ("base: peak memory (GB)", base.peak_bytes / 1e9, ""),
    ]
    for grown, (more_cells, cost) in larger.items():
        measures.append((f"10 x {grown}: cells", more_cells / cells, ""))
        for label, field in {
            "wall time": "seconds",
            "CPU time": "cpu_seconds",
            "memory": "peak_bytes",
        }.items():
            fixed, small, large = (getattr(each, field) for each in (idle, base, cost))
            net = (large - fixed) / (small - fixed) if small > fixed else float("nan")
            measures.append((f"10 x {grown}: {label}", large / small, "<= 12"))
            measures.append((f"10 x {grown}: {label}, net of start-up", net, "<= 12"))
    return pd.DataFrame(measures, columns=["measure", "value", "target"])
