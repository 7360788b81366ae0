"""Stored values become float32 measurements: fill to NaN, scale and offset applied once.

A cube declares its packing by its attributes, or by Sentinel-2's processing baseline.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.cube.attributes import as_numbers, for_each_band, named, without
from xglmm.cube.stated import Stated, by_date_and_band

_FILLS = (
    *("_fillvalue", "fill_value", "missing_value", "data_ignore_value"),
    *("nodata", "nodatavals", "nodata_value", "no_data_value"),
)
# A scale and its offset. ENVI may have two calibrations: to reflectance, and to radiance.
_CALIBRATIONS = (
    ("data_reflectance_gain_values", "data_reflectance_offset_values"),
    ("scales", "offsets"),
    ("scale_factor", "add_offset"),
    ("data_gain_values", "data_offset_values"),
)
# Sentinel-2's reflectance is (count + offset) / quantification.
COUNT_OFFSETS = ("boa_add_offset", "radio_add_offset")
QUANTIFICATIONS = ("boa_quantification_value", "quantification_value")
_DIVISORS = ("reflectance_scale_factor", *QUANTIFICATIONS)
PACKING_KEYS = (
    *(*_FILLS, *(key for pair in _CALIBRATIONS for key in pair), *COUNT_OFFSETS, *_DIVISORS),
    *("_unsigned", "valid_range", "valid_min", "valid_max"),
)
# A "scale factor" of this size is what the values were multiplied by, as in NEON's files.
_DIVIDING_FACTORS = (1e2, 1e3, 1e4, 1e5, 1e6)

# From Sentinel-2's product specification: the offset is in counts, and came with baseline 04.00.
SENTINEL_2_SCALE, _SENTINEL_2_OFFSET, _FIRST_BASELINE_WITH_OFFSET = 1e-4, -1000.0, 4
# odc-stac writes an underscore for STAC's colon.
_BASELINES = (
    *("s2:processing_baseline", "s2_processing_baseline"),
    *("sentinel:processing_baseline", "processing_baseline"),
)
_HARMONISED = (
    *("earthsearch:boa_offset_applied", "earthsearch_boa_offset_applied"),
    "sentinel:boa_offset_applied",
)
ITEM_PROPERTIES = (*_BASELINES, *_HARMONISED, "processing:version", "platform", "constellation")
# Marks a baseline coordinate whose offset has been applied. Coordinates outlive attributes.
_SETTLED = "offset_settled"

# Readers write this for "no data" without declaring it.
_CUSTOMARY_FILL = -9999.0
# A judgement: larger values are fills such as 3.4e38, which headers round too much to be matched.
_LARGEST_MEASUREMENT = 1e30
# Between two ranges: Sentinel-2's reflectance ends at 6.6, and its offset counts begin near 1000.
_FEWEST_COUNTS = 10
_TASK_NAME = "xglmm-unpack"


@dataclass(frozen=True)
class Packing:
    """value = stored × scale + offset. Both broadcast against the cube."""

    scale: np.ndarray
    offset: np.ndarray
    fills: np.ndarray
    # Whether this holds only if the values are still counts: a reader may have unpacked them.
    if_counts: bool = False


def declared_packing(cube: xr.DataArray, scale: np.ndarray | None = None) -> Packing:
    """Of a cube whose last dimension is `band`. A `scale` replaces the declared one."""
    own_scale, offset = _calibration(cube)
    fills = np.concatenate([[], *map(as_numbers, named(cube.attrs, _FILLS))])
    packing = Packing(own_scale if scale is None else scale, offset, fills[np.isfinite(fills)])
    if offset.any() or np.any(cube.encoding.get("add_offset", 0)):
        return packing

    decoded_scale = float(np.ravel(cube.encoding.get("scale_factor", 1))[0])
    counts = _listed(cube, COUNT_OFFSETS, neutral=0)
    if not counts.any():
        counts = _offsets_by_baseline(cube)
    elif scale is None and decoded_scale == 1 and (own_scale == 1).all():
        packing = replace(packing, scale=own_scale * SENTINEL_2_SCALE)
    if not counts.any():
        return packing
    return Packing(
        packing.scale,
        counts * packing.scale * decoded_scale,
        np.append(packing.fills, 0),
        if_counts=cube.dtype.kind == "f" and decoded_scale == 1,
    )


def without_packing(cube: xr.DataArray) -> xr.DataArray:
    """The cube without what declares its packing, so that it is never applied again."""
    settled = {
        name: cube[name].variable.copy(deep=False)
        for name in cube.coords
        if name in (*_BASELINES, "processing:version")
    }
    for baseline in settled.values():
        baseline.attrs = {**baseline.attrs, _SETTLED: 1}
    cube = cube.assign_coords(settled)
    cube.attrs = without(cube.attrs, PACKING_KEYS)
    return cube


def baseline_offset(properties: Mapping[Any, Any]) -> float:
    """The offset in counts that a STAC item's properties imply for Sentinel-2."""
    if is_harmonised(properties):
        return 0.0
    is_sentinel_2 = "sentinel-2" in str(named(properties, ("platform", "constellation"))).lower()
    for baseline in named(properties, (*_BASELINES, *["processing:version"] * is_sentinel_2)):
        for number in as_numbers(str(baseline).lstrip("N")):
            # "N0301" is baseline 03.01.
            if (number / 100 if number >= 100 else number) >= _FIRST_BASELINE_WITH_OFFSET:
                return _SENTINEL_2_OFFSET
    return 0.0


def is_harmonised(properties: Mapping[Any, Any]) -> bool:
    """Whether the provider has taken the offset out of the pixels."""
    return any(str(flag).lower() in ("true", "1", "1.0") for flag in named(properties, _HARMONISED))


def _offsets_by_baseline(cube: xr.DataArray) -> np.ndarray:
    """For each date, from the items' properties, which stackstac keeps as coordinates."""
    dates: dict[Hashable, int] = {dim: cube.sizes[dim] for dim in cube.dims[:-3]}
    properties = {
        name: cube[name].variable.set_dims(dates).values
        for name in ITEM_PROPERTIES
        if name in cube.coords
        and set(cube[name].dims) <= set(dates)
        and _SETTLED not in cube[name].attrs
    }
    offsets = [
        baseline_offset({name: values[date] for name, values in properties.items()})
        for date in np.ndindex(*dates.values())
    ]
    return np.reshape(offsets, (*dates.values(), 1, 1, 1))


def _calibration(cube: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    pairs = [(_listed(cube, [a], neutral=1), _listed(cube, [b], 0)) for a, b in _CALIBRATIONS]
    if (pairs[0][0] != 1).any():
        return pairs[0]
    scale = next((scale for scale, _ in pairs if (scale != 1).any()), pairs[0][0])
    # An offset goes with its own scale, and never with that of another calibration.
    offsets = [b for a, b in pairs if b.any() and (np.allclose(a, scale, atol=0) or (a == 1).all())]
    offset = offsets[0] if offsets else np.zeros_like(scale)
    if np.isin(scale, _DIVIDING_FACTORS).all():
        # On floats the division has been done, and the attribute left behind.
        scale = np.ones_like(scale) if cube.dtype.kind == "f" else 1 / scale
    already_scaled = np.any(cube.encoding.get("scale_factor", 1) != 1)
    if (scale != 1).any() or already_scaled:
        return scale, offset  # A reflectance scale factor beside a gain says the same thing twice.
    return 1 / _listed(cube, _DIVISORS, neutral=1), offset


def _listed(cube: xr.DataArray, keys: Iterable[str], neutral: float) -> np.ndarray:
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
    # The block's range shows which fills can occur in it, which spares most blocks those passes.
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
