"""The directions in which the folders may import each other."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "experiment": set(),
    "models": {"experiment"},
    "inference": {"experiment", "models"},
    "diagnostics": {"experiment", "models", "inference"},
    "classical": {"experiment"},
    "studies": {"experiment", "models", "inference", "diagnostics", "classical"},
}


def imported_folders(source):
    """The folders that a module imports, inside functions too. Whatever else is ours lives in api."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = "protmiss.relative" if node.level else node.module
            names |= {f"{module}.{alias.name}" for alias in node.names}
    ours = [f"{name}.".split(".")[1] for name in names if name.split(".")[0] == "protmiss"]
    return {name if name in MAY_IMPORT else "api" for name in ours}


def test_every_way_to_import_is_seen():
    source = "import protmiss.models.m5\ndef f():\n from protmiss import fit, classical\n import numpy"
    assert imported_folders(source) == {"models", "api", "classical"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    found = {
        path.name: imported_folders(path.read_text("utf-8")) - MAY_IMPORT[folder] - {folder} for path in paths
    }
    assert {name: folders for name, folders in found.items() if folders} == {}
