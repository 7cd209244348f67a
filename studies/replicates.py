"""What a study is told and what it returns, and the one way in which its replicates are run."""

import logging
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from protmiss.inference.engine.cluster import connect
from protmiss.inference.engine.draws import DEFAULT_SEED
from protmiss.inference.engine.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Case = TypeVar("Case")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Plan:
    """How to run a study.

    Attributes
    ----------
    quick
        Shrink everything to seconds. The figures then show that the study runs, and nothing else.
    replicates
        The number of data sets for each setting. None leaves it to the study.
    cores
        How many replicates run at once, which never changes the results. None uses every core.
    data
        The folder of real experiments, for the studies that need one.
    scheduler
        The address of a Dask scheduler, whose workers then run the replicates.
    """

    quick: bool = False
    replicates: int | None = None
    seed: int = DEFAULT_SEED
    cores: int | None = None
    data: Path | None = None
    progress: bool = False
    scheduler: str | None = None

    def count(self, full: int, quick: int) -> int:
        """Return the number of replicates: the user's, or else the study's own."""
        return self.replicates or (quick if self.quick else full)


@dataclass(frozen=True)
class Findings:
    """A study's tables and figures, each by the stem of its file's name."""

    tables: dict[str, pd.DataFrame]
    figures: dict[str, "Figure"]


def map_replicates(
    replicate: Callable[[Case, int], Outcome], cases: Sequence[Case], plan: Plan, label: str = "Replicates"
) -> list[Outcome]:
    """Return ``replicate(case, seed)`` for each case, in order.

    A seed depends only on the plan's seed and the case's position. Replicates may run in other
    processes, so `replicate` is a module's function, and cases and outcomes can be pickled.
    """
    seeds = np.random.SeedSequence(plan.seed).generate_state(len(cases)).tolist()
    outcomes = []
    with progress_bar(label, len(cases), plan.progress) as tick:
        for outcome in _outcomes(replicate, cases, seeds, plan):
            outcomes.append(outcome)
            tick()
    return outcomes


def _outcomes(
    replicate: Callable[[Case, int], Outcome], cases: Sequence[Case], seeds: list[int], plan: Plan
) -> Iterator[Outcome]:
    with connect(plan.scheduler) as cluster:
        if cluster:
            yield from cluster.map(partial(replicate, *pair) for pair in zip(cases, seeds, strict=True))
            return
    replicates = [replicate] * len(cases)
    # A worker takes longer to start than a quick study takes to finish.
    workers = min(plan.cores or (1 if plan.quick else os.cpu_count() or 1), len(cases))
    if workers <= 1:
        yield from map(_run_one, replicates, cases, seeds)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        try:
            yield from pool.map(_run_one, replicates, cases, seeds)
        finally:
            pool.shutdown(cancel_futures=True)


def _run_one(replicate: Callable[[Case, int], Outcome], case: Case, seed: int) -> Outcome:
    log = logging.getLogger("protmiss")
    level = log.level
    log.setLevel(logging.WARNING)  # the notes of one fit would be printed for every replicate
    try:
        with threadpool_limits(1):
            return replicate(case, seed)
    finally:
        log.setLevel(level)
