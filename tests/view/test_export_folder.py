"""`export`, read back by GDAL, pystac and odc-stac; and xglmm's own GeoTIFF as a result."""

import json
from xml.etree import ElementTree

import numpy as np
import odc.stac
import pandas as pd
import pystac
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from pystac.validation import JsonSchemaSTACValidator

import xglmm
from tests.cli.conftest import run  # noqa: F401 (a fixture)
from tests.shown import ROTATED, UTM, of_abundances, scene

NAMES = ["dry grass", "tree", "<a> & 水"]
DATES = pd.to_datetime(["2024-05-10 10:30:05", "2024-06-10 10:31:00"])
MAPS = ["abundances", "dominant", "novelty", "quality", "rmse", "sam"]

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:odc")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path, (cube, library) = tmp_path_factory.mktemp("export") / "out.zarr", scene()
    dates = [cube, cube.copy(data=np.roll(cube.values, 3, axis=1))]
    stack = xr.concat(dates, "time").assign_coords(time=DATES)
    xglmm.unmix(stack, library.assign_coords(endmember=NAMES), method="fcls", store=path)
    return path


@pytest.fixture(scope="module")
def result(store):
    return xglmm.open_result(store)


@pytest.fixture(scope="module")
def folder(result, store):
    result.glmm.export(store.with_name("maps"), colors={"tree": "#008000"})
    return store.with_name("maps")


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def items_in(folder):
    """Each fits the core schema, which pystac carries."""
    for path in sorted(folder.glob("*.json")):
        JsonSchemaSTACValidator().validate_core(
            json.loads(path.read_text()), pystac.STACObjectType.ITEM, "1.1.0"
        )
        yield pystac.Item.from_file(path)


def test_each_date_has_its_files_with_their_place_names_and_nodata(result, folder):
    ends = [".json", "_dominant.tif.aux.xml", *(f"_{name}.tif" for name in MAPS)]
    assert names_in(folder) == sorted(f"{day}{end}" for day in DATES.date for end in ends)
    for name, nodata in {"abundances": np.nan, "rmse": np.nan, "quality": 1}.items():
        with rasterio.open(folder / f"2024-06-10_{name}.tif") as file:
            assert (file.crs.to_epsg(), file.transform) == (32633, UTM)
            assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert file.tags()["time"] == "2024-06-10 10:31:00"
            assert list(file.descriptions) == (NAMES if name == "abundances" else [name])
            np.testing.assert_equal(file.nodata, nodata)
            assert np.argwhere(file.read_masks(1) == 0).tolist() == [[0, 3]]
            expected = result[name][1].transpose(..., "y", "x")
            np.testing.assert_array_equal(file.read().squeeze(), expected)


def test_gdal_shows_the_dominant_class_with_its_colour_and_name(result, folder, tmp_path):
    fractions, path = result["abundances"].values[0], folder / "2024-05-10_dominant.tif"
    with rasterio.open(path) as file:
        expected = np.where(np.isnan(fractions[..., 0]), 0, fractions.argmax(axis=-1) + 1)
        np.testing.assert_array_equal(file.read(1), expected)
        assert (file.nodata, file.colormap(1)[0][3]) == (0, 0)
        assert file.colormap(1)[2] == (0, 128, 0, 255)
    # rasterio has no call for the names, but a VRT lists those that GDAL has found.
    rasterio.shutil.copy(path, tmp_path / "a.vrt", driver="VRT")
    found = ElementTree.parse(tmp_path / "a.vrt").iter("Category")
    assert [each.text for each in found] == [None, *NAMES]


def test_odc_stac_loads_the_items_back(result, folder):
    items = list(items_in(folder))
    back = odc.stac.load(items, bands=[*NAMES, "quality", "dominant"])
    np.testing.assert_array_equal(back["time"], DATES)
    for axis in "yx":
        np.testing.assert_array_equal(back[axis], result[axis])
    for name in NAMES:
        np.testing.assert_array_equal(back[name], result["abundances"].sel(endmember=name))
    np.testing.assert_array_equal(back["quality"], result["quality"])
    assert back["dominant"].dtype == np.uint8
    assert items[0].bbox == pytest.approx([13.532, 52.339, 13.537, 52.341], abs=2e-3)


@pytest.mark.parametrize(("crs", "transform"), [(32633, ROTATED), ("+proj=laea +lat_0=5", UTM)])
def test_an_item_has_a_rotated_grid_or_a_crs_without_a_code(crs, transform, tmp_path):
    result = of_abundances(np.full((3, 4, 2), 0.5), crs, transform).assign_coords(time=DATES[0])
    result.glmm.export(tmp_path)
    (item,) = items_in(tmp_path)
    box = odc.stac.parse_item(item).geoboxes()[0]
    assert box.transform.almost_equals(transform)
    assert box.crs.proj.equals(result.rio.crs.to_wkt())


def test_without_a_date_or_a_place_there_is_no_item(result, tmp_path):
    with pytest.warns(xglmm.UnmixingWarning, match=r"No STAC item.*assign_coords\(time="):
        result.quantile([0.1, 0.9], "time", skipna=False).glmm.export(
            tmp_path / "a", variables="abundances"
        )
    assert names_in(tmp_path / "a") == [f"quantile-{q}_abundances.tif" for q in (0.1, 0.9)]
    with pytest.warns(xglmm.UnmixingWarning, match="No STAC item.*no CRS"):
        of_abundances(np.ones((3, 4, 1))).glmm.export(tmp_path / "b", variables="abundances")
    assert names_in(tmp_path / "b") == ["abundances.tif"]


def test_what_a_step_has_spoilt_is_left_out_or_refused(result, tmp_path):
    change = result.diff("time")
    change.glmm.export(tmp_path)
    assert not [name for name in names_in(tmp_path) if "quality" in name or "dominant" in name]
    for name, said in {"quality": "no set of flags", "dominant": "A difference"}.items():
        with pytest.raises(ValueError, match=said):
            change.glmm.export(tmp_path, variables=name)


def test_a_masked_result_keeps_its_flags(result, tmp_path):
    result.where(result.x > UTM.c + 30).glmm.export(tmp_path, variables=["quality", "dominant"])
    for name in ("quality", "dominant"):
        with rasterio.open(tmp_path / f"2024-06-10_{name}.tif") as file:
            assert file.dtypes == ("uint8",)
            assert file.read_masks(1).any(axis=0).tolist() == [False] + [True] * 9


def test_any_dataset_of_maps_is_taken(result, tmp_path):
    change = result["abundances"].diff("time").isel(time=0, drop=True)
    changed = change.isel(endmember=0, drop=True) > 0
    date = xr.DataArray(DATES[1].to_datetime64()).where(changed)
    counts = result["rmse"].count("time")
    maps = xr.Dataset({"changed": changed, "date": date, "change": change, "observations": counts})
    with pytest.warns(xglmm.UnmixingWarning, match="without a date"):
        paths = maps.assign(p_value=counts / 3).glmm.export(tmp_path)
    assert paths == [str(tmp_path / f"{name}.tif") for name in sorted([*maps, "p_value"])]
    expected = {"changed": (changed, None), "date": (changed * 20240610, 0)}
    for name, (values, nodata) in (expected | {"observations": (counts, None)}).items():
        with rasterio.open(tmp_path / f"{name}.tif") as file:
            np.testing.assert_array_equal(file.read(1), values)
            assert (file.nodata, np.dtype(file.dtypes[0]).kind in "iu") == (nodata, True)
    maps.assign_coords(time=DATES[1]).glmm.export(tmp_path / "dated")
    back = odc.stac.load(items_in(tmp_path / "dated"), bands=["change_tree", "observations"])
    np.testing.assert_array_equal(back["change_tree"][0], change.sel(endmember="tree"))
    np.testing.assert_array_equal(back["observations"][0], counts)


def test_slices_of_one_day_are_told_apart_or_refused(result, tmp_path):
    times = pd.to_datetime(["2024-05-10 10:30:05", "2024-05-10 11:00:00"])
    result.assign_coords(time=times).glmm.export(tmp_path, variables="rmse")
    assert names_in(tmp_path)[::2] == ["2024-05-10T103005.json", "2024-05-10T110000.json"]
    with pytest.raises(ValueError, match="Several slices"):
        result.isel(time=[0, 0]).glmm.export(tmp_path, variables="rmse")


@pytest.mark.parametrize("name", [".json", "_dominant.tif", "_dominant.tif.aux.xml"])
def test_nothing_is_overwritten_unasked_and_nothing_of_others_ever(name, result, tmp_path):
    last, theirs = result.isel(time=1), tmp_path / f"2024-06-10{name}"
    last.glmm.export(tmp_path, variables="dominant")
    last.glmm.export(tmp_path, variables="dominant", overwrite=True)
    before = names_in(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite"):
        result.glmm.export(tmp_path, variables="dominant")
    theirs.write_text("mine")
    with pytest.raises(FileExistsError, match="not written by xglmm"):
        result.glmm.export(tmp_path, variables="dominant", overwrite=True)
    assert (names_in(tmp_path), theirs.read_text()) == (before, "mine")


def test_a_bucket_is_written_and_read(result, bucket_options):
    one, options = result.isel(time=0), {"storage_options": bucket_options}
    paths = one.glmm.export("s3://bucket/maps", variables="abundances", **options)
    assert paths == [f"s3://bucket/maps/2024-05-10{end}" for end in (".json", "_abundances.tif")]
    xr.testing.assert_equal(xglmm.open_result(paths[1], **options).abundances, one.abundances)
    with pytest.raises(FileExistsError):
        one.glmm.export("s3://bucket/maps", variables="abundances", **options)


@pytest.mark.parametrize("has_labels", [True, False], ids=["today's", "an earlier release's"])
def test_the_geotiff_of_a_stack_is_a_result(has_labels, result, tmp_path):
    result.glmm.to_geotiff(path := tmp_path / "a.tif")
    if not has_labels:
        with rasterio.open(path, "r+", ignore_cog_layout_break=True) as file:
            file.update_tags(xglmm_labels="")
    back = xglmm.open_result(path)
    xr.testing.assert_equal(back["abundances"], result["abundances"])
    assert (back.attrs["method"], back.attrs["converged"]) == ("fcls", 1)
    scores = xglmm.evaluate(path, result["abundances"])
    assert (list(scores.index), scores["rmse"].max()) == (NAMES, 0)


def test_the_commands(store, tmp_path, run):  # noqa: F811
    line = f"export {store} {tmp_path} --variables abundances,dominant --colors tree=#008000"
    code, output, errors = run(line)
    assert (code, output.count("Wrote"), errors) == (0, 8, "")
    assert "--overwrite" in run(line)[2]
    assert "no map 'rsme'" in run(f"export {store} {tmp_path} --variables rsme")[2]
    path = tmp_path / "2024-05-10_abundances.tif"
    assert "dry grass 79 0.000" in " ".join(run(f"evaluate {path} {path}")[1].split())
    assert run(f"report {path}")[0] == 0
    assert "dry grass" in path.with_suffix(".html").read_text()
    assert "abundances" in run(f"report {tmp_path / '2024-05-10_dominant.tif'}")[2]
