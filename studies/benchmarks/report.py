"""How large the report is, and how soon a browser shows it."""

import importlib.util
import math
import shutil
import statistics
import tempfile
from pathlib import Path

import pandas as pd

from protmiss.studies.benchmarks.measured_fit import measure_fit, write_cohort


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Measure the report of ionstar, or of a simulated study of about its size if there is no `data`."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, inputs = Path(scratch), None
        if data is None or quick:
            write_cohort(folder, 30 if quick else 2000, 20)
        else:
            inputs = data / "truth/ionstar/peptides.tsv.gz", data / "truth/ionstar/samples.tsv"
        draws = "10" if quick else "100"  # the page holds no draws, so a short fit gives the same size
        measure_fit(folder, "--draws", draws, "--tune", draws, inputs=inputs)
        page = folder / "out" / "report.html"
        rows = [
            ("report.html, MB", page.stat().st_size / 1e6, "< 15"),
            ("opening in Chromium, seconds", math.nan if quick else _seconds_to_open(page), "< 3"),
        ]
    return pd.DataFrame(rows, columns=["measure", "value", "target"])


def _seconds_to_open(path: Path) -> float:
    """Return the median time until the volcano plot is drawn; NaN without Chromium and Playwright."""
    if not (chromium := shutil.which("chromium")) or not importlib.util.find_spec("playwright"):
        return math.nan
    from playwright.sync_api import sync_playwright

    times = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        for _ in range(3):
            page = browser.new_page(offline=True)
            page.goto(path.as_uri())
            times.append(float(page.get_attribute("body[data-ready]", "data-ready") or math.nan) / 1000)
            page.close()
    return statistics.median(times)
