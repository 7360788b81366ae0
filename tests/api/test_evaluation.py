import contextlib

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xglmm
from tests.scenes import georeferenced, random_scene
from xglmm.cli import main

NAMES = [f"material {k}" for k in range(3)]


@pytest.fixture(scope="module")
def truth():
    return georeferenced(random_scene()["abundances"])


@pytest.fixture(scope="module")
def result(truth):
    """Wrong by a known amount in each class."""
    return xr.Dataset(
        {"abundances": truth + np.array([0.1, -0.04, 0]), "abundance_std": 0 * truth + 0.03}
    )


def assert_known_errors(scores, pixels):
    assert scores.index.tolist() == NAMES
    assert scores["pixels"].tolist() == [pixels] * 3
    np.testing.assert_allclose(scores["bias"], [0.1, -0.04, 0], atol=1e-6)
    np.testing.assert_allclose(scores["rmse"], [0.1, 0.04, 0], atol=1e-6)
    assert scores["coverage"].tolist() == [0, 1, 1]


def plots(truth, rows=(0, 3, 6, 2), columns=(1, 5, 0, 2)):
    at = truth.isel(y=xr.DataArray(list(rows)), x=xr.DataArray(list(columns)))
    return pd.DataFrame(at.values, columns=NAMES).assign(x=at["x"].values, y=at["y"].values)


def test_each_score_is_its_definition(truth):
    estimate = truth + np.random.default_rng(0).normal(0.02, 0.1, truth.shape)
    scores = xglmm.evaluate(estimate, truth.where(truth["x"] > truth["x"][0]))
    known, errors = (a.values[:, 1:].reshape(-1, 3) for a in (truth, estimate - truth))
    expected = {
        "rmse": np.sqrt(np.mean(errors**2, axis=0)),
        "mae": np.mean(abs(errors), axis=0),
        "bias": errors.mean(axis=0),
        "r2": 1 - np.sum(errors**2, axis=0) / np.sum((known - known.mean(axis=0)) ** 2, axis=0),
        "rmse_of_mean": known.std(axis=0),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(scores[name], values, atol=1e-6)
    assert scores["coverage"].isna().all()


def test_a_raster_is_matched_by_its_labels(result, truth):
    shuffled = truth.isel(endmember=[2, 0, 1], y=slice(None, None, -1)).transpose("endmember", ...)
    assert_known_errors(xglmm.evaluate(result.chunk(y=3), shuffled), 42)
    assert_known_errors(xglmm.evaluate(result, truth.to_dataset("endmember")), 42)


def test_a_geotiff_in_percent(result, truth, tmp_path):
    (100 * truth).to_dataset("endmember").rio.to_raster(tmp_path / "truth.tif")
    with pytest.warns(xglmm.UnmixingWarning, match="percent"):
        assert_known_errors(xglmm.evaluate(result, tmp_path / "truth.tif"), 42)


@pytest.mark.parametrize(
    "style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}]
)
def test_points_in_a_table(result, truth, tmp_path, style):
    plots(truth).to_csv(tmp_path / "plots.csv", index=False, **style)
    assert_known_errors(xglmm.evaluate(result, tmp_path / "plots.csv"), 4)


def test_points_in_another_crs(result, truth, tmp_path):
    table = plots(truth)
    points = geopandas.points_from_xy(table.pop("x"), table.pop("y"), crs="EPSG:32633")
    geopandas.GeoDataFrame(table, geometry=points).to_crs("EPSG:4326").to_file(tmp_path / "p.gpkg")
    assert_known_errors(xglmm.evaluate(result, tmp_path / "p.gpkg"), 4)


def test_a_polygon_is_compared_with_the_mean_of_its_pixels(result, truth):
    table = pd.DataFrame([truth[:2, :3].mean(["y", "x"]).values], columns=NAMES)
    box = shapely.box(400_000, 5_000_000 - 60, 400_090, 5_000_000)
    polygon = geopandas.GeoDataFrame(table, geometry=[box], crs="EPSG:32633")
    assert_known_errors(xglmm.evaluate(result, polygon), 1)


def test_a_finer_map_of_codes_gives_the_share_of_each(truth):
    codes = np.random.default_rng(0).integers(1, 4, (21, 18))
    coords = {"y": 4_999_995 - 10 * np.arange(21), "x": 400_005 + 10 * np.arange(18)}
    fine = georeferenced(xr.DataArray(codes, coords, ("y", "x")))
    shares = (codes.reshape(7, 3, 6, 3, 1) == [1, 2, 3]).mean(axis=(1, 3))
    scores = xglmm.evaluate(truth.copy(data=shares), fine, classes=dict(enumerate(NAMES, 1)))
    assert scores["pixels"].tolist() == [42] * 3
    np.testing.assert_allclose(scores["rmse"], 0, atol=1e-6)


def test_polygons_of_classes_give_the_area_of_each(truth):
    edges = [(400_000, 400_039), (400_039, 400_060)]
    boxes = [shapely.box(left, 4_999_970, right, 5_000_000) for left, right in edges]
    drawn = geopandas.GeoDataFrame({"cover": NAMES[:2]}, geometry=boxes, crs="EPSG:32633")
    estimate = truth.copy()
    estimate[0, :2] = [[1, 0, 0], [0.3, 0.7, 0]]
    scores = xglmm.evaluate(estimate, drawn)
    assert scores["pixels"].tolist() == [2] * 3
    np.testing.assert_allclose(scores["rmse"], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda truth: truth.assign_coords(endmember=["a", "b", "c"]), "Rename them to match"),
        (lambda truth: 7 * truth, "from 0 to 1"),
        (lambda truth: truth * np.nan, "at no pixel"),
        (lambda truth: plots(truth).drop(columns="x"), "does not say where its rows are"),
    ],
)
def test_a_reference_that_does_not_fit_is_refused(result, truth, spoil, message):
    with pytest.raises(ValueError, match=message):
        xglmm.evaluate(result, spoil(truth))


def test_the_command_prints_the_table(truth, tmp_path, capsys):
    scene = random_scene()
    store, table = tmp_path / "out.zarr", tmp_path / "plots.csv"
    result = xglmm.unmix(
        georeferenced(scene["cube"]), scene["endmembers"], method="fcls", store=store
    )
    plots(truth).to_csv(table, index=False)
    with contextlib.suppress(SystemExit):
        main(["evaluate", str(store), str(table)])
    rows = capsys.readouterr().out.splitlines()
    assert f"{xglmm.evaluate(result, table)['rmse'].iloc[1]:.3f}" in rows[2]
