"""Reference data as an array: of fractions, or a map of classes, on the grid or on another."""

import io
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import rasterio.warp
import rioxarray
import xarray as xr
from affine import Affine
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

from xglmm._messages import listed, warn
from xglmm.cube.conform import conform
from xglmm.cube.dimensions import usual_role
from xglmm.cube.georeferencing import moved
from xglmm.cube.grid import Grid
from xglmm.io.truth.plots import MAPPED, Classes, Truth, classes_of, only_slice, positions
from xglmm.storage.location import Location

_USUAL_NAMES = ("abundances", "fractions")
# A judgement: a layer with more distinct values holds measurements, and no codes of classes.
_MOST_CODES = 1000


def read_file(place: Location) -> xr.DataArray | xr.Dataset:
    source: Any = io.BytesIO(place.read() or b"") if place.remote else place.url
    if repr(place).lower().endswith((".nc", ".nc4", ".h5")):
        return xr.load_dataset(source, decode_coords="all")
    if repr(place).lower().endswith(".zarr"):
        options = dict(place.options or {}) or None
        return xr.open_zarr(
            place.url, storage_options=options, consolidated=False, decode_coords="all"
        )
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            raster: Any = rioxarray.open_rasterio(source, mask_and_scale=True)
            with raster:
                return raster.load()
    except RasterioIOError as error:
        raise ValueError(
            f"The reference {place} is no raster, table, or file of points or polygons that xglmm "
            "reads. Give a GeoTIFF, a netCDF file, a GeoPackage or a CSV file."
        ) from error


def truth_of_array(
    given: Any,
    grid: xr.DataArray,
    names: Sequence[str],
    classes: Classes,
    aliases: Mapping[str, Hashable],
) -> Truth:
    array = _labelled(given, grid, names)
    roles = {alias: role for role, alias in aliases.items()}
    wanted = {dim: roles.get(dim) or usual_role(dim) for dim in array.dims if dim not in grid.dims}
    array = array.rename(
        {
            dim: role
            for dim, role in wanted.items()
            if role in ("y", "x") and role != dim and role in grid.dims
        }
    )
    others = [dim for dim in array.dims if dim not in grid.dims]
    array = array.squeeze(
        [dim for dim in others if array.sizes[dim] == 1 and dim != "endmember"], drop=True
    )
    layers = [dim for dim in array.dims if dim not in grid.dims]
    if len(layers) > 1:
        raise ValueError(f"The reference has the dimensions {listed(layers)} besides the scene's.")
    if layers:
        planes = _fractions(array, layers[0], names)
    elif (lone := _lone_class(array, names)) is not None and classes is None:
        planes = iter([(lone, array)])
    else:
        planes = _of_classes(array, names, classes)
    fractions = np.full((grid.size, len(names)), np.nan, np.float32)
    for position, plane in planes:
        fractions[:, position] = _on_grid(plane, grid).ravel()
    return Truth.of_pixels(fractions)


def _labelled(given: Any, grid: xr.DataArray, names: Sequence[str]) -> xr.DataArray:
    if isinstance(given, xr.Dataset):
        usual = [name for name in _USUAL_NAMES if name in given]
        maps = usual[:1] or [str(name) for name, array in given.items() if array.ndim]
        if len(maps) == 1:
            return given[maps[0]]
        if not (
            named := [n for n, at in zip(maps, positions(maps, names), strict=True) if at >= 0]
        ):
            raise ValueError(
                f"The reference has the variables {listed(maps)}. Select the one with the "
                f"fractions, or name one after each class ({listed(names)})."
            )
        return given[named].to_dataarray("endmember")
    if isinstance(given, xr.DataArray):
        return given
    if np.shape(given) not in (grid.shape, (*grid.shape, len(names))):
        raise ValueError(
            f"A reference that is a plain array must have the shape {(*grid.shape, len(names))}, "
            f"not {np.shape(given)}. Or give a DataArray, a file, or points or polygons."
        )
    return xr.DataArray(given, dims=(*grid.dims, "endmember")[: np.ndim(given)])


def _fractions(
    array: xr.DataArray, dim: Hashable, names: Sequence[str]
) -> Iterator[tuple[int, xr.DataArray]]:
    labels: Any = (
        array[dim].values if array[dim].dtype.kind in "OUT" else array.attrs.get("long_name")
    )
    if np.shape(labels) != (array.sizes[dim],):
        if array.sizes[dim] != len(names):
            raise ValueError(
                f"The reference has {array.sizes[dim]} layers without names, and there are "
                f"{len(names)} classes. Name the layers after them: {listed(names)}."
            )
        if dim != "endmember":
            warn(f"The reference's layers have no names, and are taken to be {listed(names)}.")
        labels = names
    found = positions(labels, names)
    if (found < 0).any() or len(set(found)) < len(found):
        raise ValueError(
            f"The reference has the classes {listed(labels)}, and the result {listed(names)}. "
            "Rename them to match, or leave out those that the result lacks."
        )
    return ((position, array.isel({dim: layer}, drop=True)) for layer, position in enumerate(found))


def _lone_class(array: xr.DataArray, names: Sequence[str]) -> int | None:
    """The class that a single layer of fractions is named after."""
    labels = [array.attrs.get("long_name"), array.name]
    labels += [array["endmember"].item()] if "endmember" in array.coords else []
    return next((int(at) for at in positions(labels, names) if at >= 0), None)


def _of_classes(
    array: xr.DataArray, names: Sequence[str], classes: Classes
) -> Iterator[tuple[int, xr.DataArray]]:
    """For each class, a map that is 1 where it is, 0 where another is, and NaN elsewhere."""
    values = array.values
    known = array.notnull().values & (values != array.attrs.get("_FillValue"))
    codes, which = np.unique(values[known], return_inverse=True)
    if len(codes) > _MOST_CODES or (codes.dtype.kind == "f" and (codes % 1).any()):
        raise ValueError(
            "The reference has one layer, of fractions, and does not say of which class. Name it "
            f"after one of {listed(names)}."
        )
    if classes is None and {"flag_values", "flag_meanings"} <= array.attrs.keys():
        flags = re.findall(r"-?\d+", str(np.ravel(array.attrs["flag_values"]).astype(object)))
        meanings = dict(zip(map(int, flags), array.attrs["flag_meanings"].split(), strict=False))
        codes = np.array([meanings.get(code, code) for code in codes.tolist()], object)
    classified = np.full(values.shape, -1, np.int16)
    classified[known] = classes_of(codes.tolist(), classes, names)[which]
    for position in range(len(names)):
        plane = np.where(classified < 0, np.float32(np.nan), classified == position)
        yield position, array.copy(data=plane)


def _on_grid(plane: xr.DataArray, grid: xr.DataArray) -> np.ndarray:
    if {"y", "x"} <= set(plane.dims):
        if plane.ndim == 2:
            only_slice(grid.shape)
        source, target = Grid.of(plane), Grid.of(grid)
        if source.crs and target.crs and source != target:
            if plane.ndim > 2:
                raise ValueError("A reference on another grid must be one map. Select one date.")
            return _averaged(plane.transpose("y", "x").values, source, target)
    axes = {dim: grid[dim] for dim in grid.dims}
    return conform("reference", plane, axes, {}, {}).set_dims(dict(grid.sizes)).values


def _averaged(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """The mean over each of the `target`'s pixels, where nearly all of that is known."""
    assert source.transform is not None
    # A rim of unknowns, since GDAL averages only over the part of a pixel that the source spans.
    rim = 1 + int(np.ceil(_pixels_across(source, target)))
    known = ~np.isnan(values)
    layers = np.pad(
        np.array([np.where(known, values, 0), known], np.float32), [(0, 0), (rim, rim), (rim, rim)]
    )
    a, b, _, d, e, _ = source.transform[:6]
    corner = moved(source.transform, -rim, -rim)
    total, mapped = averaged = np.zeros((2, target.rows, target.columns), np.float32)
    rasterio.warp.reproject(
        layers,
        averaged,
        src_transform=Affine(a, b, corner[0], d, e, corner[1]),
        src_crs=source.crs,
        dst_transform=target.transform,
        dst_crs=target.crs,
        resampling=rasterio.warp.Resampling.average,
    )
    return total / np.where(mapped >= MAPPED, mapped, np.nan)


def _pixels_across(source: Grid, target: Grid) -> float:
    """The diagonal of one of the `target`'s pixels, in the `source`'s."""
    column, row = np.array([0, 1]) + target.columns // 2, np.array([0, 1]) + target.rows // 2
    x, y = rasterio.warp.transform(target.crs, source.crs, *moved(target.placement, column, row))
    return float(np.hypot(*np.diff(moved(~source.placement, np.array(x), np.array(y))).ravel()))
