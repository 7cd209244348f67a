"""Import paths that a release offered, and whose modules have moved. Each is the same module as its new one."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED: dict[str, str] = {
    "experiment.dilution": "experiment.io.dilution",
}


class ReleasedPaths(MetaPathFinder, Loader):
    """Answers for the paths in `MOVED`, so that no folder needs a file that only points elsewhere."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return (
            ModuleSpec(name, self)
            if name.startswith("protmiss.") and name.removeprefix("protmiss.") in MOVED
            else None
        )

    def exec_module(self, module: ModuleType) -> None:
        moved = MOVED[module.__name__.removeprefix("protmiss.")]
        sys.modules[module.__name__] = importlib.import_module(f"protmiss.{moved}")
