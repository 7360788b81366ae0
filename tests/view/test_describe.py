import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import xglmm
from tests import cube_files
from tests.shown import scene, unmixed
from xglmm.cli import main
from xglmm.view.describe import describe


def lines_of(path, options=None):
    return [" ".join(line.split()) for line in describe(path, options).splitlines()]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    with pytest.warns(xglmm.ConvergenceWarning):
        xglmm.unmix(*scene(), max_iter=2, store=folder / "out.zarr", checkpoint=folder / "saved")
    return folder


def test_a_cube_is_described_without_reading_it(tmp_path):
    with open(tmp_path / "big.img", "wb") as file:
        file.truncate(3000 * 4000 * 3 * 2)
    (tmp_path / "big.hdr").write_text(
        "ENVI\nsamples = 4000\nlines = 3000\nbands = 3\ndata type = 2\ninterleave = bsq\n"
        "reflectance scale factor = 10000\ndata ignore value = -9999\nbbl = {1, 0, 1}\n"
        "wavelength = {0.55, 0.86, 1.65}\n"
        "map info = {UTM, 1, 1, 400000, 5800000, 2, 2, 33, North, WGS-84}\n"
    )
    with cube_files.counting_computes() as computes:
        lines = lines_of(tmp_path / "big.hdr")
    assert not computes
    assert lines[2].endswith("(EPSG:32633), pixels of 2 × 2 m")
    assert lines[:2] + lines[3:] == [
        "cube ENVI BSQ",
        "scene 3,000 rows × 4,000 columns",
        "bounds x 400000 to 408000, y 5794000 to 5800000",
        "bands 3, of which 1 flagged bad",
        "wavelengths 550 to 1650 nm",
        "size 137.33 MiB as float32",
        "scale 0.0001",
        "no data -9999",
    ]


def test_a_faulty_cube_keeps_its_own_error(tmp_path):
    (tmp_path / "cut.img").write_bytes(b"1")
    cube_files.write_header(tmp_path / "cut.hdr", data_type=2)
    with pytest.raises(ValueError, match="header promises"):
        describe(tmp_path / "cut.img")


def test_a_library_is_described_with_its_columns(tmp_path):
    path = tmp_path / "library.csv"
    path.write_text("name,kind,500,600\noak,tree,.1,.2\nash,tree,.2,.3\nash,tree,.2,.5\n")
    *lines, warning = lines_of(path)
    assert warning.startswith("warning 2 spectra share the names 'ash'")
    assert "names from none" in " ".join(describe(path, names_from="none").split())
    assert lines[1:] == [
        "orientation rows: a spectrum in each row",
        "wavelengths from line 1",
        "names from column 1: 'name'",
        "values from columns 3 to 4: '500', '600'",
        "endmembers 2: 'oak', 'ash'",
        "classes each the mean of several spectra: 'ash'",
        "bands 2",
        "wavelengths 500 to 600 nm",
        "values 0.1 to 0.4",
        "column name, 2 values: 'oak', 'ash'",
        "column kind, 1 value: 'tree'",
    ]


def test_netcdf_may_be_a_library_a_result_or_several_cubes(tmp_path, capsys):
    scene()[1].to_netcdf(tmp_path / "library.nc")
    assert lines_of(tmp_path / "library.nc")[0] == "library netCDF"
    unmixed("fcls").to_netcdf(tmp_path / "result.nc")
    assert lines_of(tmp_path / "result.nc")[0].startswith("result saved by other means")
    cube = (("y", "x", "band"), np.ones((2, 3, 4)))
    xr.Dataset({"first": cube, "second": cube}).to_netcdf(tmp_path / "two.nc")
    with pytest.raises(SystemExit):
        main(["info", str(tmp_path / "two.nc")])
    assert "--variable" in capsys.readouterr().err
    main(["info", str(tmp_path / "two.nc"), "--variable", "second"])
    assert "2 rows × 3 columns" in capsys.readouterr().out


def test_the_layout_of_a_table_can_be_stated(tmp_path, capsys):
    (table := tmp_path / "pixels.csv").write_text("ID,lyr.1,lyr.2,lyr.3\n1,.1,.5,.2\n2,.3,.4,.5\n")
    with pytest.raises(SystemExit):
        main(["info", str(table)])
    assert "--orientation" in capsys.readouterr().err
    main(["info", str(table), "--orientation", "rows", "--skip", "lyr.3"])
    assert "values from columns 2 to 3" in " ".join(capsys.readouterr().out.split())


def test_a_result_and_its_checkpoint(run):
    lines = lines_of(run / "out.zarr")
    assert lines[0] == "result GLMM, not converged after 2 iterations"
    assert {"variable rmse (y, x), 320 B", "setting max_iter = 2"} <= set(lines)
    assert lines[-1].startswith("warning The run stopped")
    lines = lines_of(run / "saved")
    assert lines[0].startswith("checkpoint")
    assert lines[1:] == ["slice-0 saved after 2 iterations"]


def test_an_incomplete_store_is_called_so(run, tmp_path):
    path = shutil.copytree(run / "out.zarr", tmp_path / "half.zarr")
    zarr.open_group(path, use_consolidated=False).attrs["xglmm_complete"] = False
    assert "is incomplete" in describe(path)


def test_exported_abundances_are_not_taken_for_a_cube(tmp_path):
    unmixed("fcls").glmm.to_geotiff(tmp_path / "maps.tif")
    lines = lines_of(tmp_path / "maps.tif")
    assert lines[0] == "result abundances as a GeoTIFF"
    assert "'_tree'" in lines[-1]


def test_a_url_is_described(tmp_path):
    archive = shutil.make_archive(
        tmp_path / "all", "zip", cube_files.write_geotiff(tmp_path).parent
    )
    name = next(tmp_path.glob("*.tif")).name
    assert lines_of(f"zip://{name}::{archive}") == lines_of(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(100), "not a cube, a spectral library or a result"),
        (b"Dear reader", "Found no cube or result, and as a library"),
        (b"", "Found no cube or result, and as a library"),
        (None, "does not exist"),
    ],
)
def test_anything_else_gets_one_line(content, message, tmp_path, capsys):
    if content is not None:
        (tmp_path / "thing").write_bytes(content)
    with pytest.raises(SystemExit):
        main(["info", str(tmp_path / "thing")])
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cubes/caltech_425_7_7_nm", "pixels of 2 × 2 m, rotated by -2°"),
        ("cubes/enmap_potsdam_tile_64_0.tif", "224, of which 6 flagged bad"),
        ("hysu/DLR_HySU_HS_library.hdr", "6: 'Bitumen'"),
        ("libraries/library_berlin.sli", "level_3, 6 values"),
        ("libraries/USGS_1995_Library.mat", "498: 'Acmite"),
        ("benchmarks/jasperRidge2_R198.mat", "100 rows × 100 columns"),
    ],
)
def test_real_files(shared_data, name, expected):
    assert expected in describe(shared_data / name)
