import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances, random_scene
from tests.windowed import CUBE, LIBRARY, KilledError, cluster, counted, dates, model_of, solving


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(num_workers=1):
        yield


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def test_a_lazy_result_reads_only_the_windows_that_are_asked_for():
    model = model_of("fcls")
    cube, reads = counted(dates(0, 1), {"time": 1, "y": 4, "x": 5})
    result = model.predict(cube, window=4, mask=cube.isnull().any("band"))
    repr(result)
    assert reads == []
    with solving() as solved:
        corner = result.isel(time=1, y=slice(3), x=slice(3)).compute()
    assert (set(reads), solved) == ({(1, 0, 0, 0)}, [(4, 4)])
    assert_same_abundances(corner, model.predict(dates(1)[0, :3, :3]), 1e-6)


def test_the_corner_of_a_huge_cube_takes_one_window():
    values = da.broadcast_to(
        da.from_array(CUBE.values[0, 0]), (50_000, 50_000, 12), (2000, 2000, 12)
    )
    cube = xr.DataArray(values, {"wavelength": CUBE["wavelength"]}, ("y", "x", "band"))
    with solving() as solved:
        corner = model_of("glmm").predict(cube, window=200)["abundances"][:100, :100].values
    assert len(solved) == 1
    np.testing.assert_allclose(corner.sum(axis=-1), 1, atol=1e-5)


def test_a_lazy_result_is_an_ordinary_dataset(store):
    model, stack = model_of("glmm"), dates(0, 9, 40)
    with cluster(1):
        result = model.predict(stack, window=8)
    each = [model.predict(date)["abundances"] for date in stack]
    monthly = result["abundances"].resample(time="MS").mean()
    np.testing.assert_allclose(monthly, [(each[0] + each[1]) / 2, each[2]], atol=1e-6)
    with solving() as solved:
        result.to_zarr(store, consolidated=False)
    assert len(solved) == 3 * 4
    written = xr.open_zarr(store, consolidated=False)
    np.testing.assert_allclose(written["abundances"], each, atol=1e-6)
    assert written.rio.crs == CUBE.rio.crs


def test_a_result_in_windows_outlives_its_cluster(store):
    with cluster(1):
        stored = model_of("glmm").predict(CUBE, store=store)
        eager = xglmm.unmix(CUBE, LIBRARY, layout="windows", max_iter=3, tol=0)
    for name in ("abundances", "scaling", "reconstruction"):
        np.testing.assert_array_equal(stored[name], eager[name])


def test_an_empty_window_is_neither_solved_nor_written(store):
    mask = np.zeros((12, 10), bool)
    mask[:6] = True
    with solving() as solved:
        result = model_of("glmm").predict(CUBE, mask=mask, window=6, store=store)
    assert len(solved) == 2
    assert not (store / "abundances" / "c" / "0").exists()
    np.testing.assert_array_equal(result["abundances"].isnull().all("endmember"), mask)
    np.testing.assert_array_equal(result["quality"] == 1, mask)


def test_a_small_cube_is_read_once_and_not_kept(tmp_path):
    cube, reads = counted(CUBE, {"y": 6})
    xglmm.unmix(cube, LIBRARY, method="fcls", store=tmp_path / "a.zarr")
    assert len(reads) == 2
    result = model_of("fcls").predict(cube, store=tmp_path / "b.zarr")
    assert len(reads) == 4
    result["reconstruction"].compute()
    assert len(reads) == 6


def cut_short(predict, cube, **options):
    with solving(at_most=2), pytest.raises(KilledError):
        predict(cube, **options)


def test_the_same_call_does_only_the_missing_windows(store, capsys):
    model, options = model_of("glmm"), {"store": store, "window": 6}
    cut_short(model.predict, dates(0, 1), **options)
    with pytest.raises(ValueError, match="incomplete"):
        xglmm.open_result(store)
    with solving() as solved:
        model.predict(dates(0, 1), progress=True, **options)
    assert len(solved) == 6
    bar = capsys.readouterr().err
    assert "2/8" in bar
    assert "8/8" in bar
    assert_same_abundances(xglmm.open_result(store), model.predict(dates(0, 1), window=6), 0)


@pytest.mark.parametrize("options", [{"window": 6}, {}], ids=["windows", "slices"])
def test_unmix_resumes_too(options, store):
    def unmix(cube, **more):
        return xglmm.unmix(cube, LIBRARY, max_iter=3, tol=0, **options, **more)

    cut_short(unmix, dates(0, 1, 2), store=store)
    with solving() as solved:
        unmix(dates(0, 1, 2), store=store)
    assert len(solved) == (10 if options else 1)
    resumed, unbroken = xglmm.open_result(store), unmix(dates(0, 1, 2))
    for name in ("abundances", "objective"):
        np.testing.assert_array_equal(resumed[name], unbroken[name])


@pytest.mark.parametrize("change", ["model", "pixel", "mask"])
def test_another_run_is_not_resumed(change, store, monkeypatch):
    # The sample is then a small part of the scene, as it is of a real one.
    monkeypatch.setattr("xglmm.cube.sampling._SIDE_WITH_FEW_BANDS", 1)
    cube, mask = random_scene(40, 40)["cube"], np.zeros((40, 40), bool)
    model, options = model_of("fcls"), {"store": store, "window": 20, "mask": mask}
    cut_short(model.predict, cube, **options)
    model = model_of("scls") if change == "model" else model
    cube[::20, ::20] *= 0.7 if change == "pixel" else 1
    mask[::20, ::20] = change == "mask"
    assert_same_abundances(model.predict(cube, **options), model.predict(cube, mask=mask), 1e-6)


def test_a_run_cut_short_keeps_its_windows_unless_they_are_unwanted(store):
    model, cube = model_of("fcls"), random_scene(64, 64)["cube"]
    for options, side in (({}, 24), ({"window": 32}, 32), ({"memory_limit": "100kB"}, 16)):
        cut_short(model.predict, cube, store=store, window=24, overwrite=True)
        assert model.predict(cube, store=store, overwrite=True, **options).window[0] <= side
        assert options or xglmm.open_result(store).window == [24, 24]


@pytest.mark.parametrize("method", ["glmm", "bayes"])
def test_dates_are_appended(method, store, tmp_path):
    model, options = model_of(method), {"store": store, "append_dim": "time"}
    model.predict(dates(0), window=6, **options)
    model.save(tmp_path / "model.zarr")
    model = xglmm.open_model(tmp_path / "model.zarr")
    cut_short(model.predict, dates(1, 2), **options)
    assert xglmm.open_result(store).sizes["time"] == 1
    with solving() as solved:
        model.predict(dates(1, 2), **options)
    assert len(solved) == 6
    result = model.predict(dates(5)[0], **options)
    expected = model.predict(dates(0, 1, 2, 5), window=6).compute()
    xr.testing.assert_equal(result, expected[list(result)])


def test_dates_are_appended_to_what_unmix_stored_in_windows(store):
    options = {"max_iter": 3, "tol": 0}
    xglmm.unmix(dates(0, 1), LIBRARY, layout="windows", store=store, **options)
    model = xglmm.fit(dates(0, 1), LIBRARY, **options)
    result = model.predict(dates(2), store=store, append_dim="time")
    assert_same_abundances(result, model.predict(dates(0, 1, 2)), 0)


def test_what_cannot_be_appended_leaves_the_store_as_it_was(store):
    model, options = model_of("fcls"), {"store": store, "append_dim": "time"}
    before = model.predict(dates(0, 1), store=store).compute()
    with pytest.raises(ValueError, match="another model"):
        model_of("scls").predict(dates(2), **options)
    for cube, message in (
        (dates(1, 2), "holds time '2024-01-02.*already"),
        (dates(2).assign_coords(x=CUBE["x"] + 30), "grid"),
        (dates(2)[:, 1:], "grid"),
        (CUBE, "needs that dimension"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict(cube, **options)
    with pytest.raises(ValueError, match="adds to a store"):
        model.predict(dates(2), append_dim="time")
    with pytest.raises(ValueError, match="Leave one out"):
        model.predict(dates(2), overwrite=True, **options)
    with pytest.raises(FileExistsError):
        model.predict(dates(2), store=store)
    assert_same_abundances(xglmm.open_result(store), before, 0)


def test_predict_writes_a_geotiff(tmp_path):
    result = model_of("glmm").predict(CUBE, store=tmp_path / "out.tif", window=6)
    np.testing.assert_array_equal(xglmm.open_cube(tmp_path / "out.tif"), result["abundances"])
