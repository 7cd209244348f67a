"""The time, memory and convergence of the whole default fit, on a large, a medium and a small real study."""

import tempfile
from pathlib import Path

import pandas as pd
from llvmlite.binding import get_host_cpu_features

from protmiss.studies.benchmarks.measured_fit import measure_fit, whole_fit, write_cohort, write_study
from protmiss.studies.benchmarks.replication import TASKS, read_cohort, studies_of
from protmiss.studies.known_truth import files_in

_TARGETS = {"ionstar": 3.0, "giai2016": 1.0, "mpox3, study 0": 0.8}
_SEEDS = (1, 2, 3)


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return the median over three seeds, without AVX-512, which laptops lack; and the cost of compiling."""
    features = get_host_cpu_features()
    flags = ",".join(
        f"{'+' if has and not name.startswith('avx512') else '-'}{name}" for name, has in features.items()
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, short = Path(scratch), ("--draws", "40", "--tune", "40")
        settings = {} if quick else {"NUMBA_CPU_FEATURES": flags, "NUMBA_CACHE_DIR": str(folder / "cache")}
        write_cohort(folder, 300, 6)
        first, second = (measure_fit(folder, *short, environment=settings).seconds for _ in range(2))
        rows = [{"data": "a first fit's compiling", "seconds": first - second}]
        for name, target in ({} if quick else _TARGETS).items():
            inputs = _inputs(name, data, folder)
            fits = pd.DataFrame(
                [whole_fit(folder, inputs, "--seed", str(seed), environment=settings) for seed in _SEEDS]
            )
            spread = {"fastest": fits["seconds"].min(), "slowest": fits["seconds"].max()}
            rows.append(
                {
                    "data": name,
                    **fits.median(),
                    **spread,
                    "converged": fits["converged"].sum(),
                    "target": target,
                }
            )
    return pd.DataFrame(rows)


def _inputs(name: str, data: Path | None, folder: Path) -> tuple[Path, Path]:
    if "mpox3" not in name:
        peptides, samples = files_in(data, f"truth/{name}")
        return peptides, samples
    task = TASKS["mpox3"]
    return write_study(folder, next(studies_of(read_cohort(data, task.cohort), task)).exp)
