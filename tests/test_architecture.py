import ast
import graphlib
from collections import Counter
from pathlib import Path

import xglmm

PACKAGE = Path(xglmm.__file__).parent
# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    {"_arguments", "_messages", "_random_fields", "_version", "_wording"},
    {"scheduler"},
    {"storage", "kernels"},
    {"spectra"},
    {"engine"},
    {"methods", "extraction"},
    {"cube"},
    {"library"},
    {"checks", "result"},
    {"io", "metrics", "synthetic"},
    {"fitting", "analysis", "tutorial"},
    {"run"},
    {"api"},
    {"view", "plot"},
    {"reproduce"},
    {"accessor", "cli"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): list(ast.walk(ast.parse(path.read_text("utf-8"))))
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """Wherever in it: in a function, or only for annotations."""
    for node in MODULES[module]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def imports():
    """Pairs of a top-level part of xglmm and a module that it imports."""
    for module in MODULES.keys() - {"xglmm"}:
        yield from ((module.split(".")[1], name) for name in imported_by(module))


def test_no_module_is_in_a_circle():
    graph = {module: set(imported_by(module)) & set(MODULES) for module in MODULES}
    assert "xglmm.api.search" in graph["xglmm"]
    graphlib.TopologicalSorter(graph).prepare()  # it raises an error that names the circle


def test_no_two_classes_share_a_name():
    nodes = (node for nodes in MODULES.values() for node in nodes)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_scheduler_computes_graphs_below_the_labels():
    below = [
        m
        for m in MODULES
        if m.partition(".")[2].startswith(("spectra", "engine", "methods", "extraction"))
    ]
    calls = [
        ast.unparse(node.value)
        for module in below
        for node in MODULES[module]
        if isinstance(node, ast.Attribute) and node.attr in ("compute", "persist")
    ]
    assert calls
    assert all(call.endswith("scheduler") for call in calls)


def test_imports_run_only_downward():
    inner = [(part, name.split(".")[1]) for part, name in imports() if name.startswith("xglmm.")]
    assert len(inner) > 100
    assert not {(a, b) for a, b in inner if not a.startswith("__") and LEVEL[a] < LEVEL[b]}


def test_kernels_know_no_dask_and_the_engine_no_xarray():
    used = {(part, name.partition(".")[0]) for part, name in imports()}
    assert ("engine", "dask") in used
    assert not used & {
        ("kernels", "dask"),
        *((p, "xarray") for p in ("kernels", "engine", "methods")),
    }
