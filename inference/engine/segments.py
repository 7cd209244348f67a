"""Advancing chains for a segment of a run, in threads or on a cluster. Checkpoints fall between segments."""

import copy
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

from protmiss.inference.engine.chain import Chain
from protmiss.inference.engine.cluster import Cluster
from protmiss.inference.engine.kernel import Kernel, kernel_for

Segment = Callable[[list[Chain], float, Callable[[], None]], list[Chain]]
"""Takes chains, the seconds to sweep for, and a function to call for each sweep; returns the chains."""


def in_threads(kernel: Kernel, workers: int) -> Segment:
    """Return a segment whose chains are threads, which share the kernel's data."""

    def segment(chains: list[Chain], seconds: float, tick: Callable[[], None]) -> list[Chain]:
        stop, end = threading.Event(), time.monotonic() + seconds

        def carry_on() -> bool:
            tick()
            return not stop.is_set() and time.monotonic() < end

        with ThreadPoolExecutor(workers) as pool:
            try:
                pending = {pool.submit(chain.advance, kernel, carry_on) for chain in chains}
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
    remote_kernel = cluster.submit(partial(kernel_for, kernel.declaration, kernel.frozen))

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
