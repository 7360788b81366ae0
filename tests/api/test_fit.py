import dataclasses
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import threadpoolctl
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances
from tests.windowed import BRIEF, CUBE, LIBRARY, cluster, dates, model_of
from xglmm import UnmixingWarning

METHODS = ("glmm", "elmm", "plmm", "bayes", "scls", "fcls")


@pytest.mark.parametrize("method", METHODS)
def test_a_model_predicts_what_unmix_gives_and_pickles(method):
    expected = xglmm.unmix(CUBE, LIBRARY, method=method, **BRIEF)
    result = pickle.loads(pickle.dumps(model_of(method))).predict(CUBE)
    assert_same_abundances(result, expected)
    assert {n: a.dims for n, a in result.items()} == {n: a.dims for n, a in expected.items()}


def test_saved_models_give_the_same_in_another_process(tmp_path):
    CUBE.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    for method in METHODS:
        model_of(method).save(tmp_path / f"{method}.zarr")
    script = (
        "import numpy, xglmm; cube = xglmm.open_cube('cube.nc')\n"
        f"for m in {METHODS}: numpy.save(m, xglmm.open_model(m + '.zarr').predict(cube).abundances)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for method in METHODS:
        model, opened = model_of(method), xglmm.open_model(tmp_path / f"{method}.zarr")
        expected = model.predict(CUBE)
        np.testing.assert_array_equal(np.load(tmp_path / f"{method}.npy"), expected["abundances"])
        assert repr(opened) == repr(model)
        assert opened.predict(CUBE).attrs == expected.attrs


def test_a_model_says_what_it_is_and_does_not_change():
    model = CUBE.glmm.fit(LIBRARY, lambda_a=0.005, **BRIEF)
    for words in ("glmm", "'material 0'", "400 to 2400 nm", "lambda_a=0.005", "3 iterations"):
        assert words in repr(model)
    with pytest.raises(TypeError):
        model.settings["lambda_a"] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.endmembers = None


def test_a_model_does_not_follow_the_library_that_it_was_given():
    library = LIBRARY.copy(deep=True)
    model = xglmm.fit(CUBE, library, method="fcls")
    library[:] = 0.5
    xr.testing.assert_equal(model.predict(CUBE), model_of("fcls").predict(CUBE))


def test_a_count_is_extracted_once():
    model = xglmm.fit(CUBE, 3, method="fcls")
    np.testing.assert_array_equal(model.predict(CUBE[:4])["endmembers"], model.endmembers)


def test_each_function_names_the_one_that_takes_an_option():
    with pytest.raises(TypeError, match="store is an option of predict"):
        xglmm.fit(CUBE, LIBRARY, store="out.zarr")
    with pytest.raises(TypeError, match="lambda_a is an option of fit"):
        model_of("glmm").predict(CUBE, lambda_a=1)
    with pytest.raises(TypeError, match="Did you mean 'store'"):
        model_of("glmm").predict(CUBE, stor="out.zarr")
    with pytest.raises(ValueError, match="one number"):
        xglmm.fit(CUBE, LIBRARY, initial_scaling=np.ones((12, 10)))


@pytest.mark.parametrize("method", ["glmm", "bayes"])
def test_a_model_finds_its_bands_in_any_order_and_among_others(method):
    extra = CUBE.isel(band=[0]).assign_coords(wavelength=("band", [2500.0]))
    other = xr.concat([extra, CUBE.isel(band=slice(None, None, -1))], "band")
    result, expected = model_of(method).predict(other), model_of(method).predict(CUBE)
    np.testing.assert_array_equal(result["abundances"], expected["abundances"])
    for name in ("reconstruction", "scaling", "endmembers"):
        np.testing.assert_array_equal(result[name].isel(band=slice(None, 0, -1)), expected[name])
        assert result[name].isel(band=0).isnull().all()


def test_other_bands_are_refused():
    model, bare = model_of("fcls"), CUBE.drop_vars("wavelength")
    with pytest.raises(ValueError, match=r"bands: the cube lacks 1 of the 12 .*400 nm"):
        model.predict(CUBE[..., 1:])
    with pytest.raises(ValueError, match="bands: the cube lacks 12"):
        model.predict(CUBE.assign_coords(wavelength=CUBE["wavelength"] + 90))
    with pytest.raises(ValueError, match="cube has 11 bands and the model has 12"):
        model.predict(bare[..., 1:])
    with pytest.warns(UnmixingWarning, match="by position"):
        assert_same_abundances(model.predict(bare), model.predict(CUBE), 0)


@pytest.mark.parametrize("factor", [1e4, 100, 0.01])
def test_other_units_are_refused(factor, tmp_path):
    model = model_of("fcls")
    with pytest.raises(ValueError, match="units"):
        model.predict(CUBE * factor, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())
    for cube in (CUBE, CUBE[0, 0]):
        with pytest.raises(ValueError, match="units"):
            model.predict(cube * factor).compute()


def test_other_declared_units_are_refused_at_once():
    model = xglmm.fit(CUBE.assign_attrs(units="reflectance"), LIBRARY, method="fcls")
    model.predict(CUBE.assign_attrs(units="1"))
    with pytest.raises(ValueError, match=r"expects 'reflectance', and the cube is in 'W/m2'"):
        model.predict(CUBE.assign_attrs(units="W/m2"))


def by_unmix(cube):
    return xglmm.unmix(cube, LIBRARY, method="bayes", **BRIEF)["abundances"].compute()


def by_a_model(cube):
    return xglmm.fit(cube, LIBRARY, method="bayes", **BRIEF).predict(cube)["abundances"].compute()


def in_tasks(function):
    """By `dask.delayed`, and by `xarray.map_blocks`."""
    stack, like = dates(0, 0), xr.concat([by_unmix(dates(0))] * 2, "time").chunk(time=1)
    mapped = xr.map_blocks(function, stack.chunk(time=1), template=like)
    return *dask.compute(*(dask.delayed(function)(CUBE) for _ in range(2))), *mapped.compute()


@pytest.mark.parametrize("function", [by_unmix, by_a_model])
def test_a_run_may_be_a_task(function):
    with dask.config.set(num_workers=2):
        results = in_tasks(function)
    with cluster() as client:
        futures = client.map(function, [CUBE, CUBE.chunk(x=4), CUBE], pure=False)
        results += (*(future.result(timeout=120) for future in futures), *in_tasks(function))
    for result in results:
        np.testing.assert_allclose(result, results[0], atol=1e-4)


def test_threads_leave_blas_as_it_was():
    def run(method):
        xglmm.unmix(CUBE, LIBRARY, method=method, **BRIEF)

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(run, METHODS))
        assert threadpoolctl.threadpool_info() == before
