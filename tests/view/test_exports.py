"""A result in other programs' hands: GeoTIFF, netCDF and rioxarray."""

import numpy as np
import pytest
import rasterio
import xarray as xr

import xglmm
from tests.shown import NAMES, UTM, scene


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "out.zarr"
    xglmm.unmix(*scene(), method="bayes", store=path)
    return xglmm.open_result(path)


def assert_holds(path, maps):
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 32633
        assert file.transform.almost_equals(UTM)
        np.testing.assert_array_equal(file.read(), np.atleast_3d(maps.values).transpose(2, 0, 1))


@pytest.mark.parametrize("name", ["abundances", "abundance_std", "quality", "novelty", "rmse"])
def test_any_map_goes_to_a_geotiff(result, name, tmp_path):
    result.glmm.to_geotiff(tmp_path / "map.tif", variable=name)
    assert_holds(tmp_path / "map.tif", result[name])
    with rasterio.open(tmp_path / "map.tif") as file:
        assert list(file.descriptions) == (NAMES if "abundance" in name else [name])
        assert file.dtypes[0] == ("uint8" if name == "quality" else "float32")
        assert ("not_explained" in file.tags().get("flag_meanings", "")) == (name == "quality")


def test_what_is_no_map_is_refused(result, tmp_path):
    with pytest.raises(ValueError, match=r"no map 'noise'.*'abundance_std'"):
        result.glmm.to_geotiff(tmp_path / "map.tif", variable="noise")
    assert not list(tmp_path.iterdir())


def test_netcdf_is_read_back_by_xarray_and_by_gdal(result, tmp_path):
    result.transpose(..., "y", "x").to_netcdf(tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc", decode_coords="all") as back:
        for name, array in result.data_vars.items():
            np.testing.assert_array_equal(back[name].transpose(*array.dims), array)
        assert back.attrs["method"] == "bayes"
        np.testing.assert_allclose(back.glmm.areas(), result.glmm.areas())
        assert back.glmm.colors() == result.glmm.colors()
    assert_holds(f"netcdf:{tmp_path / 'out.nc'}:abundances", result["abundances"])


def test_rioxarray_takes_the_maps_once_y_and_x_are_last(result, tmp_path):
    maps = result["abundances"].transpose(..., "y", "x")
    maps.rio.to_raster(tmp_path / "plain.tif")
    assert_holds(tmp_path / "plain.tif", result["abundances"])
    moved = maps.rio.reproject("EPSG:4326", resolution=2e-5)
    assert moved.rio.crs.to_epsg() == 4326
    tables = (each.glmm.areas().drop(columns="seen") for each in (moved.to_dataset(), result))
    np.testing.assert_allclose(*tables, rtol=0.01)
