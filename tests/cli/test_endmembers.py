import io
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from shapely import box

import xglmm
from tests.minerals import minerals, mixed
from tests.scenes import georeferenced
from xglmm import cli

LIBRARY = minerals(80, 40)
HELD = ["mineral 11", "mineral 40", "mineral 5"]
CUBE = mixed(LIBRARY.sel(endmember=HELD), (20, 20))[0]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    placed = CUBE.assign_coords(y=-0.5 - np.arange(20), x=0.5 + np.arange(20))
    georeferenced(placed).to_dataset(name="cube").to_netcdf("cube.nc", engine="h5netcdf")
    LIBRARY.glmm.save("large.csv")


def run(line):
    result = CliRunner().invoke(cli.xglmm, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def names(path):
    return xglmm.open_endmembers(path)["endmember"].values.tolist()


def test_select():
    output = run("select cube.nc few.sli --endmembers large.csv --exclude-wavelengths 1300-1500")
    assert sorted(names("few.sli")) == HELD
    assert output.count("% of the scene") == 3
    with pytest.raises(FileExistsError):
        run("select cube.nc few.sli --endmembers large.csv")


@pytest.mark.parametrize("options", ["--count 3", "--method archetypes"])
def test_extract_and_then_name(options):
    assert run(f"extract cube.nc found.csv {options}").count("row ") == 3
    table = pd.read_csv(io.StringIO(run("identify found.csv large.csv --csv --named named.csv")))
    assert len(table) == 9
    assert table["match"][::3].tolist() == names("named.csv")
    assert sorted(names("named.csv")) == HELD
    found, named = (xglmm.open_endmembers(f).glmm.members() for f in ("found.csv", "named.csv"))
    np.testing.assert_allclose(found, named)


def test_endmembers_with_one_best_match_stay_apart():
    LIBRARY[:, 1:4].assign_coords(endmember=["a", "b", "c"]).glmm.save("three.sli")
    run("convert three.sli two.csv --name c --name a")
    LIBRARY[:, :1].glmm.save("one.csv")
    assert "feature_fit" in run("identify two.csv one.csv --named named.csv")
    assert names("named.csv") == ["mineral 0 (c)", "mineral 0 (a)"]


def test_sample():
    plots = gpd.GeoDataFrame({"kind": ["a"]}, geometry=[box(0.4, -2, 3, 0)], crs=32633)
    plots.to_file("plots.gpkg")
    assert "a  pixels: 4" in run("sample cube.nc plots.gpkg plots.csv --by kind")
    run("sample cube.nc plots.gpkg plots.csv --by kind --edges --overwrite")
    found = xglmm.open_endmembers("plots.csv")
    np.testing.assert_allclose(found[:, 0], CUBE[:2, :3].mean(("y", "x")), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "target"), [("cube.nc", CUBE), ("landsat-8", "landsat-8"), ("500,900", [500, 900])]
)
def test_resample(text, target):
    run(f"resample large.csv other.csv --to {text}")
    np.testing.assert_allclose(xglmm.open_endmembers("other.csv"), LIBRARY.glmm.resample(target))


def test_plot_spectra(tmp_path):
    run("plot-spectra large.csv spectra.png --continuum-removed")
    assert (tmp_path / "spectra.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(FileExistsError):
        run("plot-spectra large.csv spectra.png")
    with pytest.raises(ValueError, match="must end in"):
        run("plot-spectra large.csv large.csv --overwrite")


def test_help_loads_nothing_heavy():
    code = (
        "import sys, click; from xglmm.cli.endmembers import COMMANDS\n"
        "for command in COMMANDS: command.get_help(click.Context(command))\n"
        "sys.exit(bool({'numpy', 'xarray', 'dask', 'pandas'} & set(sys.modules)))"
    )
    root = xglmm.__path__[0] + "/.."
    assert subprocess.run([sys.executable, "-c", code], cwd=root, check=False).returncode == 0


def test_info_lists_every_column_that_by_takes(run, tmp_path):
    titles = [f"level_{a}{b}" for a in "abcdefg" for b in "abcdefg"]
    rows = [["name", *titles, "450", "550", "650"]]
    rows += [["ash", *[kind] * len(titles), "0.1", "0.2", "0.3"] for kind in ("burned", "bare")]
    (tmp_path / "ash.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    said = run(f"info {tmp_path / 'ash.csv'}")[1]
    assert "level_aa, 2 values: 'burned', 'bare'" in said
    assert all(title in said for title in titles)
