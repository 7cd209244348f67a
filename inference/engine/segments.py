"""Advancing chains for a segment of a run, here or on a cluster. Checkpoints fall between segments."""

import copy
import functools
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

from protmiss.inference.engine.chain import Chain
from protmiss.inference.engine.cluster import Cluster
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.kernel import Kernel
from protmiss.inference.engine.processes import Recipe, advance_elsewhere, start_processes

Segment = Callable[[list[Chain], float, Callable[[], None]], list[Chain]]
"""Takes chains, the seconds to sweep for, and a function to call for each sweep; returns the chains."""


def on_this_machine(kernel: Kernel, settings: Settings) -> Segment:
    """Return a segment in which each chain has a thread. All but one may hand their work to a process."""
    workers = start_processes(kernel.declaration.exp["intensity"].size, settings)
    recipe, sweeping_here = functools.cache(partial(Recipe.of, kernel)), threading.Lock()

    def segment(chains: list[Chain], seconds: float, tick: Callable[[], None]) -> list[Chain]:
        stop, end = threading.Event(), time.monotonic() + seconds

        def carry_on() -> bool:
            tick()
            return not stop.is_set() and time.monotonic() < end

        def run(chain: Chain) -> None:
            if workers and sweeping_here.acquire(blocking=False):
                try:
                    return chain.advance(kernel, carry_on)
                finally:
                    sweeping_here.release()
            try:
                while workers and chain.sweeps_left:
                    answers = [carry_on() for _ in range(advance_elsewhere(chain, recipe(), workers))]
                    if not all(answers):
                        return None
            except Exception as error:  # a lost worker costs only time, and a real fault shows again below
                logging.getLogger("protmiss").info(
                    "A worker process failed (%r); its chain goes on here.", error
                )
            return chain.advance(kernel, carry_on)

        with ThreadPoolExecutor(settings.workers) as pool:
            try:
                pending = {pool.submit(run, chain) for chain in chains}
                while pending:  # a timeout lets Ctrl-C through on Windows
                    done, pending = wait(pending, timeout=0.25)
                    for future in done:
                        future.result()
            finally:
                stop.set()
        return chains

    return segment


def on_cluster(kernel: Kernel, cluster: Cluster) -> Segment:
    """Return a segment in which each chain is a task. The data travel once; a lost task is run again."""
    remote_kernel = cluster.submit(kernel.recipe())

    def segment(chains: list[Chain], seconds: float, tick: Callable[[], None]) -> list[Chain]:
        advanced = list(cluster.map([partial(_advanced, chain, seconds) for chain in chains], remote_kernel))
        for _ in range(sum(new.sweeps - old.sweeps for new, old in zip(advanced, chains, strict=True))):
            tick()
        return advanced

    return segment


def _advanced(chain: Chain, seconds: float, kernel: Kernel) -> Chain:
    chain, end = copy.deepcopy(chain), time.monotonic() + seconds
    chain.advance(kernel, lambda: time.monotonic() < end)
    return chain.without_scratch()
