"""The `python` examples of each page run, in order, in an empty folder. Guides have their own."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import xglmm
from xglmm.accessor import DataArrayAccessor, DatasetAccessor

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: examples
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (examples := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in PAGES[page]:
        exec(compile(example, page, "exec"), namespace)
    plt.close("all")


def test_the_manual_builds_with_no_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    page = (tmp_path / "api" / "index.html").read_text("utf-8")
    assert "initial_abundances" in page
    assert set(public_names()) - set(re.findall(r'id="(xglmm[\w.]+)"', page)) == set()


def public_names():
    for name in set(xglmm.__all__) - {"__version__"}:
        if inspect.ismodule(module := getattr(xglmm, name)):
            yield from (f"xglmm.{name}.{inner}" for inner in module.__all__)
        else:
            yield f"xglmm.{name}"
    for kind in (DataArrayAccessor, DatasetAccessor):
        yield from (f"{kind.__module__}.{kind.__name__}.{n}" for n in dir(kind) if n[0] != "_")
