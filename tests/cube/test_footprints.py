import dask.array as da
import geopandas as gpd
import numpy as np
import pytest
import rioxarray  # noqa: F401 (registers `.rio`)
import xarray as xr
from affine import Affine
from shapely import LineString, MultiPoint, MultiPolygon, Point, Polygon, box
from shapely.affinity import affine_transform

from tests.cube_files import composed
from xglmm.cube.footprints import pixels_of

NORTH_UP = Affine(30, 0, 400_000, 0, -30, 5_000_000)
ROTATED = composed(NORTH_UP, Affine.rotation(42))


def grid(transform=NORTH_UP, crs="EPSG:32633", size=20):
    maps = xr.DataArray(da.zeros((size, size + 5)), dims=("y", "x"))
    return maps.rio.write_crs(crs).rio.write_transform(transform)


def drawn(shapes, transform=NORTH_UP, crs="EPSG:32633"):
    """Shapes given in (column, row), on the map."""
    placed = [shape and affine_transform(shape, transform.to_shapely()) for shape in shapes]
    return gpd.GeoDataFrame(geometry=placed, crs=crs)


def pairs(footprints):
    return [list(zip(*(index.tolist() for index in found), strict=True)) for found in footprints]


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:3857"])
def test_points_and_polygons_in_any_crs(transform, crs):
    shapes = [Point(3.9, 7.1), box(2, 4, 4, 5), box(1.4, 1.4, 3.6, 3.2), Point(-1, 3), None]
    features = drawn(shapes, transform).to_crs(crs)
    whole = pairs(pixels_of(features, grid(transform)))
    assert whole == [[(7, 3)], [(4, 2), (4, 3)], [(2, 2)], [], []]
    by_centre = pairs(pixels_of(features, grid(transform), whole=False))
    assert by_centre[2] == [(row, column) for row in (1, 2) for column in (1, 2, 3)]


def test_a_ring_holds_the_pixels_that_a_test_of_each_finds():
    ring = Point(9, 8).buffer(11) - Point(10, 9).buffer(2.3)
    inside = [(r, c) for r, c in np.ndindex(20, 25) if ring.covers(box(c, r, c + 1, r + 1))]
    assert pairs(pixels_of(drawn([ring]), grid())) == [inside]


def test_features_of_several_parts_and_crossed_outlines():
    bow_tie = Polygon([(0, 0), (6, 6), (6, 0), (0, 6)])
    shapes = [MultiPoint([(1.2, 1.2), (1.7, 1.7), (0.5, 3.5)]), bow_tie]
    points, crossed = pairs(pixels_of(drawn(shapes), grid()))
    assert points == [(1, 1), (3, 0)]
    assert {(2, 0), (2, 5)} < set(crossed)


def test_a_vast_scene_is_never_laid_out():
    size = 300_000
    corners = MultiPolygon([box(0, 0, 1, 1), box(size - 1, size - 1, size, size)])
    found = pixels_of(drawn([corners]), grid(size=size))
    assert pairs(found) == [[(0, 0), (size - 1, size - 1)]]


def test_a_crop_counts_from_its_own_corner():
    y, x = 5_000_000 - 30 * (np.arange(20) + 0.5), 400_000 + 30 * (np.arange(25) + 0.5)
    crop = grid().assign_coords(y=y, x=x)[5:, 2:]
    assert pairs(pixels_of(drawn([Point(3.5, 7.5)]), crop)) == [[(2, 1)]]


def test_longitudes_past_180():
    maps = grid(Affine(1, 0, 170, 0, -1, 10), "EPSG:4326")
    features = gpd.GeoDataFrame(geometry=[Point(-175.5, 8.5)], crs="EPSG:4326")
    assert pairs(pixels_of(features, maps)) == [[(1, 14)]]


def test_without_any_crs_features_are_in_columns_and_rows():
    maps = xr.DataArray(np.zeros((4, 5)), dims=("y", "x"))
    assert pairs(pixels_of(gpd.GeoDataFrame(geometry=[Point(3, 1)]), maps)) == [[(1, 3)]]


@pytest.mark.parametrize(
    ("features", "maps", "words"),
    [
        (drawn([Point(1, 1)], crs=None), grid(), "have no CRS"),
        (drawn([Point(1, 1)]), xr.DataArray(np.zeros((4, 5)), dims=("y", "x")), "no map grid"),
        (drawn([Point(-9, 1)]), grid(), "No point or polygon lies in the scene.*399730"),
        (drawn([Point(1, 1)], crs="EPSG:4326"), grid(), "No point or polygon lies"),
        (drawn([None]), grid(), "No feature has a geometry"),
        (drawn([LineString([(0, 0), (5, 5)])]), grid(), "Buffer it"),
    ],
)
def test_what_cannot_be_placed_is_refused(features, maps, words):
    with pytest.raises(ValueError, match=words):
        pixels_of(features, maps)
