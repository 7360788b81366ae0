import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
import zarr

import xglmm
from tests.scenes import assert_same_abundances, georeferenced, random_scene, with_gaps
from tests.stores import at_once, dated
from xglmm.io.cog import export
from xglmm.storage.commit import Staging
from xglmm.storage.location import Location

SCENE = random_scene().assign_coords(endmember=["Béton <b>", "a/b", "草"])
CUBE = georeferenced(with_gaps(SCENE["cube"]))


def unmix(store, cube=CUBE, **options):
    return xglmm.unmix(
        cube, SCENE["endmembers"], store=store, **{"max_iter": 2, "tol": 0, **options}
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refuse_constants(name):
    raise AssertionError(f"{name} is not JSON")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_plain_open_zarr_sees_everything(tmp_path, zarr_format):
    store, cube = tmp_path / "new folder" / "out [1].zarr", CUBE.copy()
    cube["x"].attrs.update(valid_range=np.array([0, np.nan]), count=np.int16(3))
    cube["x"].encoding = cube.encoding = {"dtype": "int16", "scale_factor": 100, "chunks": (3,)}
    returned, in_memory = unmix(store, cube, zarr_format=zarr_format), unmix(None)
    plain = xr.open_zarr(store)
    assert (plain.rio.crs, plain.rio.transform()) == (CUBE.rio.crs, CUBE.rio.transform())
    assert plain["abundances"].rio.crs == CUBE.rio.crs
    assert list(plain["endmember"].values) == ["Béton <b>", "a/b", "草"]
    assert zarr.open_group(store).metadata.zarr_format == zarr_format
    opened = xglmm.open_result(store)
    xr.testing.assert_equal(opened, in_memory.drop_vars(["local_endmembers", "reconstruction"]))
    xr.testing.assert_equal(returned, in_memory)
    assert opened.attrs == in_memory.attrs
    for path in [*store.rglob("zarr.json"), *store.rglob(".zattrs")]:
        json.loads(path.read_text(), parse_constant=refuse_constants)
    assert [path.name for path in store.parent.iterdir()] == [store.name]


@pytest.mark.parametrize(
    ("variables", "maps"),
    [
        ("abundances", set()),
        (["reconstruction", "rmse"], {"reconstruction", "rmse"}),
        (
            "all",
            {"scaling", "local_endmembers", "reconstruction", "rmse", "sam", "novelty", "quality"},
        ),
    ],
)
def test_variables_chooses_the_maps(tmp_path, variables, maps):
    unmix(tmp_path / "out.zarr", variables=variables, layout="tiled")
    stored = xglmm.open_result(tmp_path / "out.zarr")
    assert {name for name in stored.data_vars if "y" in stored[name].dims} == {"abundances", *maps}
    xr.testing.assert_allclose(stored, unmix(None)[list(stored.data_vars)], atol=1e-5)


def test_a_strided_selection_gets_its_own_transform(tmp_path):
    unmix(tmp_path / "out.zarr", CUBE[1::2, ::2], method="fcls")
    assert xr.open_zarr(tmp_path / "out.zarr").rio.transform()[:6] == (
        60,
        0,
        399985,
        0,
        -60,
        4999985,
    )


def test_only_a_result_is_replaced_and_only_when_asked(tmp_path):
    store = tmp_path / "out.zarr"
    store.mkdir()
    unmix(store, zarr_format=2)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        unmix(store)
    unmix(store, method="fcls", overwrite=True)
    assert xglmm.open_result(store).attrs["method"] == "fcls"

    (store / "notes.txt").write_text("mine")
    (tmp_path / "file").write_text("mine")
    CUBE.to_dataset().drop_vars("spatial_ref").to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = contents(tmp_path)
    for path in (store, tmp_path, tmp_path / "file", tmp_path / "other.zarr"):
        with pytest.raises(FileExistsError, match="another path"):
            unmix(path, overwrite=True)
    assert contents(tmp_path) == before


def test_the_input_is_never_replaced(tmp_path):
    unmix(tmp_path / "out.zarr", variables="all")
    (tmp_path / "link").symlink_to(tmp_path / "out.zarr")
    cube = xglmm.open_cube(tmp_path / "out.zarr", variable="reconstruction")
    for path in (tmp_path / "out.zarr", tmp_path / "link", tmp_path):
        with pytest.raises(ValueError, match="would overwrite the input"):
            unmix(path, cube, overwrite=True)


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_a_failed_write_leaves_the_earlier_result(tmp_path, monkeypatch):
    unmix(tmp_path / "out.zarr", method="scls")
    before = contents(tmp_path)
    monkeypatch.setattr(Staging, "commit", failing(OSError(28, "No space left")))
    with pytest.raises(OSError, match=r"No room is left to write .*out\.zarr\. Free some space"):
        unmix(tmp_path / "out.zarr", overwrite=True)
    assert contents(tmp_path) == before


def test_open_result_says_what_else_it_found(tmp_path):
    with pytest.raises(FileNotFoundError):
        xglmm.open_result(tmp_path / "absent.zarr")
    with pytest.raises(ValueError, match="not an xglmm result"):
        xglmm.open_result(tmp_path)
    unmix(tmp_path / "out.zarr", method="fcls")
    xglmm.open_result(tmp_path / "out.zarr").to_zarr(tmp_path / "copy.zarr", consolidated=False)
    with pytest.raises(ValueError, match=r"xarray\.open_zarr"):
        xglmm.open_result(tmp_path / "copy.zarr")
    zarr.open_group(tmp_path / "out.zarr").attrs["xglmm_format_version"] = 3
    with pytest.raises(ValueError, match="Upgrade xglmm"):
        xglmm.open_result(tmp_path / "out.zarr")


def test_a_geotiff_has_a_named_band_for_each_material(tmp_path):
    result = unmix(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert file.descriptions == ("Béton <b>", "a/b", "草")
        assert (file.crs, file.transform) == (CUBE.rio.crs, CUBE.rio.transform())
        assert np.isnan(file.nodata)
        np.testing.assert_array_equal(file.read(), result["abundances"].transpose("endmember", ...))
    with pytest.raises(FileExistsError, match="overwrite=True"):
        unmix(tmp_path / "out.tif")

    result.isel(x=slice(2, None)).glmm.to_geotiff(tmp_path / "out.tif", overwrite=True)
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.transform.c == 400_060
    assert [path.name for path in tmp_path.iterdir()] == ["out.tif"]


def test_another_geotiff_is_never_replaced(tmp_path):
    CUBE[..., 0].rio.to_raster(tmp_path / "mine.tif")
    with pytest.raises(FileExistsError, match="not written by xglmm"):
        unmix(tmp_path / "mine.tif", overwrite=True)


def test_a_geotiff_of_a_stack(tmp_path):
    stack = CUBE.drop_vars(["spatial_ref", "y", "x"]).expand_dims(year=[2023, 2024])
    for overwrite in (False, True):
        unmix(tmp_path / "stack.tif", stack, method="fcls", overwrite=overwrite)
    content = (tmp_path / "stack.tif").read_bytes()
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
        file = rasterio.MemoryFile(content).open()
    assert file.descriptions[2:4] == ("2023 草", "2024 Béton <b>")


def test_returned_maps_outlast_the_store(tmp_path):
    first = unmix(tmp_path / "out.zarr", method="scls")
    unmix(tmp_path / "out.zarr", method="fcls", overwrite=True)
    assert_same_abundances(first, unmix(None, method="scls"), 0)


@pytest.mark.parametrize(
    ("labels", "first"),
    [
        (pd.date_range("2020-01-01 01:00", periods=2, tz="Europe/Berlin"), np.datetime64("2020")),
        (pd.interval_range(0, 2), "(0, 1]"),
        (
            pd.MultiIndex.from_tuples([(2020, "a"), (2020, "b")], names=["year", "half"]),
            "(2020, 'a')",
        ),
    ],
)
def test_coordinates_that_zarr_has_no_type_for(tmp_path, labels, first):
    is_multiple = isinstance(labels, pd.MultiIndex)
    coords = xr.Coordinates.from_pandas_multiindex(labels, "t") if is_multiple else {"t": labels}
    stack = CUBE.expand_dims(t=2).assign_coords(coords).assign_coords(sensors=np.array({"a"}))
    unmix(tmp_path / "out.zarr", stack, method="fcls")
    stored = xglmm.open_result(tmp_path / "out.zarr")
    assert stored["t"].values[0] == first
    assert stored["sensors"].values.item() == "{'a'}"


def test_a_plan_is_refused_where_the_run_would_be(tmp_path):
    unmix(tmp_path / "out.zarr", method="fcls")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        xglmm.plan(CUBE, SCENE["endmembers"], store=tmp_path / "out.zarr")


def written(path, result, zarr_format=3):
    at_once(Location.of(path), result, zarr_format=zarr_format)
    return xglmm.open_result(path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_result_can_be_saved_again(tmp_path, zarr_format):
    result = dated(1, 2)
    result["x"].attrs["projected"] = True
    opened = written(tmp_path / "out.zarr", result.chunk(), zarr_format)
    crop = opened.isel(y=slice(2, None))
    crop.to_zarr(tmp_path / "crop.zarr", consolidated=False)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "crop.zarr", consolidated=False), crop)
    xr.open_zarr(tmp_path / "out.zarr").to_netcdf(tmp_path / "out.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc", engine="h5netcdf"), opened)


def test_separate_samples(tmp_path):
    index = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["plot", "visit"])
    values = np.random.default_rng(0).random((3, 2), "f4")
    samples = xr.Dataset(
        {"abundances": (("point", "endmember"), values)},
        xr.Coordinates.from_pandas_multiindex(index, "point"),
    ).assign_coords({"mg/kg": ("point", [1.0, 2, 3])})
    stored = written(tmp_path / "many.zarr", samples.chunk(point=2))
    np.testing.assert_array_equal(stored["abundances"], values)
    assert stored["visit"].values.tolist() == [1, 2, 1]
    assert stored["mg_kg"].values.tolist() == [1, 2, 3]
    one = written(tmp_path / "one.zarr", samples.isel(point=0).assign(rmse=np.float32(0)).chunk())
    np.testing.assert_array_equal(one["abundances"], values[0])
    assert one["rmse"] == 0


def test_any_map_makes_a_geotiff(tmp_path):
    result = dated(1).isel(time=0)
    result["rmse"] = result["abundances"].isel(endmember=0, drop=True)
    for name, nodata in (("quality", None), ("rmse", np.nan)):
        export(result, tmp_path / f"{name}.tif", False, None, variable=name)
        with rasterio.open(tmp_path / f"{name}.tif") as file:
            np.testing.assert_array_equal(file.read(1), result[name].values, strict=True)
            np.testing.assert_equal(file.nodata, nodata)
            assert (file.descriptions, file.crs) == ((name,), result.rio.crs)
            assert file.tags().get("flag_masks") == ("1 4" if name == "quality" else None)
    with pytest.raises(ValueError, match=r"no map 'rsme'\. Did you mean 'rmse'"):
        export(result, tmp_path / "other.tif", False, None, variable="rsme")


def test_a_geotiff_that_gdal_cuts_short_is_not_committed(tmp_path, monkeypatch):
    copy = rasterio.shutil.copy

    def copy_most(source, target, **options):
        copy(source, target, **options)
        target.write_bytes(target.read_bytes()[:-200])

    monkeypatch.setattr(rasterio.shutil, "copy", copy_most)
    with pytest.raises(OSError, match=r"out\.tif cannot be written.*Check the room"):
        dated(1).glmm.to_geotiff(tmp_path / "out.tif")
    assert not list(tmp_path.iterdir())
