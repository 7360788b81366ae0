"""However an input is given, a run knows its files, and never mixes two versions of them."""

import os

import numpy as np
import pystac
import pytest
import xarray as xr

import xglmm
from tests.scenes import georeferenced, random_scene
from tests.windowed import KilledError, solving
from xglmm.cube import sampling
from xglmm.storage.identity import Identity, origins_of

SCENE = random_scene(16, 16, bands=4)
CUBE = georeferenced(SCENE["cube"])
WAVELENGTHS = CUBE["wavelength"].values
MODEL = xglmm.fit(CUBE, SCENE["endmembers"], method="fcls")


def write(path, planes):
    """The time is moved on, for a file system whose clock is coarse."""
    later = path.stat().st_mtime + 1 if path.exists() else 1e9
    planes.drop_vars("wavelength").transpose("band", "y", "x").rio.to_raster(path)
    os.utime(path, (later, later))


def band_files(folder, cube):
    paths = [folder / f"layer{band}.tif" for band in range(4)]
    for band, path in enumerate(paths):
        write(path, cube.isel(band=[band]))
    return paths


def opened(path):
    return xglmm.open_cube(path, wavelengths=WAVELENGTHS, mask_file=False)


def as_file(folder, cube):
    write(folder / "cube.tif", cube)
    return opened(folder / "cube.tif"), None


def as_list(folder, cube):
    return opened(band_files(folder, cube)), None


def as_pattern(folder, cube):
    band_files(folder, cube)
    return opened(folder / "layer?.tif"), None


def after_arithmetic(folder, cube):
    return as_list(folder, cube / 2)[0] * 2, None


def as_items(folder, cube):
    grid = {
        "proj:code": "EPSG:32633",
        "proj:shape": [16, 16],
        "proj:transform": [*CUBE.rio.transform()],
    }
    outline = {
        "type": "Polygon",
        "coordinates": [[[13, 45], [14, 45], [14, 46], [13, 46], [13, 45]]],
    }
    item = pystac.Item("scene", outline, [13, 45, 14, 46], np.datetime64("2024", "s").item(), grid)
    item.ext.add("proj")
    for path, centre in zip(band_files(folder, cube), WAVELENGTHS, strict=True):
        band = {"eo:bands": [{"name": path.stem, "center_wavelength": centre / 1000}]}
        item.add_asset(
            path.stem, pystac.Asset(str(path), media_type="image/tiff", extra_fields=band)
        )
    return xglmm.open_cube(item, mask_file=False, geobox=CUBE.odc.geobox).isel(time=0), None


def as_mask_file(folder, cube):
    write(folder / "mask.tif", (cube != CUBE).isel(band=[0]).astype("u1"))
    return CUBE, xglmm.open_cube(folder / "mask.tif")


def as_mask_in_memory(folder, cube):
    return CUBE, (cube != CUBE).any("band")


@pytest.mark.parametrize(
    "given",
    [as_file, as_list, as_pattern, after_arithmetic, as_items, as_mask_file, as_mask_in_memory],
)
def test_a_rerun_keeps_no_window_of_other_pixels(given, tmp_path, monkeypatch):
    import odc.geo.xr  # noqa: F401 (registers `.odc`)

    # The sample must not be what gives the change away.
    monkeypatch.setattr(sampling.Sample, "digest", lambda _: "")
    changed = CUBE.copy()
    changed[::4, ::4] = SCENE["endmembers"].values[:, 0]

    def run(cube, mask, **options):
        return MODEL.predict(cube, mask=mask, window=4, **options)["abundances"].values

    first, store = given(tmp_path, CUBE), tmp_path / "out.zarr"
    with solving(at_most=8), pytest.raises(KilledError):
        run(*first, store=store)
    with solving(at_most=4), pytest.raises(KilledError):
        run(*first, store=store)
    assert len(list(tmp_path.glob("*/draft-*/windows/[!.]*"))) > 8  # the same input resumes
    second = given(tmp_path, changed)
    np.testing.assert_allclose(run(*second, store=store), run(*second), atol=1e-6)


def test_a_result_names_what_was_opened(tmp_path):
    assert MODEL.predict(as_items(tmp_path, CUBE)[0]).attrs["source"] == "scene"
    assert (
        MODEL.predict(as_list(tmp_path, CUBE)[0] * 1).attrs["source"].endswith("2.tif and 1 more")
    )


def test_no_file_of_a_list_is_replaced(tmp_path):
    with pytest.raises(ValueError, match=r"would overwrite the input .*layer2\.tif"):
        MODEL.predict(as_list(tmp_path, CUBE)[0], store=tmp_path / "layer2.tif", overwrite=True)


def rewrite(path):
    later = path.stat().st_mtime + 1
    path.write_bytes(path.read_bytes()[::-1])
    os.utime(path, (later, later))


def assert_noticed(cube, change, name):
    identity = Identity.of(origins_of(cube))
    identity.check()
    assert Identity.of(origins_of(cube)).digest([]) == identity.digest([])
    change()
    with pytest.raises(
        OSError, match=f"has changed since it was opened.*{name}|{name} has changed"
    ):
        identity.check()
    assert Identity.of(origins_of(cube)).digest([]) != identity.digest([])


def test_the_data_beside_a_header_and_the_files_of_a_folder(tmp_path):
    CUBE.transpose("band", ...).rio.to_raster(tmp_path / "s.img", driver="ENVI")
    assert_noticed(opened(tmp_path / "s.hdr"), lambda: rewrite(tmp_path / "s.img"), "s.img")
    paths = band_files(tmp_path, CUBE)
    cube = opened(tmp_path)
    identity = Identity.of(origins_of(cube))
    (tmp_path / "job.out").write_text("A log is no input.")
    identity.check()
    assert_noticed(cube, paths[1].unlink, "layer1.tif")


@pytest.mark.parametrize(("zarr_format", "chunk"), [(2, "cube/2.1"), (3, "cube/c/2/1")])
def test_a_chunk_of_a_store_that_xarray_opened(tmp_path, zarr_format, chunk):
    dataset = xr.Dataset({"cube": (("y", "x"), np.ones((4, 4)))}).chunk(1)
    dataset.to_zarr(tmp_path, zarr_format=zarr_format, consolidated=False)
    cube = xr.open_zarr(tmp_path, consolidated=False)
    assert_noticed(cube, lambda: rewrite(tmp_path / chunk), chunk)
