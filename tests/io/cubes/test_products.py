"""Sensor products, on files built to their documented layouts."""

import h5py
import numpy as np
import pytest

from tests import cube_files as files
from tests.cube_files import SCENE, WAVELENGTHS
from xglmm.io.cubes import open_cube

ENMAP = "ENMAP01-____L2A-DT0000001867_20220724T104526Z_008_V010302"


def write_enmap(folder, wavelengths=WAVELENGTHS, prologue="", scale=1):
    folder = folder / ENMAP
    folder.mkdir()
    with files.new_tiff(folder / f"{ENMAP}-SPECTRAL_IMAGE.TIF", files.stored(True)) as raster:
        raster.scales = [scale] * 5
    bands = "".join(
        f"<bandID number='{number}'><wavelengthCenterOfBand>{wavelength}</wavelengthCenterOfBand>"
        "<FWHMOfBand>7</FWHMOfBand><GainOfBand>0.0001</GainOfBand><OffsetOfBand>0</OffsetOfBand>"
        "</bandID>"
        for number, wavelength in enumerate(wavelengths, 1)
    )
    (folder / f"{ENMAP}-METADATA.XML").write_text(
        f"{prologue}<level_X><specific><bandCharacterisation>{bands}"
        "</bandCharacterisation></specific></level_X>"
    )
    return folder


@pytest.mark.parametrize("part", [f"{ENMAP}-SPECTRAL_IMAGE.TIF", f"{ENMAP}-METADATA.XML", ""])
@pytest.mark.parametrize("scale", [1, 1e-4])
def test_enmap(tmp_path, part, scale):
    cube = open_cube(write_enmap(tmp_path, scale=scale) / part)
    files.assert_is_scene(cube)
    assert cube.attrs["format"] == "EnMAP L2A"
    assert (cube.fwhm == 7).all()


def test_enmap_metadata_in_another_code_page(tmp_path):
    folder = write_enmap(tmp_path, prologue="<?xml version='1.0' encoding='GBK'?>")
    metadata = folder / f"{ENMAP}-METADATA.XML"
    metadata.write_bytes(metadata.read_bytes() + "<!-- 光谱 -->".encode("gbk"))
    files.assert_is_scene(open_cube(folder))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelengths": WAVELENGTHS[:4]}, "for 4 bands"),
        ({"prologue": "<!DOCTYPE level_X [<!ENTITY a 'b'>]>"}, "entities"),
    ],
)
def test_bad_enmap_metadata(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        open_cube(write_enmap(tmp_path, **options))


@pytest.mark.parametrize("inset", [0, 15], ids=["edges", "centres"])
def test_prisma(tmp_path, inset):
    counts = np.nan_to_num(SCENE * 10000).round().astype("u2").transpose(0, 2, 1)
    unused = np.zeros_like(counts[:, :1])
    with h5py.File(tmp_path / "PRS_L2D.he5", "w") as root:
        fields = root.create_group("HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields")
        fields["VNIR_Cube"] = np.concatenate([unused, counts[:, 2::-1]], axis=1)
        fields["SWIR_Cube"] = np.concatenate([counts[:, :2:-1], unused], axis=1)
        fields["SWIR_PIXEL_L2_ERR_MATRIX"] = np.zeros((6, 3, 7), "u1")
        fields["SWIR_PIXEL_L2_ERR_MATRIX"][1, 0, 1] = 3
        root.attrs.update(
            List_Cw_Vnir=np.float32([0, 860, 550.5, 450]),
            List_Cw_Swir=np.float32([2200, 1650, 0]),
            List_Fwhm_Vnir=np.float32([0, 11, 10, 9]),
            List_Fwhm_Swir=np.float32([13, 12, 0]),
            L2ScaleVnirMin=0.0,
            L2ScaleVnirMax=6.5535,
            L2ScaleSwirMin=0.5,
            L2ScaleSwirMax=0.5 + 2 * 6.5535,
            Epsg_Code=32633,
            Product_ULcorner_easting=364095.0 + inset,
            Product_ULcorner_northing=5809965.0 - inset,
            Product_LRcorner_easting=364095.0 + 7 * 30 - inset,
            Product_LRcorner_northing=5809965.0 - 6 * 30 + inset,
        )
    cube = open_cube(tmp_path / "PRS_L2D.he5", chunks=4)
    expected = SCENE * [1, 1, 1, 2, 2] + [0, 0, 0, 0.5, 0.5]
    expected[1, 1, 4] = np.nan
    np.testing.assert_allclose(cube, expected, rtol=2e-7)
    np.testing.assert_array_equal(cube.wavelength, WAVELENGTHS)
    np.testing.assert_array_equal(cube.fwhm, [9, 10, 11, 12, 13])
    assert files.transform_of(cube) == files.TRANSFORM
    assert cube.rio.crs.to_epsg() == 32633


def test_aviris(tmp_path):
    dataset = files.as_dataset().rename(y="northing", x="easting", crs="transverse_mercator")
    dataset.reflectance.attrs["grid_mapping"] = "transverse_mercator"
    dataset.reflectance.encoding["_FillValue"] = -9999.0
    path = tmp_path / "AV3_RFL_ORT.nc"
    dataset.drop_dims("wavelength").to_netcdf(path, engine="h5netcdf")
    group = dataset[["reflectance"]].drop_vars(["northing", "easting"])
    group = group.assign(fwhm=("wavelength", np.full(5, 8.0)))
    group.to_netcdf(path, mode="a", group="reflectance", engine="h5netcdf")
    cube = open_cube(path)
    files.assert_is_scene(cube)
    assert cube.attrs["format"] == "AVIRIS netCDF"
    assert (cube.fwhm == 8).all()


def test_neon(tmp_path):
    with h5py.File(tmp_path / "neon.h5", "w") as root:
        site = root.create_group("HARV/Reflectance")
        site.attrs["Band_Window_1_Nanometers"] = [1600, 1700]
        site["Reflectance_Data"] = files.stored(True, fill=-9999)
        site["Reflectance_Data"].attrs.update(Scale_Factor=10000.0, Data_Ignore_Value=-9999.0)
        site["Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS.astype("f4")
        site["Metadata/Coordinate_System/EPSG Code"] = "32633"
        site["Metadata/Coordinate_System/Map_Info"] = (
            "UTM,  1.000,  1.000, 364095.0, 5809965.0, 30, 30,  33,  North, WGS-84, units=Meters, 0"
        )
    cube = open_cube(tmp_path / "neon.h5")
    files.assert_is_scene(cube)
    assert list(cube.good_band.values) == [True, True, True, False, True]


@pytest.mark.parametrize("suffix", ["GEOTIFF", "tif"])
def test_the_enmap_image_that_is_given_is_read(tmp_path, suffix):
    path = write_enmap(tmp_path) / f"{ENMAP}-SPECTRAL_IMAGE.{suffix}"
    with files.new_tiff(path, np.full((2, 2, 5), 2500, "i2")):
        pass
    np.testing.assert_allclose(open_cube(path), np.full((2, 2, 5), 0.25))


def test_desis(tmp_path):
    metadata = write_enmap(tmp_path) / f"{ENMAP}-METADATA.XML"
    text = metadata.read_text().replace("bandID", "band").replace("FWHM", "wavelengthWidth")
    metadata.write_text(text.replace("Gain", "gain").replace("Offset", "offset"))
    files.assert_is_scene(cube := open_cube(metadata))
    assert cube.attrs["format"] == "DESIS L2A"


@pytest.mark.parametrize("kind", ["GRIDS", "SWATHS"])
def test_tanager(tmp_path, kind):
    with h5py.File(tmp_path / "sr.h5", "w") as root:
        home = root.create_group(f"HDFEOS/{kind}/HYP")
        for name in ("surface_reflectance", "surface_reflectance_uncertainty"):
            home[f"Data Fields/{name}"] = files.stored(False, -9999).transpose(2, 0, 1)
        home["Data Fields/surface_reflectance"].attrs["wavelengths"] = WAVELENGTHS
        if kind == "SWATHS":
            home["Geolocation Fields/Latitude"] = np.full((6, 7), 52.0)
        root["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            "UpperLeftPointMtrs=(364095.0,5809965.0)\nLowerRightMtrs=(364305,5809785)\nZoneCode=33"
        )
    cube = open_cube(tmp_path / "sr.h5")
    files.assert_is_scene(cube, on_map=kind == "GRIDS")
    assert ("lat" in cube.coords) == (kind == "SWATHS")
