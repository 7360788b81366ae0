"""Stores that a release wrote must open in every later one. Add archives here; never change one.

Each holds result-2.zarr, result-3.zarr and a checkpoint of `ARGUMENTS` after two iterations. From
version 2 there are also models, a store to append to, and the answers that they gave.
The archives of formats/make_archive.py have all of these for every method.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.formats import make_archive
from tests.literal_novelty import literal_novelty
from xglmm.view.describe_stored import verified

ARCHIVES = sorted(Path(__file__).with_name("formats").glob("version-*.zip"))
ARGUMENTS = {"lambda_m": 1, "lambda_a": 0.01, "lambda_psi": 0.01, "admm_tol": 1e-6, "tol": 0}
WITH_MODELS = pytest.mark.parametrize("folder", ARCHIVES[1:], indirect=True, ids=lambda a: a.stem)


@pytest.fixture(params=ARCHIVES, ids=[archive.stem for archive in ARCHIVES])
def folder(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def scene_in(folder):
    return xr.load_dataset(folder / "scene.nc", engine="h5netcdf", decode_coords="all")


def on_day(scene, day):
    return scene["cube"].expand_dims(time=[np.datetime64(f"2024-01-{day:02}", "ns")])


def from_scls(scene, **options):
    """The run that the archives hold, which started from plain SCLS."""
    inputs = scene["cube"], scene["endmembers"]
    start = xglmm.unmix(*inputs, method="scls")
    starts = {"initial_abundances": start["abundances"], "initial_scaling": start["scaling"]}
    return xglmm.unmix(*inputs, **starts, **options, **ARGUMENTS)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_result_opens_whole(folder, zarr_format):
    stored = xglmm.open_result(folder / f"result-{zarr_format}.zarr")
    scene = scene_in(folder)
    fresh = from_scls(scene, max_iter=2)
    for name in ("abundances", "scaling", "rmse", "sam", "endmembers", "objective"):
        np.testing.assert_allclose(stored[name], fresh[name], atol=1e-4)
    assert stored.rio.crs == "EPSG:32633"
    assert list(stored["endmember"].values) == list(scene["endmember"].values)


def test_a_checkpoint_resumes(folder):
    scene = scene_in(folder)
    inputs = scene["cube"], scene["endmembers"]
    with pytest.raises(ValueError, match="at iteration 2"):
        xglmm.unmix(*inputs, max_iter=1, checkpoint=folder / "checkpoint", **ARGUMENTS)
    resumed = xglmm.unmix(*inputs, max_iter=3, checkpoint=folder / "checkpoint", **ARGUMENTS)
    if (folder / "expected.npz").exists():
        unbroken = np.load(folder / "expected.npz")["resumed"]
    else:
        unbroken = from_scls(scene, max_iter=3)["abundances"]
    np.testing.assert_allclose(resumed["abundances"], unbroken, atol=1e-4)


def test_a_result_is_verified_and_replaced(folder):
    scene, store = scene_in(folder), folder / "result-2.zarr"
    is_checked = xglmm.open_result(store).attrs["xglmm_format_version"] > 1
    assert verified(store).startswith("Verified" if is_checked else "Every chunk can be read")
    fresh = xglmm.unmix(
        scene["cube"], scene["endmembers"], method="fcls", store=store, overwrite=True
    )
    xr.testing.assert_equal(xglmm.open_result(store)["abundances"], fresh["abundances"])
    assert not list(store.rglob(".zarray"))


@WITH_MODELS
def test_the_models_give_the_answers_that_they_gave(folder):
    cube, expected = scene_in(folder)["cube"], np.load(folder / "expected.npz")
    for method in sorted(set(expected) - {"resumed"}):
        found = xglmm.open_model(folder / f"model-{method}.zarr").predict(cube)["abundances"]
        np.testing.assert_allclose(found, expected[method], atol=1e-4, err_msg=method)


@WITH_MODELS
def test_dates_are_appended_to_a_result(folder):
    model, store = xglmm.open_model(folder / "model-glmm.zarr"), folder / "dates.zarr"
    model.predict(on_day(scene_in(folder), 2), store=store, variables=[], append_dim="time")
    expected = np.load(folder / "expected.npz")["glmm"]
    np.testing.assert_allclose(xglmm.open_result(store)["abundances"], [expected] * 2, atol=1e-4)


@pytest.fixture(
    scope="module", params=sorted(ARCHIVES[0].parent.glob("every-method-*")), ids=lambda a: a.name
)
def release(request, tmp_path_factory):
    """Its folder, its cube and library, and the answers that it gave."""
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(request.param, folder, filter="data")
    return folder, make_archive.inputs_in(folder), np.load(folder / "expected.npz")


@pytest.mark.parametrize("method", make_archive.METHODS)
def test_each_methods_result_opens_and_its_checkpoint_resumes(release, method):
    folder, inputs, expected = release
    stored = xglmm.open_result(folder / f"{method}.zarr")
    np.testing.assert_array_equal(stored["abundances"], expected[method])
    if method in make_archive.ITERATING:
        options = {"method": method, "max_iter": 3, "tol": 0}
        resumed = xglmm.unmix(*inputs, checkpoint=folder / f"{method}-state", **options)
        np.testing.assert_array_equal(resumed["objective"][:2], stored["objective"])
        np.testing.assert_allclose(resumed["abundances"], expected[f"{method}_resumed"], atol=1e-4)


@pytest.mark.parametrize("method", make_archive.METHODS)
def test_each_methods_model_gives_its_answer_and_its_store_takes_more_dates(release, method):
    folder, (cube, _), expected = release
    model, store = (
        xglmm.open_model(folder / f"{method}-model.zarr"),
        folder / f"{method}-dates.zarr",
    )
    found = model.predict(cube)
    for name in {"abundances", "abundance_std", "quality"} & set(found):
        np.testing.assert_allclose(found[name], expected[f"{method}_model_{name}"], atol=1e-4)
    # An archive's novelty holds the rounding of the processor that made it, magnified: its own
    # release misses it by 5e-4 on another. So it only shows that the formula is that release's.
    novelty = literal_novelty(folder / f"{method}-model.zarr", cube)
    np.testing.assert_allclose(novelty, expected[f"{method}_model_novelty"], atol=1e-3)
    np.testing.assert_allclose(found["novelty"], novelty, atol=1e-4)
    for day in (3, 1):
        series = model.predict(
            make_archive.on_day(cube, day), store=store, variables=[], append_dim="time"
        )
    assert series["time"].dt.day.values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(series["abundances"], [found["abundances"]] * 3, atol=1e-4)
