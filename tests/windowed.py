"""What the tests of fitting and predicting share."""

from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster

import xglmm
from tests.scenes import georeferenced, random_scene
from xglmm.run import window_task

SCENE = random_scene(12, 10)
CUBE, LIBRARY = georeferenced(SCENE["cube"]), SCENE["endmembers"]
BRIEF = {"max_iter": 3, "tol": 0}


@cache
def model_of(method):
    return xglmm.fit(CUBE, LIBRARY, method=method, **BRIEF)


def dates(*days):
    """A stack in which a day of 2024 always has the same pixels."""
    cubes = [CUBE.roll(x=day) for day in days]
    times = pd.Timestamp("2024") + pd.to_timedelta(list(days), "D")
    return xr.concat(cubes, pd.Index(times, name="time"))


def counted(cube, chunks):
    """The cube on Dask, and a list that gains the position of each chunk that is read."""
    reads, lazy = [], cube.variable.chunk(chunks).data

    def read(block, block_id):
        reads.append(block_id)
        return block

    return cube.copy(data=lazy.map_blocks(read, meta=np.empty((0,) * cube.ndim, "f4"))), reads


class KilledError(Exception):
    pass


@contextmanager
def solving(at_most=None):
    """Yields a list that gains each solved window's shape. The run dies after `at_most`."""
    solved, solve = [], window_task.solve_window

    def watched(fitted, cube, initial):
        if len(solved) == at_most:
            raise KilledError
        solved.append(cube.shape[1:])
        return solve(fitted, cube, initial)

    with mock.patch.object(window_task, "solve_window", watched):
        yield solved


@contextmanager
def cluster(workers=2):
    """One-thread workers in this process, which talk over TCP and so pickle all that they send."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    sizes = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": 0}
    with LocalCluster(processes=False, **sizes, **local) as running, Client(running) as client:
        yield client
