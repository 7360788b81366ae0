"""Which pixels of a scene lie under points and polygons."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xglmm._messages import require
from xglmm.cube.georeferencing import moved
from xglmm.cube.grid import Grid

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

# The rows and the columns of some pixels.
Footprint = tuple[np.ndarray, np.ndarray]

# A judgement, in pixels: rounding may move an outline that is drawn along their edges so far.
_SLACK = 0.01
# A pixel whose centre is this far inside a polygon is wholly inside: just over half a diagonal.
_DEEP = 0.75
# A judgement: pieces of an outline, short enough to stay nearly straight in another CRS.
_PIECES = 256
# Pixels tested at once. A judgement: memory against the overhead of each call.
_BATCH_PIXELS = 2**18


def pixels_of(
    features: "GeoDataFrame", maps: xr.DataArray, *, whole: bool = True
) -> list[Footprint]:
    """For each feature, the pixels of `maps` that it holds, in reading order; there may be none.

    A point holds the pixel that it is in. A polygon holds those that are wholly inside it or, if
    not `whole`, those whose centres are. If neither the features nor `maps` have a CRS, the
    features are taken to be in the x and y of `maps`.
    """
    shapely = require("shapely", "vector")
    ground = Grid.of(maps)
    shapes = _in_pixels(features.geometry, ground)
    if not shapely.intersects(shapes, shapely.box(0, 0, ground.columns, ground.rows)).any():
        raise ValueError(_all_miss(features.geometry, ground))
    return [_footprint(shape, ground, whole) for shape in shapes]


def shares_within(features: "GeoDataFrame", maps: xr.DataArray) -> np.ndarray:
    """The share of each polygon that lies within the scene; 1 for a point."""
    import shapely

    ground = Grid.of(maps)
    shapes = _in_pixels(features.geometry, ground)
    scene = shapely.box(-_SLACK, -_SLACK, ground.columns + _SLACK, ground.rows + _SLACK)
    whole, within = shapely.area([shapes, shapely.intersection(shapes, scene)])
    return np.divide(within, whole, out=np.ones(len(shapes)), where=whole > 0).round(12)


def _in_pixels(geometry: "GeoSeries", ground: Grid) -> np.ndarray:
    """The shapes in (column, row), where the first pixel spans 0 to 1. None if off the map."""
    import shapely

    _check_crs(geometry, ground)
    if geometry.crs != ground.crs:
        pieces = np.nan_to_num(shapely.length(geometry.to_numpy())) / _PIECES
        geometry = geometry.segmentize(np.where(pieces > 0, pieces, 1)).to_crs(ground.crs)
    shapes = geometry.to_numpy().copy()
    shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = None
    middle = ground.corners[0].mean()

    def to_pixels(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if ground.unit == "°":  # a scene's longitudes may run past 180
            x = x - 360 * np.round((x - middle) / 360)
        return moved(~ground.placement, x, y)

    return shapely.make_valid(shapely.transform(shapes, to_pixels, interleaved=False))


def _check_crs(geometry: "GeoSeries", ground: Grid) -> None:
    if geometry.crs is None and ground.crs is not None:
        raise ValueError(
            "The points or polygons have no CRS, so they cannot be placed on the scene. Give them "
            "theirs: a shapefile needs its .prj file, and a GeoDataFrame has set_crs."
        )
    if geometry.crs is not None and ground.crs is None:
        raise ValueError(
            f"The points or polygons are in {geometry.crs.name}, and the scene is on no map grid "
            "with a CRS. Give the scene its CRS, with rio.write_crs, or put a swath on a map grid. "
            "If they are in the scene's own x and y, remove their CRS."
        )


def _all_miss(geometry: "GeoSeries", ground: Grid) -> str:
    def extent(x: Any, y: Any, crs: Any) -> str:
        spans = f"x {min(x):.8g} to {max(x):.8g} and y {min(y):.8g} to {max(y):.8g}"
        return f"{spans} in {crs.name}" if crs else spans

    if (geometry.isna() | geometry.is_empty).all():
        return "No feature has a geometry. Draw the points or polygons, and save them again."
    bounds = geometry.total_bounds
    return (
        "No point or polygon lies in the scene. They span "
        f"{extent(bounds[::2], bounds[1::2], geometry.crs)}, and the scene "
        f"{extent(ground.corners[0], ground.corners[1], ground.crs)}. Check their CRS, and that "
        "x and y are not swapped."
    )


def _footprint(shape: Any, ground: Grid, whole: bool) -> Footprint:
    import shapely

    parts = list(_simple_parts(shape))
    points = [part for part in parts if part.geom_type == "Point"]
    polygons = [part for part in parts if part.geom_type == "Polygon"]
    if parts and not points and not polygons:
        raise ValueError("A feature is a line, which holds no pixel. Buffer it into a polygon.")
    columns, rows = np.floor(shapely.get_coordinates(points)).T
    inside = (rows >= 0) & (rows < ground.rows) & (columns >= 0) & (columns < ground.columns)
    found = [(rows[inside] * ground.columns + columns[inside]).astype(np.intp)]
    for polygon in polygons:
        found += [r * ground.columns + c for r, c in _under_polygon(polygon, ground, whole)]
    return np.divmod(np.unique(np.concatenate(found)), ground.columns)


def _simple_parts(shape: Any) -> Iterator[Any]:
    if hasattr(shape, "geoms"):
        for part in shape.geoms:
            yield from _simple_parts(part)
    elif shape is not None and not shape.is_empty:
        yield shape


def _under_polygon(polygon: Any, ground: Grid, whole: bool) -> Iterator[Footprint]:
    """A few rows of its bounding box at a time."""
    import shapely

    left, top, right, bottom = np.clip(polygon.bounds, 0, (ground.columns, ground.rows) * 2)
    across = np.arange(int(left), int(np.ceil(right)))
    down = np.arange(int(top), int(np.ceil(bottom)))
    core = polygon.buffer(-_DEEP)
    shapely.prepare([polygon, core])
    for some in np.array_split(down, 1 + len(down) * len(across) // _BATCH_PIXELS):
        columns, rows = (index.ravel() for index in np.meshgrid(across, some))
        held = shapely.intersects_xy(polygon, columns + 0.5, rows + 0.5)
        if whole:
            near_edge = held & ~shapely.intersects_xy(core, columns + 0.5, rows + 0.5)
            x, y = columns[near_edge], rows[near_edge]
            squares = shapely.box(x + _SLACK, y + _SLACK, x + 1 - _SLACK, y + 1 - _SLACK)
            held[near_edge] = shapely.covers(polygon, squares)
        yield rows[held], columns[held]
