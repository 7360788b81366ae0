"""Georeferencing: many conventions are read, and rioxarray's is written."""

from collections.abc import Hashable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import rioxarray  # noqa: F401 (registers `.rio`)
import xarray as xr
from affine import Affine

from xglmm._messages import warn
from xglmm.cube.attributes import as_numbers, named, without

_CRS_KEYS = ("crs_wkt", "spatial_ref", "crs", "epsg", "proj:epsg", "proj:code")
_GRID_KEYS = (*_CRS_KEYS, "grid_mapping", "transform", "geotransform", "coordinates")
# A judgement, in pixels: how far rounding may move coordinates from their grid.
_TOLERANCE = 0.01


def grid_mapping(crs: Any, transform: Affine | None) -> xr.Variable:
    """The scalar coordinate `spatial_ref`."""
    attrs = dict(xr.DataArray(0).rio.write_crs(crs)["spatial_ref"].attrs) if crs else {}
    if transform is not None:
        attrs["GeoTransform"] = " ".join(str(float(term) + 0.0) for term in transform.to_gdal())
    return xr.Variable((), 0, attrs)


def keep_crs_on_x(coords: Mapping[Hashable, Any]) -> None:
    """As odc-geo does. xarray's `quantile` drops `spatial_ref`, and every other scalar."""
    crs = coords["spatial_ref"].attrs.get("crs_wkt") if "spatial_ref" in coords else None
    for name in {"x", "xc"} & set(coords) if crs else ():
        coords[name].attrs["crs"] = crs


def mapping_on_x(maps: xr.DataArray) -> xr.Variable | None:
    """The `spatial_ref` of the CRS that was kept there."""
    found = (maps[name].attrs.get("crs") for name in ("xc", "x") if name in maps.coords)
    crs = _declared_crs({"crs": next(found, None)})
    return grid_mapping(crs, None) if crs else None


def is_grid_mapping(variable: xr.DataArray) -> bool:
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform"}
    return variable.size == 1 and not marks.isdisjoint(variable.attrs)


def moved(transform: Affine, x: Any, y: Any) -> tuple[Any, Any]:
    """The transform applied to points. The versions of affine share no operator for that."""
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def pixel_centres(transform: Affine, height: int, width: int) -> dict[str, np.ndarray]:
    """The `y` and `x` of a grid without rotation."""
    return {
        "y": transform.f + transform.e * (np.arange(height) + 0.5),
        "x": transform.c + transform.a * (np.arange(width) + 0.5),
    }


def georeference(cube: xr.DataArray, original_dims: Mapping[str, Hashable]) -> xr.DataArray:
    """Give a Dask-backed cube a `spatial_ref` that is true to its coordinates, if it has a grid."""
    mappings = [name for name, coord in cube.coords.items() if is_grid_mapping(coord)]
    preferred = cube.attrs.get("grid_mapping", cube.encoding.get("grid_mapping"))
    mappings.sort(key=lambda name: name != preferred)
    declared = cube[mappings[0]].attrs if mappings else {}
    transform = declared_transform(declared, cube.attrs)
    has_axes = all(axis in cube.coords and cube[axis].dtype.kind in "iuf" for axis in "yx")
    crs = _declared_crs(declared)
    # A swath's attributes may describe a map that it is not on, as EMIT's do.
    if crs is None and (transform is not None or (has_axes and not is_indexed(cube))):
        crs = _declared_crs(cube.attrs) or _implied_crs(cube, original_dims)

    cube = cube.drop_vars(mappings)
    # Once the labels are centres, stackstac's description of its grid would mislead.
    is_from_stackstac = type(cube.attrs.get("spec")).__name__ == "RasterSpec"
    cube.attrs = without(cube.attrs, _GRID_KEYS + ("spec",) * is_from_stackstac)
    if crs is None and transform is None:
        return cube
    if transform is not None and (transform.b or transform.d):
        cube, transform = _on_rotated_grid(cube, transform)
    elif has_axes:
        if transform is not None:
            cube = _labelled_by_centres(cube, transform, is_from_stackstac)
        transform = _fitted_to_axes(cube, transform)
    elif transform is not None:
        cube = cube.assign_coords(pixel_centres(transform, cube.sizes["y"], cube.sizes["x"]))
    return cube.assign_coords(spatial_ref=grid_mapping(crs, transform))


def is_indexed(cube: xr.DataArray) -> bool:
    """Whether x and y only count the pixels."""
    return all(cube[axis].dtype.kind in "iu" and cube[axis].max() < 1e5 for axis in "yx")


def declared_transform(mapping: Mapping[Any, Any], attrs: Mapping[Any, Any]) -> Affine | None:
    if (terms := as_numbers(mapping.get("GeoTransform"))).size == 6:
        return Affine.from_gdal(*terms)
    transform = attrs.get("transform")
    if isinstance(transform, Affine):
        return transform
    terms = as_numbers(transform)
    return Affine(*terms[:6]) if terms.size in (6, 9) else None


def _declared_crs(attrs: Mapping[Any, Any]) -> Any:
    try:
        for crs in named(attrs, _CRS_KEYS):
            if crs is not None and str(crs):
                crs = int(crs) if str(crs).isdigit() else str(crs).removeprefix("+init=")
                parsed = pyproj.CRS.from_user_input(crs)
                return crs if "[" in str(crs) else parsed.to_wkt()
        return pyproj.CRS.from_cf(dict(attrs)).to_wkt() if "grid_mapping_name" in attrs else None
    except (pyproj.exceptions.CRSError, KeyError):
        warn("The cube's CRS was not understood and is left out. Set it with rio.write_crs.")
        return None


def _implied_crs(cube: xr.DataArray, original_dims: Mapping[str, Hashable]) -> str | None:
    if str(original_dims["x"]).lower() in ("lon", "longitude"):
        return "EPSG:4326"
    scalars = {name: coord.item() for name, coord in cube.coords.items() if name == "epsg"}
    return _declared_crs(scalars)


def _fitted_to_axes(cube: xr.DataArray, declared: Affine | None) -> Affine | None:
    x = _fit_axis(cube["x"].values, (declared.c, declared.a) if declared else None)
    y = _fit_axis(cube["y"].values, (declared.f, declared.e) if declared else None)
    return Affine(x[1], 0, x[0], 0, y[1], y[0]) if x and y else None


def _fit_axis(
    centres: np.ndarray, declared: tuple[float, float] | None
) -> tuple[float, float] | None:
    """The edge and step of evenly spaced centres; the declared ones are exact, so come first."""
    first, last = float(centres[0]), float(centres[-1])
    candidates = []
    if declared:
        candidates = [declared, (first - declared[1] / 2, declared[1])]
    if centres.size > 1:
        step = (last - first) / (centres.size - 1)
        candidates.append((first - step / 2, step))
    rounding = np.spacing(np.abs(centres).max()) if centres.dtype.kind == "f" else 0
    for edge, step in candidates:
        error = np.abs(edge + step * (np.arange(centres.size) + 0.5) - centres).max()
        if step and error <= _TOLERANCE * abs(step) + rounding:
            return edge, step
    return None


def _labelled_by_centres(
    cube: xr.DataArray, declared: Affine, is_from_stackstac: bool
) -> xr.DataArray:
    """stackstac labels each pixel by its corner, so its labels lie on the declared edges."""
    for axis, edge, step in (("x", declared.c, declared.a), ("y", declared.f, declared.e)):
        pixels = (cube[axis].values.astype(float) - edge) / (step or np.nan)
        are_edges = np.abs(pixels - pixels.round()).max() <= _TOLERANCE
        # The centres of a coarsened grid may lie on the edges too, but never on adjacent ones.
        are_adjacent = pixels.size > 1 and (np.abs(np.diff(pixels.round())) == 1).all()
        if are_edges and (are_adjacent or is_from_stackstac):
            cube = cube.assign_coords(
                {axis: (axis, cube[axis].values + step / 2, cube[axis].attrs)}
            )
    return cube


def _on_rotated_grid(cube: xr.DataArray, declared: Affine) -> tuple[xr.DataArray, Affine | None]:
    if "xc" in cube.coords and "yc" in cube.coords:
        return cube, _fitted_to_planes(cube, declared)
    # These let a later crop be placed.
    rows, columns = (
        xr.Variable(axis, da.arange(cube.sizes[axis], chunks=(cube.variable.chunksizes[axis],)))
        + 0.5
        for axis in "yx"
    )
    xc = rows * declared.b + columns * declared.a + declared.c
    yc = rows * declared.e + columns * declared.d + declared.f
    return cube.assign_coords(xc=xc, yc=yc), declared


def _fitted_to_planes(cube: xr.DataArray, declared: Affine) -> Affine | None:
    """The transform of a rotated grid from its first row and column; None if they are uneven."""
    planes = [cube[name].variable.transpose("y", "x").data for name in ("xc", "yc")]
    row, column = map(
        np.array, da.compute([plane[0] for plane in planes], [plane[:, 0] for plane in planes])
    )
    # In the declared grid's own pixels, the selection is one without rotation.
    inverse = ~declared
    x = _fit_axis(inverse.a * row[0] + inverse.b * row[1] + inverse.c, (0, 1))
    y = _fit_axis(inverse.d * column[0] + inverse.e * column[1] + inverse.f, (0, 1))
    if not (x and y):
        return None
    west, north = moved(declared, x[0], y[0])
    a, b, _, d, e, _ = declared[:6]
    return Affine(a * x[1], b * y[1], west, d * x[1], e * y[1], north)
