import dask.array as da
import numpy as np
import pytest
import zarr

from tests.windowed import cluster
from xglmm.engine.tiling import Tiling
from xglmm.engine.windows import Source, cut_out, over_windows, strips_of
from xglmm.scheduler import Scheduler
from xglmm.storage.identity import Identity

VALUES = np.random.default_rng(0).random((2, 13, 11, 5), "f4")
BANDS, CHUNKS = np.array([4, 0, 1, 2]), (1, 4, 6, 2)
TILING = Tiling(VALUES.shape[:-1], (5, 4), halo=2, periodic=True)
POSITIONS = list(np.ndindex(TILING.grid))


@pytest.fixture
def stored(tmp_path):
    zarr.create_array(tmp_path / "cube.zarr", data=VALUES, chunks=CHUNKS)
    return da.from_zarr(str(tmp_path / "cube.zarr"))


def planes_of(array, skipped=()):
    return over_windows(
        "cut", lambda _, *planes: planes, TILING, [Source(array, (BANDS,))], skipped
    )


def assert_cuts(array):
    blocks = Scheduler.active().compute_blocks(planes_of(array), POSITIONS, lambda: None)
    for position, (planes,) in zip(POSITIONS, blocks, strict=True):
        expected = VALUES[position[0]][np.ix_(*TILING.window(position).read, BANDS)]
        np.testing.assert_array_equal(planes, expected.transpose(2, 0, 1))


def test_a_window_reads_a_stored_cube_itself(stored):
    assert len(planes_of(stored * 1).dask) == len(POSITIONS) + 1
    assert_cuts(stored * 1)


def test_a_cube_in_memory_is_an_input_of_the_tasks():
    array = da.from_array(VALUES, CHUNKS)
    assert array.name in planes_of(array).dask.layers
    assert_cuts(array)


def test_a_cube_may_be_partly_stored_and_partly_on_a_cluster(stored):
    with cluster():
        assert_cuts(da.concatenate([stored[:1], stored[1:].persist()]))


def test_a_skipped_slice_gets_no_pixels_and_each_window_is_counted(stored):
    heard = []
    blocks = planes_of(stored, skipped={(1,)})
    found = Scheduler(1, 2**30).compute_blocks(blocks, POSITIONS, lambda: heard.append(1))
    assert [len(planes) for planes in found] == [1] * 9 + [0] * 9
    assert len(heard) == 18


def test_the_checksum_follows_a_mask_in_memory(stored):
    def checksum(*pixel):
        mask = np.zeros((2, 13, 11, 1), bool)
        mask[pixel] = True
        masked = da.where(da.from_array(mask, CHUNKS, name=False), np.nan, stored)
        return Identity.of([]).digest([masked])

    assert checksum(0, 1, 1) == checksum(0, 1, 1) != checksum(1, 1, 1)


def test_strips_and_small_parts_are_cut_from_any_chunks():
    values = np.random.default_rng(0).random((2, 9, 11, 5), "f4")
    array, bands = da.from_array(values, (2, (1, 6, 2), 4, 2)), np.array([4, 0, 1, 2])
    strips = strips_of(Source(array[1], (bands,)), (4, 5))
    np.testing.assert_array_equal(strips, values[1][..., bands].transpose(2, 0, 1))
    parts = [np.s_[1, 0:8, 3:9], np.s_[0, 7:9, 10:11], np.s_[1, 2:3, 0:4]]
    for part, found in zip(parts, cut_out(array, parts, Scheduler(2, 2**30)), strict=True):
        np.testing.assert_array_equal(found, values[part])
