"""Composites and changes, against plain xarray and against series whose steps are known."""

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from shapely import box

import xglmm
from tests.windowed import cluster
from xglmm.analysis import series as module
from xglmm.cli import main
from xglmm.kernels.screen import Flag

NAMES = ["green", "dry", "bare"]
DATES = pd.date_range("2021-01-03", periods=60, freq="16D")


def simulated(step=0.0, side=24, season=np.sin, seed=0):
    """Seasons, noise, gaps, unflagged haze and flagged cloud. The west loses `step` of green."""
    random, shape = np.random.default_rng(seed), (len(DATES), side, side)
    angles = (
        2 * np.pi * (np.arange(len(DATES))[:, None, None] * 16 / 365.25 + random.random(shape[1:]))
    )
    first = random.integers(15, 45, shape[1:])
    is_after = (np.arange(len(DATES))[:, None, None] >= first) & (np.arange(side) < side // 2)
    green = 0.65 + random.uniform(0, 0.2, shape[1:]) * season(angles) - step * is_after
    green += random.normal(0, 0.03, shape)
    green *= 1 - (random.random(shape) < 0.08) * random.uniform(0.15, 0.5, shape)
    quality = (random.random(shape) < 0.1) * np.uint8(Flag.CLOUD | Flag.TOO_BRIGHT)
    green = np.where(quality, 0, green).clip(0, 1)
    quality[random.random(shape) < 0.15] = Flag.NO_DATA
    shares = np.stack([green, 0.4 * (1 - green), 0.6 * (1 - green)], axis=-1).astype("f4")
    shares[quality == Flag.NO_DATA] = np.nan
    dims, steps = ("time", "y", "x"), 30.0 * np.arange(side)
    variables = {
        "abundances": ((*dims, "endmember"), shares),
        "abundance_std": ((*dims, "endmember"), 0 * shares + 0.1),
        "quality": (dims, quality),
    }
    coords = {"time": DATES, "y": 5e6 - steps, "x": 4e5 + steps, "endmember": NAMES}
    return xr.Dataset(variables, coords).rio.write_crs(32633), first


@pytest.fixture(scope="module")
def series():
    return simulated(0.3)[0]


def test_a_composite_is_the_median_of_the_trusted_dates(series):
    trusted = series["abundances"].where(series["quality"] == 0).resample(time="QS")
    found, median = series.glmm.composite("QS").compute(), trusted.median()
    np.testing.assert_allclose(found["abundances"], median / median.sum("endmember"), atol=1e-6)
    np.testing.assert_array_equal(found["observations"], trusted.count()[..., 0])
    assert found.indexes["time"].equals(median.indexes["time"])
    assert 0.0999 < found["abundance_std"].min() < found["abundance_std"].max() < 0.4
    assert found.rio.crs.to_epsg() == 32633
    alone = series.sel(endmember="green").glmm.composite("QS")["abundances"]
    np.testing.assert_allclose(alone[..., 0], median[..., 0], atol=1e-6)


@pytest.mark.parametrize("fill", [2, "92D"])
def test_only_gaps_that_are_short_enough_are_bridged(fill):
    dates = pd.to_datetime(["2024-02-09", "2024-05-09", "2024-09-09"])
    shares = [[0.9, 0.1], [0.3, 0.7], [0.5, 0.5]]
    result = xr.Dataset({"abundances": (("time", "endmember"), shares)}, {"time": dates})
    assert result.glmm.composite("MS")["abundances"].count() == 6
    found = result.glmm.composite("MS", fill=fill).compute()
    expected = [0.9, 0.7, 0.5, 0.3, np.nan, np.nan, np.nan, 0.5]
    np.testing.assert_allclose(found["abundances"][:, 0], expected, atol=0.01)
    assert found["observations"].values.tolist() == [1, 0, 0, 1, 0, 0, 0, 1]


@pytest.mark.parametrize("season", [np.sin, lambda angle: np.tanh(4 * np.sin(angle))])
def test_haze_and_seasons_are_no_change(season):
    events = simulated(side=40, season=season)[0].glmm.changes()
    assert events["changed"].mean() <= 0.05
    assert (events["p_value"] < 0.01).mean() <= 0.015


def test_a_step_is_found_dated_and_measured():
    result, first = simulated(0.3)
    west = result.glmm.changes().isel(x=slice(12)).compute()
    seen = (result["quality"] == 0).values[..., :12]
    between = (DATES.values[:, None, None] < west["date"].values) != (
        np.arange(len(DATES))[:, None, None] < first[:, :12]
    )
    assert (west["changed"] & ((seen & between).sum(axis=0) <= 1)).mean() >= 0.9
    np.testing.assert_allclose(west["change"].median(["y", "x"]), [-0.3, 0.12, 0.18], atol=0.02)


def test_in_fifteen_months_a_dip_that_recovers_is_no_change_and_a_loss_is():
    dates = DATES[:29]
    dip, loss = np.zeros((2, len(dates)))
    dip[21:26], loss[21:] = 0.25, 0.25
    noise = np.random.default_rng(0).normal(0, 0.02, (2, 200, len(dates)))
    green = 0.9 - np.stack([dip, loss])[:, None] + noise
    variables = {"abundances": (("endmember", "y", "x", "time"), [green, 1 - green])}
    changed = xr.Dataset(variables, {"time": dates}).glmm.changes()["changed"].mean("x").values
    assert changed[0] <= 0.05
    assert changed[1] >= 0.9


def test_one_bad_last_date_is_no_change_and_few_dates_are_no_answer(series):
    east = series.isel(x=slice(12, None)).copy(deep=True)
    east["abundances"][-1] = [0, 0, 1]
    east["quality"][5:, 0] = Flag.TOO_DARK
    events = east.glmm.changes().compute()
    assert events["changed"].mean() <= 0.08
    assert events["p_value"][0].isnull().all() & events["change"][0].isnull().all()
    assert not events["changed"][0].any()
    assert events.glmm.areas()["seen"].iloc[0] == pytest.approx(23 / 24)
    with pytest.raises(ValueError, match="at least 6 dates"):
        east.isel(time=slice(5)).glmm.changes()


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 7, "y": 5, "x": 9, "endmember": 2}])
def test_no_chunking_or_order_changes_the_answer(series, chunks, monkeypatch):
    expected = series.glmm.changes().compute(), series.glmm.composite("MS", fill=1).compute()
    monkeypatch.setattr(module, "_PIECE_BYTES", 30_000)
    other = series.isel(time=slice(None, None, -1)).transpose("x", ...).chunk(chunks)
    found = other.glmm.changes(), other.glmm.composite("MS", fill=1)
    assert len(found[0].chunks["y"]) > 1
    for one, right in zip(found, expected, strict=True):
        xr.testing.assert_allclose(one.compute(), right)


def test_a_repeated_day_is_no_more_evidence(series):
    twice = series.isel(time=np.repeat(np.arange(len(DATES)), 2))
    xr.testing.assert_equal(twice.glmm.changes().compute(), series.glmm.changes().compute())


@pytest.mark.parametrize("freq", ["MS", "ME", None])
def test_plots_correct_their_own_period_in_any_time_zone(series, freq):
    zoned = series.isel(time=slice(12)).assign_coords(time=DATES[:12].tz_localize("UTC"))
    maps = zoned.glmm.composite(freq) if freq else zoned
    places = {"x": series["x"].values, "y": series["y"].values, "date": "2021-03-26"}
    plots = pd.DataFrame({"green": 0.5, "dry": 0.2, "bare": 0.3, "weights": 2.0, **places})
    with pytest.warns(xglmm.UnmixingWarning):
        counts = maps.glmm.areas(reference=plots)["plots"]
    assert counts.idxmax()[0].month == 3
    with pytest.raises(ValueError, match="not a change"):
        series.glmm.changes().glmm.areas(reference=plots)


def test_separate_samples_are_as_pixels(series):
    samples = series.isel(y=0).drop_vars(["x", "y", "spatial_ref"]).rename(x="plot")
    events = samples.glmm.changes()
    assert events["change"].dims == ("plot", "endmember")
    np.testing.assert_array_equal(events["date"], series.glmm.changes()["date"][0])


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda result: result.isel(time=0).glmm.changes(), "along `time`"),
        (lambda result: result.glmm.changes(level=5), "such as 0.05"),
        (lambda result: result.glmm.composite("MS", fill="long"), "such as '90D'"),
        (lambda result: result.glmm.plot_changes(), r"changes\(\)"),
    ],
)
def test_what_is_refused(series, call, said):
    with pytest.raises(ValueError, match=said):
        call(series)


def test_from_store_to_store_on_a_cluster_and_at_the_command_line(series, tmp_path, capsys):
    monthly, changes = (str(tmp_path / name) for name in ("monthly.zarr", "changes.zarr"))
    with cluster():
        stored = series.chunk(time=1).glmm.composite("MS", store=monthly)
    main(["changes", monthly, changes])
    xr.testing.assert_equal(xglmm.open_result(changes).compute(), stored.glmm.changes().compute())
    main(["composite", monthly, str(tmp_path / "yearly.zarr"), "--every", "YS", "--fill", "1"])
    main(["info", changes])
    with pytest.warns(xglmm.UnmixingWarning, match="No STAC item"):
        xglmm.open_result(changes).glmm.export(tmp_path / "maps")
    assert "3 periods from 32 dates" in capsys.readouterr().out
    with pytest.raises(ValueError, match="would overwrite the input"):
        xglmm.open_result(monthly).glmm.changes(store=monthly, overwrite=True)


def test_storing_the_changes_finds_them_once(series, tmp_path, monkeypatch):
    calls, find = [], module.find_breaks
    monkeypatch.setattr(module, "find_breaks", lambda *given: calls.append(1) or find(*given))
    series.isel(y=slice(9)).glmm.changes(store=tmp_path / "changes.zarr")
    assert len(calls) == 1


def test_the_changed_area_by_zone_the_plots_and_the_report(series):
    events, (left, bottom, right, top) = series.glmm.changes().compute(), series.rio.bounds()
    halves = [box(left, bottom, left + 360, top), box(left + 360, bottom, right, top)]
    table = events.glmm.areas(geopandas.GeoDataFrame(geometry=halves, crs=32633))["area_m2"]
    assert table[0, "changed"] == 900 * events["changed"][:, :12].sum()
    assert table[0, "green"] == pytest.approx(-0.3 * 360 * 720, rel=0.1)
    assert abs(table[1, "green"]) < 0.03 * 360 * 720

    assert events.glmm.plot_changes()[0].images[1].get_array().count() == events["changed"].sum()
    axis = series.glmm.plot_series(row=3, column=2)
    assert axis.lines[-1].get_xdata()[0] == events["date"].values[3, 2]
    assert "What changed" in series.glmm.composite("2MS").glmm.report().html
    plt.close("all")


@pytest.mark.parametrize("seed", range(3))
def test_real_forest_loss(shared_data, seed):
    """The network that is trained differs with the seed, as it does with the processor."""
    points = xr.load_dataset(shared_data / "series" / "forest_loss.nc")
    result = points["cube"].glmm.unmix(xglmm.land_library(), method="auto", seed=seed)
    found = result.glmm.changes()["changed"].to_pandas().groupby(points["label"].values).mean()
    assert found["Cleared_Area"] >= 0.85
    assert found["Burned_Area"] >= 0.75
    assert found["Forest"] <= 0.03
