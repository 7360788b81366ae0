"""A series grows a date at a time, and stays true to each."""

import time

import numpy as np
import pytest
import xarray as xr
from affine import Affine

import xglmm
from tests.windowed import CUBE, LIBRARY, cluster, dates, model_of, solving
from xglmm.cube.georeferencing import grid_mapping


@pytest.fixture
def add(tmp_path):
    def append(cube, method="fcls", **options):
        store = tmp_path / "out.zarr"
        return model_of(method).predict(cube, store=store, append_dim="time", **options)

    return append


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_late_dates_take_their_place(add, tmp_path, zarr_format):
    stack = dates(*range(1, 13)).assign_coords(scene=("time", list("abcdefghijkl")))
    stack[4, :6] = stack[9, 6:] = np.nan  # windows without data have no chunks to move
    for days in ([9, 4], [11], [0, 5, 10], [7, 1, 2, 3, 6, 8]):
        add(stack[days], "bayes", window=6, zarr_format=zarr_format)
    expected = model_of("bayes").predict(stack, window=6).compute()
    for found in (xglmm.open_result(tmp_path / "out.zarr"), xr.open_zarr(tmp_path / "out.zarr")):
        xr.testing.assert_allclose(found, expected[list(found.data_vars)])
        assert found.sel(time=slice("2024-01-03", "2024-01-05")).sizes["time"] == 3


def test_each_date_keeps_its_warnings(add):
    cloudy = dates(1).where(CUBE["x"] < CUBE["x"][5], 5 * CUBE)
    with pytest.warns(xglmm.UnmixingWarning, match="flagged"):
        add(cloudy)
    result = add(dates(2))
    assert result.attrs["warnings"].startswith("For time '2024-01-02': ")
    assert result.attrs["warning_kinds"] == "quality"


def test_each_date_keeps_its_source_and_coordinates(add, tmp_path):
    for day, labels in enumerate([{"platform": "2A", "site": 7}, {"platform": "2B", "site": 7}]):
        dates(day).assign_coords(labels).to_netcdf(tmp_path / f"{day}.nc", engine="h5netcdf")
        add(xglmm.open_cube(tmp_path / f"{day}.nc"))
    sun = xr.ones_like(CUBE[..., 0].reset_coords(drop=True))
    add(dates(2).assign_coords(site=7, cloud=("time", [0.5]), sun=sun))
    result = add(dates(3).assign_coords(site=7, sun=2 * sun))
    assert [name[-4:] for name in result["source"].values] == ["0.nc", "1.nc", "", ""]
    assert result["platform"].values.tolist() == ["2A", "2B", "", ""]
    np.testing.assert_array_equal(result["cloud"], [np.nan, np.nan, 0.5, np.nan])
    np.testing.assert_array_equal(result["sun"][2:, 0, 0], [1, 2])
    assert result["site"].dims == ()
    assert "source" not in result.attrs


@pytest.mark.parametrize(
    "change",
    [
        lambda cube: cube.assign_coords(wavelength=cube["wavelength"] + 0.05),
        lambda cube: cube.isel(band=slice(None, None, -1)),
        lambda cube: xr.concat(
            [cube[..., :1].assign_coords(wavelength=("band", [300])), cube], "band"
        ),
    ],
    ids=["shifted", "reversed", "among others"],
)
def test_a_date_that_the_model_takes_is_appended(add, change):
    add(dates(1), "glmm")
    found, expected = add(change(dates(2)), "glmm"), model_of("glmm").predict(dates(1, 2))
    xr.testing.assert_allclose(found["scaling"], expected["scaling"])


def unplaced(day):
    return dates(day).drop_vars(["y", "x", "spatial_ref"])


def rotated(day, east=4e5, degrees=20):
    cos, sin = 30 * np.cos(np.radians(degrees)), 30 * np.sin(np.radians(degrees))
    mapping = grid_mapping("EPSG:32633", Affine(cos, sin, east, sin, -cos, 5e6))
    return unplaced(day).assign_coords(spatial_ref=mapping)


def swath(day, north=10):
    row, column = np.indices(CUBE.shape[:2]) / 1000
    places = {"lat": north + row + column**2, "lon": 10 + column - row / 10}
    return unplaced(day).assign_coords({name: (("y", "x"), at) for name, at in places.items()})


@pytest.mark.parametrize(
    ("ground", "others"),
    [
        (
            dates,
            [
                dates(2).assign_coords(x=CUBE["x"] + 1),
                dates(2)[:, :4],
                unplaced(2),
                dates(2).rio.write_crs(32634),
            ],
        ),
        (rotated, [rotated(2, east=4.5e5), rotated(2, degrees=21), dates(2)]),
        (swath, [swath(2, north=10.001), unplaced(2)]),
    ],
)
def test_other_ground_is_refused(add, ground, others):
    add(ground(1))
    for other in others:
        with pytest.raises(ValueError, match="differs from the new dates in its grid"):
            add(other)
    assert add(ground(2)).sizes["time"] == 2


def test_what_else_is_refused(add):
    add(dates(1))
    for message, cube, options in [
        ("another model", dates(2), {"method": "scls"}),
        ("other variables.*'rmse'", dates(2), {"variables": "sam"}),
        ("more than once", dates(2, 2), {}),
        ("with a coordinate", dates(2).drop_vars("time"), {}),
    ]:
        with pytest.raises(ValueError, match=message):
            add(cube, **options)


def test_a_variable_that_the_user_adds_is_no_damage(add, tmp_path):
    add(dates(1))
    xr.Dataset({"ndvi": CUBE[..., 0].variable}).to_zarr(
        tmp_path / "out.zarr", mode="a", consolidated=False
    )
    with pytest.raises(ValueError, match=r"changed by other means.*xarray\.open_zarr"):
        xglmm.open_result(tmp_path / "out.zarr")


def test_a_lost_worker_costs_only_the_windows_that_it_was_at(tmp_path, monkeypatch):
    model, lost = xglmm.fit(CUBE, LIBRARY, method="fcls"), []

    with cluster(workers=1) as client, solving() as solved:

        def lose_the_worker(count=1):
            if len(solved) >= 20 and not lost:
                lost.extend(client.nthreads())
                client.sync(client.cluster.scheduler.remove_worker, lost[0], stimulus_id="lost")
                client.cluster.scale(2)

        monkeypatch.setattr("tqdm.std.tqdm.update", lambda _: lose_the_worker())
        chunked = CUBE.chunk(y=2, x=2)
        slow = chunked.map_blocks(lambda block: time.sleep(0.05) or block, template=chunked)
        result = model.predict(slow, store=tmp_path / "out.zarr", window=2)
        assert result["abundances"].notnull().all()
    assert lost
    assert len(solved) < 30 + 10
