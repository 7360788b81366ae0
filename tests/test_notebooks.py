from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = {path.stem: path for path in Path(__file__).parents[1].glob("notebooks/*.ipynb")}
# What each notebook's text says of its outputs, as one more cell.
CLAIMS = {
    "1-quick-start": """
assert result.attrs["method"] == "glmm"
assert xr.corr(scalings[0].drop_vars('which'), scalings[1].drop_vars('which')) > 0.8
assert (scores["rmse"] < scores["rmse_of_mean"] / 5).all()
""",
    "2-real-scene": """
assert areas.loc["Bitumen", "area_m2"] > 10 * areas.loc["Red Fabric", "area_m2"]
assert list(checks.index[checks["novelty"] > 1]) == ["blue fabric"]
assert checks.loc["blue fabric", "fit_degrees"] < 1.2
""",
    "3-the-papers-comparison": """
dc0, dc1 = errors["DC0"], errors["DC1"]
assert (abs(dc0[["elmm", "glmm", "bayes"]] / dc0["scls"] - 1) < 0.1).all()
assert dc1["glmm"] < dc1["fcls"] < dc1["glmm, plain start"]
assert abs(dc1["glmm"] / dc1["bayes"] - 1) < 0.1
assert others.loc["glmm, plain start", "RMSE_R"] < others.loc["fcls", "RMSE_R"] / 5
assert search["rmse_a"].min() > 0.95 * dc1["glmm"]
""",
    "4-cluster": """
assert dict(result["objective"].sizes) == {"time": 2, "iteration": 2}
""",
}


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("name", sorted(NOTEBOOKS))
def test_a_notebook_can_be_read_without_being_run(name):
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "Run notebooks/refresh.py."
    assert outputs_of(notebook)


@pytest.mark.parametrize("name", sorted(NOTEBOOKS))
def test_a_notebook_runs_and_shows_what_its_text_says(name, tmp_path, monkeypatch, request):
    # With a folder named, nothing is downloaded.
    is_real = name == "2-real-scene"
    folder = request.getfixturevalue("shared_data") / "hysu" if is_real else tmp_path
    monkeypatch.setenv("XGLMM_TUTORIAL_DATA", str(folder))
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    pictures = sum("image/png" in output.get("data", {}) for output in outputs_of(notebook))
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = outputs_of(notebook)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == pictures
    assert "Warning" not in "".join(output.get("text", "") for output in outputs)
