import csv
from datetime import date

import numpy as np
import pandas as pd
import pytest

import xglmm
from tests.scenes import assert_same_abundances
from tests.windowed import CUBE, LIBRARY, dates, model_of

NAMES = list(LIBRARY["endmember"].values)


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CUBE.to_netcdf("cube.nc", engine="h5netcdf")
    LIBRARY.swap_dims(band="wavelength").to_pandas().to_csv("library.csv")
    model_of("fcls").save("fcls.zarr")


def test_a_model_is_fitted_and_used(run):
    fit = "fit cube.nc model.zarr --endmembers library.csv --max-iter 3 --tol 0"
    code, out, _ = run(fit)
    assert (code, "<xglmm.Model>" in out) == (0, True)
    assert "--overwrite" in run(fit)[2]
    assert run("unmix cube.nc out.zarr --model model.zarr --window 6")[0] == 0
    assert_same_abundances(xglmm.open_result("out.zarr"), model_of("glmm").predict(CUBE))


def test_dates_are_appended(run):
    for day in (0, 3):
        dates(day).to_netcdf(f"{day}.nc", engine="h5netcdf")
        assert run(f"unmix {day}.nc out.zarr --model fcls.zarr --append-dim time")[0] == 0
    assert_same_abundances(xglmm.open_result("out.zarr"), model_of("fcls").predict(dates(0, 3)))


@pytest.mark.parametrize("how", ["--model fcls.zarr", "--endmembers library.csv --method fcls"])
def test_a_table_of_samples_gives_a_table(how, run):
    plots = pd.DataFrame(CUBE.values[0, :4], columns=CUBE["wavelength"].values)
    plots.insert(0, "plot", ["b", "a", "a", "=c"])
    plots.insert(1, "x", [4.5, 3, 2, 1])
    plots.to_csv("plots.csv", index=False)
    assert run(f"unmix plots.csv out.csv {how}")[0] == 0
    table, expected = pd.read_csv("out.csv"), model_of("fcls").predict(CUBE)["abundances"][0, :4]
    assert list(table["plot"]) == ["b", "a", "a", "'=c"]
    assert list(table["x"]) == [4.5, 3, 2, 1]
    np.testing.assert_allclose(table[NAMES], expected, atol=1e-5)
    assert "--overwrite" in run(f"unmix plots.csv out.csv {how}")[2]
    assert run(f"unmix plots.csv out.csv {how} --overwrite")[0] == 0
    assert "never replaced" in run(f"unmix plots.csv plots.csv {how} --overwrite")[2]
    assert run(f"unmix plots.csv out.zarr {how}")[0] == 0
    np.testing.assert_allclose(xglmm.open_result("out.zarr")["abundances"], expected, atol=1e-5)


def test_the_options_for_a_table_go_to_the_samples(run):
    plots = pd.DataFrame(CUBE.values[0, :4].T, CUBE["wavelength"].values, list("abcd"))
    plots.assign(noise=0.01).to_csv("plots.csv", sep=";", decimal=",", index_label="nm")
    how = "--endmembers library.csv --method fcls --orientation columns --decimal , --skip noise"
    assert run(f"unmix plots.csv out.csv {how}")[0] == 0
    expected = model_of("fcls").predict(CUBE)["abundances"][0, :4]
    np.testing.assert_allclose(pd.read_csv("out.csv")[NAMES], expected, atol=1e-5)
    assert run("unmix plots.csv by_model.csv --model fcls.zarr --skip noise")[0] == 0
    np.testing.assert_allclose(pd.read_csv("by_model.csv")[NAMES], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model fcls.zarr --endmembers library.csv", "--endmembers does not go with --model"),
        ("--model fcls.zarr --lambda-a 1", "--lambda-a does not go with --model"),
        ("--model fcls.zarr --dry-run", "--dry-run does not go with --model"),
        ("--endmembers library.csv --append-dim time", "--append-dim needs --model"),
        ("--model none.zarr", "none.zarr"),
    ],
)
def test_flags_that_do_not_go_together(flags, message, run):
    code, _, err = run(f"unmix cube.nc out.zarr {flags}")
    assert code != 0
    assert message in err


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_table_comes_back_as_it_was_typed(run, suffix):
    own = [
        ("name", "name", ["a", "b"]),
        ("quality", "quality_", ["good", "very  windy,\nand wet"]),
        ("band", "band", ["NA", "-"]),
        ("subplot", "subplot", ["1.1", "1.10"]),
        (NAMES[0], f"{NAMES[0]}_", [-1, 1.125]),
        ("note", "note", ["", ""]),
        ("note", "note_", ["007", "5%"]),
        ("date", "date", [date(2020, 1, 2), date(2020, 1, 3)]),
    ]
    plots = pd.DataFrame(CUBE.values[0, :2], columns=CUBE.wavelength.values)
    for title, _, cells in own:
        plots.insert(0, title, pd.Series(cells, dtype=object), allow_duplicates=True)
    plots = plots.iloc[:, [*range(len(own))[::-1], *range(len(own), plots.shape[1])]]
    (plots.to_csv if suffix == "csv" else plots.to_excel)(f"plots.{suffix}", index=False)
    assert run(f"unmix plots.{suffix} out.csv --model fcls.zarr")[0] == 0
    with open("out.csv", newline="") as file:
        columns = [(title, cells) for title, *cells in zip(*csv.reader(file), strict=True)]
    assert columns[1:9] == [(title, list(map(str, cells))) for _, title, cells in own]
    assert run(f"unmix plots.{suffix} out.zarr --model fcls.zarr --skip 5")[0] == 0
    stored = xglmm.open_result("out.zarr")
    assert stored["quality_"][0] == "good"
    assert stored["subplot"].values.tolist() == ["1.1", "1.10"]
