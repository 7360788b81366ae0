"""Reference data of any form, as known fractions at some pixels of a grid."""

import os
from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import pandas as pd
import xarray as xr

from xglmm.io.records import TABLES, Records, read_records
from xglmm.io.sidecars import split_name
from xglmm.io.truth import features, rasters
from xglmm.io.truth.plots import Classes, Truth
from xglmm.io.vectors import open_features
from xglmm.storage.location import Location, StorageOptions
from xglmm.storage.reading import RESULT, kind_at, open_result

_VECTORS = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".kml", ".gml", ".zip")


def read_truth(
    reference: Any,
    grid: xr.DataArray,
    names: Sequence[str],
    classes: Classes = None,
    storage_options: StorageOptions = None,
    aliases: Mapping[str, Hashable] | None = None,
    *,
    layer: str | None = None,
) -> Truth:
    """`grid` has the dimensions of a map, (..., y, x), or those of separate samples.

    `names` are the classes, and `classes` says which of them each code in a map stands for.
    `aliases` are the user's names for y and x. `layer` chooses among a file's layers or sheets.
    """
    with ExitStack() as files:
        if isinstance(reference, str | os.PathLike):
            reference = _opened(Location.of(reference, storage_options), names, layer, files)
        if not isinstance(reference, pd.DataFrame | Records):
            maps = rasters.as_maps(reference, grid, names)
            if (reference := rasters.as_table(maps, grid, names)) is None:
                return rasters.truth_of_maps(maps, grid, names, classes, aliases or {})
        if isinstance(reference, pd.DataFrame):
            reference = Records.of(reference, "the reference")
        return features.truth_of_table(reference, grid, names, classes)


def _opened(place: Location, names: Sequence[str], layer: str | None, files: ExitStack) -> Any:
    suffix = split_name(place.url)[1].lower()
    if suffix in _VECTORS:
        return Records.of(open_features(place.url, place.options, layer=layer), repr(place))
    if not place.exists():
        raise FileNotFoundError(f"The reference {place} does not exist.")
    if suffix in TABLES:
        return read_records(place.url, place.options, names, layer)
    if kind_at(place) == RESULT:
        return open_result(place.url, storage_options=place.options)
    return rasters.open_file(place, suffix, files)
