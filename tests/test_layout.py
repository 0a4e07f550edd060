import ast
import graphlib
from pathlib import Path

import manifold_isac

LAYERS = [
    "manifolds",
    "solvers",
    "amplifiers",
    "model",
    "metrics",
    "methods",
    "files",
    "plots",
    "experiments",
    "cli",
]


def test_imports_point_down():
    root = Path(manifold_isac.__file__).parent
    upward = []
    for height, layer in enumerate(LAYERS):
        above = tuple(f"manifold_isac.{name}" for name in LAYERS[height + 1 :])
        for path in (root / layer).rglob("*.py"):
            upward += [
                (path.name, node.module)
                for node in ast.walk(ast.parse(path.read_text()))
                if isinstance(node, ast.ImportFrom) and node.module.startswith(above)
            ]
    assert upward == []


def test_every_public_name_loads():
    assert all(getattr(manifold_isac, name) is not None for name in manifold_isac.__all__)


def test_no_imports_form_a_circle():
    root = Path(manifold_isac.__file__).parent
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in root.rglob("*.py")
    }
    graph = {
        module: {
            inner if (inner := f"{node.module}.{alias.name}") in paths else node.module
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }
        for module, path in paths.items()
    }
    assert set(paths) <= set(graphlib.TopologicalSorter(graph).static_order())
