"""A result as a folder for a GIS: a GeoTIFF for each date and variable, and STAC items."""

import json
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed, misuse, warn
from xglmm._version import __version__
from xglmm.cube.grid import Grid
from xglmm.cube.scene import labels_along
from xglmm.io import cog
from xglmm.io.stac_item import VERSION_KEY, stac_item
from xglmm.io.truth.dates import time_of
from xglmm.kernels.screen import Flag
from xglmm.result.derived import any_result, check_flags, has_flags, is_signed
from xglmm.scheduler import Scheduler
from xglmm.storage.location import Location, PathLike, StorageOptions, check_replaceable_file

if TYPE_CHECKING:
    from xglmm.view.plot.palette import Colors

DOMINANT = "dominant"
# A variable that has these is as large as the cube, and is written only when it is named.
_SPECTRAL = {"band", "band_group"}
# Each slice along any other dimension gets files of its own.
_WITHIN_A_FILE = {"y", "x", "endmember", *_SPECTRAL}


class ExportedSlice(NamedTuple):
    # Empty for the only one, if it has no date.
    name: str
    date: pd.Timestamp | None
    # By the name of its file, each variable's lazy bands.
    files: dict[str, xr.DataArray]


def export(
    result: xr.Dataset,
    folder: PathLike,
    variables: str | Sequence[str] | None,
    colors: "Colors",
    overwrite: bool,
    options: StorageOptions,
) -> list[str]:
    place = Location.of(folder, options)
    maps = _chosen(any_result(result) if "abundances" in result else result, variables, colors)
    slices = list(_slices(maps))
    if twice := [name for name, count in Counter(one.name for one in slices).items() if count > 1]:
        raise ValueError(
            f"Several slices would have the name {listed(twice)}. Keep one of each, as with "
            "drop_duplicates, or give them other labels."
        )
    documents = dict(_documents(slices))
    # Nothing is written unless all of it may be.
    for name in (name for one in slices for name in one.files):
        cog.check_replaceable(place / name, overwrite)
    for name in documents:
        _check_replaceable(place / name, overwrite)

    for name, bands in (file for one in slices for file in one.files.items()):
        with cog.GeoTiff.claimed(place / name, overwrite, "the folder") as output:
            one = bands.to_dataset().assign_attrs(result.attrs)
            output.write(one, Scheduler.active(), str(bands.name))
    for name, text in documents.items():
        (place / name).write(text.encode())
    names = [*(name for one in slices for name in one.files), *documents]
    return [repr(place / name) for name in sorted(names)]


def _chosen(
    result: xr.Dataset, variables: str | Sequence[str] | None, colors: "Colors"
) -> xr.Dataset:
    """The maps to write. A mean has no flags, and a difference no dominant class."""
    names = [variables] if isinstance(variables, str) else variables
    is_result = "abundances" in result
    if is_result and DOMINANT not in result and (names is None or DOMINANT in names):
        if not is_signed(result["abundances"]):
            result = result.assign({DOMINANT: _dominant(result, colors)})
        elif names:
            raise ValueError("A difference has no dominant class. Export that of each date.")
    if is_result and "quality" in result and (names is None or "quality" in names):
        if names:
            check_flags(result)
        if names or has_flags(result):
            flags = result["quality"].fillna(int(Flag.NO_DATA)).astype(np.uint8)
            result = result.assign(quality=flags.assign_attrs(nodata=int(Flag.NO_DATA)))
        else:
            result = result.drop_vars("quality")
    if "match" in result and "endmember" in result.coords:
        known = list(map(str, result["endmember"].values))
        match = result["match"].fillna(-1).astype(np.int32)
        result = result.assign(match=match.assign_attrs(nodata=-1, categories=known))
    if names is None:
        names = [
            str(name)
            for name, array in result.items()
            if {"y", "x"} <= {*array.dims} and _SPECTRAL.isdisjoint(array.dims)
            if array.dtype.kind in cog.KINDS
        ]
    for name in names:
        cog.check_map(result, name)
    if not names or 0 in result[list(names)].sizes.values():
        text = "There is no map along y and x to export. Check the selection, and $variables."
        raise misuse(text, variables=...)
    return result[list(names)]


def _dominant(result: xr.Dataset, colors: "Colors") -> xr.DataArray:
    """Each pixel's largest class, counted from 1, with CF's attributes for the legend."""
    from xglmm.view.plot.palette import as_hex  # only this map needs matplotlib

    fractions, legend = result["abundances"].chunk(), as_hex(result, colors)
    codes = (fractions.fillna(-1).argmax("endmember") + 1) * fractions.notnull().any("endmember")  # type: ignore[operator]
    codes = codes.astype(np.min_scalar_type(len(legend)))
    codes.attrs = {
        "long_name": "class with the largest abundance",
        "nodata": 0,
        "classes": list(legend),
        "flag_values": list(range(1, len(legend) + 1)),
        "flag_meanings": " ".join(re.sub(r"\s+", "_", name) for name in legend),
        "flag_colors": " ".join(legend.values()),
    }
    return codes


def _slices(maps: xr.Dataset) -> Iterator[ExportedSlice]:
    widest = max(maps.values(), key=lambda array: len({*array.dims} - _WITHIN_A_FILE))
    stack, days = [dim for dim in maps.dims if dim not in _WITHIN_A_FILE], time_of(widest)
    # The time of day is part of a name only where it tells two slices apart.
    is_daily = days is not None and len(np.unique(np.floor(days))) == len(np.unique(days))
    labels = {dim: labels_along(maps[dim], dim) for dim in stack}
    for index in np.ndindex(*(maps.sizes[dim] for dim in stack)):
        at: dict[Hashable, int] = dict(zip(stack, index, strict=True))
        words = {dim: f"{dim}-{labels[dim][i]}" for dim, i in at.items()}
        date = None
        if days is not None and np.isfinite(day := float(days.isel(at, missing_dims="ignore"))):
            date = pd.Timestamp(day, unit="D").round("ms")
            stamp = date.strftime("%Y-%m-%d" if is_daily else "%Y-%m-%dT%H%M%S")
            words = {days.name: stamp} | {k: v for k, v in words.items() if k != days.name}
        files = {
            _file_name(*words.values(), f"{name}.tif"): cog.as_bands(array.chunk())
            for name, array in maps.isel(at).items()
        }
        yield ExportedSlice(_file_name(*words.values()), date, files)


def _file_name(*words: str) -> str:
    return re.sub(r"[^\w.+-]", "-", "_".join(words))


def _documents(slices: list[ExportedSlice]) -> Iterator[tuple[str, str]]:
    """The name and the text of each file that is no GeoTIFF."""
    some = next(iter(slices[0].files.values()))
    grid = Grid.of(some)
    cog.warn_if_unplaced(some)
    if not grid.crs:
        warn("No STAC item is written, as an item needs a place, and the maps have no CRS.")
    elif not all(one.date for one in slices):
        warn(
            "No STAC item is written for maps without a date, as an item needs one. Give it with "
            "result.assign_coords(time=numpy.datetime64('2024-06-30'))."
        )
    for one in slices:
        for name, bands in one.files.items():
            if bands.name == DOMINANT and "classes" in bands.attrs:
                yield f"{name}.aux.xml", _categories(["", *bands.attrs["classes"]])
            elif "categories" in bands.attrs:
                yield f"{name}.aux.xml", _categories(bands.attrs["categories"])
        if grid.crs and one.date:
            item = stac_item(one.name, one.date, grid, one.files, __version__)
            yield f"{one.name}.json", json.dumps(item, indent=1)


def _categories(names: list[str]) -> str:
    """A TIFF has no field for the classes' names, so GDAL reads them from this file beside it."""
    rows = "".join(f"<Category>{escape(name)}</Category>\n" for name in names)
    return (
        f'<PAMDataset>\n<Metadata><MDI key="{VERSION_KEY}">{__version__}</MDI></Metadata>\n'
        f'<PAMRasterBand band="1"><CategoryNames>\n{rows}</CategoryNames></PAMRasterBand>\n'
        "</PAMDataset>\n"
    )


def _check_replaceable(place: Location, overwrite: bool) -> None:
    check_replaceable_file(place, overwrite, lambda: VERSION_KEY.encode() in (place.read() or b""))
