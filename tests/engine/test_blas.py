import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import xglmm
from tests.scenes import random_scene
from xglmm.engine.blas import single_threaded_blas
from xglmm.run.delivery import Delivery


def blas_threads():
    """But for one that was built without threads, as that which cvxpy loads."""
    pools = (pool for pool in threadpool_info() if pool.get("threading_layer") != "disabled")
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    """Set by a thread that ends, so that threadpoolctl heeds the others."""
    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limits.restore_original_limits)


def test_a_limit_of_the_callers_own_is_put_back():
    with threadpool_limits(3, "blas"):
        with single_threaded_blas():
            assert blas_threads() == {1}
        assert blas_threads() == {3}
    assert blas_threads() == {2}


def test_calls_that_overlap_leave_blas_as_they_found_it(monkeypatch):
    """The first to begin is the first to end, so the second begins with one thread."""
    scene, deliver, during = random_scene(), Delivery.deliver, []
    arrived, released = ([threading.Event(), threading.Event()] for _ in range(2))

    def wait_to_deliver(*arguments):
        turn = int(arrived[0].is_set())
        arrived[turn].set()
        assert released[turn].wait(120)
        during.append(blas_threads())
        return deliver(*arguments)

    monkeypatch.setattr(Delivery, "deliver", wait_to_deliver)
    with ThreadPoolExecutor(2) as pool:
        before, calls = blas_threads(), []
        for arrival in arrived:
            calls.append(
                pool.submit(xglmm.unmix, scene["cube"], scene["endmembers"], method="fcls")
            )
            assert arrival.wait(120)
        for release, call in zip(released, calls, strict=True):
            release.set()
            call.result()
        assert during == [{1}, {1}]
        assert blas_threads() == before == {2}
