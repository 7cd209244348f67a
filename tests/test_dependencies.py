"""What the package imports is declared, and exists on Windows."""

import ast
import importlib.metadata
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
MODULES = {
    path: ast.parse(path.read_text("utf-8"))
    for folder in SETTINGS["tool"]["setuptools"]["package-dir"].values()
    for path in (ROOT / folder).rglob("*.py")
}


def imported(nodes):
    names = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


def distributions(requirements):
    return {re.match(r"[\w-]+", each)[0].lower().replace("_", "-") for each in requirements}


def test_the_libraries_that_are_imported_are_those_declared():
    project, providers = SETTINGS["project"], importlib.metadata.packages_distributions()
    names = imported(node for tree in MODULES.values() for node in ast.walk(tree))
    names -= {*sys.stdlib_module_names, "protmiss"}
    used = distributions(provider for name in names for provider in providers.get(name, [name]))
    extras = project["optional-dependencies"]
    optional = distributions(
        [*extras["anndata"], *extras["cluster"], *extras["dev"], "distributed"]
    )  # dask[distributed]
    assert used - optional == distributions(project["dependencies"])


def test_no_module_needs_unix_to_be_imported():
    unix = {"resource", "fcntl", "pwd", "grp", "termios"}
    assert [path.name for path, tree in MODULES.items() if imported(tree.body) & unix] == []
