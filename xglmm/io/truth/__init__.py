"""Reference data of any form, as known fractions at some pixels of a grid."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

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
) -> Truth:
    """`grid` has the dimensions of a map, (..., y, x), or those of separate samples.

    `names` are the classes, and `classes` says which of them each code in a map stands for.
    `aliases` are the user's names for y and x.
    """
    if isinstance(reference, str | os.PathLike):
        reference = _opened(Location.of(reference, storage_options))
    if isinstance(reference, pd.DataFrame):
        return features.truth_of_table(reference, grid, names, classes)
    return rasters.truth_of_array(reference, grid, names, classes, aliases or {})


def _opened(place: Location) -> Any:
    name = repr(place).lower()
    if name.endswith(_VECTORS):
        return open_features(place.url, place.options)
    if not place.exists():
        raise FileNotFoundError(f"The reference {place} does not exist.")
    if name.endswith((".csv", ".tsv", ".txt")):
        return features.read_table(place)
    if kind_at(place) == RESULT:
        return open_result(place.url, storage_options=place.options)
    return rasters.read_file(place)
