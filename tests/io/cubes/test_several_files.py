"""Folders, lists and VRTs: a file for each band, tiles and dates."""

import json
import re
import shutil

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests import cube_files as files
from tests import multispectral_files as scene
from tests.cube_files import SCENE, TRANSFORM, WAVELENGTHS
from tests.multispectral_files import (
    GRID,
    L30,
    LANDSAT,
    LANDSAT_ID,
    SENTINEL_2,
    clouded,
    reflectance,
)
from xglmm import UnmixingWarning
from xglmm.cube.attributes import date_in
from xglmm.io.cubes import holds_cube, open_cube


def assert_holds(cube, bands, cloudy=True):
    expected = clouded(reflectance(bands)) if cloudy else reflectance(bands)
    np.testing.assert_allclose(cube, np.broadcast_to(expected, cube.shape), atol=6e-5)
    np.testing.assert_allclose(cube.wavelength, list(bands.values()), atol=1)
    assert files.transform_of(cube) == GRID


def test_a_landsat_scene_however_it_is_named(tmp_path):
    # Not the usual factors, so that only the MTL file can tell.
    paths = scene.write_landsat(tmp_path / "scene", scale=3e-5, offset=-0.15)
    archive = shutil.make_archive(tmp_path / "scene", "zip", tmp_path, "scene")
    folder = tmp_path / "scene"
    sources = [
        folder,
        folder / f"{LANDSAT_ID}_MTL.txt",
        list(paths.values()),
        f"zip://scene::{archive}",
    ]
    for source in sources:
        with files.counting_computes() as computes:
            cube = open_cube(source)
        assert not computes
        assert_holds(cube, LANDSAT)
        assert cube.dims == ("y", "x", "band")
    assert holds_cube(folder)
    assert_holds(open_cube(folder / "*_SR_B?.TIF"), LANDSAT, cloudy=False)
    assert_holds(open_cube(folder, mask_file=False), LANDSAT, cloudy=False)
    assert_holds(open_cube(paths["SR_B5"]), {"SR_B5": 865}, cloudy=False)


def test_other_layers_of_a_scene_are_left_out(tmp_path):
    scene.write_landsat(tmp_path, cloud_layer=None)
    scene.write_bands(tmp_path, f"{LANDSAT_ID}_{{}}.TIF", ["ST_B10", "ST_EMIS"], files.COUNTS)
    with pytest.warns(UnmixingWarning, match="clouds are not masked"):
        assert_holds(open_cube(tmp_path), LANDSAT, cloudy=False)


def test_landsat_with_other_metadata_or_none(tmp_path):
    scene.write_landsat(tmp_path)
    text = tmp_path / f"{LANDSAT_ID}_MTL.txt"
    text.write_text(text.read_text()[:200])
    with pytest.raises(ValueError, match="no usable REFLECTANCE_"):
        open_cube(tmp_path)
    text.unlink()
    assert_holds(open_cube(tmp_path), LANDSAT)
    fields = {
        f"REFLECTANCE_{k}_BAND_{n}": v
        for n in range(8)
        for k, v in [("MULT", "5.5e-05"), ("ADD", "-0.4")]
    }
    text.with_suffix(".json").write_text(
        json.dumps({"LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": fields})
    )
    np.testing.assert_allclose(open_cube(tmp_path) / 2, clouded(reflectance(LANDSAT)), atol=6e-5)


def test_landsat_level_1_is_named_as_top_of_atmosphere(tmp_path):
    name = LANDSAT_ID.replace("L2SP", "L1TP")
    paths = scene.write_bands(
        tmp_path, f"{name}_{{}}.TIF", ["B4"], np.full((2, 2, 1), 10_000, "u2")
    )
    fields = "SUN_ELEVATION = 30\nREFLECTANCE_MULT_BAND_4 = 2E-05\nREFLECTANCE_ADD_BAND_4 = -0.1\n"
    (tmp_path / f"{name}_MTL.txt").write_text(fields)
    with pytest.warns(UnmixingWarning, match="top of the atmosphere"):
        np.testing.assert_allclose(open_cube(paths["B4"]), 0.2, rtol=1e-6)


def write_safe(folder, day, offset):
    """Bands of 30 m and of 60 m stand for those of 10 m and of 20 m."""
    safe = folder / f"product{day}.SAFE"
    images, values = safe / "GRANULE/L2A/IMG_DATA", scene.counts(SENTINEL_2, offset=offset / 1e4)
    pattern, options = (
        f"T33UUU_202406{day}T100000_{{}}_%dm.jp2",
        {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100},
    )
    scene.write_bands(images / "R10m", pattern % 10, list(SENTINEL_2)[:3], values, **options)
    options["transform"] = Affine(60, 0, GRID.c, 0, -60, GRID.f)
    scene.write_bands(images / "R20m", pattern % 20, SENTINEL_2, values[::2, ::2], **options)
    flags = np.full((6, 6, 1), 4, "u1")
    flags[0, :2] = 8
    scene.write_bands(images / "R20m", pattern % 20, ["SCL"], flags, **options)
    offsets = [
        f'<BOA_ADD_OFFSET band_id="{n}">{offset}</BOA_ADD_OFFSET>' for n in range(13) if offset
    ]
    quantification = "<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>"
    (safe / "MTD_MSIL2A.xml").write_text(f"<product>{quantification}{''.join(offsets)}</product>")
    return safe


def test_sentinel_2_products_of_both_baselines(tmp_path):
    safes = [write_safe(tmp_path, 21, 0), write_safe(tmp_path, 11, -1000)]
    assert_holds(open_cube(safes[1] / "MTD_MSIL2A.xml", chunks=5), SENTINEL_2)
    for source in (safes, tmp_path):
        stack = open_cube(source)
        assert_holds(stack, SENTINEL_2)
        assert stack.time.dt.day.values.tolist() == [11, 21]
    (safes[1] / "MTD_MSIL2A.xml").write_text("<product><BOA_QUANT")
    with pytest.raises(ValueError, match="damaged"):
        open_cube(safes[1])


def test_hls_dates_in_one_folder(tmp_path):
    scene.hls_items(tmp_path, "S30", 4)
    scene.hls_items(tmp_path, "L30", 2)
    with pytest.warns(UnmixingWarning, match="'rededge1'"):
        stack = open_cube(tmp_path)
    assert_holds(stack, L30)
    assert stack.time.dt.day.values.tolist() == [2, 4]


def write_vrt(path, sources):
    bands = "".join(
        f'<VRTRasterBand dataType="UInt16" band="{number}"><SimpleSource><SourceFilename '
        f'relativeToVRT="1">{source.name}</SourceFilename></SimpleSource></VRTRasterBand>'
        for number, source in enumerate(sources, 1)
    )
    grid = (
        f"<SRS>EPSG:32633</SRS><GeoTransform>{', '.join(map(str, GRID.to_gdal()))}</GeoTransform>"
    )
    path.write_text(f'<VRTDataset rasterXSize="12" rasterYSize="12">{grid}{bands}</VRTDataset>')
    return path


def test_a_vrt_of_band_files_has_their_products_packing(tmp_path):
    paths = scene.write_landsat(tmp_path, scale=3e-5, cloud_layer=None)
    vrt = write_vrt(tmp_path / "stack.vrt", paths.values())
    assert_holds(open_cube(vrt, chunks={"band": 4}), LANDSAT, cloudy=False)
    paths["SR_B3"].unlink()
    with pytest.raises(FileNotFoundError, match="refers to"):
        open_cube(vrt)


def test_a_stack_with_labels_beside_its_mtl(tmp_path):
    scene.write_landsat(tmp_path, scale=3e-5)
    path = tmp_path / f"{LANDSAT_ID}_all.tif"
    with files.new_tiff(path, scene.counts(LANDSAT, 3e-5, -0.2), transform=GRID) as raster:
        raster.descriptions = list(LANDSAT)
    assert_holds(open_cube(path), LANDSAT, cloudy=False)
    with files.new_tiff(path, reflectance(LANDSAT), transform=GRID) as raster:
        raster.descriptions = list(LANDSAT)
    assert_holds(open_cube(path), LANDSAT, cloudy=False)


def write_part(path, rows=slice(0, 6), columns=slice(0, 7), bands=slice(None), factor=1, **options):
    corner = Affine(30, 0, TRANSFORM.c + 30 * columns.start, 0, -30, TRANSFORM.f - 30 * rows.start)
    with files.new_tiff(
        path, factor * SCENE[rows, columns, bands], **{"transform": corner} | options
    ) as raster:
        for band, wavelength in enumerate(WAVELENGTHS[bands], 1):
            raster.update_tags(band, wavelength=wavelength)
    return path


def test_overlapping_tiles_with_a_gap(tmp_path):
    spans = [np.s_[2:6, 0:4], np.s_[0:3, 0:7], np.s_[2:5, 3:7]]
    cube = open_cube([write_part(tmp_path / f"{n}.tif", *span) for n, span in enumerate(spans)])
    expected = SCENE.copy()
    expected[5, 4:] = np.nan
    np.testing.assert_allclose(cube, expected, rtol=2e-7)
    assert files.transform_of(cube) == TRANSFORM
    np.testing.assert_array_equal(open_cube(tmp_path), cube)


def test_dates_by_name_or_in_the_order_given(tmp_path):
    dated = [write_part(tmp_path / f"x_2024-06-0{n}.tif", factor=n) for n in (3, 1)]
    np.testing.assert_allclose(open_cube(dated), [SCENE, 3 * SCENE], rtol=2e-7)
    plain = [write_part(tmp_path / f"{name}.tif", factor=n) for name, n in [("z", 3), ("a", 1)]]
    stack = open_cube(plain, scale=2, offset=[0, 1])
    np.testing.assert_allclose(stack, [6 * SCENE, 2 * SCENE + 1], rtol=2e-7)
    assert "time" not in stack.coords


def test_files_that_each_hold_some_bands(tmp_path):
    halves = [write_part(tmp_path / f"{n}.tif", bands=span) for n, span in enumerate(np.s_[:3, 3:])]
    files.assert_is_scene(open_cube(halves))
    for names, options in [
        ("vwxyz", {"wavelengths": WAVELENGTHS}),
        ([f"at{w}nm" for w in WAVELENGTHS], {}),
    ]:
        paths = scene.write_bands(
            tmp_path, "{}.tif", names, files.stored(True), transform=TRANSFORM
        )
        stated = {"scale": [1e-4] * 5, "nodata": -32768}
        files.assert_is_scene(open_cube(list(paths.values()), **stated, **options))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"crs": "EPSG:32632"}, "different coordinate systems.*gdalwarp"),
        ({"transform": Affine(30, 0, 364100, 0, -30, 5809965)}, "do not line up"),
        ({"transform": Affine(45, 0, 364095, 0, -45, 5809965)}, "do not line up"),
        ({"bands": slice(4)}, "has 4 bands"),
    ],
)
def test_files_that_do_not_belong_together(tmp_path, other, message):
    with pytest.raises(ValueError, match=message):
        open_cube([write_part(tmp_path / "a.tif"), write_part(tmp_path / "b.tif", **other)])


@pytest.mark.parametrize(
    ("name", "date"),
    [
        (LANDSAT_ID, "2024-06-01"),
        ("T33UUU_20240830T100559_B04_10m.jp2", "2024-08-30T10:05:59"),
        ("HLS.L30.T10SEG.2020032T184500.v2.0.B02.tif", "2020-02-01T18:45"),
        ("MOD09A1.A2020009.h18v03.061.2020326030405_sur_refl_b01.tif", "2020-01-09"),
        ("tile_20481399_0512.tif", None),
    ],
)
def test_dates_in_names(name, date):
    assert date_in(name) == (date and np.datetime64(date))


def test_a_large_scene_has_a_few_tasks_for_each_chunk(tmp_path):
    profile = {"width": 50_000, "height": 50_000, "count": 1, "dtype": "uint16", "tiled": True}
    profile |= {"blockxsize": 1024, "blockysize": 1024, "transform": GRID, "sparse_ok": True}
    for label in (*LANDSAT, "QA_PIXEL"):
        rasterio.open(tmp_path / f"{LANDSAT_ID}_{label}.TIF", "w", **profile).close()
    values = open_cube(tmp_path).data
    assert np.prod(values.chunksize[:2]) * len(LANDSAT) <= 16e6
    assert len(values.dask) < 7 * values.npartitions


def test_the_real_landsat_folder(shared_data):
    with pytest.warns(UnmixingWarning, match="QA_PIXEL"):
        cube = open_cube(shared_data / "landsat")
    with rasterio.open(next((shared_data / "landsat").glob("*SR_B5.TIF"))) as raster:
        expected = raster.read(1, masked=True) * 2.75e-5 - 0.2
    np.testing.assert_allclose(cube.sel(band="SR_B5"), expected.filled(np.nan), atol=2e-7)
    assert cube.wavelength.round().values.tolist() == list(LANDSAT.values())


def test_files_that_users_have_renamed(tmp_path):
    for label, path in scene.write_landsat(tmp_path / "landsat", scale=3e-5).items():
        path.rename(path.with_name(f"{label}.tif"))
    assert_holds(open_cube(tmp_path / "landsat"), LANDSAT)
    for day in (1, 2):
        scene.write_bands(tmp_path / "dates", f"{{}}_2024060{day}.tif", ["B8A", "B11"], SCENE * day)
    stack = open_cube(tmp_path / "dates")
    np.testing.assert_allclose(
        stack.sel(band="B8A", time="2024-06-02"), 2 * SCENE[..., 0], rtol=2e-7
    )
    plots = [write_part(tmp_path / f"plot_B{n}.tif", rows=slice(n, n + 3)) for n in (0, 3)]
    files.assert_is_scene(open_cube(plots))


@pytest.mark.parametrize("notation", ["txt", "json", "xml"])
@pytest.mark.parametrize(
    "damage", [("ADD_BAND_4", "ADD_BANE_4", 1), ("PARAMETERS", "PARAMETERX", 1), ("5e-05", "5e05")]
)
def test_a_damaged_mtl_never_lends_the_factors_of_level_1(tmp_path, notation, damage):
    scene.write_landsat(tmp_path)
    path = tmp_path / f"{LANDSAT_ID}_MTL.txt"
    text = path.read_text()
    path.unlink()
    forms = {"json": ("},", r'"\1": {', r'"\1": "\2",'), "xml": (r"</\1>", r"<\1>", r"<\1>\2</\1>")}
    patterns = r"END_GROUP = (\w+)", r"GROUP = (\w+)", r'(\w+) = "?([^"\s]+)"?'
    for pattern, form in zip(patterns, forms.get(notation, ()), strict=False):
        text = re.sub(pattern, form, text)
    path.with_suffix(f".{notation}").write_text(text)
    assert_holds(open_cube(tmp_path), LANDSAT)
    path.with_suffix(f".{notation}").write_text(text.replace(*damage))
    with pytest.raises(ValueError, match="no usable REFLECTANCE_"):
        open_cube(tmp_path)


@pytest.mark.parametrize("name", ["{date}.tif", "{date}_B0{band}.tif", "plot{number}.tif"])
def test_the_work_of_opening_grows_as_the_dates_do(tmp_path, name):
    def calls(count):
        paths = set()
        for number, band in np.ndindex(count, 2):
            date = np.datetime64("2020-01-01") + number
            paths.add(path := tmp_path / name.format(date=date, band=band + 2, number=number))
            with files.new_tiff(
                path, files.COUNTS[..., : 1 if "band" in name else 2], transform=GRID
            ):
                pass
        return files.calls_in(lambda: open_cube(sorted(paths), mask_file=False))

    assert calls(30) < 5.5 * calls(6)
