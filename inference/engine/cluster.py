"""Running tasks on a Dask cluster."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.checkpoint import numerical_versions

Outcome = TypeVar("Outcome")

_CONNECTION_SECONDS = 4


class Cluster:
    """A connection to a scheduler.

    A task must leave its arguments as they are, so that Dask can run it again if its worker dies.
    """

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.versions = numerical_versions()

    def submit(self, task: Callable[..., Any], *futures: Any) -> Any:
        """Start ``task(*results of futures)``, and return its future."""
        with warnings.catch_warnings():
            # Data travel inside their task on purpose: scattered data would die with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(partial(_on_worker, self.versions, task), *futures, pure=False)

    def map(self, tasks: Iterable[Callable[..., Outcome]], *futures: Any) -> Iterator[Outcome]:
        """Start every task as `submit` does, and yield their results in order."""
        from distributed import KilledWorker

        try:
            pending = [self.submit(task, *futures) for task in tasks][::-1]
            while pending:
                yield pending.pop().result()
        except KilledWorker:
            raise InputError(
                f"One task has outlived several workers of {self.address}, which probably lack memory. "
                "Give them more, or give more --shards."
            ) from None
        except (CancelledError, Exception) as error:
            if isinstance(error, CancelledError) or self.client.status != "running":
                raise InputError(
                    f"The Dask scheduler at {self.address} was lost. Start it again, and repeat the command."
                ) from None
            raise


@contextmanager
def connect(address: str | None) -> Iterator[Cluster | None]:
    """Yield the cluster whose scheduler is at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    with _client(address) as client:
        if not client.nthreads():
            logging.getLogger("protmiss").info("Waiting for a worker to join %s.", address)
        yield Cluster(client, address)


def check_scheduler(address: str | None) -> None:
    """Refuse, before any work is done, a scheduler that does not answer."""
    if address is not None:
        _client(address).close()


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. In the clone, run: pip install '.[cluster]'") from None
    remedy = "Give the address that 'dask scheduler' prints, as tcp://HOST:8786, or leave out --scheduler."
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"{address!r} is not the address of a scheduler. {remedy}")
    try:
        return Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). {remedy}") from None


def _on_worker(versions: dict[str, str], task: Callable[..., Outcome], *arguments: Any) -> Outcome:
    for name, version in numerical_versions().items():
        if version != versions[name]:
            raise InputError(
                f"A Dask worker has {name} {version}, and this machine has {versions[name]}. "
                "Start the workers from the same environment."
            )
    threadpool_limits(1)  # never undone, since another of the worker's threads may still rely on it
    return task(*arguments)
