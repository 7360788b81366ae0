"""After xarray's usual steps, each method of the accessor is right or says what it lacks."""

from functools import cache

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import xglmm
from tests.shown import UTM, scene
from xglmm.view.explore import MapLayers
from xglmm.view.plot.inputs import mapped_result
from xglmm.view.plot.scale import Scale
from xglmm.view.report import pictures

NAMES = ["a", "b", "c"]
DATES = pd.to_datetime(["2024-05-10", "2024-05-20", "2024-06-10", "2024-06-20"])
# The centre of the pixel in row 2 and column 4, and a zone around it.
X, Y = UTM.c + 135, UTM.f - 75
ZONE = shapely.box(UTM.c + 120, UTM.f - 120, UTM.c + 240, UTM.f - 60)

MASKED = {"plot_pixel": "endmembers", "plot_variability": "endmembers"}
MASKED |= {"plot_convergence": "lost in a selection or a mask"}
AVERAGED = dict.fromkeys(["plot_quality", "quality_geotiff"], "no set of flags")
SIGNED = AVERAGED | {"plot_pixel": "endmembers", "plot_variability": "endmembers"}
SIGNED |= {"plot_composite": "negative", "plot_uncertainty": "difference"}
BARE = MASKED | {"plot_quality": "no quality", "quality_geotiff": "no map 'quality'"}
BARE |= {"plot_novelty": "no novelty", "plot_fit": "not selected"}
BARE |= {"plot_uncertainty": "no abundance_std"}

# Each step, and what the methods that cannot follow it must say.
STEPS = {
    "one class": (lambda r: r.sel(endmember="b"), {}),
    "some classes": (lambda r: r.sel(endmember=["c", "a"]), {}),
    "a date": (lambda r: r.sel(time="2024-06-10"), {}),
    "a crop": (lambda r: r.isel(y=slice(1, 6), x=slice(3, 9)), {}),
    "a point": (lambda r: r.sel(x=X, y=Y), {}),
    "a mask": (lambda r: r.where(r.x > UTM.c + 60), MASKED),
    "by quality": (lambda r: r.where(r.quality == 0), MASKED),
    "mean": (lambda r: r.mean("time"), AVERAGED),
    "median": (lambda r: r.median("time"), AVERAGED),
    "quantile": (lambda r: r.quantile(0.5, "time"), AVERAGED),
    "quantiles": (lambda r: r.quantile([0.5, 0.9], "time"), AVERAGED),
    "resample": (lambda r: r.resample(time="MS").mean(), AVERAGED),
    "seasons": (lambda r: r.groupby("time.season").mean(), AVERAGED),
    "difference": (lambda r: r.isel(time=2) - r.isel(time=0), SIGNED),
    "differences": (lambda r: r.diff("time"), SIGNED),
    "abundances": (lambda r: r[["abundances"]], BARE),
    "transposed": (lambda r: r.transpose("endmember", "x", ..., "time"), {}),
    "coarsened": (lambda r: r.coarsen(y=2, x=2).mean(), AVERAGED | {"plot_pixel": "coarsened"}),
}

# The corner has no data on any date, which NumPy remarks on in a median.
pytestmark = pytest.mark.filterwarnings("ignore:All-NaN slice:RuntimeWarning")


@cache
def series():
    cube, library = scene()
    dates = [cube.copy(data=np.roll(cube.values, at, axis=1)) for at in range(len(DATES))]
    stack = xr.concat(dates, "time").assign_coords(time=DATES)
    stack[:, 0, :4] = np.nan
    return stack, library.assign_coords(endmember=NAMES)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """With every variable that a method shows. One pixel is not explained on every other date."""
    folder = tmp_path_factory.mktemp("steps")
    result = xglmm.unmix(*series(), method="elmm", max_iter=2, tol=0, store=folder / "a.zarr")
    results = {"in memory": result.compute(), "stored": xglmm.open_result(folder / "a.zarr")}
    is_odd = (result.x == X + 30) & (result.y == Y) & result.time.isin(DATES[::2])
    for where, each in results.items():
        quality = each.quality.where(each.quality == 1, 0).where(~is_odd, 16)
        results[where] = each.assign(quality=quality, abundance_std=0.1 * each.abundances)
    return results


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def whole(maps):
    """As (..., y, x, endmember), whichever of those the step has dropped."""
    lost = [dim for dim in ("y", "x", "endmember") if dim not in maps.dims]
    return maps.expand_dims(lost).transpose(..., "y", "x", "endmember")


def stack_of(result):
    return whole(result.abundances).dims[:-3]


def first(result):
    return result.isel(dict.fromkeys(stack_of(result), 0))


def close(found, expected):
    found = np.ma.filled(found, np.nan)
    np.testing.assert_allclose(np.ravel(found), np.ravel(expected), rtol=1e-4, atol=1e-6)


def side_of(maps):
    return 30 if maps.sizes["x"] == 1 else float(maps.x[1] - maps.x[0])


def plots_on(result):
    """A plot in each pixel that has data, with a truth that is off; and the map there."""
    maps = whole(first(result).abundances)
    table = maps.to_series().unstack().dropna()[maps.endmember.values]
    truth = (0.4 * abs(table)).reset_index()
    points = gpd.points_from_xy(truth.pop("x"), truth.pop("y"))
    return gpd.GeoDataFrame(truth, geometry=points, crs=32633), table.to_numpy()


def areas(result, _):
    maps, table = whole(result.abundances), result.glmm.areas()
    close(table["share"], maps.mean(["y", "x"]))
    close(table["area_m2"] / 900, maps.sum(["y", "x"]) * side_of(maps) ** 2 / 900)


def areas_of_zones(result, _):
    maps, (west, south, east, north) = whole(result.abundances), ZONE.bounds
    table = result.glmm.areas(gpd.GeoDataFrame(geometry=[ZONE], crs=32633))
    is_inside = (west < maps.x) & (maps.x < east) & (south < maps.y) & (maps.y < north)
    close(table["share"], maps.where(is_inside).mean(["y", "x"]))


def areas_by_plots(result, _):
    plots, mapped = plots_on(result)
    if len(plots) == 1:
        with pytest.warns(xglmm.UnmixingWarning, match="no interval"):
            table = first(result).glmm.areas(reference=plots)
    else:
        table = first(result).glmm.areas(reference=plots)
    close(table["mapped_share"], mapped.mean(axis=0))


def evaluate(result, _):
    plots, mapped = plots_on(result)
    close(xglmm.evaluate(first(result), plots)["bias"], (mapped - 0.4 * abs(mapped)).mean(axis=0))


def plot_evaluation(result, _):
    plots, mapped = plots_on(result)
    for axis, expected in zip(first(result).glmm.plot_evaluation(plots), mapped.T, strict=True):
        close(np.sort(axis.collections[0].get_offsets()[:, 1]), np.sort(expected))
        assert axis.get_ylim()[0] <= expected.min()


def to_geotiff(result, folder):
    maps = whole(result.abundances).transpose(..., "y", "x")
    result.glmm.to_geotiff(folder / "a.tif")
    with rasterio.open(folder / "a.tif") as file:
        close(file.read(), maps)
        assert file.crs.to_epsg() == 32633
        assert file.xy(0, 0) == pytest.approx((maps.x.values[0], maps.y.values[0]), abs=1e-3)
        assert file.res == pytest.approx((side_of(maps),) * 2)
        assert file.descriptions[-1].endswith(maps.endmember.values[-1])


def quality_geotiff(result, folder):
    result.glmm.to_geotiff(folder / "q.tif", variable="quality")
    with rasterio.open(folder / "q.tif") as file:
        close(file.read(), plane(result, "quality"))


def plane(result, name):
    return result[name].transpose(..., "y", "x", missing_dims="ignore").values


def report(result, _):
    html, maps = result.glmm.report().html, whole(result.abundances)
    for share in maps.mean(maps.dims[:-1]).values:
        assert f"{share:.1%}" in html
    assert ("This is a difference" in html) == (maps.min() < 0)
    is_flagged = "quality" in result and result.quality.dtype != float and maps.min() >= 0
    assert ("may have any abundances" in html) == is_flagged
    assert ("no quality flags to check" in html) != is_flagged


def explore(result, _):
    maps = whole(result.abundances)
    content = MapLayers.of(mapped_result(result), None, Scale())
    layers = {layer.name: layer for layer in content.layers}
    for name in maps.endmember.values:
        close(layers[name].images[:, ::-1], maps.sel(endmember=name))
        assert layers[name].style["vmin"] <= maps.min() + 1e-6
    assert ("All materials" in layers) == (maps.min() >= 0)
    is_flagged = "quality" in result and result.quality.dtype != float and maps.min() >= 0
    assert ("Quality" in layers) == is_flagged


def colors(result, _):
    assert list(result.glmm.colors()) == list(whole(result.abundances).endmember.values)


def shows(axis, expected):
    (image,) = axis.images
    close(image.get_array(), expected)
    assert image.get_clim()[0] <= np.nanmin(expected) + 1e-6


def plot_abundances(result, _):
    maps = whole(first(result).abundances).values
    for at, axis in enumerate(first(result).glmm.plot_abundances()):
        shows(axis, maps[..., at])


def plot_uncertainty(result, _):
    shows(first(result).glmm.plot_uncertainty()[0], whole(first(result).abundance_std)[..., 0])


def plot_composite(result, _):
    maps = whole(first(result).abundances)
    red = first(result).glmm.plot_composite([maps.endmember.values[0]]).images[0].get_array()
    close(red[..., 0], maps[..., 0].fillna(0))


def plot_cover(result, _):
    if not stack_of(result):
        with pytest.raises(ValueError, match=r"one image.*areas"):
            result.glmm.plot_cover()
        return
    axis, shares = result.glmm.plot_cover(), 100 * whole(result.abundances).mean(["y", "x"])
    np.testing.assert_allclose(axis.lines[0].get_ydata(), shares[:, 0], atol=1e-3)
    assert axis.get_ylim()[0] <= shares.min()


def plot_quality(result, _):
    image = first(result).glmm.plot_quality(colors={"good": "red"}).images[0].get_array()
    close((image == (1, 0, 0)).all(axis=-1) * 1.0, plane(first(result), "quality") == 0)


def plot_novelty(result, _):
    shows(first(result).glmm.plot_novelty(), plane(first(result), "novelty"))


def plot_fit(result, _):
    shows(first(result).glmm.plot_fit()[0], plane(first(result), "rmse"))


def plot_pixel(result, _):
    one = first(result)
    cube = series()[0].isel(time=0, drop=True)
    axes = one.glmm.plot_pixel(cube, x=X, y=Y)
    observed = axes[0].lines[0].get_ydata()
    close(observed[~np.isnan(observed)], cube.sel(x=X, y=Y))
    largest = float(whole(one.abundances).sel(x=X, y=Y).max())
    assert axes[1].get_legend().get_texts()[0].get_text().startswith(f"{largest:.0%}")


def plot_variability(result, _):
    one = first(result)
    reference = one.glmm.plot_variability()[0].lines[-1].get_ydata()
    name = whole(one.abundances).endmember.values[0]
    close(reference[~np.isnan(reference)], series()[1].sel(endmember=name))


def plot_convergence(result, _):
    one = first(result)
    close(one.glmm.plot_convergence()[0].lines[0].get_ydata(), one.objective)


METHODS = [areas, areas_of_zones, areas_by_plots, evaluate, to_geotiff, quality_geotiff, report]
METHODS += [
    explore,
    colors,
    *(check for name, check in globals().items() if name.startswith("plot_")),
]


# Of a cube, and of time series, which have tests of their own.
OF_OTHERS = {"plot_rgb", "plot_changes", "plot_series", "plot_absorptions"}


def test_every_plot_is_in_the_grid():
    plots = {name for name in dir(xr.Dataset().glmm) if name.startswith("plot_")}
    assert plots - {check.__name__ for check in METHODS} == OF_OTHERS


@pytest.mark.parametrize("step", STEPS)
def test_each_method_is_right_or_says_what_it_lacks(step, results, tmp_path, monkeypatch):
    """The cells are in memory and stored by turns, as on a chessboard, to halve the time."""
    # The report's figures are made, but to lay them out would take most of the time.
    monkeypatch.setattr(pictures, "as_svg", lambda axes: plt.close("all") or b"")
    apply, refusals = STEPS[step]
    both = [apply(result) for result in results.values()]
    for at, check in enumerate(METHODS, list(STEPS).index(step)):
        result = both[at % 2]
        if said := refusals.get(check.__name__):
            with pytest.raises(ValueError, match=said):
                check(result, tmp_path)
        else:
            check(result, tmp_path)
        plt.close("all")


@pytest.mark.parametrize("where", ["in memory", "stored"])
def test_the_dominant_class_is_found_and_is_no_result(where, results, tmp_path):
    maps = results[where].abundances.isel(time=0, y=slice(1, None))
    dominant = maps.idxmax("endmember").to_dataset(name="dominant")
    np.testing.assert_array_equal(dominant.dominant, np.array(NAMES)[maps.values.argmax(axis=-1)])
    plots = [name for name in dir(dominant.glmm) if name.startswith("plot_")]
    for name in {"areas", "report", "explore", "colors", *plots} - OF_OTHERS:
        arguments = [None] * (name in ("plot_pixel", "plot_evaluation"))
        with pytest.raises(ValueError, match=r"with its abundances.*use export"):
            getattr(dominant.glmm, name)(*arguments)
    with pytest.raises(ValueError, match=r"holds numbers.*export"):
        dominant.glmm.to_geotiff(tmp_path / "a.tif", variable="dominant")


def test_a_plot_of_one_image_asks_for_a_slice(results):
    with pytest.raises(ValueError, match=r"isel\(quantile=0\)"):
        results["stored"].quantile([0.1, 0.9], "time").glmm.plot_abundances()


def test_a_difference_is_explored(results):
    assert "These are differences" in results["stored"].diff("time").glmm.explore().html


def test_without_its_crs_a_result_keeps_x_and_y_and_says_so(results, tmp_path):
    result = results["stored"].quantile(0.5, "time")
    result = result.assign_coords(x=result.x.values)  # as in a store of an earlier release
    close(result.glmm.areas()["area_pixels"], result.abundances.sum(["y", "x"]))
    with pytest.raises(ValueError, match=r"no map grid with a CRS.*rio\.write_crs"):
        result.glmm.areas(gpd.GeoDataFrame(geometry=[ZONE], crs=32633))
    with pytest.warns(xglmm.UnmixingWarning, match=r"no CRS.*rio\.write_crs"):
        result.glmm.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.transform.almost_equals(UTM)


def test_a_geotiff_of_uneven_columns_says_that_it_has_no_place(results, tmp_path):
    with pytest.warns(xglmm.UnmixingWarning, match="no even grid"):
        results["stored"].isel(x=[0, 1, 7]).glmm.to_geotiff(tmp_path / "a.tif")


def test_the_geotiff_of_one_date_says_it(results, tmp_path):
    results["stored"].isel(time=2).glmm.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.tags()["time"], list(file.descriptions)) == ("2024-06-10", NAMES)
