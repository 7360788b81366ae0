"""STAC items, however they are handed over. Telling them from other inputs needs no extra."""

import json
from collections.abc import Mapping
from typing import Any

from xglmm._messages import require
from xglmm.io.cubes.request import NotACube, Request

# A judgement: ample for a saved search, and a bound on the memory that a wrong file takes.
_MAX_FILE_BYTES = 256 * 2**20


def is_stac(source: Any) -> bool:
    """Whether it is an item, a collection of them or a search, as pystac's object or as JSON."""
    if isinstance(source, Mapping):
        return source.get("type") in ("Feature", "FeatureCollection")
    return type(source).__module__.startswith("pystac")


def is_stac_file(request: Request) -> bool:
    if not request.name.lower().endswith((".json", ".geojson")) or not request.signature:
        return False
    return '"stac_version"' in request.text(_MAX_FILE_BYTES, "STAC items")


def items_of(source: Any) -> list[Any]:
    """pystac's items, from whatever `is_stac` or `is_stac_file`."""
    pystac = require("pystac", "stac")
    if isinstance(source, Request):
        return _from_file(source)
    if isinstance(source, pystac.Item):
        return [source]
    if isinstance(source, Mapping):
        try:
            return [pystac.Item.from_dict(dict(one)) for one in source.get("features", [source])]
        except (pystac.STACError, pystac.STACTypeError, KeyError, TypeError) as error:
            raise ValueError(f"This is no valid STAC item: {error!r}.") from error
    if isinstance(source, pystac.Catalog):
        return list(source.get_items(recursive=True))
    return list(source.items() if callable(source.items) else source.items)


def _from_file(request: Request) -> list[Any]:
    try:
        content = json.loads(request.text(_MAX_FILE_BYTES, "STAC items"))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{request} is damaged or cut short. Copy it again.") from error
    if not is_stac(content):
        raise NotACube(f"{request} holds no STAC items. Pass an item, or a search saved as JSON.")
    items = items_of(content)
    for item in items:
        if content["type"] == "Feature" or item.get_self_href() is None:
            # Assets are found from here. `set_self_href` alone would keep them where they were.
            item.remove_links("self")
            item.set_self_href(request.url)
    return items
