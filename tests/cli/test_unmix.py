import re
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr

import xglmm
from tests import cube_files as files
from tests.scenes import assert_same_abundances, georeferenced, random_scene

SCENE = random_scene()
CUBE = georeferenced(SCENE["cube"])


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"{wavelength} nm" for wavelength in CUBE["wavelength"].values]
    CUBE.transpose("band", ...).assign_attrs(long_name=names).rio.to_raster("cube.tif")
    SCENE["endmembers"].swap_dims(band="wavelength").to_pandas().to_csv("library.csv")


def test_the_command_gives_what_the_function_does(run):
    mask = xr.zeros_like(CUBE[..., 0], "u1")
    mask[2, 3] = 1
    mask.rio.write_nodata(0).rio.to_raster("mask.tif")
    code, out, err = run(
        "unmix cube.tif out.zarr --endmembers library.csv --lambda-a 0.01 --norm l1 --tol 0 "
        "--max-iter 2 --band-groups 400,1000,2400 --exclude-wavelengths 1300-1500 --mask mask.tif"
    )
    assert (code, err) == (0, "")
    assert "material 2" in out
    settings = {"lambda_a": 0.01, "norm": "l1", "tol": 0, "max_iter": 2, "mask": mask}
    bands = {"band_groups": [400, 1000, 2400], "exclude_wavelengths": (1300, 1500)}
    expected = xglmm.unmix(CUBE, SCENE["endmembers"], **settings, **bands)
    assert_same_abundances(xglmm.open_result("out.zarr"), expected, 1e-6)


def test_a_count_extracts_the_endmembers(run):
    assert run("unmix cube.tif out.zarr --endmembers 3 --method fcls")[0] == 0
    assert xglmm.open_result("out.zarr").attrs["endmember_source"] == "vca"


def test_a_dry_run_writes_nothing(run, tmp_path):
    code, out, _ = run("unmix cube.tif out.zarr --endmembers 3 --dry-run")
    assert code == 0
    assert "bytes moved" in out
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--endmembers absent.csv", "absent.csv"),
        ("--endmembers library.csv --lambda-a -1", "--lambda-a must be a number, 0 or more"),
        (
            "--endmembers library.csv --method fcls --lambda-m 1",
            "--method fcls has no --lambda-m",
        ),
        ("--endmembers library.csv --lamda-a 1", "--lambda-a"),
        ("--endmembers library.csv --by class", "leave out --by"),
        ("--endmembers 3 --by class", "give --endmembers FILE"),
        ("--endmembers 3 --band-groups few", "edges in nm"),
        ("--endmembers 3 --exclude-wavelengths 1400", "1340-1460"),
        ("--endmembers 3 --storage-option anon", "KEY=VALUE"),
    ],
)
def test_an_error_is_one_line(run, options, message):
    code, out, err = run(f"unmix cube.tif out.zarr {options}")
    assert code != 0
    assert not out
    (line,) = err.splitlines()
    assert line.startswith("error: ")
    assert message in line


def test_the_demo_beats_fcls_and_keeps_its_first_result(run):
    code, out, err = run("demo out.zarr")
    assert (code, err) == (0, "")
    errors = {method: float(error) for method, error in re.findall(r"(GLMM|FCLS) +(0\.\d+)", out)}
    assert errors["GLMM"] < 0.7 * errors["FCLS"]
    assert xr.open_zarr("out.zarr").rio.crs == "EPSG:32633"
    assert "Pass --overwrite" in run("demo out.zarr")[2]


@pytest.mark.filterwarnings("ignore::xglmm.UnmixingWarning")
def test_every_format_gives_the_same_abundances(tmp_path):
    library = np.random.default_rng(0).uniform(0.05, 0.9, (5, 3))
    library = xr.DataArray(
        library, {"wavelength": ("band", files.WAVELENGTHS)}, ("band", "endmember")
    )
    settings = {"max_iter": 2, "tol": 0}
    cube = xr.DataArray(files.SCENE, dims=("y", "x", "band"))
    expected = xglmm.unmix(cube, library, **settings)
    writers = [(files.write_envi, {"interleave": order}) for order in ("bil", "bip", "bsq")]
    writers += [
        (write, {}) for write in (files.write_geotiff, files.write_netcdf, files.write_zarr)
    ]
    for number, (write, options) in enumerate(writers):
        for packed, unit in ((False, 1000), (True, 1), (True, 1000), (False, 1)):
            folder = tmp_path / f"{number}-{packed}-{unit}"
            folder.mkdir()
            cube = xglmm.open_cube(write(folder, packed=packed, unit=unit, **options))
            assert_same_abundances(xglmm.unmix(cube, library[::-1], **settings), expected)


def test_importing_and_help_load_nothing_heavy():
    script = "import sys, xglmm.cli; xglmm.cli.main(['unmix', '--help']); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--endmembers" in printed
    assert not {"numba", "matplotlib", "rasterio", "dask", "xarray", "zarr"} & set(printed.split())


@pytest.mark.parametrize("order", ["xglmm, xarray", "xarray, xglmm"])
def test_the_accessor_is_there_in_either_order_of_imports(order):
    script = f"import {order}; xarray.DataArray(0).glmm.unmix; xarray.Dataset().glmm.unmix"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_mistyped_scheduler_address_names_the_flag(run):
    xglmm.synthetic.dc0(shape=(4, 4))[["cube"]].to_netcdf("small.nc")
    code, _, err = run("unmix small.nc out.zarr --endmembers 3 --scheduler 127.0.0.1:87x")
    assert code
    assert "--scheduler: '127.0.0.1:87x' is no address" in err
    assert dask.config.get("scheduler", None) is None
