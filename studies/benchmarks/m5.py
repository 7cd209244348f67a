"""M5: Gibbs against nutpie on the paper's simulation, and a fit of the size that the paper could not do."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
import psutil

from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.mixing import rhat_and_ess
from protmiss.inference.graph.nuts import DEFAULT_TUNE, compile_nuts
from protmiss.inference.graph.sampler_choice import choose_sampler
from protmiss.models import m5
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.studies.methods import sampled_contrasts

Row = tuple[str, float, str]


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return both measurements. They need no real data."""
    # A fresh process, so that its peak memory is that of the fit.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        whole = pool.submit(_whole_proteome, 200 if quick else 12_000).result()
    return pd.DataFrame([*_against_nutpie(quick), *whole], columns=["measure", "value", "target"])


def _against_nutpie(quick: bool) -> list[Row]:
    """Time two chains on one core, with tuning and without compilation."""
    model, draws = m5.build(simulate_m5(20 if quick else 500)[0]), 100 if quick else 1000
    declaration = declaration_of(model)
    assert declaration is not None
    kernel, compiled = choose_sampler(model, declaration, "gibbs").kernel, compile_nuts(model, seed=1)
    assert kernel is not None
    sample_gibbs(kernel, Settings(draws=1, tune=1))

    start = time.process_time()
    effect = sample_gibbs(kernel, Settings(draws, chains=2, cores=1)).recorded["effect"]
    middle = time.process_time()
    trace = nutpie.sample(
        compiled, draws=draws, tune=DEFAULT_TUNE, chains=2, cores=1, seed=1, progress_bar=False
    )
    end = time.process_time()
    gibbs = _median_ess(effect[..., 1] - effect[..., 0]) / (middle - start)
    nuts = _median_ess(trace["posterior"]["fold_change"].to_numpy()) / (end - middle)
    return [
        ("Gibbs, effective samples a CPU second", gibbs, ""),
        ("nutpie, effective samples a CPU second", nuts, ""),
        ("Gibbs over nutpie", gibbs / nuts, "at least 20"),
    ]


def _median_ess(fold_change: np.ndarray) -> float:
    return float(np.median(rhat_and_ess(np.moveaxis(fold_change, 2, 0))[1]))


def _whole_proteome(proteins: int) -> list[Row]:
    exp, start = simulate_m5(proteins, most_peptides=21)[0], time.perf_counter()
    table = sampled_contrasts(m5.build, exp, Settings())
    return [
        ("large fit: proteins", len(table), ""),
        ("large fit: cells", exp["intensity"].size, ""),
        ("large fit: seconds", time.perf_counter() - start, ""),
        ("large fit: largest R-hat", table["rhat"].max(), ""),
        ("large fit: peak memory (GB)", _peak_bytes() / 1e9, "under 1.5"),
    ]


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
