"""Areas that plots correct, and the ground that was seen."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import scipy.stats
import xarray as xr
from shapely import box

import xglmm
from xglmm.analysis.regression import SurveyPlots, corrected
from xglmm.cli import main
from xglmm.kernels.screen import Flag

NAMES, SIDE = ["tree", "soil", "water"], 40
TRUE = np.random.default_rng(0).dirichlet([1, 1, 0.2], (SIDE, SIDE))
# A map that gives water a tenth of the ground too much, and in the west trees too.
MAPPED = (
    0.9 * TRUE
    + [0, 0, 0.1]
    + np.random.default_rng(1).normal(0, 0.03, (SIDE, SIDE, 1)) * [1, -1, 0]
)
MAPPED[:, :20] += [0.1, -0.1, 0]
MAPPED = MAPPED.clip(min=0) / MAPPED.clip(min=0).sum(axis=-1, keepdims=True)


@pytest.fixture
def result():
    maps = xr.DataArray(MAPPED, {"endmember": NAMES}, ("y", "x", "endmember")).rio.write_crs(32633)
    maps = maps.assign_coords(x=4e5 + 30.0 * np.arange(SIDE), y=5e6 - 30.0 * np.arange(SIDE))
    return xr.Dataset({"abundances": maps, "quality": (("y", "x"), np.zeros((SIDE, SIDE), "u1"))})


def plots_of(result, count, seed=0, at=None):
    at = np.random.default_rng(seed).choice(SIDE**2, count, replace=False) if at is None else at
    rows, columns = np.divmod(at, SIDE)
    places = {"x": result["x"].values[columns], "y": result["y"].values[rows]}
    return pd.DataFrame(TRUE[rows, columns], columns=NAMES).assign(**places)


def halves(result):
    left, bottom, right, top = result.rio.bounds()
    shapes = [box(left, bottom, left + 600, top), box(left + 600, bottom, right + 600, top)]
    return geopandas.GeoDataFrame({"name": ["west", "east"]}, geometry=shapes, crs=result.rio.crs)


def assert_holds(table, true):
    assert ((table["share_low"] < true) & (true < table["share_high"])).all()
    np.testing.assert_allclose(table["share"], true, atol=0.015)


def test_plots_correct_the_shares_and_the_areas(result):
    table = result.glmm.areas(reference=plots_of(result, 150))
    assert_holds(table, TRUE.mean(axis=(0, 1)))
    np.testing.assert_allclose(table["mapped_share"], MAPPED.mean(axis=(0, 1)))
    np.testing.assert_allclose(table["area_m2"], table["share"] * 1200**2)
    assert table["share"].sum() == pytest.approx(1)
    assert (table["plots"] == 150).all()
    wider = result.glmm.areas(reference=plots_of(result, 150), confidence=0.99)
    assert (wider["share_high"] > table["share_high"]).all()


def test_each_zone_is_corrected_by_its_own_plots(result):
    table = result.glmm.areas(halves(result), by="name", reference=plots_of(result, 200))
    assert_holds(table.loc["west"], TRUE[:, :20].mean(axis=(0, 1)))
    assert_holds(table.loc["east"], TRUE[:, 20:].mean(axis=(0, 1)))
    assert table["plots"].sum() == 3 * 200
    np.testing.assert_allclose(table["seen"], np.repeat([1, 0.5], 3), atol=1e-3)


def test_weights_undo_a_stratified_draw(result):
    west, east = (np.flatnonzero((np.arange(SIDE**2) % SIDE < 20) == side) for side in (1, 0))
    plots = plots_of(result, 0, at=np.r_[west[::3], east[::33]])
    plots["weight"] = np.repeat([3, 33], [len(west[::3]), len(east[::33])])
    true = TRUE.mean(axis=(0, 1))
    assert_holds(result.glmm.areas(reference=plots), true)
    unweighted = result.glmm.areas(reference=plots.drop(columns="weight"))
    assert abs(unweighted["share"] - true).max() > 0.03


def test_each_date_has_its_own_plots_and_too_few_give_no_interval(result):
    dates = pd.to_datetime(["2024-01-01", "2024-07-01", "2025-01-01"])
    stack = xr.concat([result] * 3, pd.Index(dates, name="time"))
    plots = plots_of(result, 103).assign(date=dates[[0] * 100 + [1] * 3])
    with pytest.warns(xglmm.UnmixingWarning, match="no interval .* for 2 of 3"):
        table = stack.glmm.areas(reference=plots)
    assert table["plots"].tolist() == [100] * 3 + [3] * 3 + [0] * 3
    assert table["share_low"].notna().tolist() == [True] * 3 + [False] * 6
    np.testing.assert_allclose(table["share"][3:], table["mapped_share"][3:])


def test_a_class_that_the_plots_lack_is_said_to_be_uncorrected(result):
    with pytest.warns(xglmm.UnmixingWarning, match="nothing for 'water'"):
        table = result.glmm.areas(reference=plots_of(result, 99).drop(columns="water"))
    assert table.loc["water", "share"] == table.loc["water", "mapped_share"]
    assert_holds(table[:2], TRUE.mean(axis=(0, 1))[:2])


def test_without_a_map_the_interval_is_students_and_a_little_more():
    truth = np.random.default_rng(0).uniform(size=(400, 1))
    plots, zone = SurveyPlots(0 * truth, truth, np.ones(400)), np.ones((1, 400), bool)
    found = corrected(np.zeros((1, 1)), plots, zone, 0.9)
    low, high = scipy.stats.ttest_1samp(truth[:, 0], 0).confidence_interval(0.9)
    assert found.share == pytest.approx(truth.mean())
    assert 1 < (found.share_high - found.share_low).item() / (high - low) < 1.02


@pytest.mark.parametrize(("share", "count"), [(0.01, 100), (0.025, 100), (0.3, 8), (0.3, 100)])
def test_the_interval_holds_a_class_that_the_map_mostly_misses(share, count):
    random = np.random.default_rng(0)
    truth = random.random(20_000) < share
    mapped = 0.8 * truth * (random.random(20_000) < 0.3)
    truth, mapped, held = np.c_[truth, 1 - truth], np.c_[mapped, 1 - mapped], []
    for at in random.integers(20_000, size=(300, count)):
        plots = SurveyPlots(mapped[at], truth[at], np.ones(count))
        found = corrected(mapped.mean(axis=0)[None], plots, np.ones((1, count), bool), 0.95)
        held.append(found.share_low[0, 0] <= truth[:, 0].mean() <= found.share_high[0, 0])
    assert np.mean(held) >= 0.92


def test_plots_that_the_model_learnt_from_do_not_flatter_it(result):
    def width(**attrs):
        table = result.assign_attrs(attrs).glmm.areas(reference=plots_of(result, 200))
        return table.loc["tree", "share_high"] - table.loc["tree", "share_low"]

    assert width(reference_plots=200, reference_optimism=3) > 2 * width()
    alone = 2 * 1.97 * plots_of(result, 200)["tree"].std() / np.sqrt(200)
    assert width(reference_plots=200) == pytest.approx(alone, rel=0.05)


def test_ground_under_cloud_or_without_data_is_not_seen(result):
    result["abundances"][:10] = np.nan
    result["quality"][10:20] = Flag.CLOUD | Flag.TOO_BRIGHT
    result["abundances"][10:20] = [0, 1, 0]
    with pytest.warns(xglmm.UnmixingWarning, match="33% of the ground .* cloud"):
        table = result.glmm.areas()
    np.testing.assert_allclose(table["share"], MAPPED[20:].mean(axis=(0, 1)))
    assert (table["seen"] == 0.5).all()
    assert (result.drop_vars("quality").glmm.areas()["seen"] == 0.75).all()
    nothing = result.isel(y=slice(10)).glmm.areas()
    assert nothing.drop(columns="seen").isna().all(axis=None)
    assert (nothing["seen"] == 0).all()


def test_a_few_white_roofs_are_seen(result):
    result["quality"][0] = Flag.CLOUD | Flag.TOO_BRIGHT
    assert (result.glmm.areas()["seen"] == 1).all()


def test_a_class_has_its_share_whichever_others_are_selected(result):
    for chosen in ("water", ["water"]):
        share = result.sel(endmember=chosen).glmm.areas()["share"]
        assert share.to_dict() == pytest.approx({"water": MAPPED[..., 2].mean()})


def test_the_layers_of_one_file_are_zones_and_plots(result, tmp_path):
    path, plots = tmp_path / "survey.gpkg", plots_of(result, 60)
    points = geopandas.points_from_xy(plots.pop("x"), plots.pop("y"), crs=result.rio.crs)
    geopandas.GeoDataFrame(plots, geometry=points).to_file(path, layer="plots")
    halves(result).to_file(path, layer="districts")
    with pytest.raises(ValueError, match="reference_layer="):
        result.glmm.areas(path, layer="districts", reference=path)
    table = result.glmm.areas(path, layer="districts", reference=path, reference_layer="plots")
    assert table["plots"].sum() == 3 * 60
    assert (xglmm.evaluate(result, path, layer="plots")["pixels"] == 60).all()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"confidence": 95}, "such as 0.95"),
        ({"by": "name"}, "Give zones"),
        ({"classes": {}}, "Give reference"),
    ],
)
def test_wrong_options_are_refused(result, options, said):
    with pytest.raises(ValueError, match=said):
        result.glmm.areas(**options)


def test_the_report_and_the_command_give_the_corrected_areas(result, tmp_path, capsys):
    library = xglmm.synthetic.analytic_spectra(3, 12).assign_coords(endmember=NAMES)
    cube = xr.dot(result["abundances"].clip(0, 1), library, dim="endmember")
    store, plots, zones = (str(tmp_path / name) for name in ("out.zarr", "p.csv", "z.gpkg"))
    unmixed = cube.glmm.unmix(library, method="fcls", store=store)
    plots_of(result, 200).to_csv(plots, index=False)
    halves(result).to_file(zones)
    assert "map&#39;s own. On real scenes" in unmixed.glmm.report().html
    page = unmixed.glmm.report(reference=plots, zones=zones, by="name").html
    table = unmixed.glmm.areas(zones, by="name", reference=plots)
    assert "No check found" not in page
    assert f"<td>east</td><td>water</td><td>{table['share'].iloc[-1]:.1%}</td>" in page
    main(["areas", store, "--zones", zones, "--by", "name", "--reference", plots, "--csv"])
    assert capsys.readouterr().out == table.to_csv()
