import threading
import warnings
from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split
from distributed import Client

import xglmm
import xglmm.api.search
from xglmm import synthetic

GRID = {"lambda_a": [0, 0.003, 3], "lambda_m": [0.1, 10]}
SHORT = {"method": "elmm", "max_iter": 2, "tol": 0}


@pytest.fixture(scope="module")
def scene():
    return synthetic.dc0(synthetic.analytic_spectra(3, 20), shape=(8, 10), snr=20).compute()


@pytest.fixture(scope="module")
def search(scene):
    with dask.config.set(num_workers=3):
        return xglmm.grid_search(scene.cube, scene.endmembers, scene.abundances, GRID, **SHORT)


def error_of(result, scene):
    return np.sqrt(np.mean((result.abundances.values - scene.abundances.values) ** 2))


@pytest.mark.filterwarnings("ignore:The maps come out flat")
def test_each_cell_is_the_error_of_that_run(scene, search):
    assert search.rmse_a.dims == ("lambda_a", "lambda_m")
    for lambda_a in GRID["lambda_a"]:
        for lambda_m in GRID["lambda_m"]:
            weights = {"lambda_a": lambda_a, "lambda_m": lambda_m}
            result = xglmm.unmix(scene.cube, scene.endmembers, **weights, **SHORT)
            assert search.rmse_a.sel(weights) == pytest.approx(error_of(result, scene), rel=1e-5)


def test_best_repeats_the_least_error(scene, search):
    result = xglmm.unmix(scene.cube, scene.endmembers, **search.best)
    assert result.method == "elmm"
    assert error_of(result, scene) == pytest.approx(float(search.rmse_a.min()), rel=1e-5)
    assert search.rmse_a.min() < 0.9 * search.rmse_a.max()


def test_one_worker_thread_gives_the_same_with_a_task_for_each_candidate(scene, search):
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **local) as client:
        cube = scene.cube.copy(data=scene.cube.chunk(y=4).data).persist()
        found = xglmm.grid_search(cube, scene.endmembers, scene.abundances, GRID, **SHORT)
        log = client.cluster.scheduler.transition_log
        tasks = Counter(key_split(step.key) for step in log if step.finish == "memory")
    xr.testing.assert_allclose(found, search, rtol=1e-5)
    assert tasks.pop("score") == search.rmse_a.size
    # The others make the inputs. A run that left its thread would add some for each candidate.
    assert max(tasks.values()) < search.rmse_a.size, tasks


def test_candidates_run_at_the_same_time(scene, monkeypatch):
    both = threading.Barrier(2, timeout=30)

    def meeting(*arguments, **options):
        both.wait()
        return xglmm.unmix(*arguments, **options)

    monkeypatch.setattr(xglmm.api.search, "unmix", meeting)
    grid = {"method": ["fcls", "scls"]}
    with dask.config.set(num_workers=2):
        found = xglmm.grid_search(scene.cube, scene.endmembers, scene.abundances, grid)
    assert found.method.values.tolist() == ["fcls", "scls"]
    assert found.converged.all()


def test_convergence_is_a_variable_and_other_warnings_come_once(scene):
    grid = {"tol": [1e-12, 10]}
    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = list(warnings.filters)
        found = xglmm.grid_search(
            scene.cube * 1e4, scene.endmembers * 1e4, scene.abundances, grid, max_iter=2, lambda_a=1
        )
        assert warnings.filters == filters
    assert found.converged.values.tolist() == [False, True]
    assert found.iterations.values.tolist() == [2, 1]
    assert ["need rescaling" in str(one.message) for one in caught] == [True]


def test_a_warning_that_only_some_candidates_draw_is_not_repeated(scene):
    with pytest.warns(xglmm.UnmixingWarning, match="flat"):
        xglmm.grid_search(
            scene.cube, scene.endmembers, scene.abundances, {"lambda_a": [3]}, **SHORT
        )
    with warnings.catch_warnings(action="error"):
        grid = {"lambda_a": [3, 0]}
        xglmm.grid_search(scene.cube, scene.endmembers, scene.abundances, grid, **SHORT)


def test_values_of_mixed_kinds_are_labelled_as_text(scene):
    edges = [400, 1000, 2500]
    found = xglmm.grid_search(
        scene.cube, scene.endmembers, scene.abundances, {"band_groups": [None, 2, edges]}, tol=10
    )
    assert found.band_groups.values.tolist() == ["None", "2", "[400, 1000, 2500]"]
    assert found.best["band_groups"] == [None, 2, edges][found.rmse_a.values.argmin()]


def test_the_truth_is_paired_by_label_or_else_by_position(scene):
    def error(cube, endmembers, truth):
        return xglmm.grid_search(cube, endmembers, truth, {"method": ["fcls"]}).rmse_a.item()

    result = xglmm.unmix(scene.cube, scene.endmembers, method="fcls")
    expected = pytest.approx(error_of(result, scene), rel=1e-5)
    renamed = scene.rename(y="line", x="sample")
    shuffled = renamed.abundances.isel(endmember=[2, 0, 1]).transpose("endmember", "sample", "line")
    assert error(renamed.cube, scene.endmembers, shuffled) == expected
    assert error(scene.cube, scene.endmembers.values, scene.abundances) == expected
    assert error(scene.cube, scene.endmembers, scene.abundances.values) == expected

    top = {"y": slice(3)}
    partly_known = scene.abundances.where(scene.y < 3)
    expected = pytest.approx(error_of(result[top], scene[top]), rel=1e-5)
    assert error(scene.cube, scene.endmembers, partly_known) == expected


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(xglmm.api.search, "unmix", lambda *_, **__: pytest.fail("a candidate ran"))


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("grid", "options", "error", "message"),
    [
        ([0.1], {}, TypeError, "must be a dict"),
        ({}, {}, ValueError, "grid is empty"),
        ({1: [1]}, {}, TypeError, "names of options"),
        ({"lambda_a": 0.1}, {}, TypeError, "list of the values"),
        ({"method": "glmm"}, {}, TypeError, "list of the values"),
        ({"lambda_a": []}, {}, ValueError, "at least one value"),
        ({"lambda_a": np.array([1, 2, 1])}, {}, ValueError, "holds 1 twice"),
        ({"lamda_a": [1]}, {}, TypeError, "Did you mean 'lambda_a'"),
        ({"lambda_a": [1, -1]}, {}, ValueError, "lambda_a must be a number, 0 or more"),
        ({"band_groups": [2, 500]}, {}, ValueError, "band_groups"),
        ({"method": ["glmm", "plmm"]}, {"lambda_m": 1}, ValueError, "has no lambda_m"),
        ({"lambda_a": [1]}, {"lambda_a": 1}, ValueError, "both in grid"),
        ({"lambda_a": [1]}, {"store": "out.zarr"}, ValueError, "takes no store"),
        ({"mask": [None]}, {}, ValueError, "cannot be searched"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(scene, grid, options, error, message):
    with pytest.raises(error, match=message):
        xglmm.grid_search(scene.cube, scene.endmembers, scene.abundances, grid, **options)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda truth: truth[1:], "has 7 along 'y'"),
        (lambda truth: truth[0], "must have the dimensions"),
        (lambda truth: truth.assign_coords(endmember=list("abc")), "labels of abundances"),
        (lambda truth: truth * 100, "fractions from 0 to 1"),
        (lambda truth: truth * np.nan, "NaN everywhere"),
    ],
)
def test_a_bad_truth_is_refused_before_any_work(scene, spoil, message):
    with pytest.raises(ValueError, match=message):
        xglmm.grid_search(scene.cube, scene.endmembers, spoil(scene.abundances), {"tol": [1]})


@pytest.mark.usefixtures("no_work")
def test_a_count_and_a_cube_beyond_memory_are_refused(scene):
    with pytest.raises(TypeError, match="not a count"):
        xglmm.grid_search(scene.cube, 3, scene.abundances, GRID)
    large = synthetic.dc0(shape=(2000, 2000))
    with pytest.raises(MemoryError, match="Search a part of it"):
        xglmm.grid_search(
            large.cube, large.endmembers, large.abundances, {"method": ["fcls"]}, memory_limit="1GB"
        )
