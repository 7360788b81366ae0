"""Whole runs against the literal transcriptions, in which the A step is cvxpy's."""

import numpy as np
import pytest

import xglmm
from tests import paper
from tests.scenes import random_scene, with_gaps

EXACT = {"max_iter": 3, "tol": 0, "admm_tol": 2e-7}
WEIGHTS = {"lambda_m": 0.7, "lambda_a": 0.02, "lambda_psi": 0.05}


def transcribed(scene, cube, groups=None, iterations=3, **settings):
    Psi = np.ones(cube.shape + scene["endmembers"].shape[1:])
    M0, A = scene["endmembers"].values, scene["abundances"].values
    return paper.glmm(cube.values.astype(float), M0, A, Psi, iterations, groups=groups, **settings)


def from_the_truth(scene, cube, **settings):
    starts = {"initial_abundances": scene["abundances"], "initial_scaling": 1}
    return xglmm.unmix(cube, scene["endmembers"], **starts, **EXACT | settings)


@pytest.mark.parametrize("norm", ["l21", "l1"])
@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("gaps", [False, True])
def test_glmm(norm, boundary, gaps):
    scene, settings = random_scene(), {**WEIGHTS, "norm": norm, "boundary": boundary}
    cube = with_gaps(scene["cube"]) if gaps else scene["cube"]
    A, Psi, J = transcribed(scene, cube, **settings)
    result, valid = from_the_truth(scene, cube, **settings), cube.notnull().any("band").values
    np.testing.assert_allclose(result["abundances"].values[valid], A[valid], atol=2e-5)
    np.testing.assert_allclose(result["scaling"].values[valid], Psi[valid], atol=2e-5)
    np.testing.assert_allclose(result["objective"], J, rtol=2e-5)

    M = paper.m_step(cube.values, A, scene["endmembers"].values * Psi, WEIGHTS["lambda_m"])
    mixed = np.einsum("yxlk,yxk->yxl", M, A)
    rmse = np.sqrt(np.nanmean((cube.values - mixed)[valid] ** 2, axis=-1))
    np.testing.assert_allclose(result["local_endmembers"].values[valid], M[valid], atol=2e-5)
    np.testing.assert_allclose(result["reconstruction"].values[valid], mixed[valid], atol=2e-5)
    np.testing.assert_allclose(result["rmse"].values[valid], rmse, atol=2e-6)


@pytest.mark.parametrize("lambda_a", [0, 0.001, 0.1, 3])
@pytest.mark.parametrize("admm", ["single", "distributed"])
@pytest.mark.filterwarnings("ignore:The maps come out flat|.* are flagged in `quality`")
def test_one_a_step_from_no_smoothing_to_a_flat_map(lambda_a, admm):
    scene = random_scene(seed=1)
    settings = {**WEIGHTS, "lambda_a": lambda_a, "norm": "l21", "boundary": "reflect"}
    A, _, _ = transcribed(scene, scene["cube"], iterations=1, **settings)
    result = from_the_truth(scene, scene["cube"], max_iter=1, admm=admm, **settings)
    np.testing.assert_allclose(result["abundances"], A, atol=2e-5)


def test_glmm_without_its_spatial_terms():
    scene = random_scene(seed=2)
    settings = {"lambda_m": 1, "lambda_a": 0, "lambda_psi": 0, "norm": "l21", "boundary": "reflect"}
    A, Psi, J = transcribed(scene, scene["cube"], **settings)
    result = from_the_truth(scene, scene["cube"], layout="tiled", **settings)
    np.testing.assert_allclose(result["abundances"], A, atol=2e-5)
    np.testing.assert_allclose(result["scaling"], Psi, atol=5e-5)
    np.testing.assert_allclose(result["objective"], J, rtol=1e-3)


@pytest.mark.parametrize("gaps", [False, True])
def test_elmm(gaps):
    scene, settings = random_scene(seed=3), {**WEIGHTS, "norm": "l21", "boundary": "periodic"}
    cube = with_gaps(scene["cube"]) if gaps else scene["cube"]
    A, Psi, J = transcribed(scene, cube, np.zeros(12), **settings)
    result = from_the_truth(scene, cube, method="elmm", **settings)
    valid = cube.notnull().any("band").values
    assert result["scaling"].dims == ("y", "x", "endmember")
    np.testing.assert_allclose(result["abundances"].values[valid], A[valid], atol=2e-5)
    np.testing.assert_allclose(result["scaling"].values[valid], Psi[valid][:, 0], atol=2e-5)
    np.testing.assert_allclose(result["objective"], J, rtol=2e-5)


def test_band_groups_follow_wavelength_when_the_bands_do_not():
    scene = random_scene(seed=4).isel(band=[0, 1, 7, 2, 3, 11, 4, 5, 6, 8, 9, 10])
    settings = {**WEIGHTS, "norm": "l21", "boundary": "reflect"}
    groups = np.digitize(scene["wavelength"], [1000, 1500])
    A, Psi, J = transcribed(scene, scene["cube"], groups, **settings)
    result = from_the_truth(scene, scene["cube"], band_groups=[400, 1000, 1500, 2400], **settings)
    assert result["scaling"].sizes == {"y": 7, "x": 6, "band_group": 3, "endmember": 3}
    np.testing.assert_allclose(result["abundances"], A, atol=2e-5)
    by_band = result["scaling"].isel(band_group=result["group_of_band"])
    np.testing.assert_allclose(by_band, Psi, atol=2e-5)
    np.testing.assert_allclose(result["objective"], J, rtol=2e-5)
    M = paper.m_step(scene["cube"].values, A, scene["endmembers"].values * Psi, WEIGHTS["lambda_m"])
    np.testing.assert_allclose(result["local_endmembers"], M, atol=2e-5)


@pytest.mark.parametrize(("noise", "boundary"), [(0.01, "reflect"), (0.3, "periodic")])
@pytest.mark.filterwarnings("ignore:The maps come out flat|.* are flagged in `quality`")
def test_plmm(noise, boundary):
    """With much noise, the bound M + dM ≥ 0 is active."""
    scene = random_scene(seed=5, noise=noise)
    cube, M0 = scene["cube"].values.astype(float), scene["endmembers"].values
    settings = {"alpha": 0.1, "beta": 0.5, "gamma": 0.8, "boundary": boundary}
    A, M, J = paper.plmm(cube, M0, scene["abundances"].values, 3, **settings)
    start = {"initial_abundances": scene["abundances"].values}
    result = xglmm.unmix(scene["cube"], M0, method="plmm", **start, **EXACT, **settings)
    np.testing.assert_allclose(result["abundances"], A, atol=2e-5)
    np.testing.assert_allclose(result["refined_endmembers"], M, atol=2e-5)
    np.testing.assert_allclose(result["objective"], J, rtol=2e-5)
    dM = paper.m_step(cube, A, M, settings["gamma"]) - M
    np.testing.assert_allclose(result["perturbation"], dM, atol=2e-5)
    np.testing.assert_array_equal(result["endmembers"], M0)
