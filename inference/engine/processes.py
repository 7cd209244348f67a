"""Running chains in processes of their own, where threads would wait for the interpreter lock.

On small data a sweep is many short compiled calls, and two threads are slower than one. On large data the
lock hardly matters, and threads save memory by sharing the data.
"""

import importlib
import pickle
import signal
import time
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from uuid import uuid4

import numpy as np
from loky import get_reusable_executor
from loky.backend.reduction import dumps
from threadpoolctl import threadpool_limits

from protmiss.inference.engine.chain import Chain
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.kernel import Kernel

_MOST_CELLS = 300_000
_FEWEST_DRAWS = 500  # a shorter run would end before a process had started
_IDLE_SECONDS = 60
_SLICE_SECONDS = 0.5  # between reports of progress, and before Ctrl-C takes effect

_kernels: dict[str, Kernel] = {}
"""In a worker, the kernel of its last task."""


class Recipe(NamedTuple):
    """What a worker makes a kernel from, and a name by which it knows that it already has."""

    name: str
    pickled: bytes

    @classmethod
    def of(cls, kernel: Kernel) -> "Recipe":
        """Describe a kernel. It is pickled once, since every task carries it."""
        return cls(uuid4().hex, bytes(dumps(kernel.recipe())))


def start_processes(cells: int, settings: Settings) -> Executor | None:
    """Return workers for all chains but one, if they would pay. Called early, it hides their start."""
    is_light = cells <= _MOST_CELLS and not settings.keep_all
    if is_light and settings.workers > 1 and (settings.draws or _FEWEST_DRAWS) >= _FEWEST_DRAWS:
        with suppress(Exception):  # such as in a daemon, which may have no children; threads do the same work
            workers = get_reusable_executor(settings.workers - 1, timeout=_IDLE_SECONDS, initializer=_prepare)
            workers.submit(int)
            return workers
    return None


def advance_elsewhere(chain: Chain, recipe: Recipe, workers: Executor) -> int:
    """Advance a chain for a moment in a worker, and return by how many sweeps. Earlier draws stay here."""
    sent = replace(chain.without_scratch(), recorded={})
    moved = workers.submit(_advanced, sent, recipe).result()
    for name, rows in moved.recorded.items():
        if name not in chain.recorded:
            chain.recorded[name] = np.zeros((chain.draws, *rows.shape[1:]), rows.dtype)
        chain.recorded[name][sent.draws_due : moved.draws_due] = rows
    vars(chain).update(vars(moved), recorded=chain.recorded)
    return moved.sweeps - sent.sweeps


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    importlib.import_module("protmiss.inference.kernels.robust.kernel")
    threadpool_limits(1)
    # Once it has freed a large block, glibc keeps a sweep's temporary arrays and need not map them anew.
    np.empty(16_000_000, np.uint8)


def _advanced(chain: Chain, recipe: Recipe) -> Chain:
    if recipe.name not in _kernels:
        _kernels.clear()
        _kernels[recipe.name] = pickle.loads(recipe.pickled)()
    first, end = chain.draws_due, time.monotonic() + _SLICE_SECONDS
    chain.advance(_kernels[recipe.name], lambda: time.monotonic() < end)
    recorded = {name: rows[first : chain.draws_due] for name, rows in chain.recorded.items()}
    return replace(chain.without_scratch(), recorded=recorded)
