"""Stored values become float32 measurements: fill to NaN, scale and offset applied once."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.cube.attributes import as_numbers, for_each_band, named, without

_FILLS = (
    *("_fillvalue", "fill_value", "missing_value", "data_ignore_value"),
    *("nodata", "nodatavals", "nodata_value", "no_data_value"),
)
_SCALES = ("scales", "data_reflectance_gain_values", "scale_factor", "data_gain_values")
_OFFSETS = ("offsets", "data_reflectance_offset_values", "add_offset", "data_offset_values")
_DIVISORS = ("reflectance_scale_factor",)
_ABOUT_STORED_VALUES = ("_unsigned", "valid_range", "valid_min", "valid_max")

# Readers write this for "no data" without declaring it.
_CUSTOMARY_FILL = -9999.0
# Beyond this lie only infinities and sentinels, which headers round beyond recognition.
_LARGEST_MEASUREMENT = 1e30
# A "scale factor" of this size is what the values were multiplied by, as in NEON's files.
_DIVIDING_FACTORS = (1e2, 1e3, 1e4, 1e5, 1e6)
_TASK_NAME = "xglmm-unpack"


def unpack(cube: xr.DataArray) -> xr.DataArray:
    """Unpack a Dask-backed array whose last dimension is `band`, recording what was applied."""
    if cube.dtype.kind not in "biuf":
        raise TypeError(f"A cube must hold real numbers, not {cube.dtype}.")
    stored, fills = _stored_values(cube)
    scale, offset = _scale(cube), _declared(cube, _OFFSETS, neutral=0)
    applied: dict[str, Any] = {}
    if (scale != 1).any():
        applied["applied_scale"] = _compact(scale)
    if offset.any():
        applied["applied_offset"] = _compact(offset)
    if fills.size:
        applied["applied_fill"] = _compact(fills)

    if applied or not stored.name.startswith(_TASK_NAME):
        stored = da.map_blocks(
            _unpack_block,
            stored,
            *(da.from_array(values, chunks=stored.chunks[-1:]) for values in (scale, offset)),
            fills=tuple({*fills.tolist(), _CUSTOMARY_FILL}),
            token=_TASK_NAME,
            meta=np.empty((0,) * stored.ndim, np.float32),
        )
    attrs = without(cube.attrs, _FILLS + _SCALES + _OFFSETS + _DIVISORS + _ABOUT_STORED_VALUES)
    return xr.DataArray(stored, cube.coords, cube.dims, attrs=attrs | applied).rename(cube.name)


def _stored_values(cube: xr.DataArray) -> tuple[da.Array, np.ndarray]:
    fills = np.concatenate([[], *map(as_numbers, named(cube.attrs, _FILLS))])
    fills = np.unique(fills[np.isfinite(fills)])
    if cube.dtype.kind == "i" and str(cube.attrs.get("_Unsigned")).lower() == "true":
        # Classic netCDF has no unsigned types.
        size = cube.dtype.itemsize
        return cube.data.astype(f"u{size}"), fills % 2 ** (8 * size)
    return cube.data, fills


def _scale(cube: xr.DataArray) -> np.ndarray:
    scale = _declared(cube, _SCALES, neutral=1)
    if np.isin(scale, _DIVIDING_FACTORS).all():
        # On floats the division has been done, and the attribute left behind.
        scale = np.ones_like(scale) if cube.dtype.kind == "f" else 1 / scale
    already_scaled = np.any(cube.encoding.get("scale_factor", 1) != 1)
    if (scale != 1).any() or already_scaled:
        return scale  # A reflectance scale factor beside a gain says the same thing twice.
    return 1 / _declared(cube, _DIVISORS, neutral=1)


def _declared(cube: xr.DataArray, keys: tuple[str, ...], neutral: float) -> np.ndarray:
    """One value a band, from the first of these attributes that would change anything."""
    count = cube.sizes["band"]
    for values in map(as_numbers, named(cube.attrs, keys)):
        # Writers put 0 or NaN for a factor they do not know.
        values = np.where(np.isfinite(values) & (values != 0), values, neutral)
        if (values == neutral).all():
            continue
        if (values == values[0]).all():
            return np.full(count, values[0])
        if (matched := for_each_band(values, cube)) is None:
            raise ValueError(
                f"The cube declares {values.size} scales or offsets for its {count} bands. "
                "Correct the list, or select bands only after opening it with xglmm.open_cube."
            )
        return matched
    return np.full(count, float(neutral))


def _compact(values: np.ndarray) -> float | list[float]:
    return float(values[0]) if (values == values[0]).all() else values.tolist()


def _unpack_block(
    stored: np.ndarray, scale: np.ndarray, offset: np.ndarray, fills: tuple[float, ...]
) -> np.ndarray:
    scaled, shifted = (scale != 1).any(), offset.any()
    if stored.dtype == np.float32 and stored.size and not (scaled or shifted):
        # Most blocks of floats need nothing, which their range shows sooner than a copy is made.
        lowest, highest = np.fmin.reduce(stored, None), np.fmax.reduce(stored, None)
        with np.errstate(over="ignore"):
            has_fill = any(lowest <= fill <= highest for fill in fills)
        if not has_fill and max(-lowest, highest) <= _LARGEST_MEASUREMENT:
            return stored
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.astype(np.float32, order="C")
        missing = np.abs(values) > _LARGEST_MEASUREMENT
        for fill in fills:
            missing |= stored == fill
        if scaled:
            values *= scale
        if shifted:
            values += offset
    values[missing] = np.nan
    return values
