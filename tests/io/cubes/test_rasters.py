"""GeoTIFF and ENVI."""

import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning

from tests import cube_files as files
from tests.cube_files import SCENE, WAVELENGTHS, braced
from xglmm._messages import UnmixingWarning
from xglmm.cube.canonical import as_cube
from xglmm.io.cubes import open_cube


@pytest.mark.parametrize("place", ["imagery", "envi", "names", "sidecar"])
def test_wherever_a_tiff_keeps_its_wavelengths(tmp_path, place):
    path = tmp_path / "scene.tif"
    with files.new_tiff(path, SCENE) as raster:
        for band, wavelength in enumerate(WAVELENGTHS, 1):
            if place == "imagery":
                raster.update_tags(band, ns="IMAGERY", CENTRAL_WAVELENGTH_UM=wavelength / 1000)
            if place == "names":
                raster.set_band_description(band, f"band {band} ({wavelength} Nanometers)")
        if place == "envi":
            raster.update_tags(ns="ENVI", wavelength=braced(WAVELENGTHS))
    if place == "sidecar":
        path = files.write_header(tmp_path / "scene.hdr", wavelength=braced(WAVELENGTHS))
    files.assert_is_scene(open_cube(path))


def test_a_scale_in_both_tiff_and_sidecar_is_applied_once(tmp_path):
    files.write_header(tmp_path / "scene.hdr", reflectance_scale_factor=10000)
    files.assert_is_scene(open_cube(files.write_geotiff(tmp_path, packed=True)))


def test_the_sidecar_of_another_image_is_ignored(tmp_path):
    files.write_header(tmp_path / "scene.hdr", (6, 7, 9), reflectance_scale_factor=10000)
    with pytest.warns(UnmixingWarning, match="9 bands"):
        files.assert_is_scene(open_cube(files.write_geotiff(tmp_path)))


def test_band_names_scales_and_mask_of_a_tiff(tmp_path):
    names, scales = ["B02", "B03", "B08", "B11", "B12"], [1, 2, 3, 4, 5]
    with files.new_tiff(tmp_path / "scene.tif", files.COUNTS) as raster:
        raster.descriptions, raster.scales, raster.offsets = names, scales, [-1] * 5
        raster.write_mask(~np.isnan(SCENE[..., 0]))
    cube = open_cube(tmp_path / "scene.tif", chunks={"band": 2})
    assert list(cube.band.values) == names
    assert "wavelength" not in cube.coords
    np.testing.assert_allclose(cube, SCENE * 10000 * scales - 1, rtol=2e-7)


def test_a_tiff_off_the_map(tmp_path):
    with pytest.warns(NotGeoreferencedWarning):
        path = files.write_geotiff(tmp_path, crs=None, transform=None)
    cube = open_cube(path)
    files.assert_is_scene(cube, on_map=False)
    assert "spatial_ref" not in cube.coords


def test_envi_by_its_binary_with_widths_and_flags(tmp_path):
    files.write_envi(tmp_path, unit=1000, fwhm=braced([0.01] * 5), bbl="{1, 0, 1.0, 1, 1}")
    cube = open_cube(tmp_path / "scene.img")
    files.assert_is_scene(cube)
    assert list(cube.fwhm.values) == [10] * 5
    assert list(cube.good_band.values) == [True, False, True, True, True]


def test_envi_as_gdal_writes_it(tmp_path):
    files.assert_is_scene(open_cube(files.write_geotiff(tmp_path, packed=True, driver="ENVI")))


def test_a_rotated_grid_survives_a_crop(tmp_path):
    info = "{UTM, 1, 1, 581226, 7916192, 5.2, 5.2, 4, North, WGS-84, rotation=42}"
    cube = open_cube(files.write_envi(tmp_path, map_info=info))
    with rasterio.open(tmp_path / "scene.img") as raster:
        assert files.transform_of(cube) == raster.transform
        expected = raster.window_transform(((2, 6), (3, 7)))
    assert files.transform_of(as_cube(cube[2:, 3:])).almost_equals(expected, 1e-6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lines": 10**12}, "header promises"),
        ({"lines": "many"}, "'lines' must hold only numbers"),
        ({"samples": -7}, "whole number"),
        ({"data_type": 6}, "not a real number type"),
        ({"wavelength": "{450,5, 550,5, 860,0, 1650,0, 2200,0}"}, "10 values where 5"),
        ({"file_compression": 1}, "gdal_translate"),
        ({"file_type": "ENVI Spectral Library"}, "open_endmembers"),
        ({"map_info": "{UTM, 1}"}, "map info"),
    ],
)
def test_bad_envi_headers(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        open_cube(files.write_envi(tmp_path, **fields))


def test_a_header_that_accounts_for_too_little(tmp_path):
    with pytest.warns(UnmixingWarning, match="data type"):
        open_cube(files.write_envi(tmp_path, data_type=2))


def test_a_header_alone(tmp_path):
    with pytest.raises(FileNotFoundError, match="only a header"):
        open_cube(files.write_header(tmp_path / "scene.hdr"))


def test_an_unpacked_tiff_beside_the_packed_envi_image_it_came_from(tmp_path):
    files.write_envi(tmp_path, packed=True)
    files.assert_is_scene(open_cube(files.write_geotiff(tmp_path)))


def test_envi_bands_in_wavenumbers_or_only_counted(tmp_path):
    wavenumbers = {"wavelength": braced(1e7 / WAVELENGTHS), "wavelength_units": "Wavenumber"}
    files.assert_is_scene(open_cube(files.write_envi(tmp_path, **wavenumbers)))
    files.assert_is_scene(open_cube(files.write_envi(tmp_path, wavelength_units="Index")))
    counted = {"wavelength": braced(range(172, 177)), "wavelength_units": "Index"}
    assert "wavelength" not in open_cube(files.write_envi(tmp_path, **counted)).coords


def test_one_width_for_all_envi_bands(tmp_path):
    assert list(open_cube(files.write_envi(tmp_path, fwhm="{10}")).fwhm) == [10] * 5


@pytest.mark.parametrize(
    ("unit", "name"), [(0.1, "Angstroms"), (1e6, "Millimeters"), (1, "Angstroms")]
)
def test_rare_units_of_wavelength_count_if_the_values_bear_them_out(tmp_path, unit, name):
    path = files.write_envi(tmp_path, unit=unit, wavelength_units=name, fwhm=braced([10 / unit]))
    files.assert_is_scene(cube := open_cube(path))
    assert list(cube.fwhm) == [10] * 5
    dataset = files.as_dataset(unit=unit)
    dataset["wavelength"].attrs["units"] = name
    files.assert_is_scene(open_cube(dataset))


def test_envi_wavelengths_in_the_plural_or_that_are_band_numbers(tmp_path):
    path = files.write_envi(tmp_path)
    path.write_text(path.read_text().replace("wavelength", "wavelengths"))
    files.assert_is_scene(open_cube(path))
    assert (
        "wavelength" not in open_cube(files.write_envi(tmp_path, wavelength="{1,2,3,5,7}")).coords
    )


def test_envi_gains_keep_their_own_offsets(tmp_path):
    radiance = {"data_gain_values": "{0.01}", "data_offset_values": "{-5}"}
    path = files.write_envi(tmp_path, True, data_reflectance_gain_values="{1e-4}", **radiance)
    files.assert_is_scene(open_cube(path))


def test_a_rotated_grid_turns_about_its_tie_point(tmp_path):
    info = "{UTM, 3, 5.5, 500000, 4000000, 2, 4, 11, North, WGS-84, rotation=30}"
    a, b, west, d, e, north = files.transform_of(
        open_cube(files.write_envi(tmp_path, map_info=info))
    )[:6]
    assert (west + 2 * a + 4.5 * b, north + 2 * d + 4.5 * e) == pytest.approx((5e5, 4e6), abs=1e-6)
    assert (a, d, b, e) == pytest.approx((3**0.5, 1, 2, -2 * 3**0.5))


def test_an_alpha_band_is_a_mask(tmp_path):
    alpha = np.where(np.isnan(SCENE[..., :1]), 0, 65535)
    with files.new_tiff(
        tmp_path / "a.tif", np.dstack([files.COUNTS, alpha]).astype("u2")
    ) as raster:
        raster.descriptions = [*(f"{at} nm" for at in WAVELENGTHS), ""]
    with rasterio.open(tmp_path / "a.tif", "r+") as raster:
        raster.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * 4, ColorInterp.alpha]
    files.assert_is_scene(open_cube(tmp_path / "a.tif", scale=1e-4, chunks=2))


def test_a_near_infrared_band_that_gdal_marks_as_alpha_is_kept(tmp_path):
    values = files.COUNTS[..., :4].astype("u1")
    with files.new_tiff(tmp_path / "naip.tif", values) as raster:
        assert raster.colorinterp[3] is ColorInterp.alpha
    with pytest.warns(UnmixingWarning, match="holds an image"):
        np.testing.assert_array_equal(open_cube(tmp_path / "naip.tif"), values)


@pytest.mark.parametrize("also", [{}, {"scales": 1e-4}, {"scales": 1e-4, "offsets": -0.1}])
def test_sentinel_2_s_offset_in_tags_is_applied_once(tmp_path, also):
    with files.new_tiff(tmp_path / "a.tif", files.stored(True, -1000) + 1000) as raster:
        for band, wavelength in enumerate(WAVELENGTHS, 1):
            raster.update_tags(band, BOA_ADD_OFFSET=-1000, WAVELENGTH=wavelength)
        for name, value in also.items():
            setattr(raster, name, [value] * 5)
        raster.nodata = 0
    np.testing.assert_allclose(as_cube(open_cube(tmp_path / "a.tif")), SCENE, atol=2e-7)


def write_flight(folder, extra=""):
    np.arange(24, dtype="<u2").tofile(folder / "flight.bip")
    (folder / "flight.hdr").write_text(
        "ENVI\nsamples = 3\nlines = 2\nbands = 4\ndata type = 12\ninterleave = bip\n"
        f"wavelength = {{450, 550, 650, 850}}\n{extra}\n"
    )
    return folder / "flight.bip"


@pytest.mark.parametrize(("header", "scale"), [("", 0.5), ("reflectance scale factor = 4", 0.25)])
def test_gdals_sidecar_fills_in_an_envi_header(tmp_path, header, scale):
    band = '<PAMRasterBand band="{}"><NoDataValue>0</NoDataValue><Scale>0.5</Scale></PAMRasterBand>'
    (tmp_path / "flight.bip.aux.xml").write_text(
        f"<PAMDataset>{''.join(map(band.format, range(1, 5)))}</PAMDataset>"
    )
    cube = open_cube(write_flight(tmp_path, header))
    np.testing.assert_array_equal(cube.values.ravel(), [np.nan, *scale * np.arange(1, 24)])


@pytest.mark.parametrize(
    ("zone", "code"),
    [("55, H", 32755), ("55h", 32755), ("55, S", 32755), ("55, N", 32655), ("15, T", 32615)],
)
def test_a_latitude_band_in_the_map_info(tmp_path, zone, code):
    info = f"map info = {{UTM, 1, 1, 690000, 6090000, 2, 2, {zone}, WGS-84, units  meters}}"
    wkt = open_cube(write_flight(tmp_path, info)).spatial_ref.attrs["crs_wkt"]
    assert rasterio.CRS.from_wkt(wkt).to_epsg() == code


def test_an_s_that_may_be_south_or_a_latitude_band(tmp_path):
    info = "map info = {UTM, 1, 1, 690000, 4000000, 2, 2, 11, S, WGS-84}"
    with pytest.warns(UnmixingWarning, match="Write North or South"):
        wkt = open_cube(write_flight(tmp_path, info)).spatial_ref.attrs["crs_wkt"]
    assert rasterio.CRS.from_wkt(wkt).to_epsg() == 32611


def test_a_rotation_without_its_equals_sign(tmp_path):
    info = "map info = {{UTM, 1, 1, 690000, 6090000, 2, 2, 15, T, WGS-84, rotation{}30}}"
    grids = [open_cube(write_flight(tmp_path, info.format(mark))).spatial_ref for mark in "= "]
    assert grids[0].attrs == grids[1].attrs


@pytest.mark.parametrize("name", ["MOD09GA.hdf", "."])
def test_hdf4_is_named(tmp_path, name):
    (tmp_path / "MOD09GA.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(200))
    with pytest.raises(ValueError, match=r"HDF4.*GeoTIFF"):
        open_cube(tmp_path / name)
