"""Each band is known or asked about, however a scene's layers were named, ordered and delivered."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests import multispectral_files as files
from tests.cube_files import new_tiff
from tests.multispectral_files import FLAGS, GRID, L30, S30, SENTINEL_2, TRUE, counts, reflectance
from xglmm.cli import main

MODIS = {f"sur_refl_b0{n}": nm for n, nm in enumerate([645, 858, 469, 555, 1240, 1640, 2130], 1)}
# A product's sensor, bands, cloud layer, and how its files are named by its maker and by AppEEARS.
PRODUCTS = {
    "L30": ("hls-l30", L30, "HLS.L30.T33UUU.2024153T100000.v2.0.{}.tif", "HLSL30.020"),
    "S30": ("hls-s30", S30, "HLS.S30.T33UUU.2024153T100000.v2.0.{}.tif", "HLSS30.020"),
}


def stacked(path, layers, values, as_tags=False):
    with new_tiff(path, values, transform=GRID) as file:
        for number, name in enumerate(layers, 1):
            if as_tags:
                file.update_tags(number, DESCRIPTION=name)
            else:
                file.set_band_description(number, name)
    return path


def by_route(route, product, folder):
    sensor, bands, pattern, ordered = PRODUCTS[product]
    values = counts(bands, dtype="i2")
    if route == "STAC":
        return xglmm.open_cube(files.hls_items(folder, product)).isel(time=0)
    if route == "AppEEARS":
        pattern = f"{ordered}_{{}}_doy2024153_aid0001_33N.tif"
    if route in ("folder", "list", "AppEEARS"):
        paths = files.write_bands(folder, pattern, bands, values, "Fmask")
        return xglmm.open_cube(list(paths.values()) if route == "list" else folder)
    flags = np.full((12, 12, 2), FLAGS["Fmask"][0], "i2")
    flags[:2, :6, 0] = np.repeat(FLAGS["Fmask"][1:], 2)
    layers, values = [*bands, "Fmask", "my_index"], np.dstack([values, flags])
    source = stacked(folder / "export.tif", layers, values, as_tags=route == "openEO")
    with pytest.warns(xglmm.UnmixingWarning, match="Left out the layers") as said:
        cube = xglmm.open_cube(source, sensor=sensor, scale=1e-4)
    assert "my_index" in str([str(each.message) for each in said])
    return cube


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize("route", ["folder", "list", "STAC", "AppEEARS", "Earth Engine", "openEO"])
def test_one_product_gives_one_cube_by_every_route(route, product, tmp_path):
    cube, (sensor, bands, *_) = by_route(route, product, tmp_path), PRODUCTS[product]
    assert (cube.attrs["sensor"], list(cube["band"].values)) == (sensor, list(bands))
    np.testing.assert_allclose(cube["wavelength"], list(bands.values()), atol=1)
    np.testing.assert_allclose(cube, files.clouded(reflectance(bands)), atol=1e-4)


def test_modis_from_appeears_has_no_flags_among_its_bands(tmp_path):
    name, values = "MOD09A1.061_{}_doy2022153_aid0001.tif", counts(MODIS, dtype="i2")
    files.write_bands(tmp_path, name, MODIS, values)
    others = ["sur_refl_state_500m", "sur_refl_qc_500m", "sur_refl_day_of_year"]
    files.write_bands(tmp_path, name, others, np.zeros((12, 12, 3), "u2"))
    np.testing.assert_allclose(xglmm.open_cube(tmp_path), reflectance(MODIS), atol=1e-4)


def test_mss_is_not_tm(tmp_path):
    for satellite, first in ((5, 1), (2, 4)):
        bands = {f"B{first + n}": nm for n, nm in enumerate([550, 650, 750, 950])}
        name = f"LM0{satellite}_L1TP_193023_19850524_20210918_02_T2_{{}}.TIF"
        files.write_bands(tmp_path / str(satellite), name, bands, counts(bands))
        cube = xglmm.open_cube(tmp_path / str(satellite), mask_file=False)
        assert cube["wavelength"].values.tolist() == [550, 650, 750, 950]


def test_a_planetscope_order_is_scaled_and_masked(tmp_path):
    bands, scene = {"blue": 490, "green": 565, "red": 665, "nir": 865}, "20230601_101031_12_2479_3B"
    stacked(tmp_path / f"{scene}_AnalyticMS_SR_harmonized_clip.tif", bands, counts(bands))
    mask = np.zeros((12, 12, 8), "u1")
    mask[2:, :, 0] = mask[:2, 4:, 1] = 1
    stacked(tmp_path / f"{scene}_udm2_clip.tif", [], mask)
    cube = xglmm.open_cube(tmp_path)
    assert cube["wavelength"].values.tolist() == list(bands.values())
    np.testing.assert_allclose(cube, files.clouded(reflectance(bands)), atol=1e-4)


@pytest.mark.parametrize(
    ("platform", "bands"),
    [
        ("landsat-8", {"red": 655, "nir": 865, "swir_1": 1609, "swir_2": 2201}),
        ("sentinel-2a", {"red": 665, "nir_1": 833, "nir_2": 865, "swir_2": 1614, "swir_3": 2202}),
    ],
)
def test_items_of_digital_earth_australia(platform, bands, tmp_path):
    layers = [*(f"nbart_{name}" for name in bands), "oa_fmask", "oa_solar_zenith"]
    others = np.ones((12, 12, 2), "i2")
    others[:2, :6, 0] = [2, 2, 3, 3, 5, 5]
    values = np.dstack([counts(bands, dtype="i2"), others])
    paths = files.write_bands(tmp_path, "{}.tif", layers, values)
    properties = {"platform": platform, "sentinel:processing_baseline": "05.10"}
    cube = xglmm.open_cube(files.stac_item("2aa69fcf", 1, paths, properties))[0]
    np.testing.assert_allclose(cube["wavelength"], list(bands.values()), atol=1)
    np.testing.assert_allclose(cube, files.clouded(reflectance(bands)), atol=1e-4)


def test_a_catalogue_does_not_overrule_the_table(tmp_path):
    (item,) = files.hls_items(tmp_path)
    for label in L30:
        figures = {"name": label, "center_wavelength": 0.5, "full_width_half_max": 0.9}
        item.assets[label].extra_fields["eo:bands"] = [figures]
    assert xglmm.open_cube(item)["fwhm"].values.tolist() == [60, 57, 37, 28, 85, 187]
    coords = {"band": list(L30), "platform": "landsat-8", "fwhm": ("band", [900.0] * 6)}
    coords["center_wavelength"] = "band", [0.48, 0.56, 0.65, 0.86, 1.6, 2.2]
    stack = xglmm.open_cube(xr.DataArray(reflectance(L30), coords, ("y", "x", "band")))
    assert stack["fwhm"].values.tolist() == [60, 57, 37, 28, 85, 187]


def test_layers_that_repeat_the_bands_are_dates_or_are_asked_about(tmp_path):
    values = np.dstack([counts(SENTINEL_2), counts(SENTINEL_2) // 2])
    dated = [f"{day}T101031_T33UUU_{band}" for day in (20230711, 20230601) for band in SENTINEL_2]
    stack = xglmm.open_cube(stacked(tmp_path / "dates.tif", dated, values), sensor="sentinel-2")
    assert stack["time"].dt.month.values.tolist() == [6, 7]
    np.testing.assert_array_equal(stack[1], counts(SENTINEL_2))
    twice = [f"{band}_{how}" for how in ("mean", "stdDev") for band in SENTINEL_2]
    with pytest.raises(ValueError, match="same bands more than once"):
        xglmm.open_cube(stacked(tmp_path / "twice.tif", twice, values), sensor="sentinel-2")


def test_sensor_overwrites_no_name_that_says_something_else(tmp_path):
    dates = [f"NDVI_2023{month:02}01" for month in range(1, 13)]
    with pytest.raises(ValueError, match="Sentinel-2 has no band 'NDVI_20230101'"):
        xglmm.open_cube(stacked(tmp_path / "a.tif", dates, np.ones((3, 3, 12), "u2")), sensor="s2")


def test_info_shows_how_each_band_was_understood(tmp_path, capsys):
    main(["info", str(stacked(tmp_path / "a.tif", SENTINEL_2, counts(SENTINEL_2)))])
    text = " ".join(capsys.readouterr().out.split())
    assert "Sentinel-2, a guess from the labels" in text
    assert "B8A nir08, 864.7 nm, 21 nm wide" in text


TEN = dict(sorted((SENTINEL_2 | {"B06": 740, "B07": 783}).items(), key=lambda band: band[1]))
COMMON = [
    "blue",
    "green",
    "red",
    "rededge1",
    "rededge2",
    "rededge3",
    "nir",
    "nir08",
    "swir16",
    "swir22",
]
RENAMED = [
    lambda label, _: label,
    lambda label, _: label.replace("B0", "B"),
    lambda label, _: f"{label}_median",
    lambda label, _: f"20240601T101031_T33UUU_{label.lower()}",
    lambda label, _: dict(zip(TEN, COMMON, strict=True)).get(label, label),
    lambda _, number: f"band_{number}",
    lambda _, number: f"b{number}",
    lambda _, number: f"scene.{number}",
    None,
]


def altered(random):
    """The scene with its layers reordered, dropped, padded and renamed; and what `sensor=` is."""
    layers = dict(zip(TEN, reflectance(TEN).transpose(2, 0, 1), strict=True))
    order = [list(TEN), sorted(TEN), list(TEN)[::-1], random.permutation(list(TEN))]
    labels = list(order[random.integers(4)])
    for _ in range(random.integers(3)):
        labels.pop(random.integers(len(labels)))
    for extra in random.choice(["NDVI", "AOT", "BSI", "nd", "QA60"], random.integers(3), False):
        labels.insert(random.integers(len(labels) + 1), extra)
        layers[extra] = random.uniform(0, 0.5, (12, 12))
    cube = xr.DataArray(np.dstack([layers[label] for label in labels]), dims=("y", "x", "band"))
    if rename := RENAMED[random.integers(len(RENAMED))]:
        cube["band"] = [rename(str(label), number) for number, label in enumerate(labels, 1)]
    # All twelve bands with no names, in the sensor's order, are what a user says by `sensor=`.
    return cube, "sentinel-2" if random.random() < 0.5 and len(labels) != 12 else None


@pytest.fixture(scope="module")
def ways():
    clean = xr.DataArray(reflectance(TEN), {"band": list(TEN)}, ("y", "x", "band"))
    labelled = xr.DataArray(
        files.spectra(TEN.values()), {"band": list(TEN), "endmember": files.NAMES}
    )
    model = xglmm.open_cube(clean, sensor="sentinel-2").glmm.fit(labelled, method="fcls")
    return [
        lambda cube: xglmm.unmix(cube, files.library(), method="fcls"),
        lambda cube: xglmm.unmix(cube, labelled, method="fcls"),
        model.predict,
        clean.glmm.fit(labelled, method="fcls").predict,
    ]


def test_no_order_or_naming_of_layers_is_wrong_in_silence(ways):
    right = 0
    for seed in range(120):
        cube, sensor = altered(np.random.default_rng(seed))
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                result = ways[seed % 4](xglmm.open_cube(cube, sensor=sensor))
            except ValueError as error:
                if "band" not in str(error):
                    raise
                continue
        if abs(result["abundances"].values - TRUE).max() < 0.03:
            right += 1
            continue
        doubts = [str(one.message) for one in said]
        assert any("by position" in text or "taken to be its" in text for text in doubts), seed
    assert right > 30
