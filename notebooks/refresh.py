"""Run the notebooks, and keep their outputs in them: python notebooks/refresh.py [NOTEBOOK...]"""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            record_timing=False,
            resources={"metadata": {"path": folder}},
            extra_arguments=["--InlineBackend.rc=figure.dpi=75"],
        ).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # progress bars say nothing once the run is over
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)
