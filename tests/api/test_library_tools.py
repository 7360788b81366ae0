import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.minerals import minerals, mixed
from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.matching import absorptions

FINE = minerals(30, 401)
CLASSES = as_library(FINE[:, :6].assign_coords(endmember=list("aabbbc")))


def test_spectra_are_named_across_bands_and_units():
    unknown = (1e4 * FINE[::5, [4, 20]]).assign_coords(endmember=["x", "y"])
    unknown[10:13, 0] = np.nan
    names = declare_gaps(unknown).glmm.identify(FINE, count=2)
    assert names.columns.tolist() == [
        "endmember",
        "rank",
        "match",
        "member",
        "angle",
        "feature_fit",
    ]
    assert names[["endmember", "rank"]].values.tolist() == [["x", 1], ["x", 2], ["y", 1], ["y", 2]]
    best = names[names["rank"] == 1]
    assert best["match"].tolist() == ["mineral 4", "mineral 20"]
    np.testing.assert_allclose(best[["angle", "feature_fit"]], [[0, 1]] * 2, atol=1e-6)


def test_features_name_a_mineral_whose_continuum_misleads_the_angle():
    along = np.linspace(0, 1, 401)
    dip = 1 - 0.1 * np.exp(-0.5 * ((along - 0.8) / 0.02) ** 2)
    known = FINE[:, :2].copy(data=np.transpose([0.5 * dip, 0.2 + 0.5 * along]))
    unknown = FINE[:, :1].copy(data=((0.2 + 0.5 * along) * dip)[:, None])
    by_angle = unknown.glmm.identify(known, method="angle")
    assert by_angle["match"].tolist() == ["mineral 1", "mineral 0"]
    cosine = np.dot(*(v / np.linalg.norm(v) for v in (unknown.values[:, 0], known.values[:, 0])))
    assert by_angle["angle"][1] == pytest.approx(np.arccos(cosine))
    assert unknown.glmm.identify(known, method="features")["match"][0] == "mineral 0"
    blind = unknown.glmm.identify(known, exclude_wavelengths=(1700, 2400))
    assert blind["match"][0] == "mineral 1"


def test_the_continuum_is_the_highest_chord_over_each_band():
    x, y = np.random.default_rng(0).uniform(0.1, 1, (2, 15))
    chords = [
        max(
            np.interp(at, x[[i, j]], y[[i, j]]) for i, j in np.ndindex(15, 15) if x[i] <= at <= x[j]
        )
        for at in x
    ]
    np.testing.assert_allclose(absorptions(y[:, None], x)[:, 0], 1 - y / chords, atol=1e-12)


def test_a_class_is_as_close_as_its_closest_member():
    names = FINE[:, [3]].glmm.identify(CLASSES, count=9)
    assert sorted(names["match"]) == ["a", "b", "c"]
    assert names.loc[0, ["match", "member"]].tolist() == ["b", "b #2"]


def test_hysu_is_named_from_its_field_library(shared_data):
    cube = xglmm.open_cube(shared_data / "hysu" / "DLR_HySU_HS_large_targets.tif")
    field = xglmm.open_endmembers(shared_data / "hysu" / "DLR_HySU_SVC.lib")
    image = xglmm.open_endmembers(shared_data / "hysu" / "DLR_HySU_HS_library.lib")
    found = cube.glmm.extract_endmembers(6)
    names = found.glmm.identify(field, count=1)["match"].values
    order = xglmm.metrics.match_endmembers(found, image).indices
    assert names[order].tolist() == field["endmember"].values.tolist()


def test_resampling_at_wavelengths_interpolates_and_keeps_the_members():
    targets = np.array([502.5, 1001, 2207])
    found = CLASSES.assign_coords(site=("endmember", [1, 2, 3])).glmm.resample(targets / 1000)
    expected = [np.interp(targets, FINE["wavelength"], spectrum) for spectrum in FINE[:, :6].T]
    np.testing.assert_allclose(found.glmm.members().T, expected)
    np.testing.assert_allclose(found.sel(endmember="b"), np.mean(expected[2:5], axis=0))
    assert found["wavelength"].values.tolist() == targets.tolist()
    assert found["site"].values.tolist() == [1, 2, 3]


def test_a_band_with_a_width_is_a_gaussian_mean():
    weights = np.exp(-4 * np.log(2) * ((FINE["wavelength"].values - 1200) / 150) ** 2)
    found = FINE.glmm.resample([1200], fwhm=150)
    np.testing.assert_allclose(found[0], weights @ FINE.values / weights.sum(), rtol=1e-4)


def test_resampling_for_a_cube_a_library_a_result_or_a_sensor():
    cube = mixed(FINE[10:-10:20, :3], (4, 4))[0].assign_coords(fwhm=("band", np.full(20, 40.0)))
    result = xglmm.unmix(cube, FINE[:, :3], method="fcls")
    found = FINE[:, :3].glmm.resample(cube.rename(band="wl"))
    np.testing.assert_allclose(found, result["endmembers"], rtol=1e-6)
    for target in (found, result, cube["wavelength"]):
        xr.testing.assert_allclose(FINE[:, :3].glmm.resample(target), found)
    sentinel = FINE.glmm.resample("sentinel-2")
    assert {"B04", "B8A", "B12"} < set(sentinel["band"].values)
    assert not sentinel.isnull().any()


def test_bands_beyond_the_library_are_gaps():
    with pytest.warns(xglmm.UnmixingWarning, match="does not cover 1 of the 2 bands"):
        found = CLASSES.glmm.resample([1000, 3000])
    assert found["good_band"].values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: FINE.glmm.resample("sentinal"), "not known"),
        (lambda: FINE.glmm.resample([500, np.nan]), "numbers above 0"),
        (lambda: FINE.glmm.resample([500, 600, 700], fwhm=[1, 2]), "Give one, or 3"),
        (lambda: FINE[:2].drop_vars("wavelength").glmm.resample([5, 6]), "no wavelengths"),
        (lambda: FINE.glmm.identify(FINE, method="angel"), "Did you mean 'angle'"),
        (lambda: (0 * FINE).glmm.identify(FINE), "no shape to match"),
    ],
)
def test_bad_requests(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("name", ["library.csv", "library.sli"])
def test_a_library_saves_itself(tmp_path, name):
    CLASSES.glmm.save(tmp_path / name)
    back = xglmm.open_endmembers(tmp_path / name)
    np.testing.assert_allclose(back.glmm.members(), CLASSES.glmm.members())
    assert back["endmember"].values.tolist() == ["a", "b", "c"]
