"""Values that are not the reflectance they pass for."""

import numpy as np
import pytest
import xarray as xr

from tests.multispectral_files import LANDSAT, SENTINEL_2, spectra
from xglmm import UnmixingWarning, open_cube
from xglmm.checks.units import check_values, library_factor
from xglmm.spectra.pixels import Pixels

FINE = {f"n{at}": at for at in range(400, 2500, 20)}


def mixed(bands, seed=0):
    """(pixel, band), under varying light and with noise."""
    random = np.random.default_rng(seed)
    shares = random.dirichlet([1, 1, 1], 400) * random.uniform(0.8, 1.2, (400, 1))
    return shares @ spectra(bands.values()).T + random.normal(0, 0.002, (400, len(bands)))


def as_stack(bands, *dates, **attrs):
    coords = {"band": list(bands), "wavelength": ("band", np.array([*bands.values()], float))}
    return xr.DataArray(np.array(dates)[:, None], coords, ("time", "y", "x", "band"), attrs=attrs)


def on_dates(values, dates):
    return Pixels(values, dates[:, None], dates)


def check(data, library=spectra, **stated):
    cube = open_cube(data, **stated)
    dates = np.arange(len(cube)).repeat(cube.sizes["x"])
    reference = library and library(cube["wavelength"].values)
    check_values(cube, on_dates(cube.values.reshape(len(dates), -1), dates), reference)


@pytest.mark.parametrize("library", [spectra, None])
@pytest.mark.parametrize("unit", [1, 10_000])
def test_an_offset_is_named_for_its_date_in_spite_of_outliers(library, unit):
    clean, spoilt = mixed(SENTINEL_2), mixed(SENTINEL_2, 1) + 0.1
    for pixels in (clean, spoilt):
        pixels[:24], pixels[24:60], pixels[60, 2], pixels[61, 0] = 6.5, 0, -3, np.nan
    stack = as_stack(SENTINEL_2, clean * unit, spoilt * unit)
    with pytest.warns(UnmixingWarning, match=rf"at time '1'.*offset=\[0, {-0.1 * unit:g}\]"):
        check(stack, library)
    check(stack, library, offset=[0, -0.1 * unit])
    check(stack, library, offset=0)


def test_any_sensors_offset_is_found_by_the_library():
    with pytest.warns(UnmixingWarning, match=r"offset=-0\.0(69|7|71) "):
        check(as_stack(FINE, mixed(FINE) + 0.07))


@pytest.mark.parametrize("bands", [SENTINEL_2, LANDSAT, FINE])
@pytest.mark.parametrize("brightness", [0, 0.1, 0.2, 0.5])
def test_a_bright_scene_that_its_library_explains_is_in_order(bands, brightness):
    check(as_stack(bands, mixed(bands) + brightness), lambda at: spectra(at) + brightness)


def test_landsat_s_digital_numbers():
    counts = (mixed(LANDSAT) + 0.2) / 2.75e-5
    with pytest.raises(ValueError, match=r"scale=2.75e-05 and offset=-0.2"):
        check(as_stack(LANDSAT, counts))
    with pytest.warns(UnmixingWarning, match=r"scale=0.275 and offset=-0.2"):
        check(as_stack(LANDSAT, counts / 1e4))
    with pytest.warns(UnmixingWarning, match=r"offset=-0.2 "):
        check(as_stack(LANDSAT, counts * 2.75e-5))
    check(as_stack(LANDSAT, counts), lambda at: (spectra(at) + 0.2) / 2.75e-5)


def test_a_declared_offset_that_the_darkest_pixels_contradict():
    counts = (mixed(SENTINEL_2) * 1e4).astype("i2")
    with pytest.warns(UnmixingWarning, match=r"far below 0.*offset=0 "):
        check(as_stack(SENTINEL_2, counts, scale_factor=1e-4, add_offset=-0.1))
    with pytest.warns(UnmixingWarning, match=r"far below 0.*offset=0.1 "):
        check(as_stack(SENTINEL_2, counts * 1e-4 - 0.1))


def test_a_cube_that_was_unpacked_by_hand():
    stack = as_stack(FINE, mixed(FINE), scale_factor=1e-4, add_offset=-0.1)
    with pytest.raises(ValueError, match="scale=1 and offset=0"):
        check(stack)
    check(stack, scale=1, offset=0)


def test_radiance_on_one_side_only():
    def sunlit(at):
        return spectra(at) * sun[:, None]

    sun = np.interp([*FINE.values()], [400, 480, 800, 1200, 1600, 2400], [16, 20, 11, 5, 2.5, 0.6])
    radiance = as_stack(FINE, mixed(FINE) * sun)
    with pytest.warns(UnmixingWarning, match="cube looks like radiance"):
        check(radiance)
    with pytest.warns(UnmixingWarning, match="library looks like radiance"):
        check(as_stack(FINE, mixed(FINE)), sunlit)
    for units in ("uW/cm^2/SR/nm", "W/(m^2 sr um)", "W m-2 sr-1 µm-1"):
        with pytest.raises(ValueError, match="cube is radiance"):
            check(radiance.assign_attrs(units=units))
    check(radiance.rename("radiance"), sunlit)


@pytest.mark.parametrize("name", ["australia", "berlin", "earthlib_mix", "koirala_asd", "muufl"])
def test_real_scenes_are_in_order(shared_data, name):
    with xr.open_dataset(shared_data / "truth" / f"{name}.nc") as scene:
        cube, library = open_cube(scene["cube"].load()), scene["library"].values
    pixels = cube.values.reshape(-1, cube.sizes["band"])
    check_values(cube, on_dates(pixels, np.zeros(len(pixels), int)), library)


@pytest.mark.parametrize(("of_cube", "of_library"), [(1, 1e4), (1e4, 1)])
def test_a_cloudy_scene_is_still_matched_to_its_library(of_cube, of_library):
    library = spectra(LANDSAT.values())
    with pytest.warns(UnmixingWarning, match="multiplied by"):
        factor = library_factor(library * of_library, library.mean(axis=1) * 3.5 * of_cube)
    assert factor == of_cube / of_library
    with pytest.raises(ValueError, match="no usual change"):
        library_factor(library * of_library, library.mean(axis=1) * 10 * of_cube)
