"""The EnMAP-Box's libraries: a GeoPackage or GeoJSON in which each feature has a profile.

A profile is JSON, with the values in "y", and perhaps wavelengths in "x" and good bands in "bbl".
A layer with a field for each band instead, as a GIS samples them, is read as a table, and so
is a shapefile.
"""

import json
import re
import sqlite3
import unicodedata
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import listed, require, warn
from xglmm.io.libraries._cells import sheet_of_values
from xglmm.io.libraries._files import MAX_SPECTRA, File, NotALibrary
from xglmm.io.libraries._spectra import make_spectra, side_by_side
from xglmm.io.libraries.table import read_table
from xglmm.io.libraries.table.grid import is_band, is_wavelength_title, longest_series
from xglmm.io.sidecars import local_copy
from xglmm.library.titles import BAND_NAME, NAME_TITLE, WAVENUMBER

_PICKLE = b"\x80"
# A judgement: with fewer fields titled as bands, a layer is taken for plain features.
_FEWEST_BANDS = 3

Feature = dict[str, Any]

_SQLITE_SIGNATURE = b"SQLite format 3\0"
# Only true tables are read: a view is a query, which could run without end.
_LAYERS = """
    SELECT name FROM sqlite_master JOIN gpkg_contents ON name = table_name
    WHERE type = 'table' AND sql NOT LIKE 'CREATE VIRTUAL%' AND name != 'layer_styles'
    AND data_type IN ('features', 'attributes')
"""


def recognises(file: File) -> bool:
    is_json = re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', file.opening) is not None
    return _is_geopackage(file) or is_json or file.suffix in (".geojson", ".json")


def read(file: File) -> xr.DataArray:
    layers = _geopackage_layers(file) if _is_geopackage(file) else _geojson_layers(file)
    kind = "GeoPackage" if _is_geopackage(file) else "GeoJSON"
    fields = {
        field if len(layers) == 1 else f"{layer}/{field}": (features, field)
        for layer, features in layers.items()
        for field in _titles(features)
        if any(_is_profile(feature.get(field)) for feature in features)
    }
    if not fields:
        return _read_attributes(file, layers, kind)
    features, field = fields[file.choose(fields, "fields of profiles", usual="profiles")]
    if empty := [n for n, feature in enumerate(features, 1) if not feature.get(field)]:
        warn(f"Left out feature {listed(empty)} of {file}: the field {field!r} is empty.")
    numbered = [(n, feature) for n, feature in enumerate(features, 1) if feature.get(field)]
    profiles = [(n, *_profile(file, n, feature[field]), feature) for n, feature in numbered]
    titles = _plain_titles(features)
    name_title = next(filter(NAME_TITLE.fullmatch, titles), "")
    parts = []
    for (wavelengths, _), run in groupby(profiles, key=lambda each: (each[1], len(each[2]))):
        numbers, _, values, alike = zip(*run, strict=True)
        given = [_text(feature.get(name_title)) for feature in alike]
        spectra = make_spectra(
            file,
            f"EnMAP-Box {kind}",
            np.transpose(values),
            [name or f"{file.stem}_{n}" for name, n in zip(given, numbers, strict=True)],
            wavelengths=wavelengths,
            metadata={title: _column([each.get(title) for each in alike]) for title in titles},
            full_names=given,
        )
        parts.append((file, spectra))
    return side_by_side(parts)


def is_shapefile(file: File) -> bool:
    """Or its table alone, or its zip, or another of the vector formats that are left to GDAL."""
    is_zipped = file.suffix == ".zip" and re.search(rb"(?i)\.(sh[px]|dbf|prj|cpg)", file.opening)
    return bool(is_zipped) or file.suffix in (".shp", ".dbf", ".fgb", ".gml", ".kml")


def read_shapefile(file: File) -> xr.DataArray:
    pyogrio = require("pyogrio", "vector")
    only_fields = {"read_geometry": False, "max_features": MAX_SPECTRA + 1}
    try:
        with local_copy(file.url, file.storage_options) as path:
            names = [name for name, _ in pyogrio.list_layers(path)]
            tables = [pyogrio.read_dataframe(path, layer=name, **only_fields) for name in names]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(
            f"{file} is damaged, or is a shapefile without its .shx and .dbf. Copy it again."
        ) from error
    layers = {
        name: _within_limit(
            file, table.astype(object).where(table.notna(), None).to_dict("records")
        )
        for name, table in zip(names, tables, strict=True)
    }
    return _read_attributes(file, layers, "vector file")


def _is_geopackage(file: File) -> bool:
    return file.opening.startswith(_SQLITE_SIGNATURE) or file.suffix == ".gpkg"


def _titles(features: list[Feature]) -> list[str]:
    return list(dict.fromkeys(title for feature in features for title in feature))


def _plain_titles(features: list[Feature]) -> list[str]:
    """The fields of text or numbers."""
    return [
        title
        for title in _titles(features)
        if (values := [each[title] for each in features if each.get(title) is not None])
        if all(isinstance(value, str | int | float) and not _is_profile(value) for value in values)
    ]


def _column(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in values):
        return np.array(list(map(_text, values)), dtype=object)
    return np.array([np.nan if value is None else value for value in values])


def _text(value: object) -> str:
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def _is_profile(value: object) -> bool:
    if isinstance(value, bytes):
        return value.startswith(_PICKLE) or (value.lstrip().startswith(b"{") and b'"y"' in value)
    if isinstance(value, str):
        return value.lstrip().startswith("{") and '"y"' in value
    return isinstance(value, dict) and "y" in value


def _profile(file: File, number: int, value: Any) -> tuple[tuple[float, ...] | None, np.ndarray]:
    """The wavelengths and the values."""
    if isinstance(value, bytes) and value.startswith(_PICKLE):
        raise ValueError(
            f"The profiles in the GeoPackage {file} are pickled, and unpickling can run code. "
            "Open it in the EnMAP-Box, and export it as GeoJSON or as an ENVI library."
        )
    try:
        profile = value if isinstance(value, dict) else json.loads(value)
        values = np.array(profile["y"], dtype=float)
        axis, good = (
            np.array(profile[key], dtype=float) if profile.get(key) else None
            for key in ("x", "bbl")
        )
        if values.ndim != 1 or any(a is not None and a.shape != values.shape for a in (axis, good)):
            raise ValueError("x, y and bbl must be lists of one length")
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(
            f"Feature {number} of {file} has no profile of numbers along wavelengths ({error}). "
            "Correct it, or delete it."
        ) from None
    if good is not None:
        values[good == 0] = np.nan
    if axis is not None and WAVENUMBER.fullmatch(str(profile.get("xUnit"))):
        axis = 1e7 / np.where(axis > 0, axis, np.nan)
    return None if axis is None else tuple(axis.tolist()), values


def _read_attributes(file: File, layers: dict[str, list[Feature]], kind: str) -> xr.DataArray:
    titles = {layer: _plain_titles(features) for layer, features in layers.items()}
    sampled = [
        layer
        for layer, each in titles.items()
        if max(sum(map(is_band, each)), len(longest_series(each))) >= _FEWEST_BANDS
    ]
    if not sampled:
        raise NotALibrary(
            f"The {kind} {file} has no field of spectral profiles, nor a field for each band. To "
            "take spectra from a cube under its shapes, use `xglmm sample` or cube.glmm.sample."
        )
    layer = file.choose(sampled, "layers")
    rows = [[feature.get(title) for title in titles[layer]] for feature in layers[layer]]
    has_axis = any(is_wavelength_title(t) or BAND_NAME.fullmatch(t) for t in titles[layer])
    if not (has_axis or file.reading.orientation or file.reading.wavelengths_from):
        file = replace(file, reading=replace(file.reading, orientation="rows"))
    return read_table(sheet_of_values(file, [titles[layer], *rows]), kind)


def _geojson_layers(file: File) -> dict[str, list[Feature]]:
    try:
        document = json.loads("\n".join(file.lines))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file} is damaged GeoJSON ({error}). Copy it again.") from None
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise file.not_a_library()
    properties = (feature.get("properties") for feature in features)
    return {file.stem: _within_limit(file, [each for each in properties if isinstance(each, dict)])}


def _geopackage_layers(file: File) -> dict[str, list[Feature]]:
    # A copy in memory serves for URLs too, and leaves no journal beside the file.
    content = bytearray(file.content())
    if len(content) > 20:
        content[18:20] = b"\1\1"  # says that there is no write-ahead log, which memory cannot have
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(content)
            database.execute("PRAGMA trusted_schema = OFF")
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if ("gpkg_contents",) not in tables.fetchall():
                raise file.not_a_library()
            layers = [name for (name,) in database.execute(_LAYERS).fetchall()]
            return {name: _within_limit(file, _rows(database, name)) for name in layers}
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise ValueError(f"{file} is a damaged GeoPackage ({error}). Copy it again.") from None


def _rows(database: sqlite3.Connection, table: str) -> list[Feature]:
    quoted = table.replace('"', '""')
    cursor = database.execute(f'SELECT * FROM "{quoted}"')
    titles = [column[0] for column in cursor.description]
    return [dict(zip(titles, row, strict=True)) for row in cursor.fetchmany(MAX_SPECTRA + 1)]


def _within_limit(file: File, features: list[Feature]) -> list[Feature]:
    if len(features) > MAX_SPECTRA:
        raise ValueError(f"{file} is over the limit of {MAX_SPECTRA:,} features. Select fewer.")
    return features
