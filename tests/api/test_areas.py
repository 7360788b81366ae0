import geopandas
import numpy as np
import pytest
from shapely import box

from tests.windowed import CUBE, dates, model_of

TOP, LEFT, PIXEL = 5_000_000, 400_000, 30


def zones(**columns):
    """The first two rows; the next three, to beyond the scene's edge; and a place outside it."""
    boxes = [
        box(LEFT, TOP - 2 * PIXEL, LEFT + 10 * PIXEL, TOP),
        box(LEFT - 500, TOP - 5 * PIXEL, LEFT + 4 * PIXEL, TOP - 2 * PIXEL),
        box(LEFT - 900, TOP, LEFT - 600, TOP + 300),
    ]
    return geopandas.GeoDataFrame(columns, geometry=boxes, crs=32633)


@pytest.fixture(scope="module")
def result():
    return model_of("fcls").predict(CUBE.where(CUBE["x"] > CUBE["x"][0])).compute()


def test_areas_are_summed_abundances(result):
    sums = np.nansum(result["abundances"], axis=(0, 1))
    table = result.glmm.areas()
    assert list(table.index) == list(result["endmember"].values)
    np.testing.assert_allclose(table["area_m2"], sums * PIXEL**2, rtol=1e-5)
    np.testing.assert_allclose(table["share"], sums / (12 * 9), rtol=1e-5)


def test_each_zone_has_the_pixels_whose_centres_it_holds(result, tmp_path):
    zones(name=["north", "west", "away"]).to_crs(4326).to_file(tmp_path / "zones.gpkg")
    table, values = result.glmm.areas(tmp_path / "zones.gpkg", by="name"), result["abundances"]
    for name, part in (("north", values[:2]), ("west", values[2:5, :4])):
        np.testing.assert_allclose(table.loc[name, "area_m2"], part.sum(["y", "x"]) * 900, 1e-5)
    assert (table.loc["away", "seen"] == 0).all()
    assert table.loc["away", ["share", "area_m2"]].isna().all(axis=None)


def test_zones_of_one_name_are_one_and_each_date_has_its_rows():
    lazy = model_of("fcls").predict(dates(0, 1))
    apart, joined = lazy.glmm.areas(zones()), lazy.glmm.areas(zones(farm=[7, 7, 8]), by="farm")
    assert joined.index.names == ["zone", "time", "endmember"]
    np.testing.assert_allclose(joined.loc[7, "area_m2"], (apart.loc[0] + apart.loc[1])["area_m2"])


def test_a_zone_without_a_name_is_not_dropped(result):
    table = result.glmm.areas(zones(name=["north", None, "away"]), by="name")
    np.testing.assert_allclose(table["area_m2"].sum(), (2 * 9 + 3 * 3) * 900, rtol=1e-5)


def test_what_is_refused(result):
    with pytest.raises(ValueError, match=r"no column 'nam'\. Did you mean 'name'"):
        result.glmm.areas(zones(name=list("abc")), by="nam")
    with pytest.raises(ValueError, match="Give zones"):
        result.glmm.areas(by="name")
    with pytest.raises(ValueError, match="has none"):
        result[["rmse"]].glmm.areas()
    with pytest.raises(ValueError, match="no y and x"):
        model_of("fcls").predict(CUBE[0, 0].drop_vars(["x", "y"])).glmm.areas(zones())
