import datetime
import itertools
import json
import threading
import warnings
from contextlib import nullcontext
from functools import partial

import numpy as np
import pystac
import pytest
import rasterio.warp
import stackstac
from affine import Affine

import xglmm
from tests import cube_files as files
from tests import multispectral_files as scene
from tests.multispectral_files import GRID, L30, LANDSAT, S30, SENTINEL_2, clouded, reflectance
from tests.windowed import cluster
from xglmm import UnmixingWarning
from xglmm.io.cubes import holds_cube, open_cube


def assert_dates(cube, bands, count=1, cloudy=True):
    expected = clouded(reflectance(bands)) if cloudy else reflectance(bands)
    assert cube.dims == ("time", "y", "x", "band")
    np.testing.assert_allclose(cube, [expected] * count, atol=6e-5)
    np.testing.assert_allclose(cube.wavelength, list(bands.values()), atol=1)
    assert files.transform_of(cube) == GRID


@pytest.mark.parametrize("declares_packing", [False, True])
def test_both_baselines_in_one_stack(tmp_path, declares_packing):
    items = scene.sentinel_2_items(tmp_path, declares_packing)
    with files.counting_computes() as computes:
        cube = open_cube(items[::-1])
    assert not computes
    assert_dates(cube, SENTINEL_2, 2)
    assert cube.time.dt.day.values.tolist() == [1, 11]
    assert_dates(open_cube(cube), SENTINEL_2, 2)
    assert_dates(open_cube(items, mask_file=False), SENTINEL_2, 2, cloudy=False)


def test_an_offset_that_the_provider_has_taken_out_is_not_taken_again(tmp_path):
    paths = scene.write_bands(tmp_path, "{}.tif", SENTINEL_2, scene.counts(SENTINEL_2), "SCL")
    properties = {"s2:processing_baseline": "05.10", "earthsearch:boa_offset_applied": True}
    raster = {"scale": 1e-4, "offset": -0.1}
    assert_dates(open_cube(scene.stac_item("S2B_33UUU", 1, paths, properties, raster)), SENTINEL_2)
    wrong = scene.stac_item("S2B_33UUU", 1, paths, {}, raster)
    assert_dates(open_cube(wrong, offset=0), SENTINEL_2)


def test_items_in_every_form(tmp_path):
    (item,) = scene.landsat_items(tmp_path)
    saved = item.to_dict(transform_hrefs=False)
    for asset in saved["assets"].values():
        asset["href"] = asset["href"].replace(str(tmp_path), ".")
    (tmp_path / "item.json").write_text(json.dumps(saved))
    (tmp_path / "all.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": [saved]})
    )
    forms = [item, iter([item]), pystac.ItemCollection([item]), item.to_dict(transform_hrefs=False)]
    for form in (*forms, tmp_path / "item.json", tmp_path / "all.json"):
        assert_dates(open_cube(form), LANDSAT)
    assert holds_cube(tmp_path / "item.json")
    (tmp_path / "item.json").write_text(json.dumps(saved)[:-40])
    with pytest.raises(ValueError, match="cut short"):
        open_cube(tmp_path / "item.json")


def test_hls_of_both_satellites_is_paired_by_common_name(tmp_path):
    items = scene.hls_items(tmp_path, "L30", 1) + scene.hls_items(tmp_path, "S30", 3)
    assert_dates(open_cube(items[1]), S30)
    with pytest.warns(UnmixingWarning, match="'rededge1', which some"):
        cube = open_cube(items)
    assert_dates(cube, L30, 2)
    assert cube.band.values.tolist() == scene.COMMON


def test_tiles_of_one_pass_and_two_baselines_are_one_date(tmp_path):
    first = scene.sentinel_2_items(tmp_path)[0]
    east = Affine(30, 0, GRID.c + 360, 0, -30, GRID.f)
    values = scene.counts(SENTINEL_2)
    paths = scene.write_bands(tmp_path, "{}.tif", SENTINEL_2, values, "SCL", transform=east)
    properties = {"platform": "sentinel-2a", "s2:processing_baseline": "02.14"}
    cube = open_cube([first, scene.stac_item("east", 1, paths, properties, grid=east)])
    expected = np.hstack([clouded(reflectance(SENTINEL_2))] * 2)
    np.testing.assert_allclose(cube, [expected], atol=6e-5)


def test_an_unknown_sensor_by_its_own_description_and_tags(tmp_path):
    item = scene.stac_item(
        "drone", 1, {"image": files.write_geotiff(tmp_path, True, transform=GRID)}, {}
    )
    item.assets["image"].extra_fields |= {
        "proj:shape": [6, 7],
        "eo:bands": [{"name": f"n{at}", "center_wavelength": at / 1e3} for at in files.WAVELENGTHS],
    }
    with pytest.warns(UnmixingWarning, match="no cloud layer"):
        files.assert_is_scene(open_cube(item)[0], on_map=False)


def test_options_of_odc_stac(tmp_path):
    items = scene.sentinel_2_items(tmp_path)
    window = {"x": (GRID.c + 120, GRID.c + 360), "y": (GRID.f - 180, GRID.f), "crs": "EPSG:32633"}
    cube = open_cube(items, bands=["red", "B8A"], chunks={"y": 3}, **window)
    np.testing.assert_allclose(cube[1], reflectance(SENTINEL_2)[:6, 4:, [2, 5]], atol=6e-5)
    assert cube.data.chunksize[1] == 3
    with pytest.raises(TypeError, match="Did you mean 'resolution'"):
        open_cube(items, resolutoin=20)
    with pytest.raises(ValueError, match="'B07', which an item lacks"):
        open_cube(items, bands="B07")
    with pytest.raises(ValueError, match="no STAC items"):
        open_cube(pystac.ItemCollection([]))


def test_a_mask_from_stackstac_fits_its_cube(tmp_path):
    stack = stackstac.stack(scene.hls_items(tmp_path))[..., ::2, 1:]
    with pytest.warns(UnmixingWarning, match="'Fmask'"):
        cube = open_cube(stack)
    assert cube.x[0] == GRID.c + 45
    assert cube.y[1] == GRID.f - 75
    mask = stack.sel(band="Fmask") == 66
    result = xglmm.unmix(cube / 1e4, scene.library(), method="fcls", mask=mask)
    np.testing.assert_array_equal(result["abundances"].isnull().all("endmember"), mask)


def test_warping_on_threads_leaves_later_warnings_heard(tmp_path, monkeypatch):
    step, alone = threading.Barrier(2, timeout=60), threading.Lock()
    turns, reproject = itertools.count(), rasterio.warp.reproject

    def overlapping(*arguments, **options):
        """As rasterio does by chance: the second in is the last out, and restores "ignore"."""
        if (turn := next(turns)) < 2:
            quiet = warnings.catch_warnings(action="ignore")
            for move in (quiet.__enter__, quiet.__exit__):
                for mover in range(2):
                    step.wait()
                    if mover == turn:
                        move()
            step.wait()
        with alone:
            return reproject(*arguments, **options)

    monkeypatch.setattr(rasterio.warp, "reproject", overlapping)
    cube = open_cube(scene.hls_items(tmp_path), crs="EPSG:32632", resolution=30)
    before = list(warnings.filters)
    cube.compute(num_workers=2)
    assert next(turns) >= 2
    assert warnings.filters == before


def test_the_work_of_opening_grows_as_the_items_do(tmp_path):
    both = scene.sentinel_2_items(tmp_path)
    items = [both[number % 2].clone() for number in range(60)]
    for number, item in enumerate(items):
        item.datetime = both[0].datetime + datetime.timedelta(number)
    few, many = (files.calls_in(partial(open_cube, some)) for some in (items[:6], items))
    assert many < 11 * few


@pytest.mark.parametrize("running", [nullcontext, cluster])
def test_addresses_are_signed_when_they_are_read(tmp_path, running):
    def sign(href):
        (valid,) = tmp_path.glob("signed-*")
        return href.replace("signed-0", valid.name)

    cube = open_cube(scene.sentinel_2_items(tmp_path / "signed-0"), patch_url=sign)
    with running():
        for turn in (0, 1):
            (tmp_path / f"signed-{turn}").rename(tmp_path / f"signed-{turn + 1}")
            assert_dates(cube, SENTINEL_2, 2)


def test_other_signers_give_other_tasks(tmp_path):
    items = scene.landsat_items(tmp_path)
    one, other = (open_cube(items, patch_url=sign) for sign in (str, str.strip))
    assert one.data.name != other.data.name


@pytest.mark.parametrize("fill", [32767, -28672])
def test_a_files_own_fill_and_the_ground_beyond_it_are_missing(tmp_path, fill):
    values = np.full((12, 12, 2), 2000, "i2")
    values[:3], values[3] = fill, 0
    paths = scene.write_bands(tmp_path, "{}.tif", ["a", "b"], values, nodata=fill)
    item = scene.stac_item("tile", 1, paths, {})
    for asset in item.assets.values():
        asset.extra_fields["raster:bands"] = [{"data_type": "int16", "scale": 1e-4}]
    wider = tuple(np.add(item.bbox, [-0.01, -0.01, 0.01, 0.01]).tolist())
    found = open_cube(item, mask_file=False, bbox=wider).values
    np.testing.assert_allclose(found[np.isfinite(found)], values[3:].ravel() / 1e4, rtol=1e-6)
