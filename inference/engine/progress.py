"""Progress bars on standard error, for sampling and for numba's compiling."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from rich.console import Console
from rich.progress import Progress


class _Compiling(event.Listener):
    """Shows a row once one of our functions compiles. Loading one from the cache is no such event."""

    def __init__(self, bar: Progress) -> None:
        self.bar, self.started, self.finished = bar, 0, 0
        self.row = bar.add_task("", visible=False)

    def on_start(self, happened: Any) -> None:
        if self._is_ours(happened):
            self.started += 1
            self.bar.remove_task(self.row)
            self.row = self.bar.add_task(f"Compiling for later fits: function {self.started}", total=None)
            self.bar.start()

    def on_end(self, happened: Any) -> None:
        self.finished += self._is_ours(happened)
        if self.finished == self.started:
            self.bar.update(self.row, total=1, completed=1)

    def _is_ours(self, happened: Any) -> bool:
        return str(happened.data["dispatcher"].py_func.__module__).startswith("protmiss.")


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` steps, from any thread."""
    with compiling_shown(shown) as bar:
        task = bar.add_task(label, total=total)
        bar.start()
        yield lambda: bar.advance(task)


@contextmanager
def compiling_shown(shown: bool) -> Iterator[Progress]:
    """Yield a display that stays off the screen unless something compiles or it is started."""
    bar = Progress(console=Console(stderr=True, force_jupyter=False), refresh_per_second=2, disable=not shown)
    try:
        with event.install_listener("numba:compile", _Compiling(bar)):
            yield bar
    finally:
        if bar.live.is_started:
            bar.stop()
