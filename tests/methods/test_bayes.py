import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances
from xglmm.spectra import pixels as sample


def bayes(scene, library=None, **options):
    library = scene["endmembers"] if library is None else library
    return xglmm.unmix(scene["cube"], library, method="bayes", **options)


def error(result, scene):
    return np.sqrt(np.mean((result["abundances"].values - scene["abundances"].values) ** 2))


def made(bands=60, count=3, side=30, **options):
    library = xglmm.synthetic.analytic_spectra(count, bands)
    return xglmm.synthetic.dc1(library, shape=(side, side), **options).compute()


@pytest.fixture(scope="module")
def scene():
    return made()


@pytest.fixture(scope="module")
def result(scene):
    return bayes(scene)


def test_it_beats_the_papers_glmm_and_knows_its_error(scene, result):
    glmm = xglmm.unmix(scene["cube"], scene["endmembers"], start="plain", max_iter=50, tol=0)
    assert error(result, scene) < 0.7 * error(glmm, scene)
    found = result["abundances"].values
    covered = abs(found - scene["abundances"].values) <= 1.645 * result["abundance_std"].values
    assert 0.8 <= covered[(found > 1e-3) & (found < 0.999)].mean() <= 0.97


def test_the_defaults_stop_near_the_optimum(scene, result):
    tight = {"tol": 1e-6, "admm_tol": 1e-7}
    optimum = xglmm.unmix(scene["cube"], scene["endmembers"], method="bayes", **tight)
    assert xglmm.metrics.rmse_a(result["abundances"], optimum["abundances"]) < 1e-3


def test_it_keeps_up_with_scls_where_only_the_light_varies():
    scene, random = made(variability=0, snr=None, sharpness=0.3), np.random.default_rng(0)
    light = random.lognormal(0, 0.2, (30, 30, 1))
    scene["cube"] = light * scene["cube"] + random.normal(0, 0.001, scene["cube"].shape)
    scls = xglmm.unmix(scene["cube"], scene["endmembers"], method="scls")
    assert error(bayes(scene), scene) < 1.15 * error(scls, scene)


def test_it_learns_noise_that_differs_by_band():
    scene, noise = made(snr=None, correlation_bands=15), np.geomspace(0.002, 0.02, 60)
    scene["cube"] += noise * np.random.default_rng(0).normal(size=scene["cube"].shape)
    ratio = bayes(scene)["noise"].values / noise
    assert np.median(abs(ratio - 1)) < 0.1


def test_it_learns_which_endmember_varies(scene):
    local = scene["local_endmembers"].where(
        scene["endmember"] == scene["endmember"][1], scene["endmembers"]
    )
    noise = np.random.default_rng(0).normal(0, 0.003, scene["cube"].shape)
    cube = (local * scene["abundances"]).sum("endmember") + noise
    steady, varying, _ = bayes(scene.assign(cube=cube))["variability"].values
    assert steady < 0.05 < 0.1 < varying < 0.2


def test_what_was_learnt_can_be_given_back(scene, result):
    learnt = {name: result[name] for name in ("noise", "variability")}
    again = bayes(scene, **learnt, lambda_a=result.attrs["lambda_a"])
    assert_same_abundances(again, result, 1e-5)


@pytest.mark.filterwarnings("ignore:.* are flagged in `quality`")
def test_what_is_given_is_honoured(scene, result):
    noise = np.full(60, scene.attrs["noise_std"])
    noise[:20] = 100
    spoilt = scene.copy(deep=True)
    spoilt["cube"][..., :20] += np.random.default_rng(0).uniform(0, 0.3, (30, 30, 20))
    given = bayes(spoilt, noise=noise, variability=[0.1, 0.2, 0], lambda_a=3)
    np.testing.assert_array_equal(given["noise"], noise)
    np.testing.assert_allclose(given["variability"], [0.1, 0.2, 0])
    assert given.attrs["lambda_a"] == 3
    assert error(bayes(spoilt, noise=noise), scene) < 0.5 * error(bayes(spoilt), scene)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 0}, "above 0"),
        ({"noise": np.ones(7)}, "noise has 7 along 'band', where 60"),
        (
            {
                "noise": xr.DataArray(
                    np.ones(60), {"wavelength": ("band", np.arange(60) + 400)}, "band"
                )
            },
            "other wavelengths",
        ),
        ({"variability": [0.1, -1, 0.1]}, "not negative"),
        ({"lambda_psi": 1}, "has no lambda_psi"),
    ],
)
def test_bad_settings(scene, options, message):
    with pytest.raises(ValueError, match=message):
        bayes(scene, **options)


def test_smoothness_runs_along_wavelength(scene, result):
    shuffled = scene.isel(band=np.random.default_rng(0).permutation(60))
    assert_same_abundances(bayes(shuffled), result)


def test_ten_bands_are_enough():
    scene = made(bands=10, correlation_bands=2)
    rivals = (xglmm.unmix(scene["cube"], scene["endmembers"], method=m) for m in ("fcls", "scls"))
    assert error(bayes(scene), scene) < min(error(rival, scene) for rival in rivals)


def test_members_beat_their_means_where_no_pixel_is_pure():
    scene, random = made(side=12, max_purity=0.6, variability=0.25), np.random.default_rng(0)
    members = made(side=12, variability=0.25, correlation_length=0.5, seed=1)["local_endmembers"]
    members = members[0].transpose("band", "endmember", "x")
    picks = xr.DataArray(random.integers(12, size=(12, 12, 3)), dims=("y", "column", "endmember"))
    local = members.isel(x=picks).rename(column="x")
    scene["cube"] = (local * scene["abundances"]).sum("endmember").transpose("y", "x", "band")
    scene["cube"] += random.normal(0, 0.005, scene["cube"].shape)
    coords = {
        "wavelength": scene["wavelength"],
        "endmember": np.repeat(scene["endmember"].values, 12),
    }
    library = xr.DataArray(members.values.reshape(60, -1), coords, ("band", "endmember"))
    with pytest.warns(xglmm.UnmixingWarning, match="not explained"):  # means say nothing of spread
        by_means = bayes(scene, members.mean("x"))
    assert error(bayes(scene, library), scene) < 0.9 * error(by_means, scene)


def test_the_sample_follows_the_seed_and_not_the_chunks(scene, monkeypatch):
    monkeypatch.setattr(sample, "_TRAINING_PIXELS", 300)
    masked = scene.assign(cube=scene["cube"].where(scene["abundances"][..., 0] < 0.8))
    first = bayes(masked)
    assert_same_abundances(bayes(masked.chunk(y=7, band=9), layout="tiled"), first, 1e-5)
    assert bayes(masked, seed=1).attrs["lambda_a"] != first.attrs["lambda_a"]


def test_only_the_maps_are_stored_unless_asked(scene, result, tmp_path):
    bayes(scene, store=tmp_path / "out.zarr")
    stored = xglmm.open_result(tmp_path / "out.zarr")
    assert {"abundance_std", "noise", "variability"} <= set(stored)
    assert not {"scaling", "local_endmembers", "reconstruction"} & set(stored)
    mixed = (result["scaling"] * result["endmembers"] * result["abundances"]).sum("endmember")
    np.testing.assert_allclose(mixed, result["reconstruction"], atol=1e-5)


def test_hysu(shared_data):
    cube = xglmm.open_cube(shared_data / "hysu" / "DLR_HySU_HS_large_targets.tif")
    library = xglmm.open_endmembers(shared_data / "hysu" / "DLR_HySU_HS_library.lib") / 1e4
    areas = 0.49 * xglmm.unmix(cube, library, method="bayes")["abundances"].sum(["y", "x"])
    assert abs(areas[:5] - 9).mean() <= 0.5
