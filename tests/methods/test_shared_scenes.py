"""Accuracy on scenes with known abundances. The expected figures come with the scenes."""

import numpy as np
import pytest
import xarray as xr

import xglmm

SCENES = ("illumination", "wavelength", "physical", "jasper_mix")
FCLS = np.array([0.0980, 0.1038, 0.0575, 0.0668])
SCLS = np.array([0.0274, 0.1116, 0.0612, 0.0545])


@pytest.fixture(scope="module")
def errors(shared_data):
    scenes = [xr.load_dataset(shared_data / "scenes" / f"{name}.nc") for name in SCENES]

    def of(**options):
        results = (xglmm.unmix(scene["cube"], scene["endmembers"], **options) for scene in scenes)
        pairs = zip(results, scenes, strict=True)
        differences = [r["abundances"].values - s["abundances"].values for r, s in pairs]
        return np.array([np.sqrt(np.mean(difference**2)) for difference in differences])

    return of


def test_least_squares(errors):
    np.testing.assert_allclose(errors(method="fcls"), FCLS, atol=5e-5)
    np.testing.assert_allclose(errors(method="scls"), SCLS, atol=5e-5)


def test_glmm_at_the_authors_demo_settings(errors):
    weights = {"lambda_m": 1, "lambda_a": 0.01, "lambda_psi": 1e-6, "initial_scaling": 1}
    found = errors(**weights, norm="l1", boundary="periodic", max_iter=10, tol=0)
    np.testing.assert_allclose(found, [0.0625, 0.0990, 0.0313, 0.0429], rtol=0.03)


def test_glmm_with_no_settings(errors):
    found = errors()
    assert np.exp(np.log(found).mean()) <= 0.049
    assert (found <= 1.05 * SCLS).all()


def test_elmm_and_plmm_with_no_settings(errors):
    elmm = errors(method="elmm")
    assert elmm[0] <= 0.028
    assert (elmm <= 1.1 * FCLS).all()
    assert (errors(method="plmm") <= 1.1 * FCLS).all()


def test_bayes_with_no_settings(errors):
    found = errors(method="bayes")
    assert np.exp(np.log(found).mean()) <= 0.0273
    assert (found <= 1.05 * np.min([FCLS, SCLS, errors()], axis=0)).all()
