import numpy as np
import pytest
import xarray as xr

from xglmm import UnmixingWarning
from xglmm.library.alignment import align

SENTINEL_2 = np.array([443, 490, 560, 665, 705, 740, 783, 842, 865, 945, 1610, 2190.0])
# Two detectors that overlap, and repeat a wavelength.
OVERLAPPING = np.array([880.2, 890.4, 900.3, 910.1, 920.4, 900.3, 909.8, 921.7, 933.3, 945.1])


def bands(size=None, **coords):
    size = size or len(next(iter(coords.values())))
    along = {key: ("band", np.broadcast_to(value, size)) for key, value in coords.items()}
    return xr.DataArray(np.zeros(size), along, "band")


def spectrum(values, **coords):
    return (bands(len(values), **coords) + values).expand_dims(endmember=["a"], axis=1)


def aligned(library, cube):
    return align(library, cube).values[:, 0]


def dip(wavelengths, fwhm=0.0):
    """A Gaussian absorption seen through a Gaussian band: their variances add."""
    variance = 20**2 + fwhm**2 / (8 * np.log(2))
    return 0.6 - 8 / np.sqrt(variance) * np.exp(-((wavelengths - 1000) ** 2) / (2 * variance))


@pytest.mark.parametrize("rows", [np.arange(10), np.arange(10)[::-1], [0, 1, 2, 3, 5, 6, 7, 9]])
@pytest.mark.parametrize("rounded", [False, True])
def test_the_same_grid_is_matched_exactly(rows, rounded):
    values = np.random.default_rng(0).random(10)
    library = spectrum(values, wavelength=OVERLAPPING.round() if rounded else OVERLAPPING)
    result = aligned(library, bands(wavelength=OVERLAPPING[rows], fwhm=15.0))
    np.testing.assert_array_equal(result, values[rows])


@pytest.mark.parametrize("fwhm", [8.0, 30.0, 180.0])
def test_a_fine_library_is_seen_through_the_sensors_response(fwhm):
    fine = np.random.default_rng(0).permutation(np.arange(350, 2500.0))
    targets = np.arange(900, 1100, 10.0)
    result = align(spectrum(dip(fine), wavelength=fine), bands(wavelength=targets, fwhm=fwhm))
    np.testing.assert_allclose(result[:, 0], dip(targets, fwhm), atol=1e-6)
    np.testing.assert_array_equal(result.wavelength, targets)


def test_a_library_is_blurred_only_by_what_it_lacks():
    grid, targets = np.arange(400, 2000, 2.0), np.arange(951, 1050, 7.0)
    library = spectrum(dip(grid, 30), wavelength=grid, fwhm=30.0)
    for fwhm, atol in [(30.0, 4e-4), (50.0, 1e-6)]:
        result = aligned(library, bands(wavelength=targets, fwhm=fwhm))
        np.testing.assert_allclose(result, dip(targets, fwhm), atol=atol)


@pytest.mark.parametrize("grid", [SENTINEL_2, np.arange(400, 2500, 50.0)])
@pytest.mark.parametrize("widths", [{}, {"fwhm": 10.0}])
def test_a_coarse_library_is_interpolated(grid, widths):
    values, targets = np.sin(grid / 300), np.arange(453, 2180, 10.0)
    result = aligned(spectrum(values, wavelength=grid), bands(wavelength=targets, **widths))
    np.testing.assert_allclose(result, np.interp(targets, grid, values))


def test_nominal_centres_of_wide_bands_cover_the_actual_ones():
    actual = [442.7, 492.4, 559.8, 664.6, 704.1, 740.5, 782.8, 832.8, 864.7, 945.1, 1613.7, 2202.4]
    result = aligned(spectrum(SENTINEL_2, wavelength=SENTINEL_2), bands(wavelength=actual))
    np.testing.assert_allclose(result, actual, rtol=0.01)


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("step", [1.0, 10.0, 50.0])
def test_gaps_are_not_bridged_nor_ends_extended(declared, step):
    grid = np.arange(400, 2401, step)
    water = (grid > 1350) & (grid < 1500)
    library = spectrum(np.where(water, np.nan, grid), wavelength=grid)
    targets = np.array([395, 402, 1347, 1360, 1420, 1503, 2398, 2405.0])
    result = align(library if declared else library[~water], bands(wavelength=targets, fwhm=10.0))
    covered = np.array([0, 1, 1, 0, 0, 1, 1, 0], dtype=bool)
    np.testing.assert_allclose(result[:, 0], np.where(covered, targets, np.nan))
    np.testing.assert_array_equal(result.good_band, covered)


def test_one_deleted_channel_of_a_fine_library_is_bridged():
    grid = np.arange(400, 700.0)
    library = spectrum(np.where(grid == 500, np.nan, grid), wavelength=grid)
    np.testing.assert_allclose(aligned(library, bands(wavelength=[500.0, 600])), [500, 600])


def test_a_wide_band_that_is_half_outside_is_not_covered():
    grid = np.arange(400, 2200.0)
    result = aligned(spectrum(grid, wavelength=grid), bands(wavelength=[1610, 2190.0], fwhm=180.0))
    np.testing.assert_allclose(result, [1610, np.nan])


def test_labels_are_matched_in_the_cubes_order():
    library = spectrum(np.array([2.0, 3, 8]), band=["B2", "b3", "B8A"])
    result = aligned(library, bands(band=["B8A", "B02", "B11"]))
    np.testing.assert_array_equal(result, [8, 2, np.nan])


@pytest.mark.parametrize("cube", [bands(2), bands(band=[1, 2]), bands(band=["Band 1", "Band 2"])])
def test_position_is_the_last_resort(cube):
    with pytest.warns(UnmixingWarning, match="by position: 'B2 with band 1'"):
        assert aligned(spectrum(np.array([2.0, 3]), band=["B2", "B3"]), cube).tolist() == [2, 3]
    assert aligned(spectrum(np.array([2.0, 3]), wavelength=[500.0, 800]), cube).tolist() == [2, 3]


@pytest.mark.parametrize(
    ("cube", "message"),
    [
        (bands(3), "library has 2 bands and the cube has 3.*Give the cube a wavelength"),
        (bands(wavelength=[900.0, 1000]), r"\(400 to 500 nm\).*\(900 to 1000 nm\)"),
        (bands(band=["red", "nir"]), "'B2', 'B3'.*'red', 'nir'"),
    ],
)
def test_bands_that_cannot_be_matched_are_refused(cube, message):
    with pytest.raises(ValueError, match=message):
        align(spectrum(np.ones(2), wavelength=[400.0, 500], band=["B2", "B3"]), cube)


def test_labels_against_wavelengths_go_by_position_and_say_so():
    with pytest.warns(UnmixingWarning, match="by position: '400 nm with red', '500 nm with nir'"):
        found = aligned(
            spectrum(np.array([2.0, 3]), wavelength=[400.0, 500]), bands(band=["red", "nir"])
        )
    assert found.tolist() == [2, 3]


@pytest.mark.parametrize("labels", [["B08", "B12", "B8A"], ["nir", "swir22", "nir08", "rededge1"]])
def test_sentinel_2_is_known_by_its_labels(labels):
    cube, own = bands(band=labels), spectrum(SENTINEL_2, wavelength=SENTINEL_2)
    fine = np.arange(400.0, 2600)
    with pytest.warns(UnmixingWarning, match="taken to be Sentinel-2's"):
        paired, resampled = aligned(own, cube), aligned(spectrum(fine**2, wavelength=fine), cube)
    assert paired[:3].tolist() == [842, 2190, 865]
    # The mean of λ² over a Gaussian band is its centre squared plus its variance.
    assert resampled[0] == pytest.approx(832.8**2 + (106 / 2.3548) ** 2, abs=1)


def test_a_library_of_sentinel_2_labels_fits_wavelengths_and_common_names():
    library = spectrum(np.array([12.0, 5, 8.5]), band=["B12", "B05", "B8A"])
    assert aligned(library, bands(band=["rededge1", "nir08", "swir22"])).tolist() == [5, 8.5, 12]
    with pytest.warns(UnmixingWarning, match="library has no wavelengths"):
        assert aligned(library, bands(wavelength=[705.0, 865, 2190])).tolist() == [5, 8.5, 12]


@pytest.mark.parametrize("labels", [["blue", "nir08", "swir22"], [f"B{n}" for n in range(2, 13)]])
def test_labels_that_other_sensors_have_too_are_not_guessed_at(labels):
    with pytest.raises(ValueError, match="Give the cube a wavelength"):
        align(spectrum(SENTINEL_2, wavelength=SENTINEL_2), bands(band=labels))


@pytest.mark.parametrize(
    ("labels", "sensor", "centres"),
    [
        (["SR_B4", "SR_B5", "SR_B6"], "Landsat 8", [655, 865, 1609]),
        ([f"SR_B{n}" for n in "123457"], "Landsat 7", [483, 560, 662, 835, 1648, 2206]),
        (["B04", "B05", "B06", "B07", "B09"], "HLS L30", [655, 865, 1609, 2201, np.nan]),
        (["B02", "B03", "B04", "B08"], "Sentinel-2", [492, 560, 665, 833]),
        (["sur_refl_b01", "sur_refl_b03"], "MODIS", [645, 469]),
        (["green", "red", "nir08", "swir16"], "Landsat 8", [561, 655, 865, 1609]),
    ],
)
def test_a_fine_library_fits_the_labels_of_each_sensor(labels, sensor, centres):
    fine = np.arange(350.0, 2900)
    with pytest.warns(UnmixingWarning, match=f"taken to be {sensor}"):
        found = aligned(spectrum(fine, wavelength=fine), bands(band=labels))
    np.testing.assert_allclose(found, centres, atol=0.6)


def test_one_sensors_labels_are_not_paired_with_anothers():
    labels = ["B04", "B05", "B06", "B07", "B08", "B8A", "B11", "B12"]
    library = spectrum(np.array([665.0, 704, 740, 783, 833, 865, 1614, 2202]), band=labels)
    for cube in (
        bands(band=labels[:4]),
        bands(band=["B4", "B5", "B6", "B7"]).assign_attrs(sensor="OLI"),
    ):
        with pytest.warns(UnmixingWarning, match="5 from B8A"):
            assert aligned(library, cube).tolist() == [665, 865, 1614, 2202]
    assert aligned(library, bands(band=labels[:4], wavelength=[665.0, 704, 740, 783]))[1] == 704
    with pytest.warns(UnmixingWarning, match="B05 is rededge1; in HLS L30 it is nir08"):
        aligned(library, bands(band=["B04", "B05"]))


def test_the_same_labels_on_two_sensors_are_two_sets_of_bands():
    labels = ["B3", "B4", "B5"]
    library = spectrum(np.array([660.0, 840, 1676]), band=labels).assign_attrs(sensor="TM")
    with pytest.warns(UnmixingWarning, match="paired by wavelength"):
        found = aligned(library, bands(band=labels).assign_attrs(sensor="OLI"))
    np.testing.assert_array_equal(found, [np.nan, 660, 840])
