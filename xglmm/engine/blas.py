"""Dask's threads have the cores already, so BLAS gets one thread while xglmm works."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: Any = None
_users = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    with _for_the_process():
        # Some libraries keep their limit for each thread, so it is set again in this one.
        left = [pool["filepath"] for pool in _controller().info() if pool["num_threads"] != 1]
        with _controller().select(filepath=left).limit(limits=1):
            yield


@contextmanager
def _for_the_process() -> Iterator[None]:
    """The first to come sets the limit, and the last to go lifts it."""
    global _limits, _users
    with _lock:
        if not _users:
            _limits = _in_temporary_thread(lambda: _controller().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _in_temporary_thread(_limits.restore_original_limits)


def _in_temporary_thread(function: Callable[[], Any]) -> Any:
    """While a thread that has set OpenBLAS's limit lives, threadpoolctl ignores all others."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
