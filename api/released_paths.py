"""Import paths that a release offered, and whose modules have moved. Each gives the moved module itself."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED: dict[str, str] = {
    "experiment.dilution": "experiment.io.dilution",
    "models.badmm_layout": "models.parts.badmm_layout",
    "models.badmm_likelihood": "models.parts.badmm_likelihood",
    "models.batch_design": "models.parts.batch_design",
    "models.batch_link": "models.parts.batch_link",
    "models.batches": "models.parts.batches",
    "models.cells": "models.parts.cells",
    "models.declaration": "models.parts.declaration",
    "models.distributions": "models.parts.distributions",
    "models.robust_terms": "models.parts.robust_terms",
    "models.scale_mixture": "models.parts.scale_mixture",
    "models.smp_options": "models.parts.smp_options",
    "models.simulate_badmm": "models.simulate.badmm",
    "models.simulate_calibration": "models.simulate.calibration",
    "models.simulate_m5": "models.simulate.m5",
    "models.simulate_robust": "models.simulate.robust",
    "models.simulate_smp": "models.simulate.smp",
    "inference.step_method": "inference.graph.step_method",
    "diagnostics.batch_link": "diagnostics.checks.batch_link",
    "classical.assay_plots": "classical.assay.plots",
}


class ReleasedPaths(MetaPathFinder, Loader):
    """Answers for the paths in `MOVED`, so that no folder needs a file that only points elsewhere."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "protmiss" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        moved = MOVED[module.__name__.removeprefix("protmiss.")]
        sys.modules[module.__name__] = importlib.import_module(f"protmiss.{moved}")
