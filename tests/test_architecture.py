"""Which part of the package may import which."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ctsolver

ROOT = Path(ctsolver.__file__).parent
ANYWHERE = {"arrays", "errors", "options", "version", "writing", "compiling", "interruption", "capabilities"}
SHARED = {"numerics", "economy", "solution"}
# Folders that are not listed stand above these, and may import them all.
ALLOWED = {
    "numerics": set(),
    "pde": {"numerics"},
    "economy": {"numerics"},
    "solution": {"economy"},
    "diffusion": SHARED,
    "continuous": SHARED | {"pde", "diffusion"},
    "regression": SHARED | {"pde", "diffusion", "continuous"},
    "discrete": SHARED,
    "generations": SHARED,
    "lattice": SHARED | {"discrete"},
}
# What is imported only when a user calls for it.
ON_DEMAND = {"solution": {"analysis"}, "lattice": {"diffusion"}}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("ctsolver"):
            for name in node.names:
                whole = f"{node.module}.{name.name}".removeprefix("ctsolver.")
                yield whole if whole in MODULES else node.module.removeprefix("ctsolver.")


@pytest.mark.parametrize("folder", [folder for folder in ALLOWED if (ROOT / folder).is_dir()])
def test_imports_go_one_way(folder):
    allowed = ALLOWED[folder] | ANYWHERE | {folder}
    for name, tree in MODULES.items():
        if name.split(".")[0] == folder:
            at_once, ever = ({each.split(".")[0] for each in imported(nodes)} for nodes in (tree.body, ast.walk(tree)))
            assert at_once <= allowed and ever <= allowed | ON_DEMAND.get(folder, set()), name


def test_no_modules_import_one_another_in_a_circle():
    order = TopologicalSorter({name: set(imported(tree.body)) for name, tree in MODULES.items()}).static_order()
    assert set(order) >= set(MODULES)
