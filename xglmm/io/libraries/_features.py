"""The attributes of the features in a GeoJSON or a GeoPackage. The shapes are not needed."""

import json
import sqlite3
from contextlib import closing
from typing import Any

from xglmm.io.libraries._files import MAX_SPECTRA, File

Feature = dict[str, Any]

SQLITE_SIGNATURE = b"SQLite format 3\0"
# Only true tables are read: a view is a query, which could run without end.
_LAYERS = """
    SELECT name FROM sqlite_master JOIN gpkg_contents ON name = table_name
    WHERE type = 'table' AND sql NOT LIKE 'CREATE VIRTUAL%' AND name != 'layer_styles'
    AND data_type IN ('features', 'attributes')
"""


def geojson_layers(file: File) -> dict[str, list[Feature]]:
    try:
        document = json.loads("\n".join(file.lines))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file} is damaged GeoJSON ({error}). Copy it again.") from None
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise file.not_a_library()
    properties = (feature.get("properties") for feature in features)
    return {file.stem: _within_limit(file, [each for each in properties if isinstance(each, dict)])}


def geopackage_layers(file: File) -> dict[str, list[Feature]]:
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
