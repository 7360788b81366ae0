"""Units and offsets are checked for each date, by every route."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xglmm
from tests.multispectral_files import SENTINEL_2, library, spectra
from tests.windowed import cluster
from xglmm import UnmixingWarning
from xglmm._messages import recording_warnings

SHARES = np.random.default_rng(0).dirichlet([1, 1, 1], (48, 48))
LAND = SHARES @ spectra(SENTINEL_2.values()).T
LIGHT = np.random.default_rng(1).uniform(0.85, 1.15, (48, 48, 1))
CLOUD = LIGHT * [0.62, 0.6, 0.6, 0.61, 0.63, 0.63, 0.33, 0.2]
SNOW = LIGHT * [0.92, 0.92, 0.9, 0.89, 0.82, 0.8, 0.13, 0.12]
SAND = LIGHT * [0.2, 0.3, 0.42, 0.45, 0.49, 0.5, 0.62, 0.56]
ROOFS = LIGHT * [0.16, 0.17, 0.18, 0.19, 0.2, 0.2, 0.23, 0.22]


def stack(*dates):
    coords = {"time": pd.date_range("2024-06-01", periods=len(dates)), "band": [*SENTINEL_2]}
    values = xr.DataArray(np.array(dates, "f4"), coords, ("time", "y", "x", "band"))
    return xglmm.open_cube(values, sensor="sentinel-2")


@pytest.fixture(scope="module")
def model():
    return xglmm.fit(stack(LAND), library(), method="fcls")


@pytest.fixture(params=["unmix", "fit", "lazy", "windows", "from storage", "store", "append"])
def run(request, model, tmp_path):
    """Takes a cube by one route, and returns what was said or raised of its units."""

    def stored(cube):
        cube.drop_attrs(deep=False).rename("cube").to_netcdf(tmp_path / "cube.nc")
        return xglmm.open_cube(tmp_path / "cube.nc", chunks={"y": 16, "x": 16})

    def append(cube):
        for date in cube:
            model.predict(date, store=tmp_path / "out.zarr", append_dim="time")

    route = {
        "unmix": lambda cube: xglmm.unmix(cube, library(), method="fcls", library_scale=1),
        "fit": lambda cube: xglmm.fit(cube, library(), method="fcls", library_scale=1),
        "lazy": lambda cube: model.predict(cube).compute(scheduler="sync"),
        "windows": lambda cube: model.predict(cube, window=16).compute(scheduler="sync"),
        "from storage": lambda c: model.predict(stored(c), window=16).compute(scheduler="sync"),
        "store": lambda cube: model.predict(cube, store=tmp_path / "out.zarr"),
        "append": append,
    }[request.param]

    def said_of(cube):
        with recording_warnings(withheld=True) as said:
            try:
                route(cube)
            except ValueError as error:
                return [str(error)]
        return [one for one in said if one.kind == "units"]

    return said_of


@pytest.mark.parametrize("factor", [1e4, 100, 0.01])
def test_one_date_in_other_units_is_named(run, factor):
    (said,) = run(stack(LAND, LAND * factor, LAND))
    assert "units" in said
    assert "at time '2024-06-02':" in said


def test_one_date_with_an_offset_is_named_once(run):
    (said,) = run(stack(LAND, LAND + 0.1, LAND))
    assert "offset of about 0.1 that nothing declares at time '2024-06-02':" in said


def test_cloud_snow_sand_and_a_bright_window_are_in_order(run):
    town = LAND.copy()
    town[:16, :16], town[-16:, -16:] = ROOFS[:16, :16], LAND[:16, :16] / 100
    assert not run(stack(LAND, CLOUD, SNOW, SAND, town))


def test_a_date_that_the_sample_misses(model, tmp_path):
    # The sample has one patch from each run of three dates, and so at most one of these.
    gain = np.where(np.isin(np.arange(768), [6, 7, 8]), 1e4, 1).reshape(-1, 1, 1, 1)
    with pytest.raises(ValueError, match="'2024-06-07', '2024-06-08', '2024-06-09':"):
        model.predict(stack(*gain * LAND[:20, :20]), store=tmp_path / "out.zarr")


@pytest.mark.parametrize("persisted", [False, True])
def test_a_lazy_warning_reaches_the_client_of_a_cluster(model, persisted):
    with cluster() as client:
        cube = stack(LAND + 0.1).persist() if persisted else stack(LAND + 0.1)
        with pytest.warns(UnmixingWarning, match="offset"):  # noqa: PT031
            model.predict(cube, window=16)["abundances"].compute()
            events = client.get_events("warn")
        assert events


def test_dense_vegetation_gives_away_an_offset_that_the_library_would_explain():
    labels = ["B02", "B03", "B04", "B08"]
    known = np.array([[360, 580, 520, 2750], [1090, 1450, 1880, 2350], [400, 350, 200, 100.0]])
    classes = xr.DataArray(known.T, {"band": labels, "endmember": ["grass", "soil", "water"]})
    forest = SHARES @ [[160, 340, 180, 3000], [330, 720, 400, 3500], [250, 500, 300, 2800]]
    cube = xr.DataArray(forest + 1000, {"band": labels}, ("y", "x", "band"))
    with recording_warnings(withheld=True) as said:
        xglmm.fit(cube, classes, method="fcls")
    assert any("offset of about 1000" in one for one in said)
