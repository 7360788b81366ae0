"""Stored values become float32 measurements: fill to NaN, scale and offset applied once."""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.cube.attributes import as_numbers
from xglmm.cube.declared import Packing, declared_packing, without_packing
from xglmm.cube.stated import Stated, by_date_and_band

# Readers write this for "no data" without declaring it.
_CUSTOMARY_FILL = -9999.0
# Beyond this lie only infinities and sentinels, which headers round beyond recognition.
_LARGEST_MEASUREMENT = 1e30
# Sentinel-2's reflectance ends at 6.6, and its counts with an offset begin near 1000.
_FEWEST_COUNTS = 10
_TASK_NAME = "xglmm-unpack"


def unpack(cube: xr.DataArray, stated: Stated | None = None) -> xr.DataArray:
    """Unpack a Dask-backed array whose last dimension is `band`, recording what was applied."""
    if cube.dtype.kind not in "biuf":
        raise TypeError(f"A cube must hold real numbers, not {cube.dtype}.")
    stated = stated or Stated()
    stored, packing = as_unsigned(cube, _packing(cube, stated))
    applied: dict[str, Any] = {}
    if (packing.scale != 1).any():
        applied["applied_scale"] = compact(packing.scale)
    if packing.offset.any():
        applied["applied_offset"] = compact(packing.offset)
    if packing.fills.size:
        applied["applied_fill"] = compact(np.unique(packing.fills))

    if applied or not stored.name.startswith(_TASK_NAME):
        stored = da.map_blocks(
            _unpack_block,
            stored,
            *(_in_blocks(values, stored) for values in (packing.scale, packing.offset)),
            fills=tuple({*packing.fills.tolist(), _CUSTOMARY_FILL}),
            if_counts=packing.if_counts,
            token=_TASK_NAME,
            meta=np.empty((0,) * stored.ndim, np.float32),
        )
    if stated.offset is not None:
        applied["offset_stated"] = 1
    unpacked = xr.DataArray(stored, cube.coords, cube.dims, attrs=cube.attrs).rename(cube.name)
    return without_packing(unpacked).assign_attrs(applied)


def as_unsigned(cube: xr.DataArray, packing: Packing) -> tuple[da.Array, Packing]:
    """The values and their fills as they are meant: classic netCDF has no unsigned types."""
    if cube.dtype.kind != "i" or str(cube.attrs.get("_Unsigned")).lower() != "true":
        return cube.data, packing
    size = cube.dtype.itemsize
    return cube.data.astype(f"u{size}"), replace(packing, fills=packing.fills % 2 ** (8 * size))


def compact(values: np.ndarray) -> float | list[float]:
    """For an attribute: one number, one a band, or those that occur among the dates."""
    if (values == values.flat[0]).all():
        return float(values.flat[0])
    return (values.ravel() if values.size == values.shape[-1] else np.unique(values)).tolist()


def _packing(cube: xr.DataArray, stated: Stated) -> Packing:
    scale = None if stated.scale is None else by_date_and_band("scale", stated.scale, cube.sizes)
    packing = declared_packing(cube, scale)
    if stated.offset is not None:
        offset = by_date_and_band("offset", stated.offset, cube.sizes)
        packing = replace(packing, offset=offset, if_counts=False)
    if stated.nodata is not None:
        fills = as_numbers(stated.nodata)
        packing = replace(packing, fills=fills[np.isfinite(fills)])
    return packing


def _in_blocks(values: np.ndarray, stored: da.Array) -> np.float32 | da.Array:
    """One number where that will do, which is quicker and needs no task."""
    if (values == values.flat[0]).all():
        return np.float32(values.flat[0])
    along = zip(values.shape, stored.chunks[-values.ndim :], strict=True)
    chunks = tuple(sizes if size > 1 else (1,) for size, sizes in along)
    return da.from_array(values.astype(np.float32), chunks=chunks)


def _unpack_block(
    stored: np.ndarray,
    scale: np.ndarray,
    offset: np.ndarray,
    fills: tuple[float, ...],
    if_counts: bool = False,
) -> np.ndarray:
    if not stored.size:
        return stored.astype(np.float32)
    if if_counts:
        return _unpack_counts(stored, scale, offset, fills)
    # The range says which passes can be spared, and most blocks of floats need none.
    lowest, highest = np.fmin.reduce(stored, None), np.fmax.reduce(stored, None)
    scaled, shifted = np.any(scale != 1), np.any(offset)
    with np.errstate(over="ignore", invalid="ignore"):
        missing = [stored == fill for fill in fills if lowest <= fill <= highest]
        if max(-float(lowest), float(highest)) > _LARGEST_MEASUREMENT:
            missing.append(np.abs(stored) > _LARGEST_MEASUREMENT)
        if scaled:
            values = np.multiply(stored, scale, out=np.empty_like(stored, np.float32), dtype="f4")
        else:
            values = stored.astype(np.float32, copy=bool(shifted or missing))
        if shifted:
            values += offset
    for where in missing:
        np.copyto(values, np.nan, where=where)
    return values


def _unpack_counts(
    stored: np.ndarray, scale: np.ndarray, offset: np.ndarray, fills: tuple[float, ...]
) -> np.ndarray:
    """Each date's band by itself: layers such as SCL are counts even where the bands are not."""
    highest = np.fmax.reduce(stored, axis=(-3, -2), keepdims=True)
    is_reflectance = (highest < _FEWEST_COUNTS) & (highest != 0)
    if is_reflectance.any():
        scale, offset = np.where(is_reflectance, 1, scale), np.where(is_reflectance, 0, offset)
        stored = np.where((stored == 0) & ~is_reflectance, np.nan, stored)
        fills = tuple(fill for fill in fills if fill)
    return _unpack_block(stored, scale, offset, fills)
