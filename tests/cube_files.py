"""One small scene, and writers that save it to each format's documented layout."""

import cProfile
import os
import threading
from contextlib import contextmanager

import dask
import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

import xglmm

WAVELENGTHS = np.array([450.0, 550.5, 860.0, 1650.0, 2200.0])
TRANSFORM = Affine(30, 0, 364095, 0, -30, 5809965)
EPSG = 32633
COUNTS = np.random.default_rng(0).integers(1, 9000, (6, 7, 5)).astype(np.int16)
SCENE = COUNTS / 10000
SCENE[2, 3] = np.nan


def stored(packed, fill=-32768):
    values = np.where(np.isnan(SCENE), fill, COUNTS if packed else SCENE)
    return values.astype(np.int16 if packed else np.float32)


def assert_is_scene(cube, on_map=True):
    assert cube.dims == ("y", "x", "band")
    assert cube.dtype == np.float32
    assert cube.chunks is not None
    np.testing.assert_allclose(cube, SCENE, rtol=2e-7)
    np.testing.assert_array_equal(cube.wavelength, WAVELENGTHS)
    if on_map:
        assert cube.rio.crs.to_epsg() == EPSG
        assert transform_of(cube) == TRANSFORM


def composed(*transforms):
    """Their product, for which the versions of affine share no operator."""
    return Affine(
        *np.linalg.multi_dot([np.reshape(one[:9], (3, 3)) for one in transforms]).flat[:6]
    )


def transform_of(cube):
    return Affine.from_gdal(*map(float, cube.spatial_ref.attrs["GeoTransform"].split()))


@contextmanager
def counting_computes():
    computes = []

    def scheduler(graph, keys, **options):
        computes.append(keys)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        yield computes


@contextmanager
def serving(folder, token=None):
    """The URL of a web server on loopback, which asks for the token if there is one."""
    flask = pytest.importorskip("flask")
    pytest.importorskip("aiohttp")
    from werkzeug.serving import make_server

    app = flask.Flask("files", static_folder=folder, static_url_path="")

    @app.before_request
    def log_in():
        if token and flask.request.headers.get("Authorization") != f"Bearer {token}":
            flask.abort(401)

    server = make_server("127.0.0.1", 0, app, threaded=True)
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()
        thread.join()


def braced(values):
    return "{" + ", ".join(map(str, values)) + "}"


def write_header(path, shape=SCENE.shape, **fields):
    fields = {
        **dict(zip(("lines", "samples", "bands"), shape, strict=True)),
        "data_type": 4,
        "interleave": "bsq",
        **fields,
    }
    lines = [f"{key.replace('_', ' ')} = {value}" for key, value in fields.items()]
    path.write_text("\n".join(["ENVI", *lines, ""]))
    return path


def write_envi(folder, packed=False, unit=1, interleave="bsq", byte_order=0, **fields):
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    values = stored(packed).transpose(axes)
    values = values.astype(values.dtype.newbyteorder("<>"[byte_order]))
    (folder / "scene.img").write_bytes(b"\0" * 12 + values.tobytes())
    defaults = {
        "data_type": 2 if packed else 4,
        "interleave": interleave,
        "byte_order": byte_order,
        "header_offset": 12,
        "data_ignore_value": -32768,
        "reflectance_scale_factor": 10000 if packed else 1,
        "wavelength": braced(WAVELENGTHS / unit),
        "map_info": "{UTM, 1, 1, 364095, 5809965, 30, 30, 33, North, WGS-84}",
    }
    return write_header(folder / "scene.hdr", **defaults | fields)


@contextmanager
def new_tiff(path, values, **options):
    height, width, count = values.shape
    profile = {"driver": "GTiff", "crs": f"EPSG:{EPSG}", "transform": TRANSFORM} | options
    with rasterio.open(
        path, "w", height=height, width=width, count=count, dtype=values.dtype, **profile
    ) as raster:
        raster.write(values.transpose(2, 0, 1))
        yield raster


def write_geotiff(folder, packed=False, unit=1, **options):
    with new_tiff(folder / "scene.tif", stored(packed), nodata=-32768, **options) as raster:
        raster.scales = [1e-4 if packed else 1] * 5
        for band, wavelength in enumerate(WAVELENGTHS / unit, 1):
            raster.update_tags(band, wavelength=wavelength)
    return folder / "scene.tif"


def as_dataset(packed=False, unit=1):
    mapping = {"crs_wkt": CRS.from_epsg(EPSG).to_wkt()}
    attrs = {"grid_mapping": "crs"}
    dataset = xr.Dataset(
        {"reflectance": (("wavelength", "y", "x"), SCENE.transpose(2, 0, 1), attrs)},
        {
            "wavelength": WAVELENGTHS / unit,
            "y": 5809950.0 - 30 * np.arange(6),
            "x": 364110.0 + 30 * np.arange(7),
        },
    ).assign(crs=((), 0, mapping))
    if packed:
        packing = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32768}
        dataset.reflectance.encoding = packing
    return dataset


def write_netcdf(folder, packed=False, unit=1, engine="h5netcdf"):
    as_dataset(packed, unit).to_netcdf(folder / "scene.nc", engine=engine)
    return folder / "scene.nc"


def write_zarr(folder, packed=False, unit=1, zarr_format=3):
    as_dataset(packed, unit).to_zarr(
        folder / "scene.zarr", zarr_format=zarr_format, consolidated=zarr_format == 2
    )
    return folder / "scene.zarr"


def write_mat(path, variables, version):
    if version == "5":
        scipy.io.savemat(path, variables, do_compression=True)
        return path

    def create(group, name, value):
        if isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
            values, kind = codes[:, None], "char"
        elif np.asarray(value).dtype == object:
            texts = root.require_group("#refs#")
            cells = [create(texts, f"{name}{i}", text).ref for i, text in enumerate(value)]
            values, kind = np.array([cells], dtype=h5py.ref_dtype), "cell"
        else:
            values, kind = np.atleast_2d(value).T.astype(float), "double"
        dataset = group.create_dataset(name, data=values)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File(path, "w", userblock_size=512) as root:
        for name, value in variables.items():
            create(root, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def calls_in(function):
    """How many calls of xglmm's own functions it takes."""
    with cProfile.Profile() as profile:
        function()
    package = os.path.dirname(xglmm.__file__)
    entries = profile.getstats()
    return sum(e.callcount for e in entries if package in getattr(e.code, "co_filename", ""))
