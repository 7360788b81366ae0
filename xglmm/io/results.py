"""Opening a result: its store, or the GeoTIFF that xglmm made of it."""

import json
import re
from contextlib import suppress
from typing import Any

import pandas as pd
import xarray as xr

from xglmm.cube.georeferencing import georeference
from xglmm.io import cog
from xglmm.io.cubes import gdal, geotiff
from xglmm.io.cubes.request import Request
from xglmm.io.sidecars import split_name
from xglmm.storage import reading
from xglmm.storage.location import Location, PathLike, StorageOptions

_DATE = r"\d{4}-\d\d-\d\d(?: \d\d:[\d:.]+)?"


def open_result(path: PathLike, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a result store lazily, having checked that it is whole.

    Each chunk is checked when it is read. One that is lost or damaged raises an `OSError`.
    A GeoTIFF that xglmm wrote opens too, as a result that has only that variable.

    Parameters
    ----------
    path
        A local path or an fsspec URL.
    storage_options
        Passed to the fsspec file system.
    """
    place = Location.of(path, storage_options)
    is_tiff = split_name(place.url)[1].lower() in (".tif", ".tiff")
    if is_tiff and reading.RESULT.version_key in (tags := cog.tags_of(place)):
        return _from_geotiff(Request.of(path, None, None, storage_options, None), tags)
    return reading.open_result(path, storage_options=storage_options)


def _from_geotiff(request: Request, tags: dict[str, str]) -> xr.Dataset:
    variable, bands = tags.pop(cog.VARIABLE_KEY, "abundances"), geotiff.read(request)
    if cog.LABELS_KEY in tags:
        labels = json.loads(tags.pop(cog.LABELS_KEY))
    else:
        with gdal.open_raster(request, "GTiff") as file:
            labels = _from_names(file.descriptions)
    sizes = {dim: len(each) for dim, each in labels.items() if isinstance(each, list)}
    values = bands.transpose("band", "y", "x").data.reshape(*sizes.values(), -1, bands.sizes["x"])
    coords = {name: coord for name, coord in bands.coords.items() if "band" not in coord.dims}
    coords |= {name: _dated(name, each) for name, each in labels.items()}
    maps = georeference(xr.DataArray(values, coords, (*sizes, "y", "x")), {"x": "x"})
    maps = maps.transpose(..., "y", "x", "endmember", missing_dims="ignore")
    others = tags.keys() - {*labels, "AREA_OR_POINT", "OVR_RESAMPLING_ALG"}
    return xr.Dataset({variable: maps}, attrs={key: _parsed(tags[key]) for key in sorted(others)})


def _from_names(names: tuple[str, ...]) -> dict[str, list[str]]:
    """Earlier releases only named the bands, in a stack as "2024-06-01 tree"."""
    found = [match.groups() for name in names if (match := re.fullmatch(f"({_DATE}) (.+)", name))]
    if len(found) < len(names):
        return {"endmember": list(names)}
    dates, classes = (list(dict.fromkeys(each)) for each in zip(*found, strict=True))
    return {"time": dates, "endmember": classes}


def _dated(name: str, labels: str | list[str]) -> Any:
    texts = pd.Index([labels] if isinstance(labels, str) else labels)
    if name == "endmember" or not texts.str.fullmatch(_DATE).all():
        return labels
    dates = pd.to_datetime(texts, format="ISO8601")
    return dates[0] if isinstance(labels, str) else dates


def _parsed(tag: str) -> Any:
    """GDAL keeps numbers as text."""
    with suppress(ValueError):
        return json.loads(tag)
    return tag
