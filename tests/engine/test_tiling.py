import numpy as np
import pytest

from xglmm.engine.plan import Demand
from xglmm.engine.tiling import Tiling, window_bytes, window_size


@pytest.mark.parametrize("periodic", [False, True])
def test_the_windows_cover_each_pixel_once_and_read_its_neighbours(periodic):
    random = np.random.default_rng(0)
    for _ in range(40):
        shape, size = random.integers(1, 30, 2).tolist(), random.integers(1, 20, 2).tolist()
        halo = int(random.integers(8))
        tiling, covered = Tiling((2, *shape), tuple(size), halo, periodic), np.zeros((2, *shape))
        for position in np.ndindex(tiling.grid):
            window = tiling.window(position)
            covered[window.index][window.own] += 1
            axes = zip(window.own, window.read, window.inner, shape, tiling.read_shape, strict=True)
            for own, read, inner, length, most in axes:
                near = range(own.start - halo, own.stop + halo)
                wanted = {at % length for at in near if periodic or 0 <= at < length}
                assert sorted(read) == sorted(wanted)
                assert list(read[inner]) == list(range(own.start, own.stop))
                assert len(read) <= most
        assert (covered == 1).all()


MOSAIC = Demand(285, 10_000, 10_000, 4, (1,) * 285, spatial=True)


@pytest.mark.parametrize("memory", [2**27, 2**29, 2**33])
def test_a_window_fits_in_its_memory(memory):
    size = window_size(MOSAIC, 24, memory)
    assert window_bytes(MOSAIC, *Tiling((10_000, 10_000), size, 24).read_shape) <= memory


def test_plenty_of_memory_changes_no_window_and_too_little_gives_none():
    assert window_size(MOSAIC, 24, 2**30) == window_size(MOSAIC, 24, 2**36)
    assert window_size(MOSAIC, 24, 2**24) is None


def test_only_windows_without_a_halo_follow_the_chunks():
    demand = Demand(10, 5000, 5000, 4, (), spatial=False)
    assert all(side % 300 == 0 for side in window_size(demand, 0, 2**30, (300, 300)))
    assert window_size(demand, 8, 2**30, (300, 300)) == window_size(demand, 8, 2**30)
