import ast
from pathlib import Path

import xglmm

PACKAGE = Path(xglmm.__file__).parent
# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    {"_checks", "_messages", "_random_fields", "_storage", "_version", "_wording"},
    {"_stores"},
    {"kernels"},
    {"engine"},
    {"methods", "extraction"},
    {"cube"},
    {"library"},
    {"result"},
    {"io", "metrics", "synthetic"},
    {"api", "tutorial"},
    {"view", "plot"},
    {"reproduce"},
    {"accessor", "cli"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    """Pairs of a top-level part of xglmm and a module that it imports."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, f"{node.module}.{alias.name}") for alias in node.names)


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
