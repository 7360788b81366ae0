"""ENVI images: a flat binary, in any interleave and byte order, and its text header."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import Message, warn, where_it_goes
from xglmm.cube.blocks import Window
from xglmm.io import envi_header
from xglmm.io.cubes import gdal
from xglmm.io.cubes.request import NotACube, Request
from xglmm.io.envi_header import Header

_LAYOUTS = {"bsq": ("band", "y", "x"), "bil": ("y", "band", "x"), "bip": ("y", "x", "band")}
_SIZE_FIELDS = {"y": "lines", "x": "samples", "band": "bands"}
_ONE_A_BAND = (
    *("wavelength", "fwhm", "bbl", "data gain values", "data offset values"),
    *("data reflectance gain values", "data reflectance offset values"),
)
_ONE_A_FILE = ("data ignore value", "reflectance scale factor")


def recognises(request: Request) -> bool:
    return envi_header.find_header(request.url, request.storage_options) is not None


def read(request: Request) -> xr.DataArray:
    header_url = envi_header.find_header(request.url, request.storage_options)
    header = envi_header.read_header(str(header_url), request.storage_options)
    if "library" in header.get("file type", "").lower():
        raise NotACube(f"{request} is a spectral library, not a cube: {where_it_goes('library')}.")
    binary_url = envi_header.find_binary(request.url, request.storage_options)
    if binary_url is None:
        raise FileNotFoundError(
            f"{request} is only a header: its binary is not beside it. "
            "Put the binary there, or pass the binary's own path."
        )
    binary = _Binary.described_by(header, request.at(binary_url))
    binary.check_size()
    values = binary.file.lazy(
        binary.read, binary.dims, binary.shape, binary.dtype.newbyteorder("=")
    )
    attrs = header_attrs(header) | {"format": f"ENVI {_interleave(header).upper()}"}
    # What is set in a GIS goes to GDAL's sidecar. It fills in what the header does not say.
    if binary.file.beside(f"{binary.file.name}.aux.xml").exists():
        # A binary that GDAL cannot open has no sidecar of its making.
        with suppress(ValueError), gdal.open_raster(binary.file, "ENVI") as raster:
            attrs["nodatavals"] = sorted(set(raster.nodatavals) - {None})
            if "wavelength" not in attrs:
                attrs = gdal.band_attrs(raster, raster.indexes) | attrs
            if not any(key.endswith(("_values", "_factor")) for key in attrs):
                attrs |= {"scales": raster.scales, "offsets": raster.offsets}
    return xr.DataArray(values, gdal.envi_grid_coords(header), attrs=attrs)


def header_attrs(header: Header) -> dict[str, Any]:
    """The header's packing and band labels."""
    header = envi_header.in_wavelengths(header)
    attrs: dict[str, Any] = {}
    for key in _ONE_A_BAND + _ONE_A_FILE:
        if (values := envi_header.numbers(header, key)) is None:
            continue
        expected = envi_header.integer(header, "bands", values.size) if key in _ONE_A_BAND else 1
        if values.size == 1 and key != "wavelength":
            values = values.repeat(expected)
        if values.size != expected:
            raise ValueError(
                f"The ENVI header's {key!r} has {values.size} values where {expected} belong. "
                "Correct it; decimals need points, not commas."
            )
        attrs[key.replace(" ", "_")] = values
    names = envi_header.names(header, "band names")
    if names and len(names) == envi_header.integer(header, "bands", 0):
        attrs["band_names"] = names
    return attrs


def _interleave(header: Header) -> str:
    interleave = header.get("interleave", "").lower()
    if interleave not in _LAYOUTS:
        raise ValueError(
            f"The ENVI header's 'interleave' must be bsq, bil or bip, not {interleave!r}."
        )
    return interleave


@dataclass(frozen=True)
class _Binary:
    file: Request
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int

    @classmethod
    def described_by(cls, header: Header, file: Request) -> "_Binary":
        for key in ("file compression", "major frame offsets", "minor frame offsets"):
            if np.any(envi_header.numbers(header, key)):
                raise ValueError(f"{file} has {key!r}. Convert it first, with gdal_translate.")
        dims = _LAYOUTS[_interleave(header)]
        shape = tuple(envi_header.integer(header, _SIZE_FIELDS[dim]) for dim in dims)
        offset = envi_header.integer(header, "header offset", 0)
        return cls(file, dims, shape, envi_header.data_type(header), offset)

    def check_size(self) -> None:
        promised = self.offset + math.prod(self.shape) * self.dtype.itemsize
        size = self.file.size()
        if size < promised:
            raise self.file.truncated(promised)
        if size > promised:
            warn(
                f"{self.file} holds {size:,} bytes, and its header accounts for {promised:,}. "
                "Check the header's sizes, 'data type' and 'header offset'."
            )

    def read(self, window: Window) -> np.ndarray:
        """Read whole rows, which are one run of bytes, or in BSQ one run a band."""
        axis = self.dims.index("y")
        rows, row_shape = window[axis], self.shape[axis + 1 :]
        planes = range(self.shape[0])[window[0]] if axis else range(1)
        row_bytes = math.prod(row_shape) * self.dtype.itemsize
        starts = [self.offset + (p * self.shape[axis] + rows.start) * row_bytes for p in planes]
        ends = [start + (rows.stop - rows.start) * row_bytes for start in starts]
        filesystem, path = self.file.locate()
        runs = filesystem.cat_ranges([path] * len(starts), starts, ends)
        for index, (run, start, end) in enumerate(zip(runs, starts, ends, strict=True)):
            if isinstance(run, Exception):
                raise run
            if len(run) < end - start:
                raise OSError(
                    Message(f"{self.file} has changed since it was opened. Open it again.")
                )
            if len(run) > end - start:  # The server ignored the range, and sent the whole file.
                runs[index] = run[start:end]
        leading = (len(planes), -1) if axis else (-1,)
        values = np.frombuffer(b"".join(runs), self.dtype).reshape(*leading, *row_shape)
        within = (slice(None),) * len(leading) + window[axis + 1 :]
        return values[within].astype(self.dtype.newbyteorder("="))
