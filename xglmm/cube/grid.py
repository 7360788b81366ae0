"""Where the pixels of a cube or a result lie, and how much ground each covers."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import dask.array as da
import numpy as np
import pyproj
import xarray as xr
from affine import Affine

from xglmm.cube.georeferencing import declared_transform, georeference, mapping_on_x, moved

# Judgements. Pixel areas change slowly, so they are interpolated from this many nodes a side.
_NODES = 33
# Under this distortion, as within a UTM zone, an area on the map is the one that people expect.
_FAITHFUL = 0.01
# In pixels: how far coordinates may stray from a grid and still be drawn on it.
_TOLERANCE = 0.25
# In pixels: two grids that agree to this are one. Coordinates differ in their last digits.
_SAME_PLACE = 0.01
_POSITIONS = ("x", "y", "xc", "yc", "lat", "lon", "latitude", "longitude")

_parsed = lru_cache(pyproj.CRS)


@dataclass(frozen=True)
class Grid:
    rows: int
    columns: int
    # From (column, row) to (x, y). None if the pixels are on no even grid.
    transform: Affine | None
    crs: pyproj.CRS | None

    @classmethod
    def of(cls, maps: xr.DataArray) -> "Grid":
        """True to the coordinates, even if `maps` was cropped since its transform was written."""
        placed = georeference(maps.chunk(), {"x": "x"})
        if "spatial_ref" not in placed.coords and (kept := mapping_on_x(maps)) is not None:
            placed = georeference(placed.assign_coords(spatial_ref=kept), {"x": "x"})
        grid = cls.declared_by(placed)
        transform, crs = grid.transform or _fitted_to_coordinates(placed), grid.crs
        on_map = transform is not None and crs and (crs.is_projected or crs.is_geographic)
        return replace(grid, transform=transform, crs=crs if on_map else None)

    @classmethod
    def declared_by(cls, cube: xr.DataArray) -> "Grid":
        """That of a canonical cube, whose `spatial_ref` is up to date."""
        attrs = cube["spatial_ref"].attrs if "spatial_ref" in cube.coords else {}
        crs = _parsed(attrs["crs_wkt"]) if "crs_wkt" in attrs else None
        return cls(cube.sizes["y"], cube.sizes["x"], declared_transform(attrs, {}), crs)

    @property
    def unit(self) -> str:
        """That of x and y; empty without a CRS."""
        name = self.crs.axis_info[0].unit_name if self.crs else ""
        return {"metre": "m", "meter": "m", "degree": "°", "foot": "ft"}.get(name.lower(), name)

    @property
    def placement(self) -> Affine:
        """The transform; without one, a pixel's centre is at its column and row."""
        return self.transform or Affine.translation(-0.5, -0.5)

    @property
    def corners(self) -> np.ndarray:
        """The x and the y of the scene's four."""
        columns, rows = np.repeat([0, self.columns], 2), np.tile([0, self.rows], 2)
        return np.array(moved(self.placement, columns, rows))

    def __str__(self) -> str:
        if self.crs is None or self.transform is None:
            return "not georeferenced"
        a, b, _, d, e, _ = self.transform[:6]
        code = self.crs.to_authority(min_confidence=70)
        name = self.crs.name + (f" ({':'.join(code)})" if code else "")
        size = f"{math.hypot(a, d):.6g} × {math.hypot(b, e):.6g} {self.unit}".replace(" °", "°")
        rotation = f", rotated by {math.degrees(math.atan2(d, a)):.4g}°" if b or d else ""
        return f"{name}, pixels of {size}{rotation}"

    def pixel_areas(self) -> float | xr.Variable | None:
        """In m²: one for all pixels, a lazy (y, x) map, or None if they are not on a map."""
        if self.crs is None or self.transform is None:
            return None
        rows, columns = (
            np.linspace(0, size - 1, min(size, _NODES)) for size in (self.rows, self.columns)
        )
        areas = _areas_on_ellipsoid(self.crs, self.transform, *np.meshgrid(columns, rows))
        if self.crs.is_projected:
            metres = self.crs.axis_info[0].unit_conversion_factor
            on_map = abs(self.transform.determinant) * metres**2
            if not np.isfinite(areas).all() or np.allclose(areas, on_map, _FAITHFUL, 0):
                return on_map
        down = da.from_array(_interpolation(rows, self.rows) @ areas, chunks=(2048, -1))
        across = da.from_array(_interpolation(columns, self.columns).T, chunks=(-1, 2048))
        return xr.Variable(("y", "x"), down @ across)


def difference_of_ground(one: xr.DataArray, other: xr.DataArray) -> str | None:
    """In what the pixels of two images differ, be they on a map or a swath. None if they do not."""
    first, second = Grid.of(one), Grid.of(other)
    if (first.rows, first.columns) != (second.rows, second.columns):
        return "size"
    if first.crs != second.crs:
        return "coordinate system"
    if first.crs:
        side = math.sqrt(abs(first.placement.determinant))
        return "place" if abs(first.corners - second.corners).max() > _SAME_PLACE * side else None
    for name in _POSITIONS:
        if (name in one.coords) != (name in other.coords):
            return f"coordinate {name}"
        # A position that has a date of its own is stored for each.
        if name in one.coords and {*one[name].dims, *other[name].dims} <= {"y", "x"}:
            ours, theirs = _at_nodes(one, name), _at_nodes(other, name)
            span = np.fmax.reduce(ours, None) - np.fmin.reduce(ours, None)
            slack = _SAME_PLACE * span / max(first.rows, first.columns)
            if not np.allclose(ours, theirs, rtol=0, atol=slack, equal_nan=True):
                return "place"
    return None


def _nodes(size: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, _NODES)).astype(int)


def _at_nodes(maps: xr.DataArray, name: str) -> np.ndarray:
    sizes = {axis: maps.sizes[axis] for axis in "yx"}
    plane = maps[name].variable.set_dims(sizes).isel({axis: _nodes(sizes[axis]) for axis in "yx"})
    return plane.values.astype(float) if plane.dtype.kind in "iuf" else np.zeros(plane.shape)


def _fitted_to_coordinates(maps: xr.DataArray) -> Affine | None:
    """The transform that `xc` and `yc`, or else `x` and `y`, follow."""
    names = ("xc", "yc") if {"xc", "yc"} <= set(maps.coords) else ("x", "y")
    if any(name not in maps.coords or maps[name].dtype.kind not in "iuf" for name in names):
        return None
    rows, columns = _nodes(maps.sizes["y"]), _nodes(maps.sizes["x"])
    places = np.stack([_at_nodes(maps, name).ravel() for name in names], axis=1)
    if min(len(rows), len(columns)) < 2 or not np.isfinite(places).all():
        return None
    column, row = (index.ravel() + 0.5 for index in np.meshgrid(columns, rows))
    design = np.stack([column, row, np.ones_like(row)], axis=1)
    terms = np.linalg.lstsq(design, places)[0]
    side = np.hypot(*terms[:2].T).min()
    terms[np.abs(terms) < 1e-9 * side] = 0
    transform = Affine(*terms.T.ravel())
    is_even = np.abs(design @ terms - places).max() <= _TOLERANCE * side
    return transform if is_even and not transform.is_degenerate else None


def _areas_on_ellipsoid(
    crs: pyproj.CRS, transform: Affine, column: np.ndarray, row: np.ndarray
) -> np.ndarray:
    """The cross product of each pixel's sides in space, which no pole or date line upsets."""
    geodetic, ellipsoid = crs.geodetic_crs, crs.ellipsoid
    assert geodetic is not None
    assert ellipsoid is not None
    to_angles = pyproj.Transformer.from_crs(crs, geodetic, always_xy=True)
    radians = geodetic.axis_info[0].unit_conversion_factor
    squashed = (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2

    def in_space(right: float, down: float) -> np.ndarray:
        angles = to_angles.transform(*moved(transform, column + right, row + down))
        lon, lat = np.where(np.isfinite(angles), angles, np.nan) * radians
        radius = ellipsoid.semi_major_metre / np.sqrt(1 - (1 - squashed) * np.sin(lat) ** 2)
        ring = radius * np.cos(lat)
        return np.stack([ring * np.cos(lon), ring * np.sin(lon), radius * squashed * np.sin(lat)])

    width, height = in_space(1, 0.5) - in_space(0, 0.5), in_space(0.5, 1) - in_space(0.5, 0)
    return np.linalg.norm(np.cross(width, height, axis=0), axis=0)


def _interpolation(nodes: np.ndarray, size: int) -> np.ndarray:
    """The matrix that takes values at `nodes` to all of `size` pixels."""
    if len(nodes) == size:
        return np.eye(size)
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    return make_interp_spline(nodes, np.eye(len(nodes)))(np.arange(size))
