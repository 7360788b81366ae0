"""The answer is that of the global problem, however the work is cut and wherever state lives."""

import functools
import gc

import dask
import numpy as np
import pytest

import xglmm
from tests.scenes import assert_same_abundances, random_scene, with_gaps
from xglmm.engine import plan as planner

SCENE = random_scene(23, 19, 24)
CUBE = with_gaps(SCENE["cube"])
RUNS = {
    "glmm": {},
    "periodic l1": {"boundary": "periodic", "norm": "l1"},
    "groups": {"band_groups": 5},
    **{method: {"method": method} for method in ("elmm", "plmm", "fcls", "scls", "bayes")},
}


def unmix(run, cube=CUBE, **options):
    return xglmm.unmix(
        cube, SCENE["endmembers"], **{"max_iter": 3, "tol": 0, **RUNS[run], **options}
    )


@functools.cache
def plain(run):
    return unmix(run).compute()


def assert_same(result, expected):
    assert_same_abundances(result, expected)
    for name in ("scaling", "local_endmembers", "reconstruction", "rmse", "sam"):
        np.testing.assert_allclose(result[name], expected[name], atol=1e-4, err_msg=name)
    np.testing.assert_allclose(result["objective"], expected["objective"], rtol=1e-4)


@pytest.fixture
def scratch(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path), "num_workers": 1}):
        yield tmp_path


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    "plan",
    [{"layout": "tiled"}, {"admm": "distributed"}, {"layout": "tiled", "admm": "distributed"}],
)
def test_every_plan(run, plan):
    assert_same(unmix(run, **plan), plain(run))


@pytest.mark.parametrize("run", ["glmm", "groups"])
def test_several_slabs(run, monkeypatch):
    monkeypatch.setattr(planner, "_SMALLEST_TASK", 1)
    with dask.config.set(num_workers=4):
        forecast = xglmm.plan(CUBE, SCENE["endmembers"], layout="fused", **RUNS[run])
        assert forecast.chunks["band"] <= 12
        assert_same(unmix(run, layout="fused"), plain(run))


@pytest.mark.parametrize("run", ["glmm", "plmm", "scls"])
@pytest.mark.parametrize("chunks", [{"y": 5, "x": 7}, {"band": 5}, {"y": (1, 20, 2), "band": 1}])
def test_any_input_chunks_and_order(run, chunks):
    cube = CUBE.transpose("x", "band", "y").chunk(chunks)
    with dask.config.set(scheduler="synchronous"):
        assert_same(unmix(run, cube), plain(run))


@pytest.mark.parametrize(
    ("run", "options"),
    [
        ("glmm", {"memory_limit": "450kB"}),
        ("glmm", {"memory_limit": "450kB", "layout": "tiled"}),
        ("elmm", {"memory_limit": "200kB"}),
        ("plmm", {"memory_limit": "200kB"}),
        ("bayes", {"memory_limit": "200kB"}),
        ("scls", {"memory_limit": "100kB", "layout": "tiled"}),
    ],
)
def test_state_on_disk(run, options, scratch):
    cube = CUBE.chunk({"y": 9, "x": 10, "band": 7})
    assert xglmm.plan(cube, SCENE["endmembers"], **RUNS[run], **options).scratch
    result = unmix(run, cube, **options)
    assert_same(result, plain(run))
    assert len(list(scratch.iterdir())) == 1
    del result
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_distributed_a_step_on_disk(scratch):
    options = {"max_iter": 1, "admm_tol": 1e-2}
    result = unmix("glmm", memory_limit="450kB", admm="distributed", **options)
    assert_same(result, unmix("glmm", **options))


def test_scratch_does_not_grow_with_the_iterations(scratch):
    def arrays_left(iterations):
        result = unmix("glmm", memory_limit="450kB", max_iter=iterations)
        count = len(list(scratch.glob("*/*")))
        del result
        gc.collect()
        return count

    assert arrays_left(6) == arrays_left(2)
