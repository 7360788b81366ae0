import numpy as np
import pytest
import scipy.optimize
import xarray as xr

import xglmm
from tests.minerals import minerals, mixed
from xglmm.cube import sampling
from xglmm.extraction.subsets import Subsets
from xglmm.library.canonical import declare_gaps

LIBRARY = minerals()
HELD = [7, 31, 58, 90, 111]
CUBE, FRACTIONS = mixed(LIBRARY[:, HELD])


def numbers(library):
    return sorted(int(name.split()[1]) for name in library["endmember"].values)


def test_the_spectra_that_a_scene_holds_come_with_their_shares():
    found = CUBE.glmm.select_endmembers(LIBRARY)
    assert numbers(found) == HELD
    assert (np.diff(found["share"]) <= 0).all()
    found = found.sel(endmember=LIBRARY["endmember"].values[HELD])
    np.testing.assert_array_equal(found, LIBRARY[:, HELD])
    np.testing.assert_allclose(found["share"], FRACTIONS.mean(axis=(0, 1)), atol=0.003)


@pytest.mark.parametrize("run", [xglmm.unmix, lambda *a, **k: xglmm.fit(*a, **k).predict(CUBE)])
def test_unmix_and_fit_select_from_more_spectra_than_bands_and_say_so(run):
    with pytest.warns(xglmm.UnmixingWarning, match="the 5 that the scene holds were selected"):
        found = run(CUBE, LIBRARY, method="fcls")["abundances"]
    assert abs(found.sel(endmember=LIBRARY["endmember"].values[HELD]) - FRACTIONS).max() < 0.05


@pytest.mark.parametrize(("cube_unit", "library_unit"), [(1e4, 1), (1, 100), (0.37, 1)])
def test_units_do_not_matter(cube_unit, library_unit):
    assert numbers((CUBE * cube_unit).glmm.select_endmembers(LIBRARY * library_unit)) == HELD


def test_a_scene_without_noise_and_one_of_a_few_pixels():
    assert numbers(mixed(LIBRARY[:, HELD], noise=0)[0].glmm.select_endmembers(LIBRARY)) == HELD
    assert numbers(CUBE[:3, :4].glmm.select_endmembers(LIBRARY)) == HELD


def test_a_single_spectrum():
    cube = mixed(LIBRARY[:, [7, 58]], (1, 1), noise=0.01, concentration=20)[0]
    assert numbers(cube.glmm.select_endmembers(LIBRARY)) == [7, 58]


def test_variability_and_shading_bring_in_no_false_spectrum():
    cube = xglmm.synthetic.dc1(LIBRARY[:, HELD], shape=(40, 40), variability=0.05)["cube"]
    light = np.random.default_rng(0).uniform(0.6, 1.3, (40, 40, 1))
    assert numbers((cube * light).glmm.select_endmembers(LIBRARY)) == HELD


def test_gaps_faults_and_a_cloud_bring_in_none():
    cube = CUBE.copy()
    cube[:4, :, 10:20] = cube[20:, 20:] = cube[..., 40] = np.nan
    cube[..., 41] = -0.01
    cube[5, :3, 25] = 6
    cube[6, 6] *= 80
    cube[7] = 0
    cube[8, :15] = 1 + 0.3 * np.sin(np.arange(60))
    assert numbers(cube.glmm.select_endmembers(LIBRARY)) == HELD


def test_bands_that_the_atmosphere_spoilt_do_not_mislead():
    cube = CUBE.copy()
    cube[..., 28:31] *= np.array([0.3, 0.1, 1.6])
    cube[..., 43:46] = 0.01
    assert numbers(cube.glmm.select_endmembers(LIBRARY)) == HELD


def test_one_pixel_of_a_distinct_material_is_found_outside_the_sample(monkeypatch):
    monkeypatch.setattr(sampling, "_PATCHES", 2)
    cube = mixed(LIBRARY[:, HELD], (128, 128))[0]
    cube[100, 3] = 0.6 * LIBRARY.values[:, 64] + 0.4 * cube[100, 3]
    cube[100, 3, 5] = np.nan
    cube[30:36, 70:80] = 1 + 0.3 * np.sin(np.arange(60))
    found = [cube.chunk(y=rows, band=25).glmm.select_endmembers(LIBRARY) for rows in (128, 17)]
    assert numbers(found[0]) == sorted([*HELD, 64])
    assert found[0]["share"][-1] == pytest.approx(0.6 / 128**2, rel=0.3)
    xr.testing.assert_allclose(*found)


def test_a_class_is_chosen_by_its_members_and_keeps_them():
    classes = LIBRARY.assign_coords(endmember=[f"class {n // 3}" for n in range(120)])
    found = CUBE.glmm.select_endmembers(classes)
    assert numbers(found) == [number // 3 for number in HELD]
    assert found.glmm.members().sizes["endmember"] == 15


def test_short_spectra_do_not_cost_the_others_their_bands():
    library = LIBRARY.copy()
    library[10:, 0] = library[:55, 1] = library[30:32, 7] = np.nan
    with pytest.warns(xglmm.UnmixingWarning, match="not considered: 'mineral 0', 'mineral 1'"):
        found = CUBE[..., :50].glmm.select_endmembers(declare_gaps(library))
    assert numbers(found) == HELD


def test_a_selection_that_cannot_be_trusted_says_so():
    with pytest.warns(xglmm.UnmixingWarning, match="On only 6 bands"):
        assert CUBE[..., ::10].glmm.select_endmembers(LIBRARY).sizes["endmember"] <= 6
    with pytest.warns(xglmm.UnmixingWarning, match="lacks some of the scene's materials"):
        (CUBE * (1 + 0.6 * np.sin(np.arange(60)))).glmm.select_endmembers(LIBRARY[:, :20])


@pytest.mark.parametrize("fill", [np.nan, 0])
def test_a_cube_without_data_is_refused(fill):
    with pytest.raises(ValueError, match="no usable pixel"):
        xr.full_like(CUBE, fill).glmm.select_endmembers(LIBRARY)


def test_a_subsets_misfit_is_that_of_scipys_nnls():
    pixels = CUBE.values[0].astype(float)
    found = Subsets(pixels, LIBRARY.values).fit([3, 7, 58])
    expected = [scipy.optimize.nnls(LIBRARY.values[:, [3, 7, 58]], p)[1] ** 2 for p in pixels]
    np.testing.assert_allclose(found.misfits, expected, atol=1e-8)


def test_usgs_minerals(shared_data):
    usgs = xglmm.open_endmembers(shared_data / "libraries" / "USGS_1995_Library.mat")
    held = usgs[:, [17, 66, 70, 232, 299]]
    cube = xglmm.synthetic.dc1(held, variability=0.05, shape=(30, 30))["cube"]
    assert set(cube.glmm.select_endmembers(usgs)["endmember"].values) == {*held["endmember"].values}
