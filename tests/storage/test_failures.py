"""What goes wrong around a run stops it, with an error that names the path."""

import os
import socket

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.scenes import georeferenced, random_scene
from xglmm.run.delivery import Delivery
from xglmm.run.windows import Windows
from xglmm.storage.location import Location
from xglmm.storage.writer import Writer

SCENE = random_scene(16, 16)


def unmix(cube, **options):
    return xglmm.unmix(cube, SCENE["endmembers"], method="fcls", **options)


def spoil_the_middle(path):
    content = bytearray(path.read_bytes())
    third = len(content) // 3
    content[third : 2 * third] = bytes(third)
    path.write_bytes(content)


@pytest.mark.parametrize("name", ["in.zarr", "in.nc", "in.tif"])
def test_an_input_whose_pixels_do_not_decode(tmp_path, name):
    path = damaged = tmp_path / name
    cube = georeferenced(random_scene(64, 64)["cube"])
    if name == "in.zarr":
        cube.to_zarr(path, consolidated=False)
        damaged = path / "cube/c/0/0/0"
        os.truncate(damaged, 100)
    elif name == "in.nc":
        cube.to_netcdf(path, engine="h5netcdf", encoding={"cube": {"zlib": True}})
    else:
        cube.transpose("band", ...).rio.to_raster(path, compress="deflate")
    spoil_the_middle(damaged)
    opened = xglmm.open_cube(path)
    with pytest.raises((OSError, ValueError), match=rf"{name}.*damaged"):
        opened.compute()


@pytest.mark.parametrize(
    ("owner", "step", "options"),
    [
        (Delivery, "small_maps", {}),
        (Delivery, "small_maps", {"store": "out.tif"}),
        (Writer, "write_lazy", {"store": "out.zarr", "variables": "all"}),
        (Windows, "_solve", {"store": "out.zarr", "layout": "windows"}),
    ],
)
def test_an_input_that_is_rewritten_meanwhile(tmp_path, monkeypatch, owner, step, options):
    monkeypatch.chdir(tmp_path)
    SCENE["cube"].to_zarr("in.zarr", consolidated=False)
    original = getattr(owner, step)

    def rewrite_first(*arguments):
        (SCENE["cube"] / 2).to_zarr("in.zarr", mode="r+", consolidated=False)
        os.utime("in.zarr/cube/c/0/0/0", (1, 1))  # a file system's clock may be coarse
        return original(*arguments)

    monkeypatch.setattr(owner, step, rewrite_first)
    with pytest.raises(OSError, match=r"in\.zarr has changed"):
        unmix(xglmm.open_cube("in.zarr"), **options)
    assert not os.path.exists(options.get("store", "out"))


def test_a_store_below_a_file(tmp_path):
    (tmp_path / "file").write_text("mine")
    for name in ("out.zarr", "out.tif"):
        with pytest.raises(OSError, match=f"file/{name} cannot be written"):
            unmix(SCENE["cube"], store=tmp_path / "file" / name)
    assert (tmp_path / "file").read_text() == "mine"


def test_a_server_that_cannot_be_reached():
    """SFTP connects as its file system is made, and takes no option that it does not know."""
    login = {"username": "me", "password": "secret", "allow_agent": False, "look_for_keys": False}
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"sftp://127.0.0.1:{closed.getsockname()[1]}/a.zarr"
        for reach in (
            Location.of(url, login).read,
            lambda: xglmm.open_cube(url, storage_options=login),
        ):
            with pytest.raises(OSError, match=r"a\.zarr cannot be reached.*connect"):
                reach()


def test_a_cropped_cube_gives_a_result_that_xarray_can_store(tmp_path):
    latitudes = ("y", "x"), np.arange(256.0).reshape(16, 16)
    cube = SCENE["cube"].assign_coords(lat=latitudes).chunk(y=5, x=7)
    cube.to_zarr(tmp_path / "in.zarr", zarr_format=2)
    crop = xr.open_zarr(tmp_path / "in.zarr")["cube"].isel(y=slice(2, None), x=slice(3, None))
    for layout in ("auto", "windows"):
        result = unmix(crop, layout=layout)
        result.to_zarr(tmp_path / layout, zarr_format=2)
        xr.testing.assert_equal(xr.open_zarr(tmp_path / layout), result)
