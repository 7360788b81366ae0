"""A map of a result as a Cloud-Optimized GeoTIFF. The abundances get a band for each material."""

import itertools
import json
import shutil
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.windows import Window

from xglmm._messages import suggest, warn
from xglmm.cube.georeferencing import is_grid_mapping, is_indexed
from xglmm.cube.grid import Grid
from xglmm.cube.scene import labels_along
from xglmm.result.derived import any_result, check_flags
from xglmm.scheduler import Scheduler
from xglmm.storage.claim import Claim
from xglmm.storage.commit import drafting_file
from xglmm.storage.location import (
    Location,
    PathLike,
    StorageOptions,
    check_replaceable_file,
    explaining_full_disk,
    locate,
)
from xglmm.storage.reading import RESULT
from xglmm.storage.scratch import Scratch

VARIABLE_KEY = "xglmm_variable"
# As JSON, the labels along each dimension that the bands run through; for a scalar, its one.
LABELS_KEY = "xglmm_labels"
# NumPy's kinds of values that can be written: booleans, numbers and dates.
KINDS = "biufM"
_TILE = 512
_VALUES_AT_ONCE = 2**25


def export(
    result: xr.Dataset,
    path: PathLike,
    overwrite: bool,
    options: StorageOptions,
    variable: str = "abundances",
) -> None:
    if variable == "abundances" or "endmember" in result.get("abundances", xr.DataArray()).coords:
        result = any_result(result)
    check_map(result, variable)
    if variable == "quality" and "abundances" in result:
        check_flags(result)
    warn_if_unplaced(result[variable])
    with GeoTiff.claimed(Location.of(path, options), overwrite, "the GeoTIFF") as output:
        output.write(result, Scheduler.active(), variable)


def check_replaceable(place: Location, overwrite: bool) -> None:
    check_replaceable_file(place, overwrite, lambda: variable_in(place))


def variable_in(place: Location) -> str | None:
    """The one that a GeoTIFF holds; None if xglmm did not write it."""
    tags = tags_of(place)
    return tags.get(VARIABLE_KEY, "abundances") if RESULT.version_key in tags else None


def tags_of(place: Location) -> dict[str, str]:
    """Empty if it is no raster."""
    system, path = locate(place.url, place.options)
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(path, opener=system if place.remote else None) as file,
        ):
            return dict(file.tags())
    except RasterioIOError:
        return {}


@dataclass(frozen=True)
class GeoTiff:
    """A claimed destination. This process writes the file, so the workers need no access."""

    place: Location
    overwrite: bool
    claim: Claim

    @classmethod
    @contextmanager
    def claimed(cls, place: Location, overwrite: bool, argument: str) -> Iterator["GeoTiff"]:
        with drafting_file(place, argument) as claim:
            check_replaceable(place, overwrite)
            yield cls(place, overwrite, claim)

    def write(self, result: xr.Dataset, scheduler: Scheduler, variable: str = "abundances") -> None:
        # A local file is made on its own disk, so that it can be renamed into place.
        scratch = Scratch.find(Scheduler(1, 0), ()) if self.place.remote else None
        folder = Path((scratch.place if scratch else self.claim.folder).url)
        plain, final = folder / "plain.tif", folder / "final.tif"
        with (
            explaining_full_disk(self.place, "Free some space."),
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        ):
            try:
                maps = as_bands(result[variable])
                checksums = _write_tiles(maps, result.attrs, plain, scheduler)
                _optimise(plain, final, maps)
                _read_back(final, checksums)
            except (RasterioError, CPLE_BaseError) as error:
                free = shutil.disk_usage(folder).free // 2**20
                raise OSError(
                    f"{self.place} cannot be written: {str(error.__cause__ or error).rstrip('.')}. "
                    f"Check the room in {folder.parent} ({free:,} MiB is free), and your quota."
                ) from error
            self.claim.check()
            check_replaceable(self.place, self.overwrite)
            self.place.take_file(final)


def check_map(result: xr.Dataset, variable: str) -> None:
    maps = [name for name, array in result.data_vars.items() if {"y", "x"} <= set(array.dims)]
    if variable == "abundances" and variable not in maps:
        raise ValueError(
            "A GeoTIFF is made from a result's abundances (y, x, endmember). To crop an image, "
            "select with slices."
        )
    if variable not in maps:
        raise ValueError(f"The result has no map {variable!r}. {suggest(variable, maps)}")
    if result[variable].dtype.kind not in KINDS:
        raise ValueError(
            f"A GeoTIFF holds numbers, and {variable!r} has none. For a map of the dominant class "
            "with its names, use result.glmm.export(folder)."
        )


def warn_if_unplaced(maps: xr.DataArray) -> None:
    """Say nothing of an image that never was on a map."""
    grid = Grid.of(maps)
    if grid.crs or is_indexed(maps):
        return
    if grid.transform is None:
        warn("The GeoTIFF has no place, as x and y are on no even grid. Select with slices.")
    else:
        warn("The GeoTIFF has x and y but no CRS. Set it first, with result.rio.write_crs.")


def as_bands(maps: xr.DataArray) -> xr.DataArray:
    """As (..., y, x) in a type that GDAL has, with the attribute `nodata`."""
    maps = maps.transpose(..., "endmember", "y", "x", missing_dims="ignore")
    if maps.dtype.kind == "M":
        known = maps.fillna(np.datetime64("1970-01-01")).dt
        days = (10_000 * known.year + 100 * known.month + known.day) * maps.notnull()
        maps = maps.copy(data=days.astype("i4").data)
        return maps.assign_attrs(nodata=0, units="YYYYMMDD")
    if maps.dtype.kind == "f":
        return maps.astype("f4", copy=False).assign_attrs(nodata=np.nan)
    # Any integer may be a count or a set of flags, so none is taken for "no data" unasked.
    maps = maps.astype("u1") if maps.dtype.kind == "b" else maps
    return maps.assign_attrs(nodata=maps.attrs.get("nodata"))


def band_names(maps: xr.DataArray) -> list[str]:
    labels = [labels_along(maps, dim) for dim in maps.dims[:-2]]
    return [" ".join(each) or str(maps.name) for each in itertools.product(*labels)]


def _tags(maps: xr.DataArray) -> dict[str, Any]:
    """A scalar coordinate, such as the date of one slice, is a tag of its own."""
    scalars = {
        str(name): labels_along(coord.expand_dims(name), name)[0]
        for name, coord in maps.coords.items()
        if not coord.ndim and not is_grid_mapping(coord)
    }
    labels = scalars | {str(dim): labels_along(maps, dim) for dim in maps.dims[:-2]}
    flags = {key: _words(value) for key, value in maps.attrs.items() if key.startswith("flag_")}
    return {**scalars, **flags, VARIABLE_KEY: maps.name, LABELS_KEY: json.dumps(labels)}


def _write_tiles(
    maps: xr.DataArray, attrs: Mapping[Any, Any], path: Path, scheduler: Scheduler
) -> dict[Window, int]:
    """Returns the checksum of each strip."""
    checksums, names, (height, width) = {}, band_names(maps), maps.shape[-2:]
    profile = {"height": height, "width": width, "count": len(names), "dtype": maps.dtype}
    profile |= {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, **_georeferencing(maps)}
    rows = _TILE * max(1, _VALUES_AT_ONCE // (_TILE * width * len(names)))
    with rasterio.open(path, "w", bigtiff="if_safer", nodata=maps.nodata, **profile) as file:
        file.descriptions = tuple(names)
        if (units := maps.attrs.get("units", "1")) != "1":
            file.units = (str(units),) * len(names)
        file.update_tags(**{RESULT.version_key: RESULT.version, **attrs, **_tags(maps)})
        if "flag_colors" in maps.attrs and len(names) == 1:
            colours = (tuple(bytes.fromhex(code[1:])) for code in maps.flag_colors.split())
            file.write_colormap(1, dict(zip(maps.flag_values, colours, strict=True)))
        for first in range(0, height, rows):
            (strip,) = scheduler.compute(maps.data[..., first : first + rows, :], optimise=True)
            strip = strip.reshape(-1, *strip.shape[-2:])
            window = Window(0, first, width, strip.shape[1])
            file.write(strip, window=window)
            checksums[window] = _checksum(strip)
    return checksums


def _read_back(path: Path, checksums: dict[Window, int]) -> None:
    """GDAL only logs a write that fails while it closes a file."""
    with rasterio.open(path) as file:
        for window, expected in checksums.items():
            if _checksum(file.read(window=window)) != expected:
                raise RasterioIOError("it does not read back as it was written")


def _checksum(strip: np.ndarray) -> int:
    # GDAL may store any NaN as its own.
    return zlib.crc32(
        np.ascontiguousarray(np.where(np.isnan(strip), np.float32(np.nan), strip + 0)).data
    )


def _optimise(plain: Path, final: Path, maps: xr.DataArray) -> None:
    # The mean of some flags is no flag.
    is_discrete = maps.dtype.kind in "iu" or "flag_meanings" in maps.attrs
    resampling = "nearest" if is_discrete else "average"
    options = {"compress": "deflate", "predictor": "yes", "overview_resampling": resampling}
    rasterio.shutil.copy(plain, final, driver="COG", bigtiff="if_safer", **options)


def _words(value: object) -> str:
    return " ".join(map(str, np.ravel(value)))  # type: ignore[call-overload]


def _georeferencing(maps: xr.DataArray) -> dict[str, object]:
    grid = Grid.of(maps)
    is_placed = grid.transform and (
        grid.crs or "spatial_ref" in maps.coords or not is_indexed(maps)
    )
    return {"crs": grid.crs, "transform": grid.transform} if is_placed else {}
