"""What the report costs to write, how large it is, and how soon a browser shows it."""

import importlib.util
import math
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import pandas as pd

import protmiss
from protmiss.models.simulate_robust import simulate_robust
from protmiss.reporting import report_page, saved_contrasts


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Measure the report of ionstar, or of a simulated study of its size if there is no `data`."""
    if data is None or quick:
        exp = simulate_robust(40 if quick else 5400, conditions=tuple("abcde"), mean_features=5.7)[0]
    else:
        exp = protmiss.read(data / "truth/ionstar/peptides.tsv.gz", data / "truth/ionstar/samples.tsv")
    result = protmiss.fit(exp, progress=False, draws=20 if quick else None, tune=20 if quick else None)
    table = protmiss.contrasts(result)
    start = time.process_time()
    page = report_page(result, table, saved_contrasts(result)).encode()
    seconds = time.process_time() - start
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch) / "report.html").write_bytes(page)
        opening = math.nan if quick else _seconds_to_open(path)
    rows = [
        ("checks and report, CPU seconds", seconds, ""),
        ("report.html, MB", len(page) / 1e6, "< 15"),
        ("opening in Chromium, seconds", opening, "< 3"),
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
