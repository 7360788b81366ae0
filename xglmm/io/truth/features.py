"""Reference data as a table: points or polygons, or a row for each separate sample.

It has a column of fractions for each class, or else one column that names each row's class.
"""

import io
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import rasterio.features
import xarray as xr
from affine import Affine

from xglmm._messages import listed, require, warn
from xglmm.cube.footprints import Footprint, pixels_of
from xglmm.cube.georeferencing import moved
from xglmm.cube.grid import Grid
from xglmm.io.text import decode
from xglmm.io.truth.plots import MAPPED, Classes, Truth, classes_of, only_slice, positions
from xglmm.storage.location import Location

_PLACES = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"), ("easting", "northing"))
# Polygons of classes are drawn with so many cells to a pixel's side, in tiles of so many pixels.
# A judgement: fractions to 1%, against time and memory.
_CELLS, _TILE = 10, 128
# A judgement: a plot goes with a stack's nearest date within a month, before the ground changes.
_MOST_DAYS = 31


def read_table(place: Location) -> pd.DataFrame:
    text = decode(place.read() or b"", place)
    header = text.partition("\n")[0]
    separator = max(",;\t", key=header.count)
    table = pd.read_csv(io.StringIO(text), sep=separator, skipinitialspace=True, dtype=str)
    return (
        table.dropna(how="all").rename(columns=str.strip).apply(_as_numbers, comma=separator != ",")
    )


def _as_numbers(column: pd.Series, comma: bool) -> pd.Series:
    try:
        return pd.to_numeric(column.str.replace(",", ".") if comma else column)
    except ValueError:
        return column


def truth_of_table(
    table: pd.DataFrame, grid: xr.DataArray, names: Sequence[str], classes: Classes
) -> Truth:
    fractions, is_classified = _fractions(table, names, classes)
    if not {"y", "x"} <= set(grid.dims):
        return Truth.of_pixels(fractions, _samples(table, grid))
    features, offsets = _as_features(table, grid), _slices(table, grid)
    footprints = pixels_of(features, grid, whole=False)
    if is_classified and features.geom_type.dropna().str.contains("Polygon").all():
        return _drawn(features, fractions, offsets, Grid.of(grid))
    pixels = [
        offset + rows * grid.sizes["x"] + columns if offset >= 0 else rows[:0]
        for (rows, columns), offset in zip(
            _or_centres(footprints, features, grid), offsets, strict=True
        )
    ]
    plot = np.repeat(np.arange(len(pixels)), list(map(len, pixels)))
    return Truth(fractions, np.concatenate(pixels), plot).checked()


def _fractions(
    table: pd.DataFrame, names: Sequence[str], classes: Classes
) -> tuple[np.ndarray, bool]:
    """(rows, R), and whether they come from a column of classes."""
    fractions, found = np.full((len(table), len(names)), np.nan), positions(table.columns, names)
    if classes is None and (found >= 0).any():
        for column in np.flatnonzero(found >= 0):
            try:
                fractions[:, found[column]] = table.iloc[:, column].to_numpy(float, na_value=np.nan)
            except ValueError as error:
                raise ValueError(
                    f"The reference's column {table.columns[column]!r} must hold numbers: {error}."
                ) from None
        return fractions, False
    column = _class_column(table, names, classes)
    which, codes = pd.factorize(table[column])
    classified = np.append(classes_of(codes.tolist(), classes, names), -1)[which]
    fractions[classified >= 0] = np.eye(len(names))[classified[classified >= 0]]
    return fractions, True


def _class_column(table: pd.DataFrame, names: Sequence[str], classes: Classes) -> Any:
    """That in which the most rows name a class."""
    wanted = names if classes is None else list(map(str, classes))
    plain = table.select_dtypes(["number", "object", "string", "category"]).convert_dtypes()
    hits = pd.Series(
        {name: np.sum(positions(c, wanted) >= 0) for name, c in plain.items()}, dtype=int
    )
    if not hits.any():
        raise ValueError(
            f"The reference has the columns {listed(table.columns)}. Give it a column of fractions "
            f"for each class ({listed(names)}), or one that names each row's class."
        )
    best = hits.index[hits == hits.max()]
    if any(not plain[name].equals(plain[best[0]]) for name in best):
        raise ValueError(f"The classes could be in any of the columns {listed(best)}. Keep one.")
    return best[0]


def _samples(table: pd.DataFrame, grid: xr.DataArray) -> np.ndarray:
    """Rows go with samples by label, in a column or an index of that name, or else by position."""
    if grid.ndim == 1 and (dim := grid.dims[0]) in grid.indexes:
        labels = table[dim] if dim in table.columns else table.index
        is_labelled = dim in table.columns or not isinstance(labels, pd.RangeIndex)
        if is_labelled and (own := grid.indexes[dim]).is_unique:
            found = own.astype(str).get_indexer(pd.Index(labels).astype(str))
            if (found < 0).any():
                strangers = listed(np.asarray(labels)[found < 0], 5)
                raise ValueError(f"The reference has rows for {strangers}, which are no samples.")
            return found
    if len(table) != grid.size:
        raise ValueError(
            f"The reference has {len(table)} rows for {grid.size} samples. Give a row for each, or "
            "index it by the samples' labels."
        )
    return np.arange(grid.size)


def _as_features(table: pd.DataFrame, grid: xr.DataArray) -> Any:
    """A plain table has points: in degrees, or in the scene's own x and y."""
    geopandas = require("geopandas", "vector")
    if isinstance(table, geopandas.GeoDataFrame):
        return table
    columns = {str(name).casefold(): name for name in table.columns}
    for x, y in _PLACES:
        if {x, y} <= columns.keys():
            crs = "EPSG:4326" if x.startswith("lon") else Grid.of(grid).crs
            points = geopandas.points_from_xy(table[columns[x]], table[columns[y]])
            return geopandas.GeoDataFrame(geometry=points, crs=crs)
    raise ValueError(
        "The reference is a table that does not say where its rows are. Give it the columns lon "
        "and lat, or x and y in the scene's CRS."
    )


def _slices(table: pd.DataFrame, grid: xr.DataArray) -> np.ndarray:
    """The flat position at which each row's slice starts; -1 for a row that has none."""
    dated = [name for name in table.columns if str(name).casefold() in ("time", "date")]
    if not dated or grid.ndim != 3 or grid[grid.dims[0]].dtype.kind != "M" or len(grid) == 1:
        only_slice(grid.shape)
        return np.zeros(len(table), int)
    try:
        dates = pd.to_datetime(table[dated[0]], utc=True, format="ISO8601").dt.tz_localize(None)
    except ValueError:
        raise ValueError(f"The column {dated[0]!r} must hold dates such as 2024-06-30.") from None
    days = abs(dates.to_numpy()[:, None] - grid[grid.dims[0]].values) / np.timedelta64(1, "D")
    near = np.fmin.reduce(days, axis=1) <= _MOST_DAYS
    if not near.all():
        warn(f"{np.sum(~near)} plots are over {_MOST_DAYS} days from any date, and are left out.")
    return np.where(near, np.argmin(days, axis=1) * grid.sizes["y"] * grid.sizes["x"], -1)


def _or_centres(footprints: list[Footprint], features: Any, grid: xr.DataArray) -> list[Footprint]:
    """A plot too small to hold a pixel's centre goes with the pixel that it is in."""
    if all(rows.size for rows, _ in footprints):
        return footprints
    centres = pixels_of(features.set_geometry(features.representative_point()), grid)
    return [own if own[0].size else centre for own, centre in zip(footprints, centres, strict=True)]


def _drawn(features: Any, fractions: np.ndarray, offsets: np.ndarray, ground: Grid) -> Truth:
    """Polygons of classes are a finer map: a pixel's fractions are the areas of each in it."""
    shapes = (features.to_crs(ground.crs) if ground.crs else features).geometry
    a, b, _, d, e, _ = ground.placement[:6]
    is_known, count = ~np.isnan(fractions[:, 0]) & (offsets >= 0), fractions.shape[1]
    found, pixels = [np.empty((0, count))], [np.empty(0, int)]
    for top, left in itertools.product(
        range(0, ground.rows, _TILE), range(0, ground.columns, _TILE)
    ):
        rows, columns = min(_TILE, ground.rows - top), min(_TILE, ground.columns - left)
        x, y = moved(
            ground.placement, left + np.array([0, columns] * 2), top + np.repeat([0, rows], 2)
        )
        near = np.sort(shapes.sindex.intersection((x.min(), y.min(), x.max(), y.max())))
        for offset in np.unique(offsets[near[is_known[near]]]):
            here = near[is_known[near] & (offsets[near] == offset)]
            cells = rasterio.features.rasterize(
                zip(shapes.iloc[here], 1 + fractions[here].argmax(axis=1), strict=True),
                (rows * _CELLS, columns * _CELLS),
                transform=Affine(a / _CELLS, b / _CELLS, x[0], d / _CELLS, e / _CELLS, y[0]),
                dtype="uint16",
            ).reshape(rows, _CELLS, columns, _CELLS)
            shares = np.stack([np.mean(cells == 1 + k, axis=(1, 3)) for k in range(count)], axis=-1)
            row, column = np.nonzero(shares.sum(axis=-1) >= MAPPED)
            found.append(shares[row, column] / shares[row, column].sum(axis=-1, keepdims=True))
            pixels.append(offset + (top + row) * ground.columns + left + column)
    return Truth.of_pixels(np.concatenate(found), np.concatenate(pixels))
