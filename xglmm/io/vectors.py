"""Points and polygons, from a file in any format that GDAL reads."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xglmm._messages import Message, listed, require, suggest
from xglmm.io.sidecars import first_beside, split_name
from xglmm.storage.location import StorageOptions, is_remote, locate, redact

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SHAPEFILE_PARTS = ("shx", "dbf", "prj", "cpg")


def open_features(
    source: Any, storage_options: StorageOptions = None, *, layer: str | None = None
) -> "GeoDataFrame":
    """The features of a path, a URL, a GeoDataFrame or a GeoSeries.

    `layer` chooses among those of a file that has several.
    """
    geopandas = require("geopandas", "vector")
    if isinstance(source, geopandas.GeoSeries):
        source = geopandas.GeoDataFrame(geometry=source)
    if isinstance(source, geopandas.GeoDataFrame):
        if source.active_geometry_name is None:
            raise ValueError("The GeoDataFrame has no geometry. Choose a column with set_geometry.")
        features, name = source, "The GeoDataFrame"
    elif isinstance(source, str | os.PathLike):
        name = redact(source)
        with tempfile.TemporaryDirectory() as folder:
            features = _read(_local_copy(source, storage_options, Path(folder)), name, layer)
    else:
        raise TypeError(
            "Points or polygons must be a file, such as a GeoPackage, or a GeoDataFrame, not "
            f"{type(source).__name__}. geopandas.points_from_xy makes points of two columns."
        )
    if not len(features):
        raise ValueError(f"{name} holds no point or polygon. Check the selection that made it.")
    return features


def _local_copy(source: Any, options: StorageOptions, folder: Path) -> str:
    """GDAL knows nothing of fsspec's options, so a remote file is fetched into `folder`."""
    system, path = locate(source, options)
    if not system.exists(path):
        raise FileNotFoundError(f"There is no file {redact(source)}. Check the path.")
    if not is_remote(source):
        return path
    stem, suffix = split_name(source)
    copy = folder / f"{stem}{suffix}"
    copy.write_bytes(system.cat_file(path))
    for part in _SHAPEFILE_PARTS if suffix.lower() == ".shp" else ():
        if url := first_beside(source, [f"{stem}.{part}", f"{stem}.{part.upper()}"], options):
            system, path = locate(url, options)
            copy.with_suffix(f".{part}").write_bytes(system.cat_file(path))
    return str(copy)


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
