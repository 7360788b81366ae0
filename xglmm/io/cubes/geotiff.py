"""GeoTIFF and Cloud-Optimized GeoTIFF, with or without an ENVI header beside them."""

import re
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from rasterio.enums import Interleaving, MaskFlags
from rasterio.io import DatasetReader

from xglmm._messages import warn
from xglmm.cube.attributes import named
from xglmm.cube.blocks import Window
from xglmm.io import envi_header
from xglmm.io.cubes import envi, gdal, tiff_extent
from xglmm.io.cubes.request import Request

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PACKING_TAGS = ("scale_factor", "add_offset", "reflectance_scale_factor", "data_ignore_value")
_PACKING_FIELD = re.compile("scale factor|gain values|offset values")


def recognises(request: Request) -> bool:
    return _image(request).signature.startswith(_SIGNATURES)


def read(request: Request) -> xr.DataArray:
    request = _image(request)
    _check_complete(request)
    with gdal.open_raster(request, "GTiff") as raster:
        coords = gdal.grid_coords(raster)
        attrs = _attrs(raster)
        has_mask = raster.mask_flag_enums[0] == [MaskFlags.per_dataset]
        shape = (raster.count, *raster.shape)
        bands_together = raster.count if raster.interleaving is Interleaving.pixel else 1
        values = request.lazy(
            partial(_read_window, request, bool(coords), has_mask),
            ("band", "y", "x"),
            shape,
            np.result_type(raster.dtypes[0], np.float32) if has_mask else raster.dtypes[0],
            block=(bands_together, *raster.block_shapes[0]),
        )
        header = _sidecar(request, raster)
    attrs = envi.header_attrs(header) | attrs | {"format": "GeoTIFF"}
    return xr.DataArray(values, coords or gdal.envi_grid_coords(header), attrs=attrs)


def _image(request: Request) -> Request:
    """The TIFF itself, where its header was given."""
    url = envi_header.find_binary(request.url, request.storage_options, (".tif", ".tiff"))
    return request if url in (None, request.url) else request.at(str(url))


def _attrs(raster: DatasetReader) -> dict[str, Any]:
    tags = raster.tags() | raster.tags(ns="ENVI")
    attrs = {key: value for key in _PACKING_TAGS for value in named(tags, [key])}
    attrs |= {"scales": raster.scales, "offsets": raster.offsets, "nodata": raster.nodata}
    if all(raster.descriptions):
        attrs["long_name"] = raster.descriptions
    return attrs | gdal.band_attrs(raster)


def _sidecar(request: Request, raster: DatasetReader) -> envi_header.Header:
    url = envi_header.find_header(request.url, request.storage_options)
    if url is None:
        return {}
    header = envi_header.read_header(url, request.storage_options)
    if (bands := envi_header.integer(header, "bands", raster.count)) != raster.count:
        warn(f"Ignored {request.at(url)}: it has {bands} bands, and the TIFF has {raster.count}.")
        return {}
    # The header may be that of the packed ENVI image from which the TIFF was unpacked.
    is_packed = "data type" in header and envi_header.data_type(header).kind != "f"
    binary = envi_header.find_binary(url, request.storage_options) if is_packed else None
    if binary not in (None, request.url) and raster.dtypes[0].startswith("float"):
        return {key: value for key, value in header.items() if not _PACKING_FIELD.search(key)}
    return header


def _check_complete(request: Request) -> None:
    size = request.size()
    with request.open() as file:
        for end in tiff_extent.promised_ends(file):
            if end > size:
                raise request.truncated(end)


def _read_window(request: Request, has_grid: bool, has_mask: bool, window: Window) -> np.ndarray:
    bands, rows, columns = window
    area = ((rows.start, rows.stop), (columns.start, columns.stop))
    with gdal.open_raster(request, "GTiff", has_grid) as raster:
        values = raster.read(raster.indexes[bands], window=area)
        if has_mask:
            return np.where(raster.read_masks(1, window=area), values, np.float32("nan"))
        return values
