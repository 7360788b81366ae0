"""A result as one HTML page that needs no network."""

import os
import re
from importlib import resources
from typing import Any

import xarray as xr

from xglmm._messages import require
from xglmm.analysis.areas import Given, Zone
from xglmm.io.results import open_result
from xglmm.result.derived import any_result
from xglmm.storage.location import (
    Location,
    PathLike,
    check_replaceable_file,
    explaining_full_disk,
    locate,
)
from xglmm.view.page import Page
from xglmm.view.plot.canvas import pyplot
from xglmm.view.plot.palette import Colors
from xglmm.view.report import content
from xglmm.view.report.pictures import as_data_urls

# How the template begins. A file that begins otherwise is someone else's.
_SIGNATURE = b'<!doctype html>\n<html lang="en" data-generator="xglmm report">'
# In bytes: under 5 MB, so that it can be mailed.
_LARGEST_PAGE = 4_900_000
# In CSS pixels, in a notebook.
_HEIGHT = 800


def report(
    result: xr.Dataset,
    path: PathLike | None,
    given: Given,
    title: str | None = None,
    colors: Colors = None,
) -> Page:
    result = any_result(result)
    place = None if path is None else Location.of(path, given.storage_options)
    if place:
        _check_replaceable(place)
    if title is None:
        title = os.path.splitext(os.path.basename(repr(place)))[0] if place else ""
    html = render(result, title, colors, given.read_pairs(result), given.read_zones(result))
    if place:
        _save(place, html.encode())
    return Page(html, "Unmixing report", _HEIGHT)


def write_report(store: PathLike, out: PathLike | None = None, **options: Any) -> Location:
    """Write the page of the result at `store` to `out`, and return where it went.

    By default that is beside a local store, or in the working folder, under the store's name.
    """
    given = Given(**options)
    storage_options = given.storage_options
    result = open_result(store, storage_options=storage_options)
    source = Location.of(store, storage_options)
    name = os.path.basename(repr(source))
    if out is None:
        out = re.sub(r"\.(zarr|tiff?)$", "", name if source.remote else source.url) + ".html"
    place = Location.of(out, storage_options)
    if source.contains(place):
        raise ValueError(f"{place} is part of the result {source}. Choose another path.")
    report(result, out, given, name)
    return place


def _save(place: Location, page: bytes) -> None:
    _check_replaceable(place)
    with explaining_full_disk(place, "Free some space."):
        place.write(page)


def render(
    result: xr.Dataset,
    title: str,
    colors: Colors = None,
    pairs: xr.Dataset | None = None,
    zones: list[Zone] | None = None,
) -> str:
    """`pairs` are the estimates with their reference, if there is one."""
    jinja2 = require("jinja2", "plot")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    text = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    template = environment.from_string(text)
    with pyplot.ioff():
        variables = content.of(result, title, colors, pairs, zones)
    figures = [picture.svg for section in variables["sections"] for picture in section.pictures]
    room = _LARGEST_PAGE - len(template.render(variables, sources={}).encode())
    sources = dict(zip(figures, as_data_urls(figures, room), strict=True))
    return template.render(variables, sources=sources)


def _check_replaceable(place: Location) -> None:
    system, path = locate(place.url, place.options)

    def is_ours() -> bool:
        return system.isfile(path) and system.cat_file(path, end=len(_SIGNATURE)) == _SIGNATURE

    check_replaceable_file(place, True, is_ours)
