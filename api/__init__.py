"""Protein fold changes from mass-spectrometry data, with the missing values modelled."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from protmiss.released_paths import ReleasedPaths
from protmiss.version import __version__ as __version__

sys.meta_path.append(ReleasedPaths())

# Names load on first use, so that reading a file or asking for help does not wait for PyMC.
_HOMES = {
    "InputError": "protmiss.experiment.errors",
    "ProtmissWarning": "protmiss.experiment.errors",
    "read": "protmiss.experiment.io.reading",
    "to_anndata": "protmiss.experiment.io.anndata_files",
    "normalize": "protmiss.experiment.normalization",
    "fit": "protmiss.workflow.fit",
    "sample": "protmiss.workflow.sample",
    "contrasts": "protmiss.workflow.tables",
    "abundance": "protmiss.workflow.tables",
    "any_difference": "protmiss.workflow.tables",
    "ranking": "protmiss.workflow.tables",
    "net_of_protein": "protmiss.workflow.proteome",
    "contrast_draws": "protmiss.workflow.arviz_trees",
    "protein_draws": "protmiss.workflow.arviz_trees",
    "graph": "protmiss.workflow.stored_model",
    "save": "protmiss.workflow.storage",
    "load": "protmiss.workflow.storage",
    "report": "protmiss.workflow.report",
}
_MODULES = ("checks", "plots")
__all__ = [*_HOMES, *_MODULES]

if TYPE_CHECKING:
    from protmiss import checks as checks
    from protmiss import plots as plots
    from protmiss.experiment.errors import InputError as InputError
    from protmiss.experiment.errors import ProtmissWarning as ProtmissWarning
    from protmiss.experiment.io.anndata_files import to_anndata as to_anndata
    from protmiss.experiment.io.reading import read as read
    from protmiss.experiment.normalization import normalize as normalize
    from protmiss.workflow.arviz_trees import contrast_draws as contrast_draws
    from protmiss.workflow.arviz_trees import protein_draws as protein_draws
    from protmiss.workflow.fit import fit as fit
    from protmiss.workflow.proteome import net_of_protein as net_of_protein
    from protmiss.workflow.report import report as report
    from protmiss.workflow.sample import sample as sample
    from protmiss.workflow.storage import load as load
    from protmiss.workflow.storage import save as save
    from protmiss.workflow.stored_model import graph as graph
    from protmiss.workflow.tables import abundance as abundance
    from protmiss.workflow.tables import any_difference as any_difference
    from protmiss.workflow.tables import contrasts as contrasts
    from protmiss.workflow.tables import ranking as ranking


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"protmiss.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'protmiss' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
