import re
import sys

import numpy as np
import pytest
import scipy.io

import xglmm
from xglmm.cli import main
from xglmm.reproduce import experiments, paper
from xglmm.reproduce.experiments import method_options

SPECTRA = xglmm.synthetic.analytic_spectra(3, 24).values
NOISE = 0.01


def one_iteration(method):
    return method_options(method) | {"tol": 10}


@pytest.fixture(autouse=True)
def small(tmp_path, monkeypatch):
    """A tiny protocol, and files laid out as the paper's Houston scene is."""
    grids = {"GLMM": {"lambda_m": (1,)}}
    monkeypatch.setattr(experiments, "method_options", one_iteration)
    monkeypatch.setattr(experiments, "QUICK", experiments.Protocol(1, 8, grids))
    monkeypatch.setattr(experiments, "_REPEATS", 1)
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    cube = random.dirichlet(np.ones(3), (9, 7)) @ SPECTRA.T + random.normal(0, NOISE, (9, 7, 24))
    scipy.io.savemat("real_data_1.mat", {"data": cube, "rgb": cube[..., :3]})
    scipy.io.savemat("endmembers.mat", {"S0": SPECTRA})
    scipy.io.savemat("two.mat", {"S0": SPECTRA[:, :2]})


def cells(output, *start):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in output.splitlines()]
    return [row[len(start) :] for row in rows if tuple(row[: len(start)]) == start]


@pytest.mark.filterwarnings("default::xglmm.UnmixingWarning")
def test_without_matplotlib_it_says_so_and_prints_the_table(capsys, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    main(["reproduce", "--quick", "--true-references"])
    output, errors = capsys.readouterr()
    assert "warning: The abundance maps will not be drawn" in errors
    assert "xglmm[plot]" in errors
    assert not (tmp_path / "figures").exists()
    prose = " ".join(output.split())
    assert "analytic spectra" in prose
    assert "are the true spectra" in prose
    for method in paper.METHODS:
        assert np.isfinite(np.array(cells(output, method), float)).sum() == 10
    # With the true spectra, the angle on DC0 is that of the endmembers' noise, at 25 dB.
    assert float(cells(output, "SCLS")[0][2]) == pytest.approx(10 ** (-25 / 20), rel=0.1)
    assert re.search(r"\| DC1 +\| \d+\.\d\d +\| 1\.92", output)


def test_real_columns_and_figure_from_files_of_the_houston_layout(capsys, tmp_path):
    (tmp_path / "figures").mkdir()
    (figure := tmp_path / "figures" / "real_data_1.png").write_text("old")
    files = "--real real_data_1.mat --real-endmembers endmembers.mat"
    main(f"reproduce --seeds 0 {files} --overwrite".split())
    output = capsys.readouterr().out
    ((fcls, *_),) = cells(output, "real_data_1", "RMSE_R")
    assert float(fcls) == pytest.approx(NOISE * np.sqrt(22 / 24), rel=0.05)
    assert cells(output, "Houston, paper", "RMSE_R")[0][-1] == "0.000313"
    assert "DC0" not in output
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--real-endmembers 4", "once for each"),
        ("--real real_data_1.mat --real-endmembers 3 --real-endmembers 4", "once for each"),
        ("--seeds 0", "nothing to run"),
        ("--library two.mat", "two.mat has 2"),
        ("--real absent.mat", "absent.mat"),
        ("--real real_data_1.mat --real-endmembers 30", "30"),
        ("--real real_data_1.mat --real-endmembers -1", "at least 1"),
        ("--figures .", "DC1.png exists. Replace it with --overwrite"),
    ],
)
def test_bad_input_is_refused_before_any_work(capsys, tmp_path, arguments, message):
    (tmp_path / "DC1.png").write_text("mine")
    with pytest.raises(SystemExit):
        main(["reproduce", "--quick", *arguments.split()])
    output, errors = capsys.readouterr()
    assert not output
    assert errors.startswith("error: ")
    assert message in errors
