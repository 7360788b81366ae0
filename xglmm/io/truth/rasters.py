"""Reference data as an array: of fractions, or a map of classes, on the grid or on another."""

import io
import re
import warnings
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import rasterio.warp
import rioxarray
import xarray as xr
from affine import Affine
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

from xglmm._messages import listed, recording_warnings, warn
from xglmm.cube.conform import conform
from xglmm.cube.dimensions import usual_role
from xglmm.cube.georeferencing import moved
from xglmm.cube.grid import Grid
from xglmm.io.titles import axes_among, plain, positions, says_percent
from xglmm.io.truth.dates import MOST_DAYS, Dates, leave_out, time_of
from xglmm.io.truth.plots import (
    MAPPED,
    WEIGHTS,
    Classes,
    Truth,
    classes_of,
    classes_titled,
    only_slice,
    warn_of_unused,
)
from xglmm.io.truth.units import as_fractions
from xglmm.storage.location import Location, locate

_USUAL_NAMES = ("abundances", "fractions")
_NO_DATA = ("_FillValue", "missing_value", "nodata")
# A judgement: a layer with more distinct values holds measurements, and no codes of classes.
_MOST_CODES = 1000
# A judgement: a remote file up to this size is fetched whole, which any server can give.
_SMALL_BYTES = 2**26
# Judgements: points along each side of a scene's outline, and the side of a block of coordinates.
_OUTLINE, _BLOCK = 64, 2048

# The layers of a reference, by their titles. One without a name is under "".
Layers = dict[str, xr.DataArray]


def open_file(place: Location, suffix: str, files: ExitStack) -> xr.DataArray | xr.Dataset:
    """No value is read yet, so the file stays open in `files`."""
    if suffix == ".zarr":
        options = dict(place.options or {}) or None
        return xr.open_zarr(
            place.url, storage_options=options, consolidated=False, decode_coords="all"
        )
    system, path = locate(place.url, place.options)
    is_streamed = place.remote and (system.size(path) or 0) > _SMALL_BYTES
    source: Any = io.BytesIO(place.read() or b"") if place.remote and not is_streamed else path
    if suffix in (".nc", ".nc4", ".h5"):
        source = files.enter_context(system.open(path)) if is_streamed else source
        return files.enter_context(xr.open_dataset(source, decode_coords="all", cache=False))
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            file = files.enter_context(
                rasterio.open(source, opener=system if is_streamed else None)
            )
            # A rotated grid's coordinates would be as large as the map.
            raster: Any = rioxarray.open_rasterio(
                file, mask_and_scale=True, parse_coordinates=file.transform.is_rectilinear
            )
            return files.enter_context(raster)
    except RasterioIOError as error:
        raise ValueError(
            f"The reference {place} is no raster, table, or file of points or polygons that xglmm "
            "reads. Give a GeoTIFF, a netCDF file, a GeoPackage or a CSV file."
        ) from error


def as_maps(given: Any, grid: xr.DataArray, names: Sequence[str]) -> xr.Dataset:
    """Its variables are those that may hold classes, and all else is a coordinate."""
    if not isinstance(given, xr.DataArray | xr.Dataset):
        if np.shape(given) not in (grid.shape, shape := (*grid.shape, len(names))):
            raise ValueError(
                f"A reference that is a plain array must have the shape {shape}, not "
                f"{np.shape(given)}. Or give a DataArray, a file, or points or polygons."
            )
        given = xr.DataArray(given, dims=(*grid.dims, "endmember")[: np.ndim(given)])
    if isinstance(given, xr.DataArray):
        return given.to_dataset(name="" if given.name in (None, *given.coords) else given.name)
    maps = [name for name, array in given.items() if array.ndim and plain(name) not in WEIGHTS]
    maps = [name for name in _USUAL_NAMES if name in maps][:1] or maps
    with recording_warnings(withheld=True):
        found = classes_titled(list(map(str, maps)), names)
    if len(maps) != 1 and (found < 0).all():
        raise ValueError(
            f"The reference has the variables {listed(maps)}. Select the one with the "
            f"fractions, or name one after each class ({listed(names)})."
        )
    dims = set(given[maps[int(np.argmax(found >= 0))]].dims)
    return given.set_coords([n for n in given if n not in maps or set(given[n].dims) != dims])


def as_table(maps: xr.Dataset, grid: xr.DataArray, names: Sequence[str]) -> pd.DataFrame | None:
    """Plots along one dimension are a table, if they have labels or, for an image, places."""
    first = _first(maps)
    own = [dim for dim in first.dims if dim != "endmember"]
    if len(own) == first.ndim == 2:
        own = [
            d
            for d in own
            if first[d].dtype.kind not in "OUT" or max(positions(first[d].values, names)) < 0
        ]
    if len(own) != 1 or first.ndim > 2:
        return None
    labels = {name: coord.values for name, coord in first.coords.items() if coord.dims == (*own,)}
    is_image = {"y", "x"} <= set(grid.dims)
    if not (axes_among(map(str, [*labels, *maps])) if is_image else labels or len(maps) > 1):
        return None
    layers = _layers(maps, own, names)
    return pd.DataFrame(labels | {title or "class": _known(one) for title, one in layers.items()})


def truth_of_maps(
    maps: xr.Dataset,
    grid: xr.DataArray,
    names: Sequence[str],
    classes: Classes,
    aliases: Mapping[str, Hashable],
) -> Truth:
    roles = {alias: role for role, alias in aliases.items()}
    wanted = {dim: roles.get(dim) or usual_role(dim) for dim in maps.dims if dim not in grid.dims}
    free = {"y", "x"} & set(grid.dims) - set(maps.dims)
    maps = maps.rename(
        {d: role for d, role in wanted.items() if role in free and d in _first(maps).dims}
    )
    maps, slices = _at_dates(maps, grid)
    pixels = xr.Variable(grid.dims, np.arange(grid.size).reshape(grid.shape)).isel(slices).values
    grid = grid.isel(slices)
    maps, source = _under(maps, grid)

    layers = _layers(maps, grid.dims, names)
    weights = [a for title, a in (*maps.coords.items(), *layers.items()) if plain(title) in WEIGHTS]
    layers = {title: layer for title, layer in layers.items() if plain(title) not in WEIGHTS}
    found, first = classes_titled(list(layers), names), _first(layers)
    if len(layers) == 1 and (found[0] < 0 or classes is not None):
        planes = _of_classes(first, names, classes)
    elif len(maps) == 1 and (found < 0).any():
        raise _other_classes(layers, names)
    else:
        planes = _of_fractions(layers, found, names)
    fractions = np.full((grid.size, len(names)), np.nan, np.float32)
    for position, plane in planes:
        fractions[:, position] = _on_grid(plane, source, grid)
    weight = np.ones(grid.size)
    if weights:
        plane = first.copy(
            data=weights[0].variable.set_dims(dict(first.sizes)).values.astype(float)
        )
        # A mean over finer pixels would hide a wrong one.
        weight[:] = _on_grid(plane.where(plane > 0) if source else plane, source, grid)

    def name(at: int) -> str:
        index = zip(grid.dims, np.unravel_index(at, grid.shape), strict=True)
        return "The plot at " + ", ".join(f"{dim}={grid[dim].values[n]}" for dim, n in index)

    return Truth(fractions, pixels.ravel(), np.arange(grid.size), weight).checked(name)


def _first(maps: Mapping[Any, xr.DataArray]) -> xr.DataArray:
    return next(iter(maps.values()))


def _layers(maps: xr.Dataset, dims: Collection[Hashable], names: Sequence[str]) -> Layers:
    """Each has only `dims`, and holds one class or is a map of them."""
    others = [dim for dim in _first(maps).dims if dim not in dims]
    maps = maps.isel({dim: 0 for dim in others if maps.sizes[dim] == 1})
    others = [dim for dim in others if dim in maps.dims]
    if len(others) > (len(maps) == 1):
        raise ValueError(f"The reference has the dimensions {listed(others)} besides the scene's.")
    if len(maps) > 1:
        return {str(name): array for name, array in maps.items()}
    array, name = _first(maps), str(_first(maps).name)
    if not others:
        labels = [array.attrs.get("long_name"), name]
        labels += [array["endmember"].item()] if "endmember" in array.coords else []
        named = (str(one) for one in labels[::-1] if positions([one], names, titles=True)[0] >= 0)
        return {next(named, name): array}
    dim = others[0]
    titles: Any = (
        array[dim].values if array[dim].dtype.kind in "OUT" else array.attrs.get("long_name")
    )
    if np.shape(titles) != (array.sizes[dim],):
        if array.sizes[dim] != len(names):
            raise ValueError(
                f"The reference has {array.sizes[dim]} layers without names, and there are "
                f"{len(names)} classes. Name the layers after them: {listed(names)}."
            )
        if dim != "endmember":
            warn(f"The reference's layers have no names, and are taken to be {listed(names)}.")
        titles = names
    if len(set(titles)) < len(titles):
        raise _other_classes(titles, names)
    return {str(title): array.isel({dim: n}, drop=True) for n, title in enumerate(titles)}


def _other_classes(titles: Collection[str], names: Sequence[str]) -> ValueError:
    return ValueError(
        f"The reference has the classes {listed(titles)}, and the result {listed(names)}. "
        "Rename them to match, or leave out those that the result lacks."
    )


def _at_dates(maps: xr.Dataset, grid: xr.DataArray) -> tuple[xr.Dataset, dict[Any, Any]]:
    """The maps at the dates that the result has, and the selection of those in the `grid`."""
    ours, theirs = time_of(_first(maps)), time_of(grid)
    if ours is None or theirs is None or max(ours.ndim, theirs.ndim) > 1:
        return maps, {}
    dates, times = Dates(ours.values.ravel()), theirs.values.ravel()
    if np.array_equal(dates.days, times) and ours.dims == theirs.dims:
        return maps, {}
    slices = dates.nearest(times)
    if ours.size == theirs.size == 1 and slices[0] < 0:
        # A map of a year's land cover is dated by the year's first day.
        warn(f"The reference is over {MOST_DAYS} days from the result, and is used all the same.")
        slices[0] = 0
    leave_out(slices < 0, "map", dates, times)
    # Of several maps near one slice, the nearest.
    order = np.argsort(abs(dates.days - times[slices]), kind="stable")
    order = order[slices[order] >= 0]
    slices, kept = np.unique(slices[order], return_index=True)
    maps = maps.drop_vars([ours.name])
    if not ours.ndim or not theirs.ndim:
        return maps.isel(dict.fromkeys(ours.dims, order[kept[0]])), dict.fromkeys(
            theirs.dims, slices
        )
    maps = maps.isel({ours.dims[0]: order[kept]}).drop_vars(ours.dims, errors="ignore")
    renamed = {ours.dims[0]: theirs.dims[0]} if ours.dims != theirs.dims else {}
    return maps.rename(renamed), {theirs.dims[0]: slices}


def _under(maps: xr.Dataset, grid: xr.DataArray) -> tuple[xr.Dataset, Grid | None]:
    """Of maps on another grid, the window that lies under the scene, and that window's grid."""
    array = _first(maps)
    if not {"y", "x"} <= set(array.dims) & set(grid.dims):
        return maps, None
    source, target = Grid.of(array.chunk(y=_BLOCK, x=_BLOCK)), Grid.of(grid)
    if not source.crs or not target.crs or source == target:
        return maps, None
    column, row = np.meshgrid(*(np.linspace(0, n, _OUTLINE) for n in (target.columns, target.rows)))
    across, down = _in_pixels_of(source, target, column.ravel(), row.ravel())
    window = {}
    for axis, at, size in (("x", across, source.columns), ("y", down, source.rows)):
        at = at[np.isfinite(at)]
        # Two more pixels, as the outline may bulge between its points.
        start, stop = np.clip([at.min(initial=size + 2) - 2, at.max(initial=-3) + 3], 0, size)
        window[axis] = slice(int(start), int(stop))
    rows, columns = (window[axis].stop - window[axis].start for axis in "yx")
    if min(rows, columns) <= 0:
        raise ValueError("The reference gives fractions at no pixel of the scene. Check both.")
    transform = _from(source.placement, window["x"].start, window["y"].start)
    return maps.isel(window), replace(source, rows=rows, columns=columns, transform=transform)


def _known(layer: xr.DataArray) -> np.ndarray:
    """Its values, with NaN for those that it declares to be none."""
    values = layer.values
    fills = [layer.attrs[key] for key in _NO_DATA if key in layer.attrs]
    return (
        np.where(np.isin(values, fills), np.nan, values)
        if fills and values.dtype.kind in "iuf"
        else values
    )


def _of_fractions(
    layers: Layers, found: np.ndarray, names: Sequence[str]
) -> Iterator[tuple[int, xr.DataArray]]:
    """Units and fill values are settled before any mean is taken, which would hide them."""
    warn_of_unused([title for title, at in zip(layers, found, strict=True) if at < 0], found, names)
    first, titled = _first(layers), np.zeros(len(names), bool)
    values = np.full((first.size, len(names)), np.nan, np.float32)
    for (title, layer), at in zip(layers.items(), found, strict=True):
        if at >= 0:
            values[:, at] = _known(layer.transpose(*first.dims)).ravel()
            titled[at] = says_percent(title) or says_percent(layer.attrs.get("units"))
    values = as_fractions(values, titled)
    return ((at, first.copy(data=values[:, at].reshape(first.shape))) for at in found[found >= 0])


def _of_classes(
    array: xr.DataArray, names: Sequence[str], classes: Classes
) -> Iterator[tuple[int, xr.DataArray]]:
    """For each class, a map that is 1 where it is, 0 where another is, and NaN elsewhere."""
    values = _known(array)
    known = pd.notna(values)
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


def _on_grid(plane: xr.DataArray, source: Grid | None, grid: xr.DataArray) -> np.ndarray:
    """Flat. `source` is the plane's grid, if that is another."""
    if {"y", "x"} == set(plane.dims):
        only_slice(grid.shape)
    if source:
        plane, target = plane.transpose(..., "y", "x"), Grid.of(grid)
        maps = [
            _averaged(one, source, target) for one in plane.values.reshape(-1, *plane.shape[-2:])
        ]
        labels = {dim: plane[dim].values for dim in plane.dims[:-2] if dim in plane.indexes}
        values = np.reshape(maps, (*plane.shape[:-2], target.rows, target.columns))
        plane = xr.DataArray(values, labels, plane.dims)
    axes = {dim: grid[dim] for dim in grid.dims}
    return conform("reference", plane, axes, {}, {}).set_dims(dict(grid.sizes)).values.ravel()


def _averaged(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """The mean over each of the `target`'s pixels, where nearly all of that is known."""
    # A rim of unknowns, since GDAL averages only over the part of a pixel that the source spans.
    rim = 1 + int(np.ceil(_pixels_across(source, target)))
    known = ~np.isnan(values)
    layers = np.pad(
        np.array([np.where(known, values, 0), known], np.float32), [(0, 0), (rim, rim), (rim, rim)]
    )
    total, mapped = averaged = np.zeros((2, target.rows, target.columns), np.float32)
    rasterio.warp.reproject(
        layers,
        averaged,
        src_transform=_from(source.placement, -rim, -rim),
        src_crs=source.crs,
        dst_transform=target.transform,
        dst_crs=target.crs,
        resampling=rasterio.warp.Resampling.average,
    )
    return total / np.where(mapped >= MAPPED, mapped, np.nan)


def _pixels_across(source: Grid, target: Grid) -> float:
    """The diagonal of one of the `target`'s pixels, in the `source`'s."""
    column, row = np.array([0, 1]) + target.columns // 2, np.array([0, 1]) + target.rows // 2
    return float(np.hypot(*np.diff(_in_pixels_of(source, target, column, row)).ravel()))


def _in_pixels_of(source: Grid, target: Grid, column: np.ndarray, row: np.ndarray) -> Any:
    """Places in the `target`, as the `source`'s columns and rows."""
    to_source = pyproj.Transformer.from_crs(target.crs, source.crs, always_xy=True)
    with np.errstate(invalid="ignore"):  # what the source's CRS cannot show is infinite
        return moved(~source.placement, *to_source.transform(*moved(target.placement, column, row)))


def _from(transform: Affine, column: int, row: int) -> Affine:
    """The same grid, starting at this pixel."""
    x, y = moved(transform, column, row)
    return Affine(transform.a, transform.b, x, transform.d, transform.e, y)
