"""Intimate mixtures, and the factors that weighed samples give."""

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.minerals import powders
from xglmm.methods import METHODS
from xglmm.methods.weighing import weighed, weighed_std

SPECTRA, PURE, WEIGHTS = powders(36)
INTIMATE = {"mixing": "intimate"}
SURFACES = (3, 1, 0.5)
FINE = powders(36, surfaces=SURFACES)[0]
KNOWN = WEIGHTS.where(WEIGHTS["sample"] < 12)


def as_image(samples):
    dims = ("y", "x", samples.dims[1])
    return xr.DataArray(samples.values.reshape(6, 6, -1), samples[0].coords, dims)


def error(result, truth=WEIGHTS):
    return float(np.sqrt(((result["abundances"] - truth) ** 2).mean()))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_unmixes_albedo_and_gives_back_reflectance(method):
    own = {"min_shade": -0.1, "min_gain": 0} if method == "mesma" else {}
    result = SPECTRA.glmm.unmix(PURE, method=method, **INTIMATE, **own)
    assert error(result) < (0.09 if method == "cover" else 0.01)
    np.testing.assert_allclose(result["endmembers"], PURE, atol=1e-6)
    local = result["local_endmembers"].median("sample")
    np.testing.assert_allclose(local, PURE, atol=0.03)
    misfit = np.sqrt(((result["reconstruction"] - SPECTRA) ** 2).mean("band"))
    np.testing.assert_allclose(result["rmse"], misfit, atol=1e-5)
    assert misfit.mean() < (0.02 if method == "cover" else 0.002)


def test_a_linear_fit_and_other_angles_miss():
    spectra, pure, _ = powders(36, incidence=70, emission=60)
    right = spectra.glmm.unmix(pure, method="fcls", incidence=70, emission=60, **INTIMATE)
    assert (right.attrs["mixing"], right.attrs["incidence"]) == ("intimate", 70)
    assert 4 * error(right) < error(spectra.glmm.unmix(pure, method="fcls", **INTIMATE))
    assert error(SPECTRA.glmm.unmix(PURE, method="fcls")) > 0.1


@pytest.mark.parametrize("method", [name for name in METHODS if name != "cover"])
def test_weighed_samples_give_shares_by_weight(method):
    own = {"min_shade": -0.1, "min_gain": 0} if method == "mesma" else {}
    result = FINE.glmm.unmix(PURE, method=method, reference=KNOWN, **INTIMATE, **own)
    assert error(result) < 0.015
    factors = result["signal_factor"]
    np.testing.assert_allclose(factors / factors[1], SURFACES, rtol=0.1)
    assert result.attrs["reference_plots"] == 12


@pytest.mark.parametrize("method", ["bayes", "glmm", "scls"])
def test_every_route_and_a_stored_model_agree(method, tmp_path):
    cube, how = as_image(FINE), {"method": method, "reference": as_image(KNOWN), **INTIMATE}
    cube[5, 5] = cube[4, 4, 3] = np.nan
    exact = cube.glmm.unmix(PURE, **how)
    cube.glmm.fit(PURE, **how).save(tmp_path / "model.zarr")
    others = [
        xglmm.open_model(tmp_path / "model.zarr").predict(cube),
        cube.glmm.unmix(PURE, window=4, store=tmp_path / "a.zarr", variables="all", **how),
        cube.chunk(y=2, band=9).glmm.unmix(PURE, layout="tiled", checkpoint=tmp_path / "c", **how),
    ]
    assert error(exact, as_image(WEIGHTS)) < 0.03
    for other in others:
        for name in {"abundances", "abundance_std", "reconstruction", "rmse"} & set(exact):
            np.testing.assert_allclose(other[name], exact[name], atol=2e-3, err_msg=name)


def test_the_deviation_of_a_weighed_share_is_its_derivative():
    shares, factors = np.array([[0.2, 0, 1], [0.5, 0.4, 0], [0.3, 0.6, 0]]), np.array(SURFACES)
    moved = shares[:, :2] + 1e-6 * (np.eye(3)[:, :1] - shares[:, :2]) / (1 - shares[0, :2])
    slopes = (weighed(moved, factors) - weighed(shares[:, :2], factors))[0] / 1e-6
    found = weighed_std(np.ones((3, 3)), shares, factors)
    np.testing.assert_allclose(found[0, :2], slopes, rtol=1e-3)
    assert np.isfinite(found).all()


def test_a_material_that_no_sample_holds_is_named():
    two = WEIGHTS.where(WEIGHTS["endmember"] != "salt", 0)
    known = (two / two.sum("endmember")).where(KNOWN.notnull())
    with pytest.warns(xglmm.UnmixingWarning, match="mixture with 'salt'"):
        FINE.glmm.unmix(PURE, method="fcls", reference=known, **INTIMATE)


def test_a_reference_of_other_samples_is_doubted():
    with pytest.warns(xglmm.UnmixingWarning, match="miss those of the reference"):
        FINE.glmm.unmix(PURE, method="fcls", reference=KNOWN.roll(sample=3), **INTIMATE)


@pytest.mark.parametrize("method", ["glmm", "elmm", "plmm"])
def test_the_default_smoothing_suits_albedo(method):
    assert (
        error(as_image(SPECTRA).glmm.unmix(PURE, method=method, **INTIMATE), as_image(WEIGHTS))
        < 0.03
    )


@pytest.mark.filterwarnings("ignore::xglmm.UnmixingWarning")
@pytest.mark.parametrize("factor", [100, 1e4, 3, 1e-3])
def test_values_that_are_not_reflectance_are_refused(factor):
    with pytest.raises(ValueError, match="takes reflectance from 0 to 1"):
        (factor * SPECTRA).glmm.unmix(factor * PURE, method="fcls", **INTIMATE)


def test_a_model_refuses_them_too():
    model = SPECTRA.glmm.fit(PURE, method="fcls", **INTIMATE)
    with pytest.raises(ValueError, match="does not fit the units"):
        model.predict(100 * SPECTRA).compute()


def test_angles_are_checked():
    with pytest.raises(ValueError, match="are for mixing"):
        SPECTRA.glmm.unmix(PURE, incidence=40)
    with pytest.raises(ValueError, match="at most 89"):
        SPECTRA.glmm.unmix(PURE, emission=120, **INTIMATE)


def test_baschettis_powders(shared_data):
    data = xr.load_dataset(shared_data / "truth" / "baschetti.nc").isel(y=0).rename(x="sample")
    library = data["library"].drop_vars("member_class").rename(member="endmember")
    library, truth = library.assign_coords(endmember=data["member_class"].values), data["fractions"]
    how = {"method": "auto", **INTIMATE}
    assert error(data["cube"].glmm.unmix(library, **how), truth) < 0.12
    known = truth.where(truth["sample"] % 40 == 0)
    assert error(data["cube"].glmm.unmix(library, reference=known, **how), truth) < 0.03
