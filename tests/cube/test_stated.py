"""Baselines, sensors, and what the user says of a cube."""

import numpy as np
import pytest
import xarray as xr

from tests import cube_files as files
from tests.cube_files import COUNTS, SCENE, WAVELENGTHS
from xglmm import UnmixingWarning, open_cube
from xglmm.cli import main
from xglmm.cube import sensors


def array(values=COUNTS, **coords):
    return xr.DataArray(values, coords, ("time", "y", "x", "band")[-values.ndim :])


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_each_date_has_the_offset_of_its_baseline_once(dtype):
    baselines = {"s2:processing_baseline": ("time", ["03.01", "04.00", "05.10", "N0214"])}
    harmonised = {"earthsearch:boa_offset_applied": ("time", [None, False, True, None])}
    counts = np.array([COUNTS, COUNTS + 1000, COUNTS, COUNTS], dtype)
    for chunks in ({"time": 1}, {"time": 3, "band": 2}):
        cube = open_cube(array(counts, **baselines, **harmonised).chunk(chunks))
        np.testing.assert_array_equal(open_cube(cube.drop_attrs(deep=False) + 0), [COUNTS] * 4)


def test_reflectance_beside_a_baseline_is_left_alone():
    values = np.where(COUNTS < 500, 0, SCENE)
    cube = open_cube(array(values, **{"s2:processing_baseline": "05.10"}))
    np.testing.assert_allclose(cube, values, rtol=2e-7)


def test_what_is_stated_overrules_what_is_declared(tmp_path):
    path = files.write_envi(tmp_path, packed=True, data_offset_values="{7}")
    stored = files.stored(True).astype(float)
    np.testing.assert_allclose(open_cube(path, offset=0), SCENE, rtol=2e-7)
    np.testing.assert_allclose(open_cube(path, scale=2), SCENE * 2e4 + 7, rtol=2e-7)
    cube = open_cube(path, scale=[1, 2, 3, 4, 5], offset=0, nodata=COUNTS[0, 0, 0])
    stored[stored == COUNTS[0, 0, 0]] = np.nan
    np.testing.assert_array_equal(cube, stored * [1, 2, 3, 4, 5])
    assert open_cube(path, wavelengths=[0.4, 0.5, 0.6, 0.7, 0.8]).wavelength[1] == 500


def test_values_that_could_be_for_dates_or_bands():
    stack = array(np.array([COUNTS] * 5))
    with pytest.raises(ValueError, match="Name the dimension"):
        open_cube(stack, offset=range(5))
    cube = open_cube(stack, offset=xr.DataArray(np.arange(5), dims="time"))
    np.testing.assert_array_equal(cube[3], COUNTS + 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 0}, "above 0"),
        ({"offset": "much"}, "finite numbers"),
        ({"offset": [1, 2]}, "Give one, or 5 along band"),
        ({"wavelengths": [400, 500]}, "2 values, and the cube has 5"),
        ({"wavelengths": [1, 2, 3, 4, 7]}, "band numbers"),
        ({"sensor": "sentinal-2"}, "Did you mean 'sentinel-2'"),
        ({"sensor": "modis"}, "wavelengths= instead"),
    ],
)
def test_statements_that_cannot_hold(options, message):
    with pytest.raises(ValueError, match=message):
        open_cube(array(), **options)


def test_what_open_cube_does_not_take():
    with pytest.raises(TypeError, match="no argument 'ofset'"):
        open_cube(array(), ofset=1)
    with pytest.raises(TypeError, match="not ndarray"):
        open_cube(COUNTS)


@pytest.mark.parametrize(
    ("sensor", "near_infrared"),
    [("Landsat 9", "B5"), ("LT05", "SR_B4"), ("MOD09GA", "b02"), ("S2B", "B8A")],
)
def test_a_sensor_by_label_and_by_common_name(sensor, near_infrared):
    cube = open_cube(array(COUNTS[..., :2], band=[near_infrared, "Red"]), sensor=sensor)
    np.testing.assert_allclose(cube.wavelength, [852, 655], atol=13)
    assert set(cube.wavelength.values) < set(sensors.bands_of(sensor)["wavelength"].values)


def test_a_sensor_by_the_count_of_bands_or_by_its_platform():
    assert open_cube(array(np.ones((2, 2, 6))), sensor="landsat-7").band[-1] == "B7"
    with pytest.warns(UnmixingWarning, match="'B02', 'B03', 'B04', 'B08'"):
        open_cube(array(COUNTS[..., :4]), sensor="sentinel-2")
    cube = open_cube(array(COUNTS[..., :2], band=["B5", "B9"], platform="landsat-9"))
    assert cube.wavelength.round().values.tolist() == [865, 1373]
    assert cube.good_band.values.tolist() == [True, False]
    with pytest.raises(ValueError, match="no band 'B8A'"):
        open_cube(array(COUNTS[..., :2], band=["B02", "B8A"]), sensor="hls-l30")


def test_dates_with_wavelengths_of_their_own():
    def stack(shift):
        lists = (("time", "band"), [WAVELENGTHS, WAVELENGTHS + shift])
        return array(np.array([COUNTS] * 2), wavelength=lists)

    np.testing.assert_array_equal(open_cube(stack(1)).wavelength, WAVELENGTHS + 0.5)
    with pytest.raises(ValueError, match="up to 200 nm apart"):
        open_cube(stack(200))
    assert open_cube(stack(200), wavelengths=WAVELENGTHS).wavelength[0] == 450


def test_the_flags_of_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pure = np.array([[1500, 2000, 5000], [4000, 3000, 1200], [7, 7, 7]], "i2")
    with files.new_tiff("a.tif", pure[None]):
        pass
    (tmp_path / "lib.csv").write_text("wavelength,a,b\n800,.4,.02\n600,.1,.2\n500,.05,.3\n")
    (tmp_path / "centres.txt").write_text("500\n600\n800\n")
    flags = "--scale 1e-4 --offset -0.1 --nodata 7 --wavelengths centres.txt --method fcls"
    main(f"unmix a.tif out.zarr --endmembers lib.csv {flags}".split())
    found = xr.open_zarr("out.zarr", consolidated=False)["abundances"].transpose("y", "x", ...)
    np.testing.assert_allclose(found[0], [[1, 0], [0, 1], [np.nan] * 2], atol=1e-5)


def test_a_baseline_that_odc_stac_was_asked_to_keep():
    dataset = array(np.array([COUNTS, COUNTS + 1000]), band=list("abcde")).to_dataset("band")
    dataset["s2_processing_baseline"] = ("time", [3.01, 5.1])
    np.testing.assert_array_equal(open_cube(dataset), [COUNTS] * 2)
