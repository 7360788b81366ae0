"""What holds for every format."""

import pickle
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from distributed import Client

from tests import cube_files as files
from xglmm.cube.canonical import as_cube
from xglmm.io.cubes import open_cube

WRITERS = {
    "geotiff": files.write_geotiff,
    "geotiff-band": partial(files.write_geotiff, interleave="band"),
    "bigtiff": partial(files.write_geotiff, bigtiff="yes", endianness="big"),
    "cog": partial(files.write_geotiff, driver="COG"),
    "bsq": files.write_envi,
    "bil": partial(files.write_envi, interleave="bil", byte_order=1),
    "bip": partial(files.write_envi, interleave="bip"),
    "netcdf4": files.write_netcdf,
    "netcdf3": partial(files.write_netcdf, engine="scipy"),
    "zarr2": partial(files.write_zarr, zarr_format=2),
    "zarr3": files.write_zarr,
}
every_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@every_format
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("unit", [1, 1000])
def test_one_scene_in_every_format_unit_and_packing(tmp_path, write, packed, unit):
    path = write(tmp_path, packed, unit)
    cube = open_cube(path)
    files.assert_is_scene(cube)
    assert cube.encoding == {"source": str(path)}
    assert cube.attrs.get("applied_scale") == (1e-4 if packed else None)
    xr.testing.assert_identical(as_cube(cube), cube)


@every_format
def test_chunks_along_every_dimension(tmp_path, write):
    cube = open_cube(write(tmp_path, packed=True), chunks={"y": 4, "x": 5, "band": 3})
    assert cube.chunks == ((4, 2), (5, 2), (3, 2))
    files.assert_is_scene(cube)


@pytest.mark.parametrize("name", ["geotiff", "bsq", "bil", "netcdf4", "zarr2", "zarr3"])
def test_urls(tmp_path, name):
    path = WRITERS[name](tmp_path, packed=True)
    memory = fsspec.filesystem("memory")
    memory.put(f"{tmp_path}/", f"/{tmp_path.name}", recursive=True)
    try:
        files.assert_is_scene(open_cube(f"memory://{tmp_path.name}/{path.name}", chunks=4))
    finally:
        memory.rm(f"/{tmp_path.name}", recursive=True)


@pytest.mark.parametrize("name", ["geotiff", "bil", "netcdf4", "zarr3"])
def test_a_cube_in_an_archive(tmp_path, name):
    (tmp_path / "files").mkdir()
    path = WRITERS[name](tmp_path / "files")
    archive = shutil.make_archive(tmp_path / "scene", "zip", path.parent)
    files.assert_is_scene(open_cube(f"zip://{path.name}::{archive}", chunks=4))


@pytest.fixture
def served(tmp_path):
    with files.serving(tmp_path) as url:
        yield url


@pytest.mark.parametrize(
    ("name", "query"),
    [("cog", "?key=secret"), ("bil", "?key=secret"), ("netcdf4", "?key=secret"), ("zarr2", "")],
)
def test_a_web_server_that_lists_nothing(tmp_path, served, name, query):
    url = f"{served}/{WRITERS[name](tmp_path).name}"
    cube = open_cube(url + query, chunks={"y": 2})
    files.assert_is_scene(cube)
    assert cube.encoding["source"] == url


def test_a_web_server_that_ignores_ranges_serves_only_small_files(tmp_path):
    pytest.importorskip("aiohttp")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with files.new_tiff(tmp_path / "large.tif", np.ones((300, 300, 4), np.float32)):
        pass
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            files.assert_is_scene(open_cube(f"{url}/{files.write_envi(tmp_path).name}"))
            with pytest.raises(OSError, match="ignores range requests"):
                open_cube(f"{url}/large.tif")
        finally:
            server.shutdown()


def test_gdal_finds_its_sidecar_behind_a_signed_url(tmp_path, served):
    files.write_geotiff(tmp_path, packed=True, profile="GeoTIFF")
    assert (tmp_path / "scene.tif.aux.xml").exists()
    files.assert_is_scene(open_cube(f"{served}/scene.tif?key=secret"))


@pytest.mark.parametrize("name", ["cog", "bsq", "netcdf4", "zarr3"])
def test_object_storage(tmp_path, bucket_options, name):
    path = WRITERS[name](tmp_path, packed=True)
    fsspec.filesystem("s3", **bucket_options).put(f"{tmp_path}/", f"bucket/{name}/", recursive=True)
    url = f"s3://bucket/{name}/{path.name}"
    files.assert_is_scene(open_cube(url, chunks={"y": 3}, storage_options=bucket_options))


def test_workers_read_for_themselves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["geotiff", "bil", "netcdf4", "zarr3"]
    cubes = [open_cube(WRITERS[name](tmp_path).name, chunks={"y": 3}) for name in names]
    monkeypatch.chdir(tmp_path.parent)
    with Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ):
        for cube in cubes:
            assert len(pickle.dumps(cube.data)) < 10_000
            files.assert_is_scene(cube)


HUGE = (2500, 4000, 250)


def huge_envi(folder):
    with (folder / "huge").open("wb") as file:
        file.truncate(4 * np.prod(HUGE))
    rotated = "{UTM, 1, 1, 500000, 4000000, 5, 5, 11, North, WGS-84, rotation=42}"
    return files.write_header(folder / "huge.hdr", HUGE, map_info=rotated)


def huge_geotiff(folder):
    sizes = dict(zip(("height", "width", "count"), HUGE, strict=True))
    options = {"dtype": "float32", "transform": files.TRANSFORM, "sparse_ok": True}
    rasterio.open(folder / "huge.tif", "w", **sizes, **options).close()
    return folder / "huge.tif"


def huge_hdf5(folder):
    with h5py.File(folder / "huge.h5", "w") as root:
        root.create_dataset("cube", HUGE, "f4", chunks=(4, 500, 250))
        root["wavelength"] = np.linspace(400, 2400, 250)
    return folder / "huge.h5"


def huge_zarr(folder):
    zarr.open_group(folder / "huge.zarr").create_array(
        "cube", shape=HUGE, dtype="f4", chunks=(8, 500, 50), dimension_names=("y", "x", "band")
    )
    return folder / "huge.zarr"


@pytest.mark.parametrize("write", [huge_envi, huge_geotiff, huge_hdf5, huge_zarr])
def test_opening_ten_gigabytes_computes_nothing(tmp_path, write):
    path = write(tmp_path)
    with files.counting_computes() as computes:
        cube = open_cube(path)
    assert not computes
    assert cube.nbytes == 10**10
    assert cube.data.chunksize == (16, 4000, 250)


@pytest.mark.parametrize("name", [name for name in WRITERS if "zarr" not in name])
def test_a_truncated_file_is_refused_at_once(tmp_path, name):
    path = WRITERS[name](tmp_path)
    binary = path.with_suffix(".img") if path.suffix == ".hdr" else path
    binary.write_bytes(binary.read_bytes()[:-40])
    with pytest.raises(ValueError, match=r"Copy (it|the file) again"):
        open_cube(path)


def test_files_that_are_no_cube(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        open_cube(tmp_path / "absent.tif")
    (tmp_path / "notes.txt").touch()
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(ValueError, match="known format"):
            open_cube(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "rfl"}, "no variables"),
        ({"mask_file": "mask.nc"}, "EMIT"),
        ({"chunks": {"bands": 3}}, "Did you mean 'band'"),
        ({"chunks": (1, 2)}, "each of y, x and band"),
        ({"chunks": 0}, "positive"),
    ],
)
def test_options_that_do_not_apply(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        open_cube(files.write_geotiff(tmp_path), **options)
