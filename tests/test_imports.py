"""Imports point one way, and only some rooms know PyPSA."""

import ast
import graphlib
from pathlib import Path

import pypsa_benders

PACKAGE = Path(pypsa_benders.__file__).parent
# Each may import only from those before it.
LAYERS = [
    *(
        "arrays",
        "errors",
        "validation",
        "files",
        "execution",
        "solvers",
        "problem",
        "ipm",
        "proof",
        "warmstart",
        "running",
    ),
    *("priority", "methods", "learning", "network", "result", "report", "api", "examples", "experiments", "cli"),
    "__main__",
]


def imports():
    """Each module's imports, also those inside functions."""
    modules = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    graph = {}
    for module, path in modules.items():
        found = graph[module.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
                found |= {name if {name, f"{name}.__init__"} & set(modules) else node.module for name in names}
    del graph["pypsa_benders"]
    return graph


IMPORTS = imports()


def room(module):
    return module.split(".")[1]


def rooms_used_by(*rooms):
    used = (name for module, names in IMPORTS.items() if room(module) in rooms for name in names)
    return {room(name) for name in used if name.startswith("pypsa_benders.")}


def test_each_layer_imports_only_from_those_below():
    assert {room(module) for module in IMPORTS} <= set(LAYERS)
    for place, layer in enumerate(LAYERS):
        assert rooms_used_by(layer) <= set(LAYERS[: place + 1]), layer


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) > len(IMPORTS)


def test_the_proof_knows_no_method_and_the_executors_know_no_problem():
    assert rooms_used_by("proof") == {"arrays", "errors", "solvers", "problem", "proof"}
    assert rooms_used_by("execution") == {"errors", "execution"}


def test_only_the_network_and_the_examples_know_pypsa_and_linopy():
    knowing = {
        room(module) for module, names in IMPORTS.items() if {"pypsa", "linopy"} & {n.split(".")[0] for n in names}
    }
    assert knowing == {"network", "examples", "experiments"}


def test_no_class_name_stands_twice():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert sorted(name for name in set(names) if names.count(name) > 1) == []
