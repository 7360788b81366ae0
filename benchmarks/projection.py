"""What the scheduler costs when 100 workers predict a mosaic, or 100 dates of a Sentinel-2 tile.

Real: the call of `predict` up to its commit, its graph, a scheduler in its own process, and 100
one-thread workers, which share another. Simulated: each window's read, solve and write are a short
wait. The time that the workers would need is projected from reading and solving one real window.
"""

import asyncio
import logging
import math
import multiprocessing
import threading
import time
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import wraps
from pathlib import Path
from unittest import mock

import dask
from distributed import Client, Scheduler, Worker
from measuring import repeated_scene, scene, seconds, table

import xglmm
from xglmm.engine import windows
from xglmm.io.cubes import zarr_store
from xglmm.run.windows import Windows

WORKERS, WAIT = 100, 0.1
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def serve_scheduler(addresses):
    async def serve():
        async with Scheduler(**LOCAL) as scheduler:
            addresses.put(scheduler.address)
            await scheduler.finished()

    dask.config.set({"distributed.worker.profile.enabled": False})
    logging.disable(logging.INFO)
    asyncio.run(serve())


def serve_workers(address, count):
    def wait(*_):
        time.sleep(WAIT)
        # As large as a real report.
        return {"flags": list(range(256)), "sums": [0.5] * 8}

    read, turn = zarr_store._read_window, threading.Semaphore(2)

    @wraps(read)  # so that it is pickled by that name
    def read_in_turn(*arguments):
        """The sample is really read, and a hundred chunks at once would not fit in memory."""
        with turn:
            return read(*arguments)

    async def serve():
        async with AsyncExitStack() as stack:
            for _ in range(count):
                worker = Worker(address, nthreads=1, memory_limit="8GiB", **LOCAL)
                await stack.enter_async_context(worker)
            await worker.finished()

    # They share a process, which their watching of themselves would keep busy.
    quiet = {"worker.profile.enabled": False, "admin.tick.interval": "1s"}
    quiet["admin.system-monitor.interval"] = "10s"
    quiet |= {f"worker.memory.{limit}": False for limit in ("target", "spill", "pause")}
    dask.config.set({f"distributed.{key}": value for key, value in quiet.items()})
    logging.disable(logging.INFO)
    windows._Job.run, zarr_store._read_window = wait, read_in_turn
    asyncio.run(serve())


@contextmanager
def waiting_cluster(count):
    spawn = multiprocessing.get_context("spawn")
    addresses = spawn.Queue()
    processes = [spawn.Process(target=serve_scheduler, args=(addresses,))]
    processes[0].start()
    try:
        address = addresses.get(timeout=300)
        processes.append(spawn.Process(target=serve_workers, args=(address, count)))
        processes[1].start()
        with Client(address) as client:
            client.wait_for_workers(count)
            yield client
    finally:
        for process in reversed(processes):
            process.kill()
            process.join()


class StoppedError(Exception):
    """There is nothing to commit."""


def dispatch(client, model, cube, store, side):
    """The windows, and the CPU seconds that the client and the scheduler spend on the run."""
    counts, solve = [], Windows._solve

    def without_commit(*arguments):
        counts.append(solve(*arguments).size)
        raise StoppedError

    before = time.process_time(), client.run_on_scheduler(time.process_time)
    with mock.patch.object(Windows, "_solve", without_commit), suppress(StoppedError):
        model.predict(cube, store=store, window=side)
    after = time.process_time(), client.run_on_scheduler(time.process_time)
    return counts[0], *(end - start for start, end in zip(before, after, strict=True))


def project(folder, shrink=1):
    cases = {
        "glmm": ((10_000 // shrink, 10_000 // shrink, 285), 250 // shrink, False),
        "bayes": ((100 // shrink, 10_980 // shrink, 10_980 // shrink, 10), 1098 // shrink, True),
    }
    runs, rows = [], []
    for method, (shape, chunk, packed) in cases.items():
        path, library = repeated_scene(folder, shape, chunk, packed)
        cube = xglmm.open_cube(path)
        model = xglmm.fit(scene(64, 64, shape[-1])[0], library, method=method)
        side = math.ceil(model.predict(cube).attrs["window"][0] / shrink)
        second = {dim: slice(side, 2 * side) for dim in ("y", "x")}
        maps = model.predict(cube, window=side)["abundances"]
        one = maps.isel(time=0, missing_dims="ignore", **second)
        runs.append((model, cube, side, seconds(one.compute, scheduler="sync")))
    with waiting_cluster(WORKERS // shrink) as client:
        for model, cube, side, each in runs:
            store = Path(folder, f"{model.method}.zarr")
            count, of_client, of_scheduler = dispatch(client, model, cube, store, side)
            needed = math.ceil(count / WORKERS) * each
            times = (f"{t:.1f}" for t in (each, needed, of_client, of_scheduler))
            shares = (f"{t / needed:.1%}" for t in (of_scheduler, of_scheduler + of_client))
            rows.append((" × ".join(map(str, cube.shape)), model.method, count, *times, *shares))
    header = ["cube", "method", "windows", "a window, s", "100 workers need, s", "client, s"]
    table([*header, "scheduler, s", "scheduler's share", "with the client's"], rows)
