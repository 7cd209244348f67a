"""The directions in which the folders may import each other."""

import ast
import graphlib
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


def imported_names(source):
    """The dotted names that a module imports, inside functions and under TYPE_CHECKING too."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = "protmiss.relative" if node.level else node.module
            names |= {f"{module}.{alias.name}" for alias in node.names}
    return names


def import_circle(sources):
    """Some modules that import each other in a circle, or None. `sources` has their texts by name."""
    imports = {
        module: {name if name in sources else name.rpartition(".")[0] for name in imported_names(source)}
        for module, source in sources.items()
    }
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def imported_folders(source):
    """The folders that a module imports. Whatever else is ours lives in api."""
    names = imported_names(source)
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


def test_a_circle_is_seen_through_functions_and_type_checking():
    sources = {"p.a": "def f():\n from p import b", "p.b": "if TYPE_CHECKING:\n from p.c import C", "p.c": ""}
    assert import_circle(sources) is None
    assert set(import_circle(sources | {"p.c": "import p.a"})) == set(sources)


def test_no_modules_import_each_other_in_a_circle():
    sources = {}
    for folder in ("api", *MAY_IMPORT):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts[folder == "api" :]
            sources[".".join(["protmiss", *parts]).removesuffix(".__init__")] = path.read_text("utf-8")
    assert import_circle(sources) is None
