"""A result as one HTML page that needs no network."""

import os
from importlib import resources

import xarray as xr

from xglmm._messages import require
from xglmm._storage import Location, PathLike, StorageOptions, explaining_full_disk, locate
from xglmm.io.results import open_result
from xglmm.view.report import content

# How the template begins. A file that begins otherwise is someone else's.
_SIGNATURE = b'<!doctype html>\n<html lang="en" data-generator="xglmm report">'


def write_report(
    store: PathLike, out: PathLike | None = None, storage_options: StorageOptions = None
) -> Location:
    """Write the page of the result at `store` to `out`, and return where it went.

    By default that is beside a local store, or in the working folder, under the store's name.
    """
    result = open_result(store, storage_options=storage_options)
    source = Location.of(store, storage_options)
    name = os.path.basename(repr(source))
    if out is None:
        out = (name if source.remote else source.url).removesuffix(".zarr") + ".html"
    place = Location.of(out, storage_options)
    if source.contains(place):
        raise ValueError(f"{place} is part of the result {source}. Choose another path.")
    _check_replaceable(place)
    page = render(result, name).encode()
    _check_replaceable(place)
    with explaining_full_disk(place, "Free some space."):
        place.write(page)
    return place


def render(result: xr.Dataset, title: str) -> str:
    jinja2 = require("jinja2", "plot")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(content.of(result, title))


def _check_replaceable(place: Location) -> None:
    system, path = locate(place.url, place.options)
    if not system.exists(path):
        return
    if not system.isfile(path) or system.cat_file(path, end=len(_SIGNATURE)) != _SIGNATURE:
        raise FileExistsError(
            f"{place} exists and is not an xglmm report, so it is never replaced. "
            "Choose another path."
        )
