"""On real processes, some of which get killed."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, wait

import xglmm
from tests.scenes import assert_same_abundances, random_scene, with_gaps
from xglmm.engine.admm import AStep
from xglmm.engine.plan import Demand, make_plan
from xglmm.engine.problem import Problem
from xglmm.engine.workspace import Workspace
from xglmm.methods import METHODS
from xglmm.scheduler import Scheduler
from xglmm.spectra.endmembers import Spectra
from xglmm.storage.location import Location

SCENE = random_scene(23, 19, 24)
CUBE = with_gaps(SCENE["cube"])
DOOMED_CLIENT = Path(__file__).with_name("doomed_client.py")


def unmix(cube=CUBE, **options):
    return xglmm.unmix(cube, SCENE["endmembers"], **{"max_iter": 6, "tol": 0, **options})


def on_threads(**options):
    with dask.config.set(scheduler="threads"):
        return unmix(**options).compute()


@pytest.fixture(scope="module")
def client():
    sizes = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GiB"}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**sizes, **local) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def before_each_a_step(monkeypatch):
    def install(action):
        step, iterations = AStep.__call__, iter(range(1, 1000))
        monkeypatch.setattr(AStep, "__call__", lambda *a: action(next(iterations)) or step(*a))

    return install


@pytest.fixture
def command(tmp_path):
    """Runs `xglmm unmix` into out.zarr, in a process that meets the mishap named."""
    CUBE.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    SCENE["endmembers"].to_netcdf(tmp_path / "library.nc", engine="h5netcdf")
    line = "unmix cube.nc out.zarr --endmembers library.nc --max-iter 6 --tol 0 --checkpoint state"

    def run(mishap, *options):
        arguments = [sys.executable, DOOMED_CLIENT, mishap, *line.split(), *options]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)

    return run


def saved_iterations(folder):
    return [path.parent.name for path in folder.glob("state/slice-0/iteration-*/zarr.json")]


def test_the_plan_reads_the_workers_limits(client):
    assert Scheduler.active() == Scheduler(2, int(0.6 * 2 * 2**30), client)
    mosaic = CUBE[0, 0].drop_vars(["y", "x"]).chunk().expand_dims(y=9000, x=9000)
    with pytest.raises(MemoryError, match=r"needs 4\.83 GiB for each thread; there is 1\.20 GiB"):
        xglmm.plan(mosaic, SCENE["endmembers"], layout="tiled")


@pytest.mark.parametrize("method", [method for method in METHODS if method != "cover"])
def test_every_method_gives_what_threads_do(client, method):
    # By default MESMA would leave most of these pixels without a model.
    options = {"method": method, "max_iter": 3} | ({"max_rmse": 1} if method == "mesma" else {})
    result, expected = unmix(CUBE.chunk({"y": 9, "band": 10}), **options), on_threads(**options)
    assert_same_abundances(result, expected)
    np.testing.assert_allclose(result["reconstruction"], expected["reconstruction"], atol=1e-4)


def test_the_distributed_a_step_matches_the_single_task(client):
    result = unmix(layout="tiled", admm="distributed", max_iter=2)
    expected = on_threads(admm="single", max_iter=2)
    assert_same_abundances(result, expected)
    np.testing.assert_array_equal(result["admm_iterations"], expected["admm_iterations"])


def test_the_graph_stays_bounded_without_a_checkpoint(client, before_each_a_step):
    counts = []

    def count(_):
        time.sleep(0.05)  # for the client's releases to reach the scheduler
        counts.append(len(client.cluster.scheduler.tasks))

    before_each_a_step(count)
    result = unmix(max_iter=16, checkpoint_every=4)
    assert max(counts[12:]) <= max(counts[4:8]) + 5 < 2 * max(counts[:4])
    assert_same_abundances(result, on_threads(max_iter=16))


def test_a_cube_on_one_worker_is_shared_out(client):
    workers = sorted(client.nthreads())
    source = client.persist(da.ones((24, 256, 256), np.float32), workers=workers[:1])
    plan = make_plan(Demand(24, 256, 256, 3, (1,) * 24, spatial=True), 2, 2**30)
    work = Workspace(plan, Scheduler.active())
    cube = Problem.load(source, Spectra(np.ones((24, 3))), work).cube
    for array in (cube, *work.cut_lineage(cube)):
        wait(array)
        holders = client.who_has(client.futures_of(array))
        assert len(holders) == 2
        assert all(home in holders[key] for home, key in zip(workers, sorted(holders), strict=True))


def test_a_path_that_the_workers_cannot_see_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "run", lambda *_, **__: {"far away": False})
    for argument in ("store", "checkpoint"):
        with pytest.raises(ValueError, match=f"workers cannot see .* Give {argument} a URL"):
            unmix(**{argument: tmp_path / argument})
    with pytest.warns(xglmm.UnmixingWarning, match="task graph grows"):
        unmix(max_iter=2, checkpoint_every=1)


@pytest.mark.parametrize("argument", ["store", "checkpoint"])
def test_a_missing_bucket_is_named(bucket_options, argument):
    with pytest.raises(OSError, match=f"s3://typo/out cannot be written.*bucket.*{argument}"):
        xglmm.unmix(CUBE, 3, storage_options=bucket_options, **{argument: "s3://typo/out"})


def test_the_workers_read_and_write_object_storage(client, bucket_options):
    remote = {"storage_options": bucket_options}
    CUBE.chunk(y=12).to_zarr("s3://bucket/cube.zarr", consolidated=False, **remote)
    cube = xglmm.open_cube("s3://bucket/cube.zarr", **remote)
    places = {"checkpoint": "s3://bucket/state", "store": "s3://bucket/cluster.zarr"}
    unmix(cube, max_iter=2, checkpoint_every=1, **places, **remote)
    stored = xglmm.open_result(places["store"], **remote)
    assert_same_abundances(stored, on_threads(max_iter=2))
    assert (Location.of(places["checkpoint"], bucket_options) / "slice-0").children() == [
        "iteration-2",
        "learnt",
        "zarr.json",
    ]
    said = str([stored.attrs, client.get_worker_logs(), client.get_scheduler_logs()])
    assert bucket_options["secret"] not in said


def test_a_client_killed_at_any_point_resumes(client, command, tmp_path):
    options = ["--checkpoint-every", "2", "--scheduler", client.scheduler.address]
    whole = {
        "mid-iteration": "iteration-2",
        "mid-checkpoint": "iteration-2",
        "mid-write": "iteration-6",
    }
    for mishap, iteration in whole.items():
        assert command(mishap, *options).returncode == -signal.SIGKILL
        assert saved_iterations(tmp_path) == [iteration]
        assert not (tmp_path / "out.zarr").exists()
    with pytest.raises(ValueError, match="incomplete"):
        xglmm.open_result(tmp_path / "out.zarr")

    unmix(checkpoint=tmp_path / "state", store=tmp_path / "out.zarr")
    stored = xglmm.open_result(tmp_path / "out.zarr")
    xr.testing.assert_allclose(stored, on_threads()[list(stored.data_vars)], atol=1e-6)
    assert not (tmp_path / "out.zarr.xglmm-partial").exists()


@pytest.mark.parametrize(
    ("mishap", "every", "iteration", "message"),
    [("ctrl-c", "100", 3, "Interrupted"), ("full-disk", "2", 2, "No room is left to write")],
)
def test_a_run_that_stops_leaves_a_usable_checkpoint(
    command, tmp_path, mishap, every, iteration, message
):
    ended = command(mishap, "--checkpoint-every", every)
    assert ended.returncode > 0
    (line,) = ended.stderr.strip().splitlines()
    assert message in line
    assert saved_iterations(tmp_path) == [f"iteration-{iteration}"]
    assert_same_abundances(on_threads(checkpoint=tmp_path / "state"), on_threads(), 1e-6)


def test_sigterm_saves_the_state_and_removes_the_scratch(command, tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    monkeypatch.setenv("DASK_NUM_WORKERS", "1")
    before = (tmp_path / "scratch").stat().st_mtime_ns
    ended = command("sigterm", "--checkpoint-every", "100", "--memory-limit", "450kB")
    assert (ended.returncode, ended.stderr.strip()) == (128 + signal.SIGTERM, "error: Interrupted.")
    assert saved_iterations(tmp_path) == ["iteration-3"]
    assert (tmp_path / "scratch").stat().st_mtime_ns > before
    assert not [*tmp_path.glob("scratch/*"), *tmp_path.glob("out.zarr*")]


@pytest.mark.parametrize("options", [{"layout": "tiled"}, {"checkpoint_every": 2}])
def test_a_killed_worker_changes_nothing(client, before_each_a_step, options):
    expected, killed = on_threads(), []

    def kill_the_fullest(iteration):
        if iteration == 4:
            held = client.has_what()
            worker = max(held, key=lambda address: len(held[address]))
            killed.append(client.run(os.getpid, workers=[worker])[worker])
            os.kill(killed[0], signal.SIGKILL)

    client.wait_for_workers(2)
    before_each_a_step(kill_the_fullest)
    result = unmix(**options)
    assert killed
    assert_same_abundances(result, expected, 1e-5)
    np.testing.assert_allclose(result["scaling"], expected["scaling"], atol=1e-5)
