"""netCDF, HDF5, Zarr and MATLAB files, which may hold anything."""

import json

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

from tests import cube_files as files
from tests.cube_files import COUNTS, SCENE, WAVELENGTHS
from xglmm._messages import UnmixingWarning
from xglmm.io.cubes import open_cube

mat_versions = pytest.mark.parametrize("version", ["5", "7.3"])


def test_choosing_among_variables(tmp_path):
    dataset = files.as_dataset().rename(reflectance="june")
    dataset.assign(july=dataset.june * 2).to_netcdf(tmp_path / "two.nc", engine="h5netcdf")
    files.assert_is_scene(open_cube(tmp_path / "two.nc", variable="june"))
    with pytest.raises(ValueError, match=r"'june'.*variable="):
        open_cube(tmp_path / "two.nc")
    with pytest.raises(ValueError, match="Did you mean 'june'"):
        open_cube(tmp_path / "two.nc", variable="jun")


def test_a_time_series_with_a_variable_for_each_band(tmp_path):
    dataset = files.as_dataset()
    bands = dataset.reflectance.expand_dims(time=np.array(["2024-06-01"], "M8[ns]"))
    bands = bands.assign_coords(wavelength=[f"rhos_{value}" for value in WAVELENGTHS])
    bands = bands.to_dataset("wavelength").assign(crs=dataset.crs)
    bands.to_netcdf(tmp_path / "bands.nc", engine="h5netcdf")
    files.assert_is_scene(open_cube(tmp_path / "bands.nc").sel(time="2024-06-01"))


def test_a_saved_cube_opens_the_same(tmp_path):
    info = "{UTM, 1, 1, 581226, 7916192, 5, 5, 4, North, WGS-84, rotation=42}"
    cube = open_cube(files.write_envi(tmp_path, True, map_info=info, bbl="{1, 0, 1, 1, 1}"))
    cube.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    cube.to_zarr(tmp_path / "saved.zarr", consolidated=False)
    for name in ("saved.nc", "saved.zarr"):
        again = open_cube(tmp_path / name)
        xr.testing.assert_equal(again, cube)
        assert files.transform_of(again) == files.transform_of(cube)


def test_wavelengths_show_the_band_axis_of_plain_hdf5(tmp_path):
    with h5py.File(tmp_path / "plain.h5", "w") as root:
        root["image/values"], root["sensor/wavelengths"] = SCENE.transpose(2, 0, 1), WAVELENGTHS
    files.assert_is_scene(open_cube(tmp_path / "plain.h5"), on_map=False)


def test_a_bare_zarr_array(tmp_path):
    zarr.save_array(tmp_path / "bare.zarr", SCENE)
    with pytest.warns(UnmixingWarning, match="6 × 7 × 5 values as y × x × band"):
        np.testing.assert_allclose(open_cube(tmp_path / "bare.zarr"), SCENE, rtol=2e-7)


def test_a_result_is_no_cube(tmp_path):
    result = files.as_dataset().assign_attrs(xglmm_format_version=1)
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    with pytest.raises(ValueError, match="open_result"):
        open_cube(tmp_path / "result.zarr")


@pytest.mark.parametrize(
    "codec", [{"filters": [{"id": "pickle"}]}, {"compressor": {"id": "pickle"}}]
)
def test_zarr_with_the_pickle_codec_is_refused(tmp_path, codec):
    path = files.write_zarr(tmp_path, zarr_format=2)
    (path / ".zmetadata").unlink()
    metadata = path / "wavelength" / ".zarray"
    pickled = json.loads(metadata.read_text()) | codec
    metadata.write_text(json.dumps(pickled))
    with pytest.raises(ValueError, match=r"not read.*pickle"):
        open_cube(path)


@mat_versions
def test_a_matlab_cube(tmp_path, version):
    variables = {"data": SCENE, "wavelength": WAVELENGTHS / 1000, "truth": SCENE[..., :2]}
    cube = open_cube(files.write_mat(tmp_path / "a.mat", variables, version), chunks={"y": 4})
    files.assert_is_scene(cube, on_map=False)


@mat_versions
@pytest.mark.parametrize("transposed", [False, True])
def test_a_matlab_matrix_is_column_major_and_scaled(tmp_path, version, transposed):
    matrix = np.array([COUNTS[row, column] for column in range(7) for row in range(6)])
    variables = {"Y": matrix if transposed else matrix.T, "nRow": 6, "nCol": 7, "maxValue": 5000}
    cube = open_cube(files.write_mat(tmp_path / "a.mat", variables, version))
    np.testing.assert_allclose(cube, COUNTS / 5000, rtol=2e-7)


@pytest.mark.parametrize("count", ["p", "P"], ids=["hysupp", "plmm"])
def test_a_matrix_beside_h_and_w_is_row_major(tmp_path, count):
    variables = {"Y": COUNTS.reshape(42, 5).T, "H": 6, "W": 7, "L": 5, "N": 42, count: 3}
    cube = open_cube(files.write_mat(tmp_path / "a.mat", variables, "5"))
    np.testing.assert_array_equal(cube, COUNTS)


@mat_versions
def test_matlab_files_without_a_whole_cube(tmp_path, version):
    with pytest.raises(ValueError, match="open_endmembers"):
        open_cube(files.write_mat(tmp_path / "a.mat", {"M": SCENE[0]}, version))
    path = files.write_mat(tmp_path / "b.mat", {"data": SCENE}, version)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="damaged"):
        open_cube(path)


@pytest.mark.parametrize("name", ["scene.h5", "scene.mat"])
def test_a_list_of_wavelengths_shows_that_the_bands_come_first(tmp_path, name):
    path, planes = tmp_path / name, SCENE.transpose(2, 0, 1)
    if path.suffix == ".mat":
        files.write_mat(path, {"image": planes, "wavelength": WAVELENGTHS}, "5")
    else:
        with h5py.File(path, "w") as root:
            root.create_dataset("image", data=planes).attrs["wavelengths"] = WAVELENGTHS
    files.assert_is_scene(open_cube(path), on_map=False)


@pytest.mark.parametrize("dims", [("dim_0", "dim_1"), ("line", "pixel"), ("nj", "ni")])
def test_ocean_colour_with_a_variable_for_each_band(tmp_path, dims):
    path, centres = tmp_path / "l2.nc", [412, 490, 560]
    values = np.random.default_rng(0).uniform(size=(4, 5, 3)).astype("f4")
    layers = {"chlor_a": (dims, values[..., 0]), "Kd_490": (dims, values[..., 0])}
    for quantity, factor in (("rhos", 1), ("Rrs", 0.25)):
        layers |= {
            f"{quantity}_{nm}": (dims, factor * values[..., n]) for n, nm in enumerate(centres)
        }
    xr.Dataset(layers).to_netcdf(path, group="geophysical_data")
    xr.Dataset({"latitude": (dims, values[..., 1])}).to_netcdf(path, "a", group="navigation_data")
    with pytest.warns(UnmixingWarning, match="'chlor_a', 'Kd_490', 'Rrs_412'"):
        cube = open_cube(path)
    np.testing.assert_array_equal(cube, values)
    assert cube["wavelength"].values.tolist() == centres
    assert cube["latitude"].dims == ("y", "x")
    np.testing.assert_array_equal(open_cube(path, variable="Rrs"), values / 4)
