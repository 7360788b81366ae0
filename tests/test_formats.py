"""Stores that a release wrote must open in every later one. Add archives here; never change one.

Each holds result-2.zarr, result-3.zarr and a checkpoint of `ARGUMENTS` after two iterations.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xglmm

ARCHIVES = sorted(Path(__file__).with_name("formats").glob("*.zip"))
ARGUMENTS = {"lambda_m": 1, "lambda_a": 0.01, "lambda_psi": 0.01, "admm_tol": 1e-6, "tol": 0}


@pytest.fixture(params=ARCHIVES, ids=[archive.stem for archive in ARCHIVES])
def folder(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def from_scls(scene, **options):
    """The run that the archives hold, which started from plain SCLS."""
    inputs = scene["cube"], scene["endmembers"]
    start = xglmm.unmix(*inputs, method="scls")
    starts = {"initial_abundances": start["abundances"], "initial_scaling": start["scaling"]}
    return xglmm.unmix(*inputs, **starts, **options, **ARGUMENTS)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_result_opens_whole(folder, zarr_format):
    stored = xglmm.open_result(folder / f"result-{zarr_format}.zarr")
    scene = xr.load_dataset(folder / "scene.nc", engine="h5netcdf")
    fresh = from_scls(scene, max_iter=2)
    for name in ("abundances", "scaling", "rmse", "sam", "endmembers", "objective"):
        np.testing.assert_allclose(stored[name], fresh[name], atol=1e-4)
    assert stored.rio.crs == "EPSG:32633"
    assert list(stored["endmember"].values) == list(scene["endmember"].values)


def test_a_checkpoint_resumes(folder):
    scene = xr.load_dataset(folder / "scene.nc", engine="h5netcdf")
    inputs = scene["cube"], scene["endmembers"]
    with pytest.raises(ValueError, match="at iteration 2"):
        xglmm.unmix(*inputs, max_iter=1, checkpoint=folder / "checkpoint", **ARGUMENTS)
    resumed = xglmm.unmix(*inputs, max_iter=3, checkpoint=folder / "checkpoint", **ARGUMENTS)
    unbroken = from_scls(scene, max_iter=3)
    np.testing.assert_allclose(resumed["abundances"], unbroken["abundances"], atol=1e-4)
