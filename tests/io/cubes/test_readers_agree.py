"""One scene gives the same abundances, whichever product it is and whichever reader opens it."""

from functools import cache

import numpy as np
import odc.stac
import pytest
import stackstac
import xarray as xr

import xglmm
from tests import multispectral_files as scene
from tests.multispectral_files import GRID, L30, LANDSAT, SENTINEL_2, reflectance
from xglmm import open_cube

PRODUCTS = {
    "sentinel-2": (scene.sentinel_2_items, SENTINEL_2),
    "sentinel-2-packing": (lambda folder: scene.sentinel_2_items(folder, True), SENTINEL_2),
    "landsat": (scene.landsat_items, LANDSAT),
    "hls": (scene.hls_items, L30),
}
READERS = {"open_cube": open_cube, "stackstac": stackstac.stack, "odc-stac": odc.stac.load}


@cache
def from_clean_reflectance(product):
    bands = PRODUCTS[product][1]
    clean = xr.DataArray(reflectance(bands), {"band": list(bands)}, ("y", "x", "band"))
    clean = open_cube(clean, sensor={"hls": "hls-l30", "landsat": "landsat-8"}.get(product, "s2"))
    return xglmm.unmix(clean, scene.library(), method="fcls")["abundances"].values


@pytest.mark.filterwarnings("ignore::xglmm.UnmixingWarning")
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("product", PRODUCTS)
def test_every_product_through_every_reader(tmp_path, product, reader):
    items = PRODUCTS[product][0](tmp_path)
    for item in items:  # odc-stac 0.4 knows only this field, and stackstac only its forerunner.
        item.properties["proj:code"] = f"EPSG:{item.properties['proj:epsg']}"
    cube = READERS[reader](items).compute()
    if reader == "odc-stac" and product == "landsat":
        with pytest.raises(ValueError, match=r"scale=2.75e-05 and offset=-0.2"):
            xglmm.unmix(cube, scene.library(), method="fcls")
        cube = open_cube(cube, scale=2.75e-5, offset=-0.2)
    if reader == "odc-stac" and product.startswith("sentinel-2"):
        warned = xglmm.unmix(cube, scene.library(), method="fcls").attrs["warnings"]
        assert "offset=[-1000, 0]" in warned
        cube = open_cube(cube, offset=[-1000, 0])
    result = xglmm.unmix(cube, scene.library(), method="fcls")
    assert "offset" not in result.attrs["warnings"]

    expected = from_clean_reflectance(product)
    assert np.nanmax(abs(result["abundances"].values - expected)) < 1e-3
    assert abs(expected - scene.TRUE).max() < 0.01
    assert result.rio.transform() == GRID
