import numpy as np
import pytest
import xarray as xr

from tests.windowed import counted
from xglmm.cube import sampling
from xglmm.cube.scene import Scene
from xglmm.scheduler import Scheduler
from xglmm.spectra.pixels import has_data

CUBE = xr.DataArray(
    np.random.default_rng(0).random((2, 40, 50, 3), "f4"), dims=("t", *"yx", "band")
)


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """Eight patches of 4 × 4."""
    monkeypatch.setattr(sampling, "_PATCHES", 8)
    monkeypatch.setattr(sampling, "_SIDE_WITH_FEW_BANDS", 4)


def drawn(cube, seed=0):
    sample = sampling.draw_sample(Scene.of(cube, None, None, None), Scheduler(1, 2**30), seed)
    expected = cube.values.reshape(-1, 3)[sample.places[has_data(sample.image)]]
    np.testing.assert_array_equal(sample.image[:, has_data(sample.image)].T, expected)
    return sample


def test_it_follows_the_seed_and_not_the_chunks():
    sample = drawn(CUBE)
    assert drawn(CUBE.chunk(y=7, x=13, band=2)).digest() == sample.digest()
    assert drawn(CUBE, seed=1).digest() != sample.digest()
    assert set(sample.places[has_data(sample.image)] // 2000) == {0, 1}
    assert has_data(sample.image).sum() / sample.share == pytest.approx(4000, rel=0.15)


def test_it_reads_only_the_chunks_of_its_patches():
    cube, reads = counted(CUBE, {"t": 1, "y": 4, "x": 4})
    sampling.draw_sample(Scene.of(cube, None, None, None), Scheduler(1, 2**30), 0)
    assert len(reads) == 8


def test_a_small_scene_is_taken_whole():
    small = CUBE[0, :9, :11]
    np.testing.assert_array_equal(drawn(small).image, small.transpose("band", ...))


def test_the_only_data_of_an_empty_scene_is_found():
    cube = xr.full_like(CUBE, np.nan)
    assert not has_data(drawn(cube).image).any()
    cube[1, 37, 22:25] = CUBE[1, 37, 22:25]
    assert has_data(drawn(cube.chunk(y=9)).image).sum() == 3


def test_separate_samples_are_chosen_whatever_their_order():
    points = xr.DataArray(CUBE.values.reshape(-1, 3), dims=("point", "band"))
    shuffled = points[np.random.default_rng(0).permutation(4000)].chunk(point=300)
    assert drawn(points).digest() == drawn(shuffled).digest()
    assert has_data(drawn(points).image).sum() == 128
    assert len(drawn(points).neighbours) == 0
