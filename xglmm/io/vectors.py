"""Points and polygons, from a file in any format that GDAL reads, or from a table of places."""

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from xglmm._messages import Message, listed, require, suggest
from xglmm.io.records import TABLES, Records, read_records
from xglmm.io.sidecars import local_copy, split_name
from xglmm.storage.location import StorageOptions, locate, redact

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def open_features(
    source: Any,
    storage_options: StorageOptions = None,
    *,
    layer: str | None = None,
    crs: Any = None,
) -> "GeoDataFrame":
    """The features of a path, a URL, a GeoDataFrame, a GeoSeries, or a table of places.

    `layer` chooses among the layers or sheets of a file. `crs` is that of a table's x and y.
    """
    geopandas = require("geopandas", "vector")
    if isinstance(source, geopandas.GeoSeries):
        source = geopandas.GeoDataFrame(geometry=source)
    if isinstance(source, geopandas.GeoDataFrame):
        if source.active_geometry_name is None:
            raise ValueError("The GeoDataFrame has no geometry. Choose a column with set_geometry.")
        features, name = source, "The GeoDataFrame"
    elif isinstance(source, pd.DataFrame) and (table := Records.of(source, "the table")).axes:
        features, name = points_of(table, crs), "The table"
    elif isinstance(source, str | os.PathLike):
        name = redact(source)
        features = _open_file(os.fspath(source), storage_options, layer, crs)
    else:
        raise TypeError(
            "Points or polygons must be a file, such as a GeoPackage, or a GeoDataFrame, not "
            f"{type(source).__name__}. A plain table needs the columns lon and lat, or x and y."
        )
    if not len(features):
        raise ValueError(f"{name} holds no point or polygon. Check the selection that made it.")
    return features


def points_of(table: Records, crs: Any) -> "GeoDataFrame":
    """A plain table has points: in degrees, or else in `crs`."""
    geopandas = require("geopandas", "vector")
    if isinstance(table.frame, geopandas.GeoDataFrame):
        return table.frame
    if not table.axes:
        raise ValueError(
            f"A table without geometry, {table.name} does not say where its rows are. Give it the "
            f"columns lon and lat, or x and y in the scene's CRS. It has {listed(table.frame)}."
        )
    x, y, in_degrees = table.axes
    points = geopandas.points_from_xy(table.numbers(x), table.numbers(y))
    points[~points.is_valid] = None
    columns = table.frame.loc[:, ~table.frame.columns.duplicated()]
    return geopandas.GeoDataFrame(columns, geometry=points, crs=4326 if in_degrees else crs)


def _open_file(url: str, options: StorageOptions, layer: str | None, crs: Any) -> "GeoDataFrame":
    system, path = locate(url, options)
    if not system.exists(path):
        raise FileNotFoundError(f"There is no file {redact(url)}. Check the path.")
    if split_name(url)[1].lower() in TABLES:
        table = read_records(url, options, layer=layer)
        # GDAL reads a table that has its shapes as text.
        if not table.titled("wkt"):
            return points_of(table, crs)
    with local_copy(url, options) as copy:
        return _read(copy, redact(url), layer)


def _read(path: str, name: str, layer: str | None) -> "GeoDataFrame":
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        layers = geopandas.list_layers(path).dropna(subset="geometry_type")["name"].tolist()
        return geopandas.read_file(path, layer=_chosen_layer(layers, layer, name))
    except (DataSourceError, DataLayerError) as error:
        raise ValueError(
            f"{name} cannot be read as points or polygons. Give a GeoPackage, a GeoJSON file, or "
            "a shapefile with its .shx, .dbf and .prj beside it."
        ) from error


def _chosen_layer(layers: list[str], layer: str | None, name: str) -> str:
    if not layers:
        raise ValueError(
            f"{name} is a table without geometry. Save it from a GIS as a GeoPackage of points."
        )
    if layer is None and len(layers) > 1:
        fix = Message("Choose one with $layer=, or save it apart.", layer=...)
        raise ValueError(Message(f"{name} has the layers {listed(layers)}.", fix))
    if layer is not None and layer not in layers:
        raise ValueError(f"{name} has no layer {layer!r}. {suggest(layer, layers)}")
    return layer or layers[0]
