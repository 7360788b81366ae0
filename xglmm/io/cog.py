"""A map of a result as a Cloud-Optimized GeoTIFF. The abundances get a band for each material."""

import shutil
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.windows import Window

from xglmm._messages import suggest
from xglmm.cube.grid import Grid
from xglmm.cube.scene import labels_along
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
_TILE = 512
_VALUES_AT_ONCE = 2**25


def export(
    result: xr.Dataset,
    path: PathLike,
    overwrite: bool,
    options: StorageOptions,
    variable: str = "abundances",
) -> None:
    _check_map(result, variable)
    with GeoTiff.claimed(Location.of(path, options), overwrite, "the GeoTIFF") as output:
        output.write(result, Scheduler.active(), variable)


def check_replaceable(place: Location, overwrite: bool) -> None:
    check_replaceable_file(place, overwrite, lambda: variable_in(place))


def variable_in(place: Location) -> str | None:
    """The one that a GeoTIFF holds; None if xglmm did not write it."""
    system, path = locate(place.url, place.options)
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(path, opener=system if place.remote else None) as file,
        ):
            tags = file.tags()
    except RasterioIOError:
        return None
    return tags.get(VARIABLE_KEY, "abundances") if RESULT.version_key in tags else None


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
                checksums = _write_tiles(result, variable, plain, scheduler)
                _optimise(plain, final, result[variable].dtype)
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


def _check_map(result: xr.Dataset, variable: str) -> None:
    maps = [name for name, array in result.data_vars.items() if {"y", "x"} <= set(array.dims)]
    if variable == "abundances" and (variable not in maps or "endmember" not in result.dims):
        raise ValueError(
            "A GeoTIFF is made from a result's abundances (y, x, endmember). To select one "
            "endmember, pass its name in a list."
        )
    if variable not in maps:
        raise ValueError(f"The result has no map {variable!r}. {suggest(variable, maps)}")


def _write_tiles(
    result: xr.Dataset, variable: str, path: Path, scheduler: Scheduler
) -> dict[Window, int]:
    """Returns the checksum of each strip."""
    checksums = {}
    maps = result[variable].transpose(..., "endmember", "y", "x", missing_dims="ignore")
    labels = [labels_along(maps, dim) for dim in maps.dims[:-2]]
    descriptions = [
        " ".join(axis[i] for axis, i in zip(labels, index, strict=True)) or variable
        for index in np.ndindex(maps.shape[:-2])
    ]
    height, width = maps.shape[-2:]
    # Flags have no value for "no data": one of them says so.
    dtype, nodata = (maps.dtype, None) if maps.dtype.kind in "iu" else (np.dtype("f4"), np.nan)
    profile: dict[str, object] = {
        "height": height,
        "width": width,
        "count": len(descriptions),
        "dtype": dtype,
    }
    profile |= {"nodata": nodata, "tiled": True, "blockxsize": _TILE, "blockysize": _TILE}
    rows = _TILE * max(1, _VALUES_AT_ONCE // (_TILE * width * len(descriptions)))
    flags = {key: _words(value) for key, value in maps.attrs.items() if key.startswith("flag_")}
    with rasterio.open(path, "w", bigtiff="if_safer", **profile, **_georeferencing(maps)) as file:
        file.descriptions = tuple(descriptions)
        tags = {RESULT.version_key: RESULT.version, **result.attrs, **flags, VARIABLE_KEY: variable}
        file.update_tags(**tags)
        for first in range(0, height, rows):
            (strip,) = scheduler.compute(maps.data[..., first : first + rows, :], optimise=True)
            strip = strip.reshape(-1, *strip.shape[-2:]).astype(dtype)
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


def _optimise(plain: Path, final: Path, dtype: np.dtype) -> None:
    # The mean of some flags is no flag.
    resampling = "nearest" if dtype.kind in "iu" else "average"
    options = {"compress": "deflate", "predictor": "yes", "overview_resampling": resampling}
    rasterio.shutil.copy(plain, final, driver="COG", bigtiff="if_safer", **options)


def _words(value: object) -> str:
    return " ".join(map(str, np.ravel(value)))  # type: ignore[call-overload]


def _georeferencing(maps: xr.DataArray) -> dict[str, object]:
    grid = Grid.of(maps)
    is_placed = grid.transform is not None and (grid.crs or "spatial_ref" in maps.coords)
    return {"crs": grid.crs, "transform": grid.transform} if is_placed else {}
