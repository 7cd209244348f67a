"""Reading a 5 GB DIA-NN report: memory, and time against pyarrow's own for the same columns."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.compute as pc

NEEDED = [
    "Run",
    "Protein.Group",
    "Genes",
    "Modified.Sequence",
    "Precursor.Charge",
    "Precursor.Normalised",
    "Q.Value",
    "Global.Q.Value",
    "Global.PG.Q.Value",
    "Lib.Q.Value",
    "Lib.PG.Q.Value",
]
_UNUSED_SCORES = 42

# Each reader runs in a process of its own, and times itself after its imports.
_PROTMISS = "from protmiss.experiment.io.reading import read"
_PYARROW = f"""
from pyarrow import csv
def read(path):
    tabs, needed = csv.ParseOptions(delimiter="\\t"), csv.ConvertOptions(include_columns={NEEDED})
    return csv.read_csv(path, parse_options=tabs, convert_options=needed)
"""
_TIMED = """
import sys, time
start = time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - start)
"""


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Write a report to the temporary folder, read it both ways, and return the best of two rounds."""
    size, precursors, rounds = (2e7, 5_000, 1) if quick else (5e9, 150_000, 2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.tsv"
        rows = write_report(path, size, precursors)
        gigabytes = path.stat().st_size / 1e9
        timings = [[_measure(reader, path) for reader in (_PYARROW, _PROTMISS)] for _ in range(rounds)]
    (pyarrow_seconds, _), (seconds, _) = np.min(timings, axis=0)
    measures = [
        ("size of the report (GB)", gigabytes, ""),
        ("rows (millions)", rows / 1e6, ""),
        ("pyarrow, needed columns (s)", pyarrow_seconds, ""),
        ("protmiss, with filters and hash (s)", seconds, ""),
        ("time against pyarrow", seconds / pyarrow_seconds, "<= 2"),
        ("peak memory (GB)", max(ours[1] for _, ours in timings) / 1e9, "< 3"),
    ]
    return pd.DataFrame(measures, columns=["measure", "value", "target"])


def write_report(path: Path, size: float, precursors: int) -> int:
    """Write runs until the file has `size` bytes, in rows as long as DIA-NN's. Return the number of rows."""
    rng = np.random.default_rng(0)

    def text(values: np.ndarray) -> pa.Array:
        return pa.array(values).cast(pa.string())

    def qvalues() -> pa.Array:
        return text(rng.exponential(0.002, precursors).astype(np.float32))

    letters = rng.choice(np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8), (precursors, 15))
    protein = rng.integers(0, 1 + precursors // 15, precursors).astype(str)
    level = rng.normal(20, 2, precursors)
    columns = {
        "Protein.Group": text(np.char.add("P", protein)),
        "Genes": text(np.char.add("GENE", protein)),
        "Modified.Sequence": text(letters.view("S15").ravel()),
        "Precursor.Charge": text(rng.integers(2, 5, precursors)),
        **{name: qvalues() for name in NEEDED[-4:]},
        **{f"Score.{number}": qvalues() for number in range(_UNUSED_SCORES)},
        "Fragment.Quant.Raw": pc.binary_repeat(text(np.char.add(level.round(3).astype(str), ";")), 12),
    }
    constant = pc.binary_join_element_wise(*columns.values(), "\t")
    header = ["File.Name", "Run", "Precursor.Normalised", "Q.Value", *columns]
    rows = 0
    with path.open("wb") as stream:
        stream.write("\t".join(header).encode() + b"\n")
        while stream.tell() < size:
            name = f"20240101_instrument_study_sample_{rows}"
            quantity = text(np.exp2(rng.normal(level, 0.3)).astype(np.float32))
            lines = pc.binary_join_element_wise(
                f"D:\\raw\\{name}.raw", name, quantity, qvalues(), constant, "\t"
            )
            detected = lines.filter(pa.array(rng.random(precursors) < 0.85))
            stream.write(("\n".join(detected.to_pylist()) + "\n").encode())
            rows += len(detected)
    return rows


def _measure(reader: str, path: Path) -> tuple[float, int]:
    """Return a reader's seconds, and the peak of its process's resident memory in bytes."""
    child = psutil.Popen([sys.executable, "-c", reader + _TIMED, str(path)], stdout=subprocess.PIPE)
    peak = 0
    while child.poll() is None:
        with suppress(psutil.Error):  # it may have ended since
            peak = max(peak, child.memory_info().rss)
        time.sleep(0.02)
    return float(child.communicate()[0]), peak
