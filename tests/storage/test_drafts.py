"""Results that are written by windows, resumed, and appended to."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.stores import CHUNKS, claimed, dated, in_windows, put, windows
from xglmm.storage.draft import Draft
from xglmm.storage.location import Location


@pytest.fixture
def place(tmp_path):
    return Location.of(tmp_path / "out.zarr")


def assert_stored(place, expected):
    for stored in (xglmm.open_result(place.url), xr.open_zarr(place.url)):
        xr.testing.assert_equal(stored.drop_dims("iteration"), expected)
        assert stored["quality"].dtype == np.uint8


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_windows_make_the_result(place, zarr_format, tmp_path):
    result = dated(1, 2)
    returned = in_windows(place, result, zarr_format=zarr_format)
    assert_stored(place, result)
    assert returned["objective"].shape == (2, 2)
    assert returned.attrs["converged"] == 1
    assert not (tmp_path / "out.zarr/abundances/c/0/0/0").exists()  # the window without data
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]


def stop_after(count, place, result, append_dim=None):
    with claimed(place, append=bool(append_dim)) as store:
        draft = Draft(store, result, CHUNKS, "run 1", append_dim)
        writer = pickle.loads(pickle.dumps(draft.writer))
        for key, region in list(windows(result).items())[:count]:
            put(writer, result, key, region)
        with pytest.raises(OSError, match="no finished window covers"):
            draft.commit()


def reopened(place, result, run):
    with claimed(place) as store:
        return store.windows(), Draft(store, result, CHUNKS, run).done


def test_only_the_same_run_resumes_a_draft(place, tmp_path):
    result = dated(1, 2)
    stop_after(3, place, result)
    with pytest.raises(ValueError, match="incomplete"):
        xglmm.open_result(place.url)
    tiles, done = reopened(place, result, "run 1")
    assert tiles == {"y": 4, "x": 8}
    assert done == {key: {"seen": key} for key in list(windows(result))[:3]}
    assert reopened(place, result, "run 2")[1] == {}
    stop_after(3, place, result)
    assert reopened(place, dated(1, 3), "run 1")[1] == {}
    assert not list(tmp_path.iterdir())


def test_a_window_that_has_lost_a_chunk_is_done_again(place, tmp_path):
    result = dated(1, 2)
    stop_after(3, place, result)
    next(tmp_path.glob("*/draft-*/group/abundances/c/0/1/0/0")).write_bytes(b"")
    assert len(reopened(place, result, "run 1")[1]) == 2
    in_windows(place, result)
    assert_stored(place, result)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_dates_are_appended(place, zarr_format):
    first = in_windows(place, dated(1, 2), "time", zarr_format)
    opened = xglmm.open_result(place.url)
    last = in_windows(place, dated(3.5), "time", iterations=3)
    assert_stored(place, dated(1, 2, 3.5))
    np.testing.assert_array_equal(last["objective"], [[1, 1, np.nan], [1, 1, np.nan], [1, 1, 1]])
    assert last.rio.crs == "EPSG:32633"
    assert first["objective"].shape == (2, 2)
    xr.testing.assert_equal(opened["abundances"], dated(1, 2)["abundances"])


def test_an_abandoned_append_leaves_no_trace(place):
    in_windows(place, dated(1), "time")
    stop_after(3, place, dated(2, 3).fillna(7), append_dim="time")
    assert_stored(place, dated(1))
    in_windows(place, dated(4), "time")
    assert_stored(place, dated(1, 4))


def test_what_does_not_fit_is_not_appended(place):
    in_windows(place, dated(1, 2), "time")
    new = dated(3)
    for cause, other in [
        ("dimension 'endmember'", new.assign_coords(endmember=["soil", "rock"])),
        ("its time is datetime64", new.assign_coords(time=["June"])),
        ("holds time '2024-01-03 00:00:00' already", dated(2, 3)),
    ]:
        with pytest.raises(ValueError, match=cause):
            in_windows(place, other, "time")
    assert_stored(place, dated(1, 2))


def test_a_window_must_be_whole(place):
    result = dated(1)
    with claimed(place) as store:
        draft = Draft(store, result, CHUNKS, "run")
        with pytest.raises(ValueError, match="part of a chunk"):
            put(draft.writer, result, "a", {"y": slice(4, 5)})
        with pytest.raises(ValueError, match="came without abundances"):
            draft.writer.put("a", {}, [("quality", result["quality"].values)], None)
    with pytest.raises(OSError, match="Another run may have taken"):
        put(draft.writer, result, "late", {})
