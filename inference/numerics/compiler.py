"""How functions are compiled, and cached under a hash of every source file that they can draw on.

numba alone watches only a function's own file, and so keeps old code after a change to a constant or to
another compiled function that it imports.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles with numba's `options`, and lets other threads run meanwhile."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(cache=True, nogil=True, **_ALWAYS, **options)(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            # numba has no public way to set this for one package; a test fails if it stops working.
            dispatcher._cache._cache_file._source_stamp = source_hash(function.__module__)
        return dispatcher

    return decorate


compiled = compiler()
"""Compile a function with exact floating-point rules."""

vectorised = compiler(fastmath={"contract", "reassoc", "nsz", "nnan"})
"""Compile a function whose loops should vectorise. It must never meet a NaN."""

inlined = njit(fastmath={"contract", "nsz", "nnan"}, forceinline=True, **_ALWAYS)
"""Compile a scalar function for use inside such loops."""


@functools.cache
def source_hash(module: str) -> str:
    """Return a hash of a module's source, and of all in its package that it imports, however indirectly."""
    seen, waiting = set(), [module]
    while waiting:
        seen.add(name := waiting.pop())
        waiting += _read(name)[1] - seen
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(seen))).hexdigest()


@functools.cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """Return the digest of a module's file, and the loaded modules of its package that it names."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    package = re.escape(module.partition(".")[0])
    names = set()
    for parent, members in re.findall(rf"(?m)^from ({package}\S*) import (\([^)]*|.*)", source.decode()):
        names |= {parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members))}
    return hashlib.sha256(source).digest(), names & sys.modules.keys()
