"""`quality` and `novelty`, and what a spoilt part of a scene does to the rest."""

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.literal_novelty import literal_novelty
from xglmm.kernels.screen import Flag

SPECTRA = xglmm.synthetic.analytic_spectra(8, 60)
LIBRARY = SPECTRA[:, [0, 1, 3]]
PATCHES = {
    kind: np.s_[3:8, 10 * k + 2 : 10 * k + 7]
    for k, kind in enumerate(["cloud", "shadow", "saturation", "foreign"])
}


@pytest.fixture(scope="module")
def scene():
    scene = xglmm.synthetic.dc1(LIBRARY, shape=(40, 40), variability=0.08).compute()
    values = scene["cube"].values.copy()
    values[PATCHES["cloud"]] = np.linspace(0.9, 0.5, 60)
    values[PATCHES["shadow"]] *= 0.03
    values[PATCHES["saturation"]], values[PATCHES["foreign"]] = 6.5535, SPECTRA.values[:, 7]
    clean = (values == scene["cube"].values).all(axis=-1)
    return scene.assign(spoilt=scene["cube"].copy(data=values), clean=(("y", "x"), clean))


def error(result, truth):
    return float(np.sqrt(((result["abundances"] - truth) ** 2).mean()))


@pytest.mark.parametrize("method", ["glmm", "elmm", "bayes"])
def test_spoilt_patches_are_flagged_and_spoil_nothing_else(scene, method):
    before, after = (xglmm.unmix(scene[n], LIBRARY, method=method) for n in ("cube", "spoilt"))
    quality = after["quality"].values
    assert (quality[PATCHES["shadow"]] & Flag.TOO_DARK).all()
    assert (quality[PATCHES["saturation"]] & Flag.TOO_BRIGHT).all()
    assert (quality[PATCHES["foreign"]] & Flag.NOT_EXPLAINED).all()
    assert (after["novelty"][PATCHES["foreign"]] > 1).all()
    assert quality[PATCHES["cloud"]].all()
    assert np.mean(quality[scene["clean"]] > 0) <= 0.02
    truth = scene["abundances"].where(scene["clean"])
    assert error(after, truth) < 1.2 * error(before, truth)
    if method == "bayes":
        assert (after["abundance_std"].values[~scene["clean"]] == 0.5).all()
        assert after["abundance_std"].max() == 0.5


def test_a_scene_that_is_mostly_cloud_does_not_excuse_it(scene):
    cube = scene["cube"].copy()
    cube[:24] *= 4
    with pytest.warns(xglmm.UnmixingWarning, match="60% of the pixels"):
        result = xglmm.unmix(cube, LIBRARY, method="fcls", library_scale=1)
    assert not result["quality"][24:].any()


def test_a_window_of_nothing_but_cloud_is_solved(scene):
    model = xglmm.fit(scene["cube"], LIBRARY)
    result = model.predict(4 * scene["cube"][:8, :8]).compute()
    assert (result["quality"] & Flag.TOO_BRIGHT).all()
    np.testing.assert_allclose(result["abundances"].sum("endmember", skipna=False), 1, atol=1e-5)


@pytest.mark.parametrize("method", ["fcls", "glmm", "bayes"])
def test_a_wrong_library_draws_a_warning(scene, method):
    with pytest.warns(xglmm.UnmixingWarning, match="not explained by the library"):
        xglmm.unmix(scene["cube"], SPECTRA[:, 5:], method=method, max_iter=3, tol=0)


def test_flat_maps_draw_a_warning(scene):
    with pytest.warns(xglmm.UnmixingWarning, match="maps come out flat"):
        xglmm.unmix(scene["cube"], LIBRARY, method="bayes", lambda_a=1e5)


@pytest.mark.parametrize("bands", [8, 60, 200])
def test_novelty_is_not_lost_in_rounding_where_the_fit_is_close(bands, tmp_path):
    library = xglmm.synthetic.analytic_spectra(3, bands)
    cube = xglmm.synthetic.dc1(library, shape=(12, 12), snr=60, variability=0.02)["cube"].compute()
    model = xglmm.fit(cube, library, method="fcls")
    model.save(tmp_path / "model.zarr")
    expected = literal_novelty(tmp_path / "model.zarr", cube)
    np.testing.assert_allclose(model.predict(cube)["novelty"], expected, atol=1e-4)


def test_the_flags_are_described_as_cf_asks(scene):
    cube = scene["cube"].copy()
    cube[0, 0] = cube[0, 1, 5] = np.nan
    result = xglmm.unmix(cube, LIBRARY, method="scls")
    attrs = result["quality"].attrs
    masks = dict(zip(attrs["flag_meanings"].split(), attrs["flag_masks"], strict=True))
    assert result["quality"][0, :3].values.tolist() == [masks["no_data"], masks["missing_bands"], 0]
    assert np.isnan(result["novelty"][0, 0])


@pytest.mark.parametrize("method", ["fcls", "scls", "glmm", "elmm", "plmm", "bayes"])
def test_a_river_darker_than_the_library_s_water_stays_water(method):
    water = np.interp(SPECTRA["wavelength"], [400, 570, 750, 1000], [0.04, 0.05, 0.02, 0.003])
    library = xr.concat([LIBRARY[:, :2], LIBRARY[:, [2]].copy(data=water[:, None])], "endmember")
    cube = xglmm.synthetic.dc1(library[:, :2], shape=(20, 20), variability=0.05)["cube"].compute()
    cube[:, 8:12] = 0.4 * water + np.random.default_rng(0).normal(0, 0.002, (20, 4, 60))
    river = xglmm.unmix(cube, library, method=method)["abundances"][:, 8:12, 2]
    assert river.min() > 0.8


@pytest.mark.parametrize("darkness", [0, 1e-6])
def test_a_nearly_zero_endmember_is_treated_as_a_zero_one(scene, darkness):
    shade = LIBRARY[:, [0]].assign_coords(endmember=["shade"]) * darkness
    library = xr.concat([LIBRARY, shade], "endmember")
    with pytest.raises(ValueError, match="shade"):
        xglmm.unmix(scene["cube"], library)
