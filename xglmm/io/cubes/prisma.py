"""PRISMA L2D: a VNIR and a SWIR cube on a map grid, in HDF5."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import h5py
import numpy as np
import xarray as xr
from affine import Affine

from xglmm.cube.attributes import as_numbers
from xglmm.cube.blocks import Window
from xglmm.cube.georeferencing import grid_mapping
from xglmm.io.cubes import hdf5
from xglmm.io.cubes.request import Request

_FIELDS = "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields"
_DETECTORS = ("Vnir", "Swir")
# From the L2D format: 16-bit counts span the range that a file declares, on a grid of 30 m.
_LARGEST_COUNT = 65535
_PIXEL_METRES = 30.0


def recognises(request: Request) -> bool:
    return hdf5.holds(request, _FIELDS)


def read(request: Request) -> xr.DataArray:
    with hdf5.opened(request) as root:
        attrs = dict(root.attrs)
        height, _, width = root[f"{_FIELDS}/VNIR_Cube"].shape
    used = {detector: _used_bands(attrs, detector) for detector in _DETECTORS}

    def per_band(key: str) -> np.ndarray:
        lists = [as_numbers(attrs[key.format(detector)].astype(str)) for detector in _DETECTORS]
        return np.concatenate(
            [
                np.resize(values, bands.max() + 1)[bands]
                for values, bands in zip(lists, used.values(), strict=True)
            ]
        )

    wavelengths, lowest = per_band("List_Cw_{}"), per_band("L2Scale{}Min")
    shape = (height, wavelengths.size, width)
    return xr.DataArray(
        request.lazy(partial(_read_window, request, used), ("y", "band", "x"), shape, np.float32),
        {
            "wavelength": ("band", wavelengths),
            "fwhm": ("band", per_band("List_Fwhm_{}")),
            "spatial_ref": _grid(attrs, height, width),
        },
        attrs={
            "scales": (per_band("L2Scale{}Max") - lowest) / _LARGEST_COUNT,
            "offsets": lowest,
            "format": "PRISMA L2D",
        },
    )


def _used_bands(attrs: Mapping[str, Any], detector: str) -> np.ndarray:
    """The positions of the bands in use, by rising wavelength."""
    wavelengths = attrs[f"List_Cw_{detector}"]
    order = np.argsort(wavelengths)
    return order[wavelengths[order] > 0]


def _grid(attrs: Mapping[str, Any], height: int, width: int) -> xr.Variable:
    west, north, east, south = (
        as_numbers(attrs[f"Product_{corner}corner_{axis}"])[0]
        for corner in ("UL", "LR")
        for axis in ("easting", "northing")
    )
    # The corners are the outer edges if they are a whole image apart, and pixel centres otherwise.
    margin = 0 if round((east - west) / _PIXEL_METRES) == width else 1
    step_x = (east - west) / (width - margin) if width > margin else _PIXEL_METRES
    step_y = (south - north) / (height - margin) if height > margin else -_PIXEL_METRES
    transform = Affine(
        step_x, 0, west - margin * step_x / 2, 0, step_y, north - margin * step_y / 2
    )
    return grid_mapping(f"EPSG:{int(as_numbers(attrs['Epsg_Code'])[0])}", transform)


def _read_window(request: Request, used: Mapping[str, np.ndarray], window: Window) -> np.ndarray:
    rows, bands, columns = window
    with hdf5.opened(request) as root:
        parts = [_counts(root[_FIELDS], name.upper(), rows, columns) for name in used]
    counts = np.concatenate(
        [part[:, kept] for part, kept in zip(parts, used.values(), strict=True)], axis=1
    )
    is_empty = ~(counts > 0).any(axis=1, keepdims=True)
    return np.where(is_empty, np.float32("nan"), counts[:, bands])


def _counts(fields: h5py.Group, detector: str, rows: slice, columns: slice) -> np.ndarray:
    counts = fields[f"{detector}_Cube"][rows, :, columns].astype(np.float32)
    if (errors := fields.get(f"{detector}_PIXEL_L2_ERR_MATRIX")) is not None:
        counts[errors[rows, :, columns] != 0] = np.nan
    return counts
