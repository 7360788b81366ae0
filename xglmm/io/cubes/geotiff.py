"""GeoTIFF, JPEG 2000 and GDAL's VRT, with or without an ENVI header beside them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import xarray as xr
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.io import DatasetReader

from xglmm._messages import warn
from xglmm.cube.attributes import named
from xglmm.cube.blocks import Window
from xglmm.cube.packing import COUNT_OFFSETS, QUANTIFICATIONS
from xglmm.io import envi_header
from xglmm.io.cubes import envi, gdal, multispectral
from xglmm.io.cubes.request import Request
from xglmm.storage.identity import Origin, marked
from xglmm.storage.location import is_remote

_DRIVERS = {
    "GTiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "JP2OpenJPEG": (b"\0\0\0\x0cjP",),
    "VRT": (b"<VRTData",),
}
_FORMATS = {"GTiff": "GeoTIFF", "JP2OpenJPEG": "JPEG 2000", "VRT": "VRT"}
_TAGS = (
    *("scale_factor", "add_offset", "reflectance_scale_factor", "data_ignore_value"),
    *(*COUNT_OFFSETS, *QUANTIFICATIONS, "spacecraft_name"),
)
# The side of the window that shows whether a band is alpha. A judgement: quick to read.
_PROBE = 64
# What a true alpha band holds: 0, 1, or the largest value of its type.
_CLEAR_OR_OPAQUE = (0, 1, 255, 32767, 65535)
_PACKING_FIELD = re.compile("scale factor|gain values|offset values")

# From the TIFF and BigTIFF specifications: the bytes of each field type that takes more than one.
_TYPE_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
# The tags with the offsets and the lengths of strips, and those of tiles.
_BLOCK_TAGS = ((273, 279), (324, 325))


# A judgement: ample for a large mosaic, and a bound on the memory that a wrong file takes.
_MAX_VRT_BYTES = 64 * 2**20
# A source with one of these holds other values than its file does.
_RESCALING = ("ScaleRatio", "ScaleOffset", "LUT", "Exponent")


def recognises(request: Request) -> bool:
    return _driver(_image(request)) is not None


def read(request: Request) -> xr.DataArray:
    request = _image(request)
    driver = str(_driver(request))
    if driver == "GTiff":
        _check_complete(request)
    sources = _vrt_sources(request) if driver == "VRT" else []
    with gdal.open_raster(request, driver) as raster:
        coords, alpha = gdal.grid_coords(raster), _alpha_band(request, raster)
        bands = tuple(band for band in raster.indexes if band != alpha)
        has_mask = raster.mask_flag_enums[0] == [MaskFlags.per_dataset]
        stored = np.result_type(*(raster.dtypes[band - 1] for band in bands))
        bands_together = 1 if raster.interleaving is Interleaving.band else len(bands)
        values = request.lazy(
            _Bands(request, driver, bands, stored, bool(coords), has_mask, alpha).read,
            ("band", "y", "x"),
            (len(bands), *raster.shape),
            np.result_type(stored, np.float32) if has_mask or alpha else stored,
            block=(bands_together, *raster.block_shapes[0]),
        )
        header = _sidecar(request, len(bands), stored)
        attrs = envi.header_attrs(header) | _attrs(raster, bands) | {"format": _FORMATS[driver]}
    cube = xr.DataArray(values, coords or gdal.envi_grid_coords(header), attrs=attrs)
    if sources:
        cube.data = marked(cube.data, Origin(tuple(f.place for band in sources for f in band)))
        return _described_by_sources(cube, sources, stored)
    return multispectral.described(cube, [request], stored) if driver != "VRT" else cube


def _driver(request: Request) -> str | None:
    if request.name.lower().endswith(".vrt") and request.signature:
        return "VRT"
    return next(
        (name for name, marks in _DRIVERS.items() if request.signature.startswith(marks)), None
    )


def _described_by_sources(
    cube: xr.DataArray, sources: list[list[Request]], stored: np.dtype
) -> xr.DataArray:
    firsts = [files[0] for files in sources]
    if len({file.url for file in firsts}) == 1:
        firsts = firsts[:1]
    described = multispectral.described(cube, firsts, stored)
    # The tiles of a mosaic may be of different baselines.
    for tile in zip(*sources, strict=False):
        other = multispectral.described(cube, list(tile)[: len(firsts)], stored)
        if str(other.attrs.get("offsets")) != str(described.attrs.get("offsets")):
            raise ValueError(
                f"{tile[0]} and {firsts[0]} have different offsets, which a VRT cannot keep "
                "apart. Pass the files themselves, as a list or in one folder."
            )
    return described


def _image(request: Request) -> Request:
    """The TIFF itself, where its header was given."""
    url = envi_header.find_binary(request.url, request.storage_options, (".tif", ".tiff"))
    return request if url in (None, request.url) else request.at(str(url))


def _attrs(raster: DatasetReader, bands: tuple[int, ...]) -> dict[str, Any]:
    tags = raster.tags(bands[0]) if len(bands) == 1 else {}
    tags |= raster.tags() | raster.tags(ns="ENVI")
    attrs = {key: value for key in _TAGS for value in named(tags, [key])}
    # openEO names each band in a tag.
    names = [
        name or raster.tags(n).get("DESCRIPTION") for n, name in enumerate(raster.descriptions, 1)
    ]
    lists = {"scales": raster.scales, "offsets": raster.offsets, "long_name": names}
    for key, values in lists.items():
        if None not in (kept := tuple(values[band - 1] for band in bands)):
            attrs[key] = kept
    if raster.units[0]:
        attrs["units"] = raster.units[0]
    return attrs | {"nodata": raster.nodata} | gdal.band_attrs(raster, bands)


def _alpha_band(request: Request, raster: DatasetReader) -> int | None:
    """The band that says where the image has data."""
    marked = [
        band
        for band, colour, name in zip(
            raster.indexes, raster.colorinterp, raster.descriptions, strict=True
        )
        if colour is ColorInterp.alpha or str(name).lower() == "alpha"
    ]
    if not marked or raster.count == 1:
        return None
    # Unless told otherwise, GDAL marks any fourth band of bytes as alpha, be it the near infrared.
    top, left = (max(0, (size - _PROBE) // 2) for size in raster.shape)
    probe = raster.read(marked[-1], window=((top, top + _PROBE), (left, left + _PROBE)))
    if np.isin(probe, _CLEAR_OR_OPAQUE).mean() >= 0.5:
        return marked[-1]
    said = f"Band {marked[-1]} of {request} is marked as alpha, but holds an image, and is kept."
    warn(said, kind="bands")
    return None


def _sidecar(request: Request, count: int, stored: np.dtype) -> envi_header.Header:
    url = envi_header.find_header(request.url, request.storage_options)
    if url is None:
        return {}
    header = envi_header.read_header(url, request.storage_options)
    if (bands := envi_header.integer(header, "bands", count)) != count:
        said = f"Ignored {request.at(url)}: it has {bands} bands, and the TIFF has {count}."
        warn(said, kind="bands")
        return {}
    # The header may be that of the packed ENVI image from which the TIFF was unpacked.
    is_packed = "data type" in header and envi_header.data_type(header).kind != "f"
    binary = envi_header.find_binary(url, request.storage_options) if is_packed else None
    if binary not in (None, request.url) and stored.kind == "f":
        return {key: value for key, value in header.items() if not _PACKING_FIELD.search(key)}
    return header


def _check_complete(request: Request) -> None:
    """GDAL opens a TIFF that is cut short.

    It drops the tags it cannot reach, the scale among them, and fails on missing pixels only when
    they are read.
    """
    size = request.size()
    with request.open() as file:
        for end in _promised_ends(file):
            if end > size:
                raise request.truncated(end)


@dataclass(frozen=True)
class _Bands:
    file: Request
    driver: str
    numbers: tuple[int, ...]
    dtype: np.dtype
    has_grid: bool
    has_mask: bool
    alpha: int | None

    def read(self, window: Window) -> np.ndarray:
        bands, rows, columns = window
        area = ((rows.start, rows.stop), (columns.start, columns.stop))
        with gdal.open_raster(self.file, self.driver, self.has_grid) as raster:
            if len(set(raster.dtypes)) == 1:
                values = raster.read(self.numbers[bands], window=area)
            else:
                layers = [raster.read(band, window=area) for band in self.numbers[bands]]
                values = np.array(layers, self.dtype)
            if self.alpha:
                values = np.where(raster.read(self.alpha, window=area), values, np.float32("nan"))
            if self.has_mask:
                values = np.where(raster.read_masks(1, window=area), values, np.float32("nan"))
            return values


def _promised_ends(file: IO[bytes]) -> Iterator[int]:
    """The end of each part of a TIFF, yielded before it is read: the caller may stop there."""
    yield 16
    start = file.read(16)
    order = "<" if start.startswith(b"II") else ">"
    is_big = b"+" in start[2:4]
    word, counter = np.dtype(order + ("u8" if is_big else "u4")), order + ("u8" if is_big else "u2")
    entry = np.dtype(
        [("tag", f"{order}u2"), ("type", f"{order}u2"), ("count", word), ("value", word)]
    )

    def read(offset: int, dtype: np.dtype | str, count: int = 1) -> np.ndarray:
        file.seek(offset)
        return np.frombuffer(file.read(count * np.dtype(dtype).itemsize), dtype)

    directory, seen = int(read(word.itemsize, word)[0]), {0}
    while directory not in seen:
        seen.add(directory)
        first = directory + np.dtype(counter).itemsize
        yield first
        count = int(read(directory, counter)[0])
        last = first + count * entry.itemsize
        yield last + word.itemsize
        tags = {}
        for index, (tag, kind, length, offset) in enumerate(read(first, entry, count).tolist()):
            item_bytes = _TYPE_BYTES.get(kind, 1)
            if length * item_bytes <= word.itemsize:
                offset = first + (index + 1) * entry.itemsize - word.itemsize
            yield offset + length * item_bytes
            tags[tag] = (offset, f"{order}u{item_bytes}", length)
        for offsets, lengths in _BLOCK_TAGS:
            if offsets in tags and lengths in tags:
                ends = read(*tags[offsets]).astype(float) + read(*tags[lengths])
                yield int(ends.max(initial=0))
        directory = int(read(last, word)[0])


def _vrt_sources(request: Request) -> list[list[Request]]:
    """The files of each band, since a VRT keeps none of what their products declare.

    There are none if the raster changes their values. All must exist.
    """
    root = request.xml(_MAX_VRT_BYTES, "a VRT")
    bands = []
    for band in root.findall("VRTRasterBand"):
        files = [
            request.beside(name.text) if name.get("relativeToVRT") == "1" else request.at(name.text)
            for name in band.findall("*/SourceFilename")
            if name.text and _is_path(name.text)
        ]
        bands.append(files)
    for file in {file.url: file for files in bands for file in files}.values():
        if not is_remote(file.url) and not file.exists():
            raise FileNotFoundError(f"{request} refers to {file}, which does not exist.")
    is_computed = any(band.get("subClass") for band in root.findall("VRTRasterBand"))
    is_rescaled = any(root.find(f".//{tag}") is not None for tag in _RESCALING)
    return [] if is_computed or is_rescaled or not all(bands) else bands


def _is_path(name: str) -> bool:
    """GDAL has names of its own, such as /vsis3/… and NETCDF:file:variable."""
    return not name.startswith("/vsi") and ":" not in name[2:]
