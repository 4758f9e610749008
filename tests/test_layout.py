"""Imports run one way, lazy and type-only ones included."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_util",
    "_space",
    "_risk",
    "_surrogates",
    "_history",
    "_inference",
    "_parts",
    "parts",
    "_strategy",
    "_engine",
    "_report",
]
DOORS = {"mfopt", "mfopt._engine", "mfopt._report"}
FILES = {
    ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
    for root, package in ((ROOT / "shared", "mfopt"), (ROOT, "optuna_mf"), (ROOT, "pymoo_mf"))
    for path in (root / package).rglob("*.py")
}
del FILES["mfopt._util.old_paths"]  # Its table names modules of every layer, for unpickling alone.


def imports(module):
    """The modules that it imports anywhere, or names in a string for `on_first_use`."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else node.module for name in names}
        elif isinstance(node, ast.Constant) and re.fullmatch(r"\w+\._[\w.]+", str(node.value)):
            found.add(node.value)
    return found


def test_each_folder_imports_only_those_above_it():
    for module in (name for name in FILES if name.startswith("mfopt.")):
        for other in imports(module):
            assert other.partition(".")[0] not in ("optuna", "pymoo", "optuna_mf", "pymoo_mf"), module
            if other in FILES:
                assert other != "mfopt", module
                assert LAYERS.index(other.split(".")[1]) <= LAYERS.index(module.split(".")[1]), (
                    module,
                    other,
                )


def test_no_modules_import_each_other():
    graph = {module: imports(module) & FILES.keys() for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize("host", ["optuna_mf", "pymoo_mf"])
def test_a_host_uses_the_doors_alone(host):
    for module in (name for name in FILES if name.startswith(host)):
        ours = {other for other in imports(module) & FILES.keys() if not other.startswith(host)}
        assert ours <= DOORS, module
