import shutil

import numpy as np
import pytest
import rioxarray
import scipy.io

from tests.cube_files import transform_of
from xglmm.cube.canonical import as_cube
from xglmm.io.cubes import open_cube

ENMAP = "cubes/enmap_potsdam_tile_64_0.tif"
CALTECH = "cubes/caltech_425_7_7_nm"
EMIT_ENVI = "cubes/emit20250324t221005_jpl_unmix_ex"
EMIT_CROP = "cubes/EMIT_L2A_RFL_001_20241006T165148_2428011_003_crop.nc"
HYSU = "hysu/DLR_HySU_HS_{}.tif"
JASPER = "benchmarks/jasperRidge2_R198.mat"
SCENES = ("illumination", "wavelength", "physical", "jasper_mix")
ROTATED = (32611, 1.9987817, -0.069799, 395784.173532, -0.069799, -1.9987817, 3778085.399871)


def north_up(epsg, west, north, size):
    return (epsg, size, 0, west, 0, -size, north)


def hysu(shape, west, north):
    return ((*shape, 135), (417.4, 902.79), 1e-4, 15000, north_up(32632, west, north, 0.7))


TINY = ((2, 5, 2), (400, 500), None, None, north_up(4326, 0, 0, 0.25))
# Shape, first and last wavelength, scale, fill, and EPSG code with the affine transform.
EXPECTED = {
    ENMAP: ((32, 32, 224), (418.24, 2445.53), 1e-4, -32768, north_up(32633, 364095, 5809965, 30)),
    CALTECH: ((7, 7, 425), (376.86, 2500.54), None, -9999, ROTATED),
    f"{CALTECH}.hdr": ((7, 7, 425), (376.86, 2500.54), None, -9999, ROTATED),
    "cubes/berlin": (
        *((7, 10, 177), (460, 2409), None, None),
        north_up(32633, 384342.37, 5818392.35, 30),
    ),
    "cubes/neon_ex.h5": (
        *((30, 30, 426), (383.534, 2511.895), 1e-4, -9999),
        north_up(32611, 257000, 4112000, 1),
    ),
    EMIT_ENVI: ((10, 10, 285), (381.006, 2492.924), None, -9999, None),
    EMIT_CROP: ((32, 32, 3), None, None, -9999, None),
    "cubes/gdal_wl_fwhm.tif": TINY,
    "cubes/enmapbox_envidomain_dslevel.tif": TINY,
    HYSU.format("large_targets"): hysu((13, 16), 669673.9, 5328072.4),
    HYSU.format("all_targets"): hysu((42, 24), 669666.9, 5328092.7),
    HYSU.format("full"): hysu((86, 123), 669639.6, 5328106.0),
    JASPER: ((100, 100, 198), None, 1 / 5000, None, None),
} | {f"scenes/{name}.nc": ((50, 50, 198), (399.37, 2457.24), None, None, None) for name in SCENES}


@pytest.mark.parametrize("name", EXPECTED)
def test_what_is_understood(shared_data, name):
    shape, wavelengths, scale, fill, grid = EXPECTED[name]
    cube = open_cube(shared_data / name, mask_file=False)
    assert cube.shape == shape
    assert (cube.attrs.get("applied_scale"), cube.attrs.get("applied_fill")) == (scale, fill)
    assert "lookup_table" not in cube.attrs
    assert ("wavelength" in cube.coords) == bool(wavelengths)
    if wavelengths:
        assert cube.wavelength.values[[0, -1]] == pytest.approx(wavelengths, abs=1e-3)
    assert ("spatial_ref" in cube.coords) == bool(grid)
    if grid:
        assert (cube.rio.crs.to_epsg(), *transform_of(cube)[:6]) == pytest.approx(grid, abs=1e-6)


@pytest.mark.parametrize("name", [ENMAP, CALTECH, EMIT_ENVI, "cubes/berlin"])
@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_rioxarray_gives_the_same_cube(shared_data, name, decoded):
    ours = open_cube(shared_data / name)
    with rioxarray.open_rasterio(shared_data / name, mask_and_scale=decoded) as raster:
        theirs = as_cube(raster)
        np.testing.assert_allclose(ours, theirs, rtol=2e-7)
    np.testing.assert_allclose(ours.wavelength, theirs.wavelength)


def test_enmap_keeps_its_band_order_and_its_empty_bands(shared_data):
    cube = open_cube(shared_data / ENMAP)
    assert np.isnan(cube.values).all(axis=(0, 1)).sum() == 6
    assert (np.diff(cube.wavelength) < 0).sum() == 1
    assert cube.fwhm[0] == 6.99561


def test_jasper_ridge_is_column_major(shared_data):
    matrix = scipy.io.loadmat(shared_data / JASPER)["Y"]
    spectrum = open_cube(shared_data / JASPER)[3, 7]
    np.testing.assert_allclose(spectrum, matrix[:, 703] / 5000, rtol=2e-7)


def with_empty_binary(header, folder, size):
    with (folder / header.stem).open("wb") as binary:
        binary.truncate(size)
    return open_cube(shutil.copy(header, folder))


def test_headers_that_come_without_their_data(shared_data, tmp_path):
    cuprite = with_empty_binary(shared_data / "cubes/cup95eff.hdr", tmp_path, 350 * 400 * 50 * 2)
    assert (cuprite.attrs["applied_scale"], cuprite.wavelength[0]) == (1e-3, 1990.8)
    (header,) = shared_data.glob("cubes/ang2017*.hdr")
    transform = transform_of(with_empty_binary(header, tmp_path, 3609 * 648 * 4))
    assert np.degrees(np.arctan2(transform.d, transform.a)) == pytest.approx(42)
